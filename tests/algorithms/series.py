"""Awkward series for property tests."""

import numpy as np
from hypothesis import strategies as st


@st.composite
def awkward(draw, least, most, finite=True):
    """Stretches of noise, ties, constants, ramps and outliers, at different levels."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(least, most))
    makers = [
        lambda k: rng.normal(size=k),
        lambda k: rng.integers(-3, 4, k).astype(float),
        lambda k: np.round(rng.normal(size=k).cumsum()) / 10,
        lambda k: np.full(k, rng.normal()),
        lambda k: np.linspace(0, rng.normal(0, 5), k),
        lambda k: rng.normal(size=k) + 1e6 * (rng.random(k) < 0.02),
    ]
    chosen = draw(st.lists(st.sampled_from(makers), min_size=1, max_size=5))
    x = np.concatenate([make(n // len(chosen) + 1) for make in chosen])[:n]
    if not finite and n and draw(st.booleans()):
        x[rng.integers(n)] = draw(st.sampled_from([np.nan, np.inf, -np.inf]))
    return x


def pieces(x, seed):
    rng = np.random.default_rng(seed)
    return np.split(x, np.sort(rng.integers(0, len(x) + 1, rng.integers(0, 60))))
