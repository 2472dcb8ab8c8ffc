"""Every way to a number gives the same one, for every measure that is declared."""

import random
from contextlib import closing

import numpy as np
import pytest

import entropulse as ep
from dashboards.method.explanation import Question, explain
from streamer.core.events import Channel, Chunk
from streamer.core.records import Reading, as_dict
from streamer.measures import BUILT_IN
from streamer.measures.kinds import KINDS, WAVEFORMS
from streamer.pipeline import Pipeline, analysis_for
from streamer.runs.replay import windows_at
from streamer.runs.stepper import Stepper
from streamer.session.reader import Session
from streamer.session.writer import SessionWriter
from streamer.settings import Settings
from streamer.settings.loading import validate
from tests.streamer.pipeline.signals import intervals, simulated
from tests.support import ROOT

PLUGIN = str(ROOT / "examples" / "my_measures.py")
SECONDS, BEATS = 50, 640
OF_TWO_CHANNELS = {"synchrony", "pulse_pressure", "brs_lf", "brs_hf"}
OF_TWO_CHANNELS |= {"transit_time", "pulse_wave_velocity"}


def signal(kind):
    """The samples, their rate and their unit."""
    if kind == "rr":
        return intervals(BEATS), None, "ms"
    if kind not in WAVEFORMS:
        return intervals(BEATS) / 8, None, "mmHg"
    if kind == "resp":
        t = np.arange(25 * SECONDS) / 25
        return np.sin(1.6 * t) + 0.1 * ep.pink_noise(len(t), 1), 25.0, "V"
    chunk = simulated({"ecg": "II", "abp": "ABP", "ppg": "ABP"}.get(kind, "Cz"), SECONDS)
    return chunk.samples, chunk.channel.rate, chunk.channel.unit


def random_config(kind, seed, x):
    pick = random.Random(f"{kind} {seed}").choice
    window = pick([8, 12]) if kind in WAVEFORMS else pick([300, 400])
    table = {
        "window": window,
        "delta_window": pick([25, 30]) if kind in WAVEFORMS else pick([500, 600]),
        "hop": pick([4, 5]) if kind in WAVEFORMS else pick([20, 40]),
        "m": pick([1, 2]),
        "r": pick([0.2, 0.3]),
        "scales": pick([3, 6]),
        "detrend": bool(seed),
        "strict_separation": pick([True, False]),
        "stripe": pick([0.01, 0.03, "auto"]),
        "fit": pick([[0.3, 0.7], [0.4, 0.8], "auto"]),
        "fast_stripe": pick([0.01, 0.02]),
        "measures": [name for name, m in BUILT_IN.items() if m.optional and kind in m.kinds],
    }
    table["measures"] += ["widest"] * (kind == "rr")
    if seed:
        table["range"] = [-2 * float(np.abs(x).max()), 2 * float(np.abs(x).max())]
    elif pick([True, False]):
        table["tolerance"] = 0.3 * float(np.std(x))
    return {"plugins": [PLUGIN], "kinds": {kind: table}}


def record_live(path, settings, kind, x, rate, unit):
    """As a monitor does it: in pieces, and into a session file."""
    times = None if rate else np.cumsum(x / 1000 if kind == "rr" else np.ones(len(x))).round(6)
    whole = Chunk(Channel("subject", kind, kind, unit, rate), x, 0.0, times)
    stepper, made = Stepper(Pipeline(settings)), []
    with closing(SessionWriter(path, origin=None)) as writer:
        writer.begin_run("live", settings, 0.0)
        for start in range(0, len(x), step := len(x) // 7):
            update = stepper.push([whole.part(start, start + step)], 0.0)
            writer.write([update])
            made += [as_dict(r) for r in update.records if isinstance(r, Reading)]
    return made


def columns(readings, channel, names):
    own = [reading for reading in readings if reading["channel"] == channel]
    return {name: np.array([reading.get(name) for reading in own], float) for name in names}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_all_ways_agree(kind, seed, tmp_path):
    x, rate, unit = signal(kind)
    config, path = random_config(kind, seed, x), tmp_path / "s.entropulse"
    settings = validate(Settings, config, "test")
    names = [name for name, measure in settings.measures.items() if kind in measure.kinds]
    live = columns(record_live(path, settings, kind, x, rate, unit), kind, ["t", *names])

    analysed = ep.analyze(x, kind, rate, config, unit=unit).readings
    analysed["channel"] = np.where(analysed["kind"] == kind, kind, "derived")
    with Session(path) as session:
        stored = list(session.records("readings"))
    others = {
        "stored": stored,
        "replayed": ep.analyze(path, config=config).readings.to_dict("records"),
        "analyze": analysed.to_dict("records"),
        "Monitor": ep.Monitor(kind, rate, config, unit=unit).push(x),
    }
    for way, readings in others.items():
        for name, values in columns(readings, kind, live).items():
            np.testing.assert_array_equal(values, live[name], f"{name} by {way}")

    without = {name for name in names if np.isnan(live[name][-1])} - OF_TWO_CHANNELS
    assert without <= (
        {"delta_fast", "loud_rhythm"} if kind in ("eeg", "signal") else {"delta_long"}
    )

    with Session(path) as session:
        channel = next(c for c in session.channels() if c.channel.name == kind)
        last = list(session.readings(channel.id))[-1]
        windows = windows_at(session, channel, last["t"])
    (page,) = explain(Question(path, channel.id, last["t"], last["stripe"], None, None, None))
    assert page.index == last["ci"]
    assert page.diffusion.delta == last["delta"]
    assert (page.within_cycle and page.within_cycle.delta) == last["delta_fast"]
    assert page.index_interval[0] < last["ci"] < page.index_interval[1]

    # A study of just the samples behind that reading, which have been cleaned already.
    analysis = analysis_for(settings, channel.channel)
    table = config["kinds"][kind] | {"clean": False, "beats": False, "stripe": last["stripe"]}
    table |= {"band": False, "notch": False, "decimate": 1, "hop": 1}
    bare = {"plugins": [PLUGIN], "kinds": {kind: table}}

    def studied(samples, rate):
        return ep.study(samples, kind=kind, rate=rate, unit=unit, config=bare, jobs=1).iloc[0]

    of_index = studied(windows.index, windows.index_rate)
    rows = {"delta": studied(windows.delta, rate)}
    rows |= {m.name: rows["delta"] for m in analysis.measures if m.reads == "delta"}
    rows |= {"delta_fast": studied(windows.fast, rate)} if last["delta_fast"] else {}
    of_the_moment = {name for name in names if settings.measures[name].trust == "own"}
    skipped = without | OF_TWO_CHANNELS | of_the_moment | {"ordinary_beats"}
    for name in set(names) - skipped - ({"delta"} if analysis.fit == "auto" else set()):
        decimals = settings.measures[name].decimals  # A reading is rounded, and a study is not.
        near = {"rel": 1e-4} if decimals is None else {"abs": 0.5 * 10**-decimals}
        assert rows.get(name, of_index)[name] == pytest.approx(last[name], **near), name


def test_every_measure_is_reached_by_a_kind():
    assert (
        {name for name, m in BUILT_IN.items() if not m.kinds} <= OF_TWO_CHANNELS <= BUILT_IN.keys()
    )
    assert all(set(m.kinds) <= KINDS.keys() and m.about for m in BUILT_IN.values())


@pytest.mark.parametrize("piece", [1, 7, 900])
def test_monitor_times_missing_intervals_as_analyze_does(piece):
    x = intervals(900) - 200
    x[[0, 100, 101, 102, 400, 650]] = np.nan
    monitor = ep.Monitor("rr", unit="ms")
    pushed = [r for i in range(0, len(x), piece) for r in monitor.push(x[i : i + piece])]
    analysed = ep.analyze(x, "rr", unit="ms").readings
    for name, values in columns(pushed, "rr", ["t", "lf_hf", "ci"]).items():
        np.testing.assert_array_equal(values, analysed[name], name)
    assert analysed["t"].iloc[-1] == pytest.approx(np.nanmean(x) * 0.9, abs=1)
