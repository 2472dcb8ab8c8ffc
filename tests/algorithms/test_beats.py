import pickle

import numpy as np
import pytest

from algorithms.heart.beats import EcgBeats, PressureBeats, PulseBeats
from algorithms.heart.beats.detector import LATENCY
from algorithms.heart.beats.waves import correlate, summits
from benchmarks.validation import beats as validation

BEATS = 0.6 + np.cumsum([0, *np.random.default_rng(0).normal(0.85, 0.04, 100)])
# A beat is a sum of bells: delay, height, SD.
P_WAVE = [(-0.17, 0.15, 0.02)]
QRS = [(-0.025, -0.1, 0.008), (0, 1, 0.01), (0.028, -0.25, 0.009)]
ECG = [*P_WAVE, *QRS, (0.28, 0.3, 0.05)]
PULSE = [(0.05, 32, 0.045), (0.14, 22, 0.07), (0.36, 12, 0.07), (0.5, 6, 0.15)]
KINDS = pytest.mark.parametrize(
    ("detector", "form"), [(EcgBeats, ECG), (PressureBeats, PULSE), (PulseBeats, PULSE)]
)


def draw(form, rate=250, beats=BEATS, noise=0.002):
    t = np.arange(int((BEATS[-1] + 0.8) * rate)) / rate
    x = np.random.default_rng(1).normal(0, noise * max(abs(bell[1]) for bell in form), len(t))
    for beat in beats:
        near = slice(max(int((beat - 0.5) * rate), 0), int((beat + 1.2) * rate))
        for delay, height, width in form:
            x[near] += height * np.exp(-0.5 * ((t[near] - beat - delay) / width) ** 2)
    return x


def detect(detector, x, rate=250):
    running = detector(rate)
    return running.push(x) + running.flush()


def times(detector, x, rate=250):
    return np.array([beat.position for beat in detect(detector, x, rate)]) / rate


def test_the_kernels_match_their_naive_twins():
    x, taps = np.split(np.random.default_rng(2).normal(size=520), [500])
    assert correlate(x, taps) == pytest.approx(np.correlate(x, taps))
    peaks = [i for i in range(9, 491) if x[i] == x[i - 9 : i + 10].max() > 0]
    assert summits(x, 9, 491, 9).tolist() == peaks


@KINDS
@pytest.mark.parametrize(
    ("rate", "gain", "offset"), [(100, 1, 0), (130.7, -1e-6, 0), (250, 800, 3e4), (2000, -1, 5)]
)
def test_intervals_are_true_to_a_millisecond(detector, form, rate, gain, offset):
    found = times(detector, gain * draw(form, rate) + offset, rate)
    assert found == pytest.approx(BEATS, abs=0.03)
    assert np.diff(found) == pytest.approx(np.diff(BEATS), abs=0.001)


@KINDS
def test_chunking_and_pickling_never_show_and_no_beat_is_late(detector, form):
    x = draw(form, noise=0.08)[:10_000]
    running, beats, total = detector(250), [], 0
    for piece in np.split(x, np.sort(np.random.default_rng(3).integers(0, len(x), 700))):
        settled = running.settled
        new = running.push(piece)
        total += len(piece)
        assert all(beat.position >= settled for beat in new)
        assert total - running.settled <= LATENCY * 250
        beats += new
        running = pickle.loads(pickle.dumps(running))
    assert len(beats) > 40
    assert beats + running.flush() == detect(detector, x)


@KINDS
def test_the_start_is_forgotten(detector, form):
    x = draw(form, noise=0.15)
    early, late = times(detector, x), times(detector, x[2503:]) + 2503 / 250
    assert (early > 40).sum() > 40
    assert late[late > 40] == pytest.approx(early[early > 40], abs=1e-9)


@KINDS
@pytest.mark.parametrize("gain", [0.1, 10])
def test_a_change_of_gain_costs_a_beat_or_two(detector, form, gain):
    x = draw(form)
    x[10_000:] *= gain
    found = times(detector, x)
    assert found[found > 43] == pytest.approx(BEATS[BEATS > 43], abs=0.03)


@KINDS
def test_it_recovers_from_a_burst_of_noise(detector, form):
    x = draw(form)
    x[10_000:11_000] += np.random.default_rng(4).normal(0, 20 * x.max(), 1000)
    found = times(detector, x)
    assert found[found > 46] == pytest.approx(BEATS[BEATS > 46], abs=0.03)


@pytest.mark.parametrize("detector", [EcgBeats, PressureBeats, PulseBeats])
def test_a_dead_lead_has_no_beats(detector):
    t, noise = np.arange(15_000) / 250, np.random.default_rng(5).normal(size=15_000)
    for x in (0 * t, 0 * t + 80.1, np.round(0.3 * noise), 3.3 * t, np.round(9 * t), t // 7):
        assert detect(detector, x) == []
    for x in (noise, np.sin(2 * np.pi * 50 * t)):
        assert len(detect(detector, x)) <= 3


@pytest.mark.parametrize(
    "form",
    [
        [*QRS, (0.28, 1.3, 0.035)],
        [(-0.22, 0.4, 0.02), *QRS],
        [(-0.035, 1, 0.014), (0.035, 1, 0.014), (0.3, -0.4, 0.05)],
        [(-0.05, 2, 0.002), (0, -1.5, 0.03), (0.3, 1, 0.05)],
    ],
    ids=["tall T", "tall P", "notched", "paced"],
)
def test_awkward_complexes_count_once_and_do_not_jitter(form):
    found = times(EcgBeats, draw(form, 500), 500)
    assert np.diff(found) == pytest.approx(np.diff(BEATS), abs=0.004)


def test_blocked_p_waves_are_no_beats():
    conducted = np.delete(BEATS, [20, 22, 24, 50, 51, 52, 53, 54])
    x = draw(P_WAVE) + draw(ECG[1:], beats=conducted)
    assert times(EcgBeats, x) == pytest.approx(conducted, abs=0.01)


def test_normal_beats_are_found_between_tall_ectopic_ones():
    x = draw(ECG, beats=BEATS[::2]) + draw([(0, -4, 0.02), (0.25, 1, 0.06)], beats=BEATS[1::2])
    assert times(EcgBeats, x) == pytest.approx(BEATS, abs=0.01)


def test_a_strange_beat_has_a_low_likeness():
    x = draw(ECG, beats=np.delete(BEATS, 50)) + draw([(0, -2, 0.025)], beats=BEATS[50:51])
    likeness = np.array([beat.likeness for beat in detect(EcgBeats, x)])
    assert np.flatnonzero(likeness < 0.9).tolist() == [50]


def test_pressures_are_the_peak_and_the_trough_before_it():
    x = 75 + draw(PULSE, noise=0)
    beats = detect(PressureBeats, x)
    assert len(beats) == len(BEATS)
    for beat in beats:
        i = round(beat.position)
        assert beat.sbp == pytest.approx(x[i : i + 75].max(), abs=0.4)
        assert beat.dbp == pytest.approx(x[i - 50 : i].min(), abs=0.4)


def test_misuse_is_refused():
    with pytest.raises(ValueError, match="20 Hz"):
        EcgBeats(5)
    detector = EcgBeats(250)
    with pytest.raises(ValueError, match="finite"):
        detector.push([np.nan])
    detector.push([0.0])
    assert detector.flush() == []
    with pytest.raises(ValueError, match="flushed"):
        detector.push([0.0])


@pytest.mark.parametrize(
    ("folder", "extension", "detector", "target"),
    [("mitdb", "atr", EcgBeats, 0.997), ("pressure", "ecg", PressureBeats, 0.998)],
)
def test_labelled_recordings(data, folder, extension, detector, target):
    records = [path.with_suffix("") for path in (data / folder).glob("*.hea")]
    counts = sum(validation.count(detector, *validation.labelled(r, extension)) for r in records)
    assert validation.f1(counts) >= target
