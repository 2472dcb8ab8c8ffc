from dataclasses import replace

import numpy as np
import pytest

from benchmarks.validation.artefacts import FAULTS, spoil
from entropulse import modmse
from tests.streamer.pipeline.signals import intervals, raised, readings, run, series, simulated

REASONS = dict(zip(FAULTS, ("flat", "flat", "clipped", "noisy", "noisy", "gap"), strict=True))


@pytest.mark.parametrize("name", ["II", "ABP", "Cz"])
def test_a_clean_waveform_is_trusted(name):
    qualities = [r.quality for r in readings(run(simulated(name)), name)]
    assert qualities.count("ok") >= 0.98 * len(qualities)


@pytest.mark.parametrize("name", ["II", "ABP", "Cz"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_has_no_number_and_one_technical_alert(name, fault):
    chunk = simulated(name)
    rate = chunk.channel.rate
    span = slice(round(200.4 * rate), round(260.4 * rate))
    chunk.samples[span] = spoil(chunk.samples[span], fault, rate, np.random.default_rng(1))
    records = run(chunk)
    during = [r for r in readings(records, name) if 204 < r.t < 260]
    assert np.mean([r.ci is None and r.delta is None for r in during]) > 0.7  # Some seconds escape.
    assert max({r.quality for r in during}, key=[r.quality for r in during].count) == REASONS[fault]
    assert [class_ for class_, _ in raised(records)] == ["technical"]
    assert readings(records, name)[-1].delta_quality == "ok"


def test_a_short_gap_is_joined_across_and_said_to_be():
    eeg = simulated("Cz")
    after = [
        r
        for r in readings(run(eeg.part(0, 25_600), replace(eeg.part(25_856), missing=256)))
        if r.t > 100
    ]
    assert [(r.quality, r.missing) for r in after[:2]] == [("gap", 0.09091), ("ok", 0.09091)]
    assert (after[1].delta_quality, after[1].delta_missing) == ("ok", 0.01639)
    assert after[12].missing == 0


def test_a_long_gap_is_not_joined_across():
    eeg = simulated("Cz")
    late = replace(eeg.part(25_600), t=1e6, missing=10**8)
    after = [r for r in readings(run(eeg.part(0, 25_600), late)) if r.t > 1e6]
    assert [r.quality for r in after[:10]] == ["warming"] * 9 + ["ok"]
    assert next(r.t for r in after if r.delta) == 1e6 + 60


def test_abnormal_beats_are_left_out_and_counted():
    clean = intervals(700)
    spoilt = np.insert(clean, [300, 300, 400, 500, 600], [480, 900, 1600, 0, 90])
    last = readings(run(series(spoilt)))[-1]
    assert last.ci == modmse(clean[-500:], detrend=True).index
    assert (last.quality, last.missing) == ("ok", round(6 / 506, 5))


def test_a_real_change_of_rate_is_followed():
    last = readings(run(series(np.r_[intervals(300), intervals(700) - 300])))[-1]
    assert (last.quality, last.missing) == ("ok", 0)


@pytest.mark.parametrize(
    ("rhythm", "quality"),
    [
        (np.random.default_rng(1).gamma(25, 28, 800), "irregular"),
        (np.tile([520, 1080], 400) + intervals(800) / 4 - 200, "rejected"),
        (intervals(800) + 110 * np.sin(np.arange(800) * 2 * np.pi / 9), "ok"),
    ],
    ids=["fibrillation", "bigeminy", "deep breathing"],
)
def test_rhythms(rhythm, quality):
    later = readings(run(series(np.r_[intervals(600), rhythm])))[-60:]
    assert {r.quality for r in later} == {quality}
    assert all((r.ci is None) == (quality != "ok") for r in later)


def test_flushes_zero_rows_and_calibrations_are_no_pressures():
    clean = intervals(700) / 6
    held = [clean[449]] * 7
    spoilt = np.insert(clean, [300, 350, *[450] * 7, 600], [0, 320, *held, 200])
    last = readings(run(series(spoilt, "sbp", "mmHg")))[-1]
    assert last.ci == modmse(np.insert(clean, 450, held[:2])[-500:]).index


def test_a_gap_in_beats_costs_a_short_window_nothing_and_a_long_one_all():
    chunk = series(intervals(1500))
    for lost, quality in ((30, "ok"), (400, "warming")):
        after = readings(run(chunk.part(0, 600), replace(chunk.part(600 + lost), missing=lost)))
        first, second = [r for r in after if r.t > chunk.times[600]][:2]
        assert (first.quality, second.quality) == ("gap", quality)


def test_cleaning_can_be_turned_off():
    spoilt = np.insert(intervals(699), 400, 1600)
    bare = {"rr": {"clean": False, "detrend": False}}
    assert readings(run(series(spoilt), kinds=bare))[-1].ci == modmse(spoilt[-500:]).index


@pytest.mark.parametrize("name", ["II", "Cz"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_channel_may_begin_with_a_missing_sample(name, bad):
    chunk = simulated(name).part(0, 5000)
    chunk.samples[[0, 4000]] = bad
    records = run(chunk)
    assert run(chunk.part(0, 1), chunk.part(1)) == records
    last = readings(records)[-1]
    assert (last.quality, last.missing) == ("ok", pytest.approx(1 / 2500, rel=0.05))
