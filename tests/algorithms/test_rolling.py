import pickle
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms.ring import RingBuffer
from entropulse import RollingMDEA, RollingModMSE, mdea, modmse, pink_noise
from tests.algorithms.series import awkward, pieces

hops = st.sampled_from([1, 2, 5, 17, 60, 333])


def assert_equals_one_shot(rolling, one_shot, x, window, hop, seed, options):
    roller, results = rolling(window, hop, **options), []
    for piece in pieces(x, seed):
        results += roller.push(piece)
        roller = pickle.loads(pickle.dumps(roller))
    ends = range(window, len(x) + 1, hop)
    assert len(results) == len(ends)
    for result, end in zip(results, ends, strict=True):
        np.testing.assert_equal(
            astuple(result), astuple(one_shot(x[end - window : end], **options))
        )


@settings(max_examples=120)
@given(
    awkward(200, 600, finite=False),
    st.integers(1, 200),
    hops,
    st.integers(0, 99),
    st.sampled_from(
        [
            {},
            {"tolerance": 1.0},
            {"tolerance": 0.3, "m": 3, "strict_separation": True},
            {"m": 3, "r": 0.6, "strict_separation": True},
            {"m": 1, "r": 0.5, "scales": 3},
            {"detrend": True},
            {"detrend": True, "tolerance": 0.5},
        ]
    ),
)
def test_rolling_modmse(x, window, hop, seed, options):
    assert_equals_one_shot(RollingModMSE, modmse, x, window, hop, seed, options)


@settings(max_examples=120)
@given(
    awkward(300, 900, finite=False),
    st.integers(1, 300),
    hops,
    st.integers(0, 99),
    st.sampled_from([{}, {"stripe": 0.2, "fit": (0, 1)}, {"range": (-2, 2)}, {"walk": "step"}]),
)
def test_rolling_mdea(x, window, hop, seed, options):
    assert_equals_one_shot(RollingMDEA, mdea, x, window, hop, seed, options)


@pytest.mark.parametrize(
    ("rolling", "one_shot", "options"),
    [
        (RollingMDEA, mdea, {"range": (1e6 - 4, 1e6 + 4)}),
        (RollingModMSE, modmse, {}),
        (RollingModMSE, modmse, {"tolerance": 0.2}),
    ],
)
def test_nothing_drifts(rolling, one_shot, options):
    x = 1e6 + pink_noise(50_000, 1)
    last = rolling(500, 5, **options).push(x)[-1]
    np.testing.assert_equal(astuple(last), astuple(one_shot(x[-500:], **options)))


@given(st.integers(1, 20), st.lists(st.integers(0, 50)))
def test_a_ring_gives_its_latest_values_without_moving_them(capacity, sizes):
    ring, written = RingBuffer(capacity), []
    memory = ring.latest().base
    for size in sizes:
        values = np.arange(len(written), len(written) + size, dtype=float)
        ring.extend(values)
        written += values.tolist()
        assert ring.latest().tolist() == written[-capacity:]
        assert ring.latest(3).tolist() == written[-min(3, capacity) :]
        assert ring.latest().base is memory
