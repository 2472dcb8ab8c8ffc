import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import detrend

from algorithms.entropy.matches import LONG_RUN
from entropulse import modmse, mse, pink_noise, sample_entropy, white_noise
from tests.algorithms import naive
from tests.algorithms.series import awkward

# Integer data puts differences exactly on a tolerance of 1, where they must not match.
tolerances = st.sampled_from([0.1, 0.35, 1.0, 1e7])


@given(awkward(0, 300), st.integers(1, 4), st.integers(1, 7), tolerances, st.booleans())
def test_sample_entropy_is_the_naive_count(x, m, delay, tolerance, strict):
    ours = sample_entropy(x, m, delay=delay, tolerance=tolerance, strict_separation=strict)
    np.testing.assert_allclose(
        ours, naive.sample_entropy(x, m, delay, tolerance, strict), atol=1e-12
    )


@pytest.mark.parametrize("n", [1023, 1024, 1025, 1536, 2300])
@pytest.mark.parametrize("delay", [1, 7])
def test_long_runs_counted_as_bits_are_the_naive_count(n, delay):
    """A wide tolerance gives each template hundreds of candidates. Rounding adds ties."""
    for x in (pink_noise(n, n), np.round(2 * pink_noise(n, n)) / 2):
        ours = sample_entropy(x, delay=delay, tolerance=3.0)
        assert (np.abs(x[:, None] - x) < 3.0).sum() - n > 2 * n * LONG_RUN
        assert ours == pytest.approx(naive.sample_entropy(x, 2, delay, 3.0), abs=1e-12)


@given(awkward(0, 200), st.integers(1, 3), tolerances, st.booleans())
def test_modmse_is_the_naive_count(x, m, tolerance, strict):
    result = modmse(x, m, scales=6, tolerance=tolerance, strict_separation=strict)
    curve = naive.modmse(x, m, tolerance, 6, strict)
    np.testing.assert_allclose(result.curve, curve, atol=1e-12)
    np.testing.assert_allclose(result.index, np.trapezoid(curve), atol=1e-12)


@pytest.mark.parametrize("n", [65_534, 65_535, 70_000])
def test_ranks_widen_for_long_series(n):
    """Of a few whole values, only equal templates match, and those can be counted by kind."""
    x = np.random.default_rng(n).integers(0, 40, n)
    pairs = [
        sum(c * (c - 1) for c in np.unique(codes, return_counts=True)[1].tolist())
        for codes in (x[:-2] * 40 + x[1:-1], x[:-2] * 1600 + x[1:-1] * 40 + x[2:])
    ]
    assert sample_entropy(x, tolerance=1) == pytest.approx(math.log(pairs[0] / pairs[1]), abs=1e-12)


@pytest.mark.parametrize("method", [mse, modmse])
def test_detrending_removes_the_least_squares_line(method):
    x = pink_noise(500, 1) + np.linspace(100, 110, 500)
    assert method(x, detrend=True).curve == pytest.approx(method(detrend(x)).curve, abs=1e-12)
    assert math.isnan(method(np.linspace(0.1, 7, 500), detrend=True).index)


def test_white_noise_follows_its_analytic_curve():
    analytic = [-math.log(math.erf(0.2 * math.sqrt(scale) / 2)) for scale in range(1, 11)]
    assert modmse(white_noise(20_000, 1)).curve == pytest.approx(analytic, abs=0.03)


def test_every_kind_of_array_gives_the_same():
    x = np.random.default_rng(1).integers(0, 30, 400)
    frozen = x.astype(float)
    frozen.flags.writeable = False
    forms = [x.tolist(), x.astype(np.uint8), x.astype(np.float32), x.astype(">f8"), frozen]
    forms.append(np.repeat(x.astype(float), 2)[::2])
    assert {modmse(form).index for form in forms} == {modmse(x.astype(float)).index}


@pytest.mark.parametrize(
    "x",
    [
        [],
        [1.0],
        [1, 2, 3],
        [0.1] * 500,
        [*range(99), math.nan],
        [math.inf, *range(99)],
        np.ma.masked_equal([1, 2, 3, 4] * 50, 4),
    ],
)
def test_what_cannot_be_measured_is_nan(x):
    assert np.isnan([sample_entropy(x), mse(x).index, modmse(x).index]).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"m": 0}, "m must"),
        ({"m": 2.5}, "m must"),
        ({"r": -1}, "r must"),
        ({"scales": 0}, "scales"),
        ({"tolerance": math.nan}, "tolerance"),
        ({"x": np.ones((3, 3))}, "shape"),
        ({"x": ["a"]}, "real numbers"),
        ({"x": np.ones(9, complex)}, "real numbers"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        modmse(**{"x": range(100)} | arguments)


def test_results_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        modmse(range(100)).index = 0
