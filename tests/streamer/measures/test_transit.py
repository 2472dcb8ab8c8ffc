"""Transit time and pulse wave velocity, on waveforms whose delays are known."""

from dataclasses import replace

import numpy as np
import pytest

from algorithms.heart.transit import steady_delay
from streamer.core.events import Channel, Chunk, Stall
from streamer.core.records import Beat
from streamer.pipeline import Pipeline
from streamer.runs.study.table import row_of
from streamer.runs.study.whole import ShortChannels
from streamer.session.reader import Session
from streamer.settings import Settings
from streamer.settings.subjects import SubjectSettings
from tests.streamer.pipeline.signals import in_order, raised, readings, run, series
from tests.streamer.pipeline.test_chunking import declared, record, stored
from tests.streamer.runs.study.test_measuring import measure

RATE = 125.0
SHORT = {"rr": {"window": 150, "delta_window": 150}}
FIELDS = ("transit_time", "pulse_wave_velocity")


def heart(interval=0.8, seed=1, beats=400, spread=0.025):
    return np.cumsum(interval * (1 + spread * np.random.default_rng(seed).normal(size=beats)))


def wave(name, kind, beats, seconds=130):
    """An ECG with its R waves at `beats`, or a pulse wave that rises most steeply at them."""
    since = np.arange(seconds * RATE)[:, None] / RATE - beats[beats < seconds + 1]
    if kind == "ecg":
        shape = np.exp(-((since / 0.015) ** 2))
    else:  # An upstroke that is symmetric about its steepest point, and then a slow fall.
        shape = (1 + np.tanh(since / 0.04)) * np.exp(-(((since - 0.1).clip(0) / 0.25) ** 2))
    return Chunk(Channel("s", name, kind, "", RATE), 80 + 20 * shape.sum(axis=1), 0.0)


ECG = wave("II", "ecg", heart())
ARM = wave("arm", "abp", heart() + 0.203)
TOE = wave("toe", "ppg", heart() + 0.328)


def paired(fields):
    return {name: fields[name] for name in FIELDS if name in fields}


def near(*values):
    return {f: v and pytest.approx(v, rel=0.015) for f, v in zip(FIELDS, values, strict=False)}


@pytest.mark.parametrize("interval", [0.35, 0.5, 0.8, 1.4])
@pytest.mark.parametrize("delay", [0.1, 0.25, 0.4, 0.55])
def test_a_known_delay_is_found_through_jitter_and_lost_beats(interval, delay):
    rng, beats = np.random.default_rng(2), heart(interval)
    pulses = (beats + delay + rng.normal(0, 0.003, 400))[rng.random(400) > 0.1]
    found = steady_delay(pulses, beats[rng.random(400) > 0.1], 0.08, 0.6)
    assert found == pytest.approx(delay, abs=0.001)


@pytest.mark.parametrize("interval", [0.35, 0.8])
def test_no_number_is_given_for_a_wrong_pairing(interval):
    beats = heart(interval)
    paced, noise = heart(interval, spread=0), np.random.default_rng(3).normal(0, 0.003, 400)
    cases = [(heart(interval, seed), beats) for seed in range(2, 40)]  # Unrelated hearts.
    cases += [(beats + late, beats) for late in np.r_[-9:0.07:0.13, 0.61:30:0.13]]
    cases += [(beats * 1.001 + 0.2, beats), (beats + 0.2, beats[:250]), (beats, beats[:0])]
    cases += [(paced + 0.2 + interval + noise, paced), (np.ones(99), np.ones(99))]
    assert np.isnan([steady_delay(*case, 0.08, 0.6) for case in cases]).all()


@pytest.mark.parametrize(
    ("chunks", "entry", "arm", "toe"),
    [
        ((ECG, ARM, TOE), {}, near(203), near(328)),
        ((ECG, ARM, TOE), {"path_length": 1}, near(203), near(328, 8)),
        ((ECG, ARM, TOE), {"transit_from": "ARM", "path_length": 1}, near(203), near(125, 8)),
        ((ARM, TOE), {"name": "toe.pi", "transit_from": "arm.pi"}, near(None), near(125)),
        ((ARM, TOE), {"name": "*", "path_length": 0.75}, near(None, None), near(125, 6)),
        ((ECG, TOE), {"path_length": 1}, None, near(328)),
        ((ECG, TOE), {"transit_from": False}, None, {}),
        ((TOE, series(np.diff(heart()) * 1000)), {}, None, {}),
        ((wave("II", "ecg", heart(seed=2)), TOE), {}, None, near(None)),
    ],
)
def test_a_live_run_and_a_study_give_the_known_delays(chunks, entry, arm, toe):
    tables = {"kinds": SHORT, "channels": [{"name": "toe"} | entry]}
    live = {r.channel: r.companions for r in readings(run(*chunks, **tables))}
    study = {m.channel.name: m.companions for m in measure(*chunks, **tables)}
    for found in (live, study):
        assert paired(found.pop("toe.pi")) == toe
        assert arm is None or paired(found.pop("arm.pi")) == arm
        assert not any(map(paired, found.values()))


def test_another_input_is_a_partner_only_by_name():
    ecg = replace(ECG, channel=replace(ECG.channel, source="strap"))
    for kinds, expected in (({}, {}), ({"ppg": {"transit_from": "II"}}, near(328))):
        last = readings(run(ecg, TOE, kinds=SHORT | kinds), "toe.pi")[-1]
        assert paired(measure(ecg, TOE, kinds=kinds)[-1].companions) == expected
        assert paired(last.companions) == expected


def test_a_misspelt_partner_is_named(caplog):
    records = run(ECG, TOE, kinds=SHORT | {"ppg": {"transit_from": "lead 2"}})
    assert paired(readings(records, "toe.pi")[-1].companions) == near(None)
    assert caplog.text.count("'lead 2'") == 1


def test_a_short_recording_has_it_though_its_ecg_needs_no_measuring():
    short = ShortChannels(Settings.model_validate({"kinds": {"ppg": {"path_length": 1.0}}}))
    sites = ("II", "ecg", 0), ("arm", "abp", 0.203), ("toe", "ppg", 0.328)
    short.add(wave(name, kind, heart() + delay, 260) for name, kind, delay in sites)
    complete = {("s", name) for name in ("II", "II.rr", "arm", "arm.pi", "arm.sbp", "arm.dbp")}
    row = row_of(short.measure(complete)[-1], SubjectSettings())
    assert (paired(row["companions"]), row["settings"]["path_length"]) == (near(328, 8), 1)


def test_a_stalled_partner_lets_the_readings_go():
    pipeline = Pipeline(Settings.model_validate({"kinds": SHORT}))
    early = readings(pipeline.push([ECG.part(0, 80 * 125), TOE]), "toe.pi")
    late = readings(pipeline.push([Stall("s", "II", 90, 10)]), "toe.pi")
    assert early[-1].t < 80 < 120 < late[-1].t
    assert (paired(early[-1].companions), paired(late[-1].companions)) == (near(328), near(None))


def test_neither_waiting_nor_a_restart_shows(tmp_path):
    """The pulse turns irregular, which its series reports, and then flat, which its wave does."""
    uneven = np.cumsum(np.random.default_rng(4).uniform(0.5, 1.1, 300))
    beats = np.r_[heart()[:150], heart()[149] + uneven]
    chunks = [wave("II", "ecg", beats, 330), wave("toe", "ppg", beats + 0.3, 330)]
    chunks[1].samples[290 * 125 :] = 80
    tables = {"kinds": SHORT, "synchrony": {"enabled": False}, "alerts": {"technical_hold": 10}}
    settings = Settings.model_validate(tables)
    expected = declared(chunks, settings).push(chunks)
    assert any(r.value("transit_time") for r in readings(expected))

    def without_events(rows):  # Alerts are grouped in the order in which channels arrive.
        return [row | {"event": None} for row in rows]

    for order in (chunks, chunks[::-1]):
        pipeline = declared(chunks, settings)
        records = [r for chunk in order for r in pipeline.push([chunk])]
        assert without_events(in_order(records)) == without_events(in_order(expected))
    alone = run(*chunks, **tables | {"channels": [{"transit_from": False}]})
    assert sorted(raised(expected)) == sorted(raised(alone)) != []
    record(tmp_path / "s", chunks, [(t, settings) for t in (70.3, 101.9, 999)])
    with Session(tmp_path / "s") as session:
        unbroken = in_order(r for r in expected if not isinstance(r, Beat))
        assert without_events(stored(session)) == without_events(unbroken)


@pytest.mark.parametrize("rules", [[], [{"metric": "transit_time", "above": 900}]])
def test_alerts_do_not_wait_for_an_ecg_that_lags(rules):
    racing = {"metric": "heart_rate", "channel": "toe.pi", "above": 30, "hold": 90}
    settings = Settings.model_validate({"kinds": SHORT, "alerts": {"rules": [racing, *rules]}})
    expected = declared([ECG, TOE], settings).push([ECG, TOE])
    pipeline = declared([ECG, TOE], settings)
    early = pipeline.push([ECG.part(0, 20 * 125), TOE])
    assert len(raised(early)) == (0 if rules else 1) <= len(raised(expected)) == 1
    assert readings(early, "toe.pi")[-1].t < 50 < TOE.end - 60
    assert in_order(early + pipeline.push([ECG.part(20 * 125)])) == in_order(expected)
