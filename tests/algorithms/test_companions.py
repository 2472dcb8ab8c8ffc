from dataclasses import astuple

import numpy as np
import pytest

from algorithms.heart.companions import band_powers, baroreflex, pulse_pressure, variability
from tests.algorithms.spectra import naive_baroreflex, naive_powers, reflex


def test_variability_is_that_of_numpy():
    x = np.random.default_rng(0).normal(800, 40, 500)
    sd = x.std(ddof=1)
    expected = x.mean(), sd, 100 * sd / x.mean(), np.sqrt(np.mean(np.diff(x) ** 2))
    assert astuple(variability(x)) == pytest.approx(expected)


def test_rmssd_takes_no_difference_across_a_removed_beat():
    assert variability([800, 810, 700, 690], [False, True, False, True]).rmssd == 10


def test_pulse_pressure():
    assert pulse_pressure([120, 130], [80, 70]) == 50


@pytest.mark.parametrize("seed", range(5))
def test_spectra_are_those_of_scipy(seed):
    t, pressure, rr = reflex(8, 15, np.random.default_rng(seed), 300 + 77 * seed)
    assert astuple(band_powers(t, pressure))[:2] == pytest.approx(naive_powers(t, pressure))
    gains = astuple(baroreflex(t, pressure, rr))[:2]
    assert gains == pytest.approx(naive_baroreflex(t, pressure, rr))


def test_sine_waves_have_their_power_even_around_a_long_gap():
    t = np.delete(0.8 * np.arange(700), slice(300, 400))
    x = 120 + 4 * np.sin(2 * np.pi * 0.1 * t) + 2 * np.sin(2 * np.pi * 0.25 * t)
    assert astuple(band_powers(t, x)) == pytest.approx((8, 2, 4), rel=0.02)


def test_a_known_gain_is_recovered_and_none_is_invented():
    rng = np.random.default_rng(1)
    assert astuple(baroreflex(*reflex(8, 15, rng)))[:2] == pytest.approx((8, 15), rel=0.1)
    unrelated = baroreflex(*reflex(0, 0, rng))
    assert np.isnan([unrelated.lf, unrelated.hf]).all()
    assert unrelated.lf_coherence < 0.5


@pytest.mark.parametrize("beats", [0, 1, 2, 60])
def test_a_short_window_has_no_spectrum(beats):
    t, x = np.arange(beats), np.sin(np.arange(beats))
    assert np.isnan(astuple(band_powers(t, x)) + astuple(baroreflex(t, x, x))).all()


def test_a_constant_has_no_power_and_no_gain():
    t, x = np.arange(500.0), np.full(500, 120.1)
    assert band_powers(t, x).lf == 0
    assert np.isnan(baroreflex(t, x, x).lf)


@pytest.mark.parametrize("times", [[0, 1], [0, 1, 1], [0, 1, np.nan], [[0, 1, 2]]])
def test_bad_times_are_refused(times):
    with pytest.raises(ValueError, match="beat"):
        band_powers(times, [1, 2, 3])


def test_beat_times_that_were_squeezed_together_give_no_spectrum():
    x = 800 + 40 * np.random.default_rng(0).normal(size=500)
    t = np.cumsum(x) / 1000
    assert np.isfinite(astuple(band_powers(t, x))).all()
    t[250:259] = t[249] + 1e-6 * np.arange(1, 10)
    assert np.isnan(astuple(band_powers(t, x)) + astuple(baroreflex(t, x, x))).all()
