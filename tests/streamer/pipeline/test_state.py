"""A stage that is saved and loaded carries on as if it had not been."""

import ast
import inspect
from collections import deque
from dataclasses import replace
from zlib import crc32

import numpy as np
import pytest

from algorithms.ring import RingBuffer
from algorithms.state import SnapshotError, State, declared, load, save
from streamer.core.records import Reading
from streamer.measures.kinds import KINDS, WAVEFORMS
from streamer.pipeline.analysis import analysis_for, derived_channels
from streamer.pipeline.series.stage import Series
from streamer.pipeline.waveform.stage import Waveform
from streamer.settings import Settings
from tests.streamer.pipeline.signals import intervals, series, simulated

AUTO = {"stripe": "auto", "fit": "auto"}
SOURCES = {"ecg": "II", "abp": "ABP", "ppg": "ABP"}


def built(channel, **changes):
    short = {"window": 100, "delta_window": 300}
    kinds = {kind: {"delta_window": 20} if kind in WAVEFORMS else short for kind in KINDS}
    kinds[channel.kind] = kinds[channel.kind] | changes
    settings = Settings.model_validate({"kinds": kinds})
    analysis = analysis_for(settings, channel)
    if not channel.rate:
        return Series(channel, analysis)
    derived = [Series(c, analysis_for(settings, c)) for c in derived_channels(settings, channel)]
    return Waveform(channel, analysis, derived)


def spoilt_waveform(kind, rng):
    """With lost packets, a flat stretch, movement, hum from halfway on, and two gaps."""
    chunk = simulated(SOURCES.get(kind, "Cz"))
    rate = round(chunk.channel.rate)
    chunk = replace(chunk, channel=replace(chunk.channel, kind=kind)).part(0, 200 * rate)
    x, spread = chunk.samples, chunk.samples.std()
    x[100 * rate :] += spread * np.sin(2 * np.pi * 50 * np.arange(100 * rate) / rate)
    x[40 * rate : 43 * rate] = 0
    x[60 * rate : 62 * rate] += 20 * spread * rng.normal(size=2 * rate)
    for start in rng.integers(0, len(x), 12):
        x[start : start + rate // 12] = np.nan
    return [
        chunk.part(0, 70 * rate),
        replace(chunk.part(72 * rate, 150 * rate), missing=2 * rate),
        replace(chunk.part(185 * rate), missing=35 * rate),
    ]


def spoilt_series(kind, rng):
    """With ectopic and missing beats, fibrillation, a stuck value and a gap."""
    rr = intervals(1200)
    rr[500:700] = rng.uniform(450, 1100, 200)
    for i in rng.integers(0, 1190, 12):
        rr[i : i + 2] = 500, 1100
    rr[420:426], rr[800] = 810, 4000
    times = np.cumsum(rr) / 1000
    rr[[30, 900]] = np.nan
    values, unit = (rr, "ms") if kind == "rr" else (rr / 10 + 20, "mmHg")
    chunk = series(values, kind, unit, times=times)
    return [chunk.part(0, 1000), replace(chunk.part(1030), missing=30)]


def pieces(kind, rng):
    for chunk in (spoilt_waveform if kind in WAVEFORMS else spoilt_series)(kind, rng):
        size = len(chunk.samples)
        cuts = np.unique([0, size, *rng.integers(0, size, 40 if chunk.channel.rate else size // 4)])
        yield from map(chunk.part, cuts[:-1].tolist(), cuts[1:].tolist())


def contents(value, classes):
    """All that an object holds, declared or not, bar what is transient. Gathers its `classes`."""
    if isinstance(value, RingBuffer):
        return value.capacity, value.total, contents(value.latest(), classes)
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, dict):
        return contents(list(value.items()), classes)
    if isinstance(value, list | tuple | deque):
        return type(value), getattr(value, "maxlen", 0), [contents(v, classes) for v in value]
    names = {*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())}
    if callable(value) or not names:
        return repr(value.item() if isinstance(value, np.generic) else value)
    classes.update(type(value).__mro__)
    names -= set(declared(type(value), "transient"))
    return {name: contents(getattr(value, name), classes) for name in names}


def undeclared(cls):
    """The attributes that a class assigns after `__init__` without having declared them."""
    assigned = {
        node.attr
        for method in ast.parse(inspect.getsource(cls).strip()).body[0].body
        if isinstance(method, ast.FunctionDef) and method.name != "__init__"
        for node in ast.walk(method)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", "") == "self"
    }
    return assigned - {*declared(cls), *declared(cls, "transient")}


@pytest.mark.parametrize(
    ("kind", "changes"),
    [(kind, {}) for kind in KINDS]
    + [("rr", AUTO), ("eeg", AUTO), ("rr", {"detrend": False}), ("eeg", {"clean": False})],
)
def test_a_loaded_stage_carries_on_exactly(kind, changes):
    rng, classes, records = np.random.default_rng(5), set(), []
    chunks = list(pieces(kind, rng))
    unbroken, resumed = (built(chunks[0].channel, **changes) for _ in range(2))
    for i, chunk in enumerate(chunks):
        if kind == "sbp" and i == 100:
            unbroken.keep_history(), resumed.keep_history()
        if rng.random() < 0.25:
            saved, resumed = save(resumed), built(chunk.channel, **changes)
            load(resumed, saved)
            # An attribute that differs here has changed, and needs declaring as State.
            assert contents(resumed, classes) == contents(unbroken, classes)
        expected = unbroken.push(chunk)
        assert repr(resumed.push(chunk)) == repr(expected)
        records += [r for r in expected if isinstance(r, Reading) and r.kind == kind]
    assert any(r.ci and r.quality == "ok" for r in records)
    assert any(r.delta for r in records)
    assert len({r.quality for r in records}) > 1
    if changes == AUTO:
        assert "fit_to_lag" in resumed.meter.chosen
    if kind in ("ecg", "eeg"):
        assert resumed.mains == 50
    ours = [cls for cls in classes if cls.__module__.startswith(("algorithms", "streamer"))]
    assert {cls: names for cls in ours if (names := undeclared(cls))} == {}


def test_the_last_beat_is_loaded_as_one_of_the_detectors_waves():
    ecg = simulated("II").part(0, 3000)
    stage, fresh = built(ecg.channel), built(ecg.channel)
    stage.push(ecg)
    load(fresh, save(stage))
    assert fresh.finder._detector._last in fresh.finder._detector._waves


class Forgetful:
    identity = ""
    count: State[int]

    def __init__(self):
        self.count, self.seen, self.last = 0, [], None

    def add(self, value):
        self.count += 1
        self.seen.append(value)
        self.last = value


def test_undeclared_state_is_noticed():
    used, fresh = Forgetful(), Forgetful()
    used.add(None)
    load(fresh, save(used))
    assert fresh.count == 1
    assert contents(fresh, set()) != contents(used, set())
    assert undeclared(Forgetful) == {"last"}


@pytest.fixture(scope="module")
def beats():
    chunk = series(intervals(400))
    stage = built(chunk.channel)
    stage.push(chunk)
    return chunk.channel, save(stage)


def test_a_damaged_snapshot_is_refused_and_changes_nothing(beats):
    channel, saved = beats
    fresh, rng = built(channel), np.random.default_rng(0)
    for at in [*range(12), *rng.integers(0, len(saved), 100)]:
        flipped = bytearray(saved)
        flipped[at] ^= 1 << rng.integers(8)
        for damaged in (bytes(flipped), saved[:at], saved + b"\0"):
            with pytest.raises(SnapshotError):
                load(fresh, damaged)
    assert save(fresh) == save(built(channel))


def test_a_snapshot_of_another_channel_or_other_settings_is_refused(beats):
    channel, saved = beats
    others = [replace(channel, **c) for c in ({"subject": "t"}, {"unit": "s"}, {"kind": "sbp"})]
    stages = [*map(built, others), built(channel, window=101), built(simulated("II").channel)]
    for stage in stages:
        with pytest.raises(SnapshotError, match="another channel"):
            load(stage, saved)
    load(built(replace(channel, source="another input")), saved)


def holder(name, hint, value):
    made = type("Holder", (), {"identity": "", "__annotations__": {name: State[hint]}})()
    setattr(made, name, value)
    return made


def test_a_snapshot_of_another_layout_is_refused():
    def nested(name, hint):
        inner = holder(name, hint, 1)
        return holder("part", type(inner), inner)

    saved = save(nested("count", int))
    load(nested("count", int), saved)
    for other in (nested("total", int), nested("count", float)):
        with pytest.raises(SnapshotError, match="another version"):
            load(other, saved)


def test_values_are_checked_against_their_declared_types(beats):
    with pytest.raises(SnapshotError, match="declared types"):
        load(holder("count", int, 0), save(holder("count", int, "one")))
    channel, saved = beats
    body = saved[8:].replace(b"<f8", b"|O8")
    with pytest.raises(SnapshotError, match="declared types"):
        load(built(channel), saved[:4] + crc32(body).to_bytes(4) + body)


def test_only_the_filled_part_of_a_ring_is_saved():
    ring = RingBuffer(100_000)
    ring.extend(np.arange(10.0))
    assert len(save(holder("ring", RingBuffer, ring))) < 120
