import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from algorithms.conditioning.filters import Conditioner

NOISE = 300 + np.random.default_rng(0).normal(size=2000)


def gain(conditioner, hertz):
    y = conditioner.push(np.sin(2 * np.pi * hertz * np.arange(10_000) / 500))
    return np.sqrt(2) * y[len(y) // 2 :].std()


def test_it_is_scipys_filter_started_in_its_steady_state():
    high_pass = signal.butter(4, 0.7, "highpass", fs=250, output="sos")
    sos = np.vstack([high_pass, signal.butter(4, 40, fs=250, output="sos")])
    expected = signal.sosfilt(sos, NOISE, zi=signal.sosfilt_zi(sos) * NOISE[0])[0]
    assert Conditioner(250, (0.7, 40)).push(NOISE) == pytest.approx(expected, abs=1e-7)


@given(st.lists(st.integers(0, len(NOISE)), max_size=12), st.integers(1, 5))
def test_neither_chunking_nor_pickling_shows(cuts, decimate):
    whole, cut = (Conditioner(500, (1, 40), 50, decimate, decimate - 1) for _ in range(2))
    pieces = []
    for piece in np.split(NOISE, sorted(cuts)):
        pieces.append(cut.push(piece))
        cut = pickle.loads(pickle.dumps(cut))
    assert np.array_equal(np.concatenate(pieces), whole.push(NOISE))


def test_the_phase_picks_the_samples():
    phases = [Conditioner(500, decimate=4, phase=k).push(np.arange(2000.0))[-1] for k in range(4)]
    assert np.diff(phases) == pytest.approx(1)


@pytest.mark.parametrize(("band", "level"), [((1, 40), 0), ((None, 40), 30_000)])
def test_an_offset_causes_no_step(band, level):
    assert (Conditioner(500, band, 60, 2).push(np.full(100, 30_000)) == level).all()


@pytest.mark.parametrize(("hertz", "expected"), [(10, 1), (40, 1), (65, 0), (115, 0), (240, 0)])
def test_decimation_lets_nothing_alias(hertz, expected):
    assert gain(Conditioner(500, decimate=4), hertz) == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(("hertz", "expected"), [(40, 1), (50, 0), (100, 0), (150, 0)])
def test_the_notch_takes_the_mains_and_its_harmonics(hertz, expected):
    assert gain(Conditioner(500, notch=50), hertz) == pytest.approx(expected, abs=0.01)


def test_what_the_rate_cannot_hold_is_left_out():
    assert np.array_equal(Conditioner(64, (None, 45), 50).push(NOISE), NOISE)


@pytest.mark.parametrize(
    "options", [{"band": (40, 4)}, {"band": (200, None)}, {"notch": 0}, {"decimate": 0}]
)
def test_impossible_filters_are_refused(options):
    with pytest.raises(ValueError, match=r"must|passes nothing"):
        Conditioner(250, **options)


def test_a_nan_is_refused_and_does_no_harm():
    conditioner = Conditioner(250, (1, 40))
    with pytest.raises(ValueError, match="finite"):
        conditioner.push([1, np.nan])
    assert np.isfinite(conditioner.push(NOISE)).all()
