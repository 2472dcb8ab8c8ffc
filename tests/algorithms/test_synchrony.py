from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from algorithms.diffusion.synchrony import synchrony


def smooth(channels, seed=0):
    """As from overlapping windows: 120 points, 12 in a window."""
    walk = np.random.default_rng(seed).normal(size=(channels, 132)).cumsum(axis=1)
    return walk[:, 12:] - walk[:, :-12]


def test_each_pair_is_correlated_over_the_points_it_shares():
    x = smooth(5)
    x[np.random.default_rng(1).random(x.shape) < 0.15] = np.nan
    expected = [np.corrcoef(a[k], b[k])[0, 1] for a, b in combinations(x, 2) for k in [a + b < 1e9]]
    result = synchrony(x)
    assert result.r == pytest.approx(expected)
    assert result.mean == pytest.approx(np.mean(expected))


def shifted_variance(a, b):
    return np.var([np.corrcoef(a, np.roll(b, k))[0, 1] for k in range(len(a))])


@pytest.mark.parametrize("seed", range(5))
def test_the_chance_level_is_students_for_the_variance_of_shifted_copies(seed):
    x = smooth(2, seed)
    mirrored = 2 * shifted_variance(*np.hstack((x, x[:, ::-1])))  # It has twice the points.
    freedom = 2 / (shifted_variance(*x) + mirrored) - 1
    t = stats.t.isf(0.05, freedom)
    result = synchrony(x)
    assert result.chance[0] == pytest.approx(t / np.sqrt(freedom + t**2), rel=1e-3)
    assert result.mean_chance == pytest.approx(result.chance[0])


@pytest.mark.parametrize("alpha", [0.05, 0.01])
@pytest.mark.parametrize("drifting", [False, True])
def test_unrelated_pairs_exceed_it_no_more_often_than_stated(alpha, drifting):
    x = smooth(500)
    result = synchrony(x.cumsum(axis=1) if drifting else x, alpha)
    share = np.mean(result.r > result.chance)
    assert share <= alpha
    assert drifting or share > alpha / 5  # With drift, the level is known to err on the safe side.


@pytest.mark.parametrize("channels", [3, 12])
def test_nor_does_their_mean(channels):
    results = [synchrony(smooth(channels, seed)) for seed in range(1500)]
    assert 0.02 < np.mean([result.mean > result.mean_chance for result in results]) < 0.06


def test_a_shared_course_is_found():
    result = synchrony(smooth(4) + 2 * smooth(1, seed=9))
    assert (result.r > result.chance).all()
    assert result.mean > result.mean_chance


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("row", [0.7, np.nan, np.where(np.arange(120) < 50, smooth(1, 3), np.nan)])
def test_a_constant_or_mostly_missing_channel_takes_no_part(row):
    x = smooth(3)
    x[2] = row
    result, pair = synchrony(x), synchrony(x[:2])
    assert np.isnan([result.r[1:], result.chance[1:]]).all()
    assert (result.mean, result.mean_chance) == pytest.approx((pair.mean, pair.mean_chance))


@pytest.mark.parametrize("shape", [(0, 120), (1, 120), (2, 0), (2, 3)])
def test_too_little_gives_no_mean(shape):
    assert np.isnan(synchrony(np.random.default_rng(0).random(shape)).mean)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="row"):
        synchrony([1, 2, 3])
    with pytest.raises(ValueError, match="alpha"):
        synchrony(smooth(2), alpha=0)
