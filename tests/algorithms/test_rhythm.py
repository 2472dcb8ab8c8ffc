"""The rhythm's verdict and the short window's measures, against naive twins and known rhythms."""

import numpy as np
import pytest

from algorithms.heart.rhythm import Rhythm, effective_spread, memory
from algorithms.heart.short_window import heart_rate_rise, short_entropy
from entropulse import sample_entropy

BEATS = np.arange(3000)


def noise(sd, seed=1):
    return np.random.default_rng(seed).normal(0, sd, len(BEATS))


def share_irregular(intervals):
    rhythm = Rhythm()
    return np.mean([rhythm.add(interval) or rhythm.irregular for interval in intervals.tolist()])


@pytest.mark.parametrize("seed", range(5))
def test_the_kernels_equal_their_twins(seed):
    x = (700 + noise(90, seed)[:64]).round()
    x[seed] = 2400
    close = np.triu(np.abs(x[:, None] - x) < 30, 1)
    ratio = close[:-1, :-1].sum() / (close[:-1, :-1] & close[1:, 1:]).sum()
    assert effective_spread(x) == pytest.approx(30 / np.sqrt(np.pi) * ratio / x.mean())
    limit = 2 * np.sqrt(np.pi / 2) * np.abs(x - x.mean()).mean()
    y = (x - x.mean()).clip(-limit, limit)
    lags = np.correlate(y - y.mean(), y - y.mean(), "full")[63:72]
    assert memory(x) == pytest.approx(np.sqrt(np.mean((lags[1:] / lags[0]) ** 2)))


def test_the_effective_spread_of_independent_intervals_is_their_cv():
    assert effective_spread(800 + noise(120)) == pytest.approx(0.15, rel=0.05)


@pytest.mark.parametrize("mean", [450, 700, 1100])
def test_fibrillation_is_irregular_at_any_rate(mean):
    assert share_irregular(np.random.default_rng(1).gamma(25, mean / 25, len(BEATS))) > 0.9


@pytest.mark.parametrize("beats_a_breath", [3, 4, 5, 7, 10])
def test_strong_sinus_arrhythmia_is_not(beats_a_breath):
    breath = 2 * np.pi * BEATS / beats_a_breath + np.cumsum(noise(0.3, 2))
    assert share_irregular(1000 + 200 * np.sin(breath) + noise(50)) == 0


def test_ectopic_beats_are_not():
    premature = np.flatnonzero(np.random.default_rng(1).random(len(BEATS) // 2) < 0.6) * 2
    intervals = 800 + noise(12)
    intervals[premature] -= 280
    intervals[premature + 1] += 280
    assert share_irregular(intervals) == 0


@pytest.mark.parametrize("seed", range(5))
def test_the_short_entropy_is_the_sample_entropy_of_the_last_beats(seed):
    x = 800 + np.cumsum(noise(10, seed)[:200]).round()
    assert short_entropy(x) == pytest.approx(sample_entropy(x[-60:]))


def test_the_short_measures_need_their_beats():
    assert np.isnan([short_entropy(noise(1)[:59]), short_entropy(np.ones(60))]).all()
    step = np.repeat([900.0, 600.0], [240, 60])
    assert heart_rate_rise(step) == pytest.approx(0.5)
    assert np.isnan(heart_rate_rise(step[1:]))
