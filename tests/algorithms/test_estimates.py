"""The automatic fit, the intervals, and what results say of themselves."""

import math
import pickle
from itertools import combinations, pairwise

import numpy as np
import pytest

import entropulse as ep
from algorithms import results
from algorithms.diffusion.lags import CHANGE_PENALTY, lags_of, linear_region, straight_segments
from algorithms.jackknife import blocks_of
from streamer.core import records
from tests.algorithms import naive


def cyclic_events(period, n=30_000):
    chance = 0.45 + 0.4 * np.sin(np.arange(n) * 2 * np.pi / period)
    return np.cumsum(np.random.default_rng(1).random(n) < chance) % 2


@pytest.mark.parametrize("seed", range(5))
def test_the_change_points_are_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    x, y, weights = np.arange(12.0), rng.normal(0, 0.2, 12).cumsum(), rng.uniform(0.1, 1, 12)

    def cost(segments):
        fits = (
            np.polyfit(x[a:b], y[a:b], 1, w=weights[a:b] ** 0.5, full=True) for a, b in segments
        )
        return sum(fit[1][0] + CHANGE_PENALTY for fit in fits)

    cuts = (list(pairwise((0, *c, 12))) for k in range(4) for c in combinations(range(3, 10), k))
    allowed = [cut for cut in cuts if all(b - a >= 3 for a, b in cut)]
    assert straight_segments(x, y, weights) == min(allowed, key=cost)


@pytest.mark.parametrize(("knee", "after"), [(30, 0.4), (100, 1.2), (300, 0.0)])
def test_the_region_ends_at_a_known_knee(knee, after):
    lags = lags_of(30_000, (0.0, 0.8))
    entropy = 0.8 * np.log(lags) + (after - 0.8) * np.log(lags / knee).clip(0)
    low, high = linear_region(lags, entropy, 30_000)
    assert knee / 1.3 <= high <= knee * 1.3
    assert low < high / 2


def test_an_automatic_fit_stays_within_the_cycle():
    x = cyclic_events(200)
    result = ep.mdea(x, fit="auto")
    assert (ep.mdea(x).linear, result.r2 > 0.99, 60 < result.fit_lags[1] < 200) == (
        False,
        True,
        True,
    )
    assert result.delta == ep.mdea(x, fit_lags=result.fit_lags).delta
    assert ep.RollingMDEA(29_000, 500, fit="auto").push(x)[-1].delta == (
        ep.mdea(x[1000:], fit="auto").delta
    )


def test_an_automatic_fit_adds_no_bias_on_renewal_events():
    series = [ep.renewal_events(10_000, 2.5, seed) for seed in range(30)]
    changes = [ep.mdea(x, fit="auto").delta - ep.mdea(x).delta for x in series]
    assert abs(np.mean(changes)) < 0.01


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fit": "best"}, 'fit must be "auto" or two shares'),
        ({"fit": "auto", "fit_lags": (2, 9)}, "leave out fit_lags"),
        ({"interval": True, "seed": -1}, "seed must be"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        ep.mdea(ep.white_noise(500, 1), **options)


@pytest.mark.parametrize(
    ("x", "words"),
    [
        ([], "series of 0 samples"),
        ([1, 2, 3], "series of 3 samples"),
        ([5.0] * 500, "constant"),
        ([*range(500), math.nan], "not finite"),
        ([0] * 250 + [1] * 250, "too few events"),
    ],
)
def test_without_a_delta_there_is_a_reason_and_no_interval(x, words):
    result = ep.mdea(x, fit="auto", interval=True)
    assert words in result.note
    assert np.isnan([result.delta, result.intercept, *result.interval]).all()
    assert not result.linear


@pytest.mark.parametrize("x", [[], [1, 2, 3], [5.0] * 50, [*range(50), math.inf]])
def test_without_an_entropy_there_is_no_interval(x):
    for method in (ep.modmse, ep.mse, ep.sample_entropy):
        assert np.isnan(method(x, interval=True, detrend=True).interval).all()


def test_the_line_and_the_share_of_events():
    x = ep.white_noise(3000, 1)
    result = ep.mdea(x)
    line = np.polyfit(np.log(result.lags), result.entropy, 1)
    assert (result.delta, result.intercept) == pytest.approx(line)
    assert result.event_share == len(naive.events(x, 0.01)) / 2999
    assert "Nearly all samples are events" in result.note
    assert ep.mdea(x, 0.2).note is None
    assert "trend only" in ep.mdea(cyclic_events(200)).note
    limits = ("LINEAR_R2", "NEARLY_ALL_EVENTS")
    assert [getattr(results, n) for n in limits] == [getattr(records, n) for n in limits]


def test_the_interval_of_delta_is_the_jackknife_of_its_slices():
    x = ep.pink_noise(600, 1)
    starts, lags, _ = naive.mdea(x, 0.1)
    trajectory, block = np.cumsum(np.bincount(starts, minlength=600)), blocks_of(600, 8, seed=3)
    rests = ([e for e in starts if block[e] != k] for k in range(8))
    curves = (naive.diffusion_entropy(trajectory, rest, lags) for rest in rests)
    deltas = np.array([np.polyfit(np.log(lags), curve, 1)[0] for curve in curves])
    result = ep.mdea(x, 0.1, interval=True, seed=3)
    half = 2.3646 * math.sqrt(7 / 8 * ((deltas - deltas.mean()) ** 2).sum())
    assert result.interval == pytest.approx((result.delta - half, result.delta + half))


@pytest.mark.parametrize("noise", [ep.white_noise, ep.pink_noise])
@pytest.mark.parametrize(("method", "name"), [(ep.mdea, "delta"), (ep.modmse, "index")])
def test_intervals_cover_the_mean_estimate(noise, method, name):
    found = [method(noise(500, seed), interval=True) for seed in range(120)]
    mean = np.mean([getattr(result, name) for result in found])
    assert 0.88 <= np.mean([r.interval[0] <= mean <= r.interval[1] for r in found]) < 1


@pytest.mark.parametrize("method", [ep.mdea, ep.modmse, ep.mse, ep.sample_entropy])
def test_an_interval_is_seeded_and_survives_pickling(method):
    x = ep.pink_noise(800, 1)
    first, again, other = (method(x, interval=True, seed=seed) for seed in (1, 1, 2))
    assert pickle.loads(pickle.dumps(first)).interval == again.interval != other.interval
    assert "interval=(" in repr(first)
    assert len(repr(first)) < 250


def test_sample_entropy_stays_a_number():
    x = ep.pink_noise(800, 1)
    entropy = ep.sample_entropy(x, interval=True)
    assert (entropy, str(entropy)) == (ep.sample_entropy(x), str(ep.sample_entropy(x)))
    assert entropy.interval == ep.modmse(x, interval=True).sampen_interval


def test_a_rolling_result_says_where_its_window_ends():
    x, rolling = ep.pink_noise(900, 1), ep.RollingMDEA(500, 150)
    found = [result for part in np.array_split(x, 7) for result in rolling.push(part)]
    assert [result.end for result in found] == [500, 650, 800]
    assert all(r.delta == ep.mdea(x[r.end - 500 : r.end]).delta for r in found)
