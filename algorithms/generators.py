"""Series whose complexity is known."""

import numpy as np

from algorithms.arguments import whole
from algorithms.jit import Floats

Seed = int | np.random.Generator | None


def white_noise(n: int, seed: Seed = None) -> Floats:
    """Independent standard normal samples."""
    return np.random.default_rng(seed).standard_normal(whole("n", n, 0))


def pink_noise(n: int, seed: Seed = None) -> Floats:
    """Gaussian noise whose power falls as 1/f, with a mean of 0 and an SD of 1."""
    spectrum = np.fft.rfft(white_noise(whole("n", n, 2), seed))
    spectrum[0] = 0
    spectrum[1:] /= np.sqrt(np.arange(1, len(spectrum)))
    x = np.fft.irfft(spectrum, n)
    x /= x.std()
    return x


def renewal_events(n: int, mu: float, seed: Seed = None) -> Floats:
    """A series that flips between 0 and 1 at each event, so that any stripe finds exactly those.

    The waits are independent, with the survival function ``τ ** (1 - mu)`` from τ = 1.
    """
    if not 1 < mu < np.inf:
        raise ValueError(f"mu must be a finite number above 1, not {mu!r}")
    waits = 1 + np.random.default_rng(seed).pareto(mu - 1, whole("n", n, 0))
    times = np.cumsum(waits.clip(max=n))
    flips = np.zeros(n)
    flips[times[times < n].astype(np.intp)] = 1
    return np.cumsum(flips) % 2
