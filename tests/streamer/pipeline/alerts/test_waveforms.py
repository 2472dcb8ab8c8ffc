"""Fast waves in place of an ECG's beats, and loud rhythms and relaxing in an EEG."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from algorithms.brain import rhythm
from algorithms.heart.oscillation import oscillation
from entropulse import pink_noise
from streamer.core import fast_json
from streamer.core.events import Channel, Chunk
from streamer.core.records import Alert, Beat, Reading
from streamer.pipeline import Pipeline
from streamer.pipeline.alerts import SubjectAlerts
from streamer.session.reader import Session
from streamer.settings import Settings
from streamer.settings.alerts import AlertSettings
from tests.streamer.pipeline.signals import in_order, raised, readings, run, simulated
from tests.streamer.pipeline.test_chunking import record, stored

# The index and δ are not under test, so they are made cheap.
CHEAP = {"window": 4, "delta_window": 4, "scales": 2}
KINDS = {"ecg": CHEAP, "eeg": CHEAP}


def alerts(records):
    return [each for each in records if isinstance(each, Alert)]


def waves(seconds, rate, hertz=4.5):
    """A rhythm whose pace and size wander."""
    t = np.arange(round(seconds * rate)) / rate
    return (1 + 0.2 * np.sin(0.9 * t)) * np.sin(2 * np.pi * hertz * t + 2 * np.sin(0.7 * t))


def ecg_with(start, inserted, seconds=120):
    ecg = simulated("II", 120).part(0, 250 * seconds)
    ecg.samples[250 * start : 250 * start + len(inserted)] = inserted
    return ecg


def test_the_kernels_agree_with_naive_twins():
    x = waves(4, 100) + pink_noise(400, 1)
    steps, t = np.abs(np.diff(x)), np.arange(400) / 100
    taper = np.sin(np.pi / 2 * np.minimum(1, np.minimum(t, t[::-1]) / (t[-1] / 8))) ** 2
    bins = np.arange(1, 50.1, 0.25)
    power = {f: abs(np.sum(x * taper * np.exp(-2j * np.pi * f * t))) ** 2 for f in bins}
    octave = max(
        sum(p * min(1, (f - 1) / 1.5) for f, p in power.items() if low <= f < 2 * low)
        for low in bins[bins <= 5]
    )
    moving = np.mean(steps > 0.2 * sorted(steps)[391])
    assert oscillation(x, 100) == pytest.approx(moving * octave / sum(power.values()))

    by_lag = [x[lag:] @ x[: 400 - lag] / (x @ x) for lag in range(41)]
    first = next(lag for lag, r in enumerate(by_lag) if r < 0)
    assert rhythm(x, 100)[0] == pytest.approx(max(by_lag[max(first, 7) :]))


@pytest.mark.parametrize(("rate", "gain"), [(64, 1), (130, 1e-3), (360, 1), (1000, 5000)])
def test_waves_from_the_first_second_raise_one_alert_at_any_rate_and_gain(rate, gain):
    records = run(Chunk(Channel("s", "II", "ecg", "", rate), gain * (3 + waves(40, rate)), 0.0))
    (alert,) = alerts(records)
    assert (alert.metric, alert.priority, alert.t) == (
        "oscillation",
        "high",
        pytest.approx(21, 0.1),
    )
    assert alert.message.startswith("II has shown fast waves in place of beats for")
    assert all(beat.t < 4 for beat in records if isinstance(beat, Beat))


@pytest.mark.parametrize(
    "spoil",
    [lambda x: 0.4 * x, lambda x: 6 * x, lambda x: x.clip(-0.8, 0.8), lambda x: 0.03 * x],
    ids=["plain", "loud", "clipped", "faint"],
)
def test_waves_give_no_beats_and_blame_no_sensor_until_the_beats_return(spoil):
    records = run(ecg_with(50, spoil(waves(40, 250))), kinds=KINDS)
    assert raised(records) == [("physiological", "high")]
    assert 60 <= alerts(records)[0].t < 70
    beats = [each for each in records if isinstance(each, Beat) and each.t > 56]
    assert 90 < beats[0].t < 105
    assert beats[0].interval is None
    during = [r for r in readings(records, "II.rr") if 56 < r.t < 90]
    assert {(r.quality, r.value("heart_rate"), r.value("rmssd")) for r in during} == {
        ("oscillating", None, None)
    }
    qualities = {r.quality for r in readings(records, "II") if 56 < r.t < 90}
    assert qualities <= {"ok", "warming", "oscillating"}


def test_a_flat_line_after_the_waves_does_not_clear_their_alert():
    faint = np.random.default_rng(1).normal(0, 0.002, 250 * 75)
    records = run(ecg_with(25, np.append(0.4 * waves(20, 250), faint)), kinds=KINDS)
    assert [(a.cause, a.state) for a in alerts(records)] == [("high", "raised"), ("flat", "raised")]


def test_without_its_rule_the_lack_of_beats_is_a_technical_alert():
    ecg = ecg_with(30, 0.4 * waves(90, 250))
    records = run(ecg, kinds=KINDS, alerts={"defaults": False})
    assert raised(records) == [("technical", "oscillating")]


@pytest.mark.parametrize("case", ["racing", "pink noise", "hum"])
def test_racing_beats_and_noise_are_not_taken_for_waves(case):
    ecg = simulated("II", 120)
    samples = {
        "racing": resample_poly(ecg.samples, 2, 5) + 0.05 * pink_noise(12_000, 1),
        "pink noise": pink_noise(12_000, 2),
        "hum": ecg.samples[:12_000] + 3 * np.sin(2 * np.pi * 50 * np.arange(12_000) / 250),
    }[case]
    made = readings(run(replace(ecg, samples=samples), kinds=KINDS), "II")
    assert max(reading.value("oscillation") for reading in made) < 0.4


def test_an_alert_of_a_retired_rule_resumes_and_that_rule_ends_with_it():
    def feed(watcher, start, stop, value):
        made = [
            Reading("s", "II", "ecg", float(t), delta_fast=value, companions={"ordinary_beats": 0})
            for t in range(start, stop)
        ]
        return [step for reading in made for step in watcher.observe(reading)]

    def resumed(before):
        after = SubjectAlerts("s", AlertSettings(), "")
        after.restore(json.loads(fast_json.dumps(before.take_state())))
        return after

    old = SubjectAlerts("s", AlertSettings(defaults="1.1"), "")
    (alert,) = feed(old, 0, 200, 0.8) + feed(old, 200, 240, 0.5)
    new = resumed(old)
    assert not feed(new, 240, 300, 0.5)
    new = resumed(new)
    (cleared,) = feed(new, 300, 400, 0.8)
    assert (cleared.id, cleared.state, cleared.closed) == (alert.id, "cleared", None)
    assert not feed(new, 400, 500, 0.5)


def cap(added, rates=(128, 128, 100), seconds=130):
    """Three channels of 1/f noise. `added` gives what channel i has besides, from second 60."""
    chunks = []
    for i, rate in enumerate(rates):
        x, extra = pink_noise(seconds * rate, i), added(i, rate)
        x[60 * rate : 60 * rate + len(extra)] += extra
        chunks.append(Chunk(Channel("s", f"E{i}", "eeg", "µV", rate), x, 0.3 * (i == 2)))
    return chunks


def seizure(i, rate):
    """A rhythm on the last two channels, and then muscle on all."""
    muscle = np.random.default_rng(i).normal(0, 5, 40 * rate)
    return np.append(4 * (i > 0) * waves(20, rate), muscle)


def test_a_loud_rhythm_on_two_channels_is_one_event_that_blames_no_sensor():
    first, second = alerts(run(*cap(seizure), kinds=KINDS))
    assert {first.channel, second.channel} == {"E1", "E2"}
    assert (first.class_, first.event) == ("physiological", second.event)
    assert 66 < first.t < 73
    assert "is one of 2 channels with a loud rhythm" in first.message
    assert 4 < float(first.message.split("It is at ")[1].split()[0]) < 5


@pytest.mark.parametrize(
    "added",
    [
        lambda i, rate: 6 * (i == 0) * waves(40, rate),
        lambda i, rate: 8 * pink_noise(40 * rate, 5 + i),
        lambda i, rate: 2 * waves(40, rate, hertz=10),
    ],
    ids=["one channel", "noise", "eyes closed"],
)
def test_what_is_no_loud_rhythm_on_several_channels(added):
    records = run(*cap(added), kinds=KINDS)
    assert max(reading.value("loudness") or 0 for reading in readings(records)) > 2.5
    assert "physiological" not in dict(raised(records))


def test_loud_rhythms_show_neither_chunking_nor_order_nor_a_restart(tmp_path):
    chunks, settings = cap(seizure), Settings.model_validate({"kinds": KINDS})

    def pushed(pieces):
        pipeline = Pipeline(settings)
        pipeline.declare(chunk.channel for chunk in chunks)
        return [r for piece in pieces for r in pipeline.push([piece])] + pipeline.finish()

    def without_events(rows):
        return [row | {"event": None} for row in rows if row.get("t") <= 125]

    expected = without_events(in_order(pushed(chunks)))
    assert without_events(in_order(pushed(chunks[::-1]))) == expected
    pieces = [c.part(i, i + 77) for c in chunks for i in range(0, len(c.samples), 77)]
    assert without_events(in_order(pushed(sorted(pieces, key=lambda c: c.t)))) == expected
    record(tmp_path / "s", chunks, [(t, settings) for t in (66.1, 85, 9999)])
    with Session(tmp_path / "s") as session:
        assert without_events(stored(session)) == expected


@pytest.mark.parametrize(
    ("sampen", "alpha", "rule"),
    [(1.2, 0.3, "eeg_loss"), (1.2, 0.7, None), (0.9, 0.7, "eeg_deep_loss")],
)
def test_a_loss_that_alpha_explains_must_be_deep(sampen, alpha, rule):
    watcher, steps = SubjectAlerts("s", AlertSettings(), ""), []
    for t in range(300):
        value, share = (1.5, 0.3) if t < 150 else (sampen, alpha)
        reading = Reading("s", "Oz", "eeg", t, sampen=value, companions={"alpha_share": share})
        steps += watcher.observe(reading)
    assert [step.rule for step in steps] == ([rule] if rule else [])
