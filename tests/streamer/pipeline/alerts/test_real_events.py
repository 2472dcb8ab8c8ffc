"""The default rules through the whole pipeline, on events like the recorded ones."""

from itertools import islice

import numpy as np
import pytest
import wfdb

from streamer.core.events import Channel, Chunk
from streamer.core.records import Alert
from streamer.pipeline import Pipeline
from streamer.senders.simulator import ward
from streamer.session.journal import coalesce
from streamer.session.reader import Session
from streamer.settings import Settings
from tests.streamer.pipeline.signals import (
    in_order,
    intervals,
    raised,
    readings,
    run,
    series,
    simulated,
)
from tests.streamer.pipeline.test_chunking import record, stored

REST = intervals(900)
ONSET = REST.sum() / 1000


def steps(records):
    return [record for record in records if isinstance(record, Alert)]


def speeding_up(rise, over_beats, beats=300):
    level = np.minimum(np.arange(beats) / over_beats, 1)
    return 800 / (1 + rise * level) + (1 - 0.85 * level) * (intervals(beats, 2) - 800)


def fibrillation(beats):
    return np.random.default_rng(1).gamma(25, 24, beats)


def test_a_surge_raises_an_alert_that_its_reading_bears_out():
    records = run(series([*REST, *speeding_up(0.6, 20)]))
    alert = steps(records)[0]
    assert (alert.class_, alert.metric, alert.cause) == ("physiological", "sampen_fast", "drop")
    assert 0 < alert.t - ONSET < 60
    assert "Heart rate changed by +4" in alert.message
    (reading,) = [r for r in readings(records) if r.t == alert.t]
    assert reading.companions["sampen_fast"] == alert.value < reading.levels["sampen_fast_low"]
    assert reading.companions["heart_rate_rise"] >= reading.levels["heart_rate_rise_high"]


def test_a_gradual_rise_in_rate_is_no_collapse():
    records = run(series([*REST, *speeding_up(0.6, 500, 700)]))
    assert "sampen_fast" not in [alert.metric for alert in steps(records)]


@pytest.mark.parametrize(
    ("settings", "alerts"),
    [
        ({}, False),
        ({"alerts": {"sensitivity": "high"}}, True),
        ({"subjects": {"s": {"sensitivity": "high"}}}, True),
        ({"subjects": {"other": {"sensitivity": "high"}}}, False),
        ({"alerts": {"sensitivity": "high"}, "subjects": {"s": {"sensitivity": "quiet"}}}, False),
        ({"alerts": {"sensitivity": "high", "defaults": "1.0"}}, False),
    ],
)
def test_a_lesser_surge_needs_high_sensitivity(settings, alerts):
    assert bool(steps(run(series([*REST, *speeding_up(0.35, 20, 90)]), **settings))) == alerts


def test_a_rhythm_that_turns_irregular_is_one_physiological_alert():
    first, last = steps(run(series([*REST, *fibrillation(600), *intervals(600, 2)])))
    assert (first.class_, first.metric) == ("physiological", "irregularity")
    assert 0 < first.t - ONSET < 240
    assert first.message.startswith("The rhythm of rr was regular, and has been irregular for")
    assert (last.id, last.state) == (first.id, "cleared")
    assert last.message.startswith("The rhythm of rr is regular again.")


def test_a_slow_irregular_rhythm_must_last_longer_and_at_quiet_is_technical():
    chunk = series([*REST, *1.8 * fibrillation(500)])
    (alert,) = steps(run(chunk))
    assert (alert.metric, 300 < alert.t - ONSET < 540) == ("irregularity", True)
    assert raised(run(chunk, alerts={"sensitivity": "quiet"})) == [("technical", "irregular")]


def test_a_rhythm_that_was_never_regular_is_no_change():
    assert raised(run(series(fibrillation(1200)))) == [("technical", "irregular")]


def test_with_its_rules_off_an_irregular_rhythm_is_still_reported():
    off = {"s": {"thresholds": {"rr_rhythm_above": "off", "rr_slow_rhythm_above": "off"}}}
    records = run(series([*REST, *fibrillation(600)]), subjects=off)
    assert raised(records) == [("technical", "irregular")]


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5])
def test_a_strap_that_misses_beats_raises_nothing_physiological(share):
    times = np.cumsum(intervals(900, 2))
    found = times[np.random.default_rng(1).random(len(times)) > share]
    assert "physiological" not in dict(raised(run(series([*REST, *np.diff(found)]))))


def test_a_strap_has_a_heart_rate_at_once_and_rmssd_within_a_minute():
    made = readings(run(series(REST[:70])))
    assert made[0].t < 5
    assert made[0].companions["heart_rate"] == pytest.approx(60_000 / REST[:5].mean(), abs=0.1)
    assert made[-1].companions["rmssd"] == pytest.approx(np.sqrt(np.mean(np.diff(REST[:70]) ** 2)))
    assert {(reading.quality, reading.ci) for reading in made} == {("warming", None)}


def test_resuming_in_the_midst_of_events_changes_nothing(tmp_path):
    values = [*intervals(1500), *speeding_up(0.6, 20), *intervals(700, 3), *fibrillation(400)]
    chunk = series(values)
    short = Settings.model_validate({"kinds": {"rr": {"window": 200, "delta_window": 200}}})
    unbroken = Pipeline(short).push([chunk])
    assert {"sampen_fast", "irregularity"} <= {alert.metric for alert in steps(unbroken)}
    cuts = [*chunk.times[[1530, 1700, 2540, 2620, 2800]] + 0.1, 9999]
    record(tmp_path / "s", [chunk], [(t, short) for t in cuts])
    with Session(tmp_path / "s") as session:
        assert stored(session) == in_order(unbroken)


def ecg_that_becomes(change):
    ecg = simulated("II", 200)
    start = 30_000
    ecg.samples[start:] = change(ecg.samples[start:], np.arange(len(ecg.samples) - start) / 250)
    return [a for a in steps(run(ecg)) if a.class_ == "physiological"]


def test_waves_in_place_of_beats_raise_the_ecgs_alert():
    def waves(_, t):
        rng = np.random.default_rng(1)
        hertz, phases = rng.uniform(3, 8, (20, 1)), rng.uniform(0, 2 * np.pi, (20, 1))
        return 0.06 * np.sin(2 * np.pi * hertz * t + phases).sum(axis=0)

    alert = ecg_that_becomes(waves)[0]
    assert (alert.channel, alert.priority) == ("II", "high")
    assert 0 < alert.t - 120 < 90


def test_muscle_noise_over_ordinary_beats_does_not():
    assert not ecg_that_becomes(lambda x, t: x + np.random.default_rng(1).normal(0, 0.1, len(t)))


def test_the_demos_surge_is_one_event_however_it_is_chunked():
    bed = ward.subjects()[0]
    pieces = list(islice(bed.pieces, 55, 105))
    fast = {"hop": 2, "delta_window": 2}
    settings = Settings.model_validate({"kinds": {"ecg": fast, "abp": fast}})
    whole, pieced = Pipeline(settings), Pipeline(settings)
    chunks = coalesce(chunk for piece in pieces for chunk in piece)
    alerts = steps(whole.push(reversed(list(chunks))))
    assert {"II.rr", "ABP.pi"} <= {alert.channel for alert in alerts}
    assert len({alert.event for alert in alerts}) == 1 < len({alert.id for alert in alerts})
    assert 14 * 60 < min(alert.t for alert in alerts) < 15 * 60
    assert in_order(steps(r for piece in pieces for r in pieced.push(piece))) == in_order(alerts)


@pytest.mark.parametrize(
    ("name", "onset", "within", "metric"),
    [("rr_seizure/sz01", 876, 120, "sampen_fast"), ("rr_af_onset/p04", 1800, 240, "irregularity")],
)
def test_recorded_events(data, name, onset, within, metric):
    records = run(series(1000 * np.loadtxt(data / f"{name}.txt.gz")[:3300]))
    (alert,) = [a for a in steps(records) if a.step == 1 and a.class_ == "physiological"]
    assert alert.metric == metric
    assert 0 < alert.t - onset < within


def test_recorded_sinus_arrhythmia_is_not_irregular(data):
    for name in ("0018", "0090", "0720"):
        made = readings(run(series(np.loadtxt(data / "rr_rest" / f"{name}.txt.gz")[:400])))
        assert "irregular" not in {reading.quality for reading in made}


def test_a_recorded_ventricular_onset(data):
    ecg = wfdb.rdrecord(str(data / "vfdb" / "423"), sampfrom=700 * 250, sampto=960 * 250)
    channel = Channel("s", "ECG", "ecg", "mV", 250.0)
    alert = steps(run(Chunk(channel, ecg.p_signal[:, 0].copy(), 700.0)))[0]
    assert (alert.metric, alert.cause, alert.priority) == ("oscillation", "high", "high")
    assert 0 < alert.t - 898 < 30
