"""What makes thousands of subjects cheap must not show in their records."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from streamer.core.events import Command, Stall
from streamer.pipeline import Pipeline, batch, ward
from streamer.pipeline.analysis import analysis_for
from streamer.pipeline.series.stage import Series
from streamer.settings import Settings
from tests.streamer.pipeline.signals import intervals, raised, readings, run, series, simulated


def of(subject, chunk):
    return replace(chunk, channel=replace(chunk.channel, subject=subject))


def test_a_batch_gives_each_reading_the_index_that_it_has_alone(monkeypatch):
    monkeypatch.setattr(batch, "_MOST_WAITING", 7)
    config = {"channels": [{"subject": "other", "name": "rr", "m": 3, "scales": 4, "window": 300}]}
    chunks = [
        of("usual", series(intervals(600))),
        of("short", series(intervals(260, seed=2))),
        of("other", series(intervals(400, seed=3))),
        of("flat", series(np.full(260, 800.0))),
    ]
    pieces = [
        chunk.part(start, start + 20)
        for start in range(0, 600, 20)
        for chunk in chunks
        if start < len(chunk.samples)
    ]
    settings = Settings.model_validate(config)
    pipeline = Pipeline(settings)
    together = readings(
        [r for i in range(0, len(pieces), 4) for r in pipeline.push(pieces[i:][:4])]
    )

    for chunk in chunks:
        alone = Series(chunk.channel, analysis_for(settings, chunk.channel)).push(chunk)
        own = [replace(r, levels={}) for r in together if r.subject == chunk.channel.subject]
        assert own == alone
        assert (alone[-1].quality == "flat") == (alone[-1].ci is None) == (chunk is chunks[-1])


def test_batches_on_other_threads_give_the_same_records_in_the_same_order(monkeypatch):
    chunks = [of(f"s{i}", series(intervals(260, seed=i))) for i in range(8)]
    steps = [[chunk.part(start, start + 2) for chunk in chunks] for start in range(0, 260, 2)]
    alone, threaded = Pipeline(Settings()), Pipeline(Settings())
    expected = [alone.push(step) for step in steps]
    monkeypatch.setattr(ward, "_TRACKS_A_BATCH", 3)
    with ThreadPoolExecutor(2) as pool:
        assert [threaded.push(step, pool.map) for step in steps] == expected
    assert all(reading.ci and reading.companions["hf"] for reading in readings(expected[-1]))


def test_beats_that_wait_to_be_judged_delay_no_reading_and_change_none():
    values = intervals(700)
    values[[31, 252, 333, 401, 402, 556]] = 400, 20_000, np.nan, 2400, -5, 2600
    whole = series(values, times=np.arange(1.0, 701.0))
    settings = Settings()
    waiting, eager = (Series(whole.channel, analysis_for(settings, whole.channel)) for _ in "12")
    for i in range(700):
        beat = replace(whole.part(i, i + 1), missing=20 * (i == 487))
        if beat.missing:
            eager.lose(beat.missing, "gap")
        reading = eager.add(beat.t, float(values[i]))
        assert waiting.push(beat) == ([reading] if reading else [])
        assert waiting.t == eager.t
        if i % 37 == 0:
            assert waiting.progress() == eager.progress()


def test_a_beat_that_brings_no_reading_still_ends_a_stall():
    chunk, pipeline = series(intervals(12)), Pipeline(Settings())
    pipeline.push([chunk.part(0, 10)])
    assert raised(pipeline.push([Stall("s", "rr", 20.0, 12.0)])) == [("technical", "stalled")]
    pipeline.take_state()

    assert [alert.state for alert in pipeline.push([chunk.part(10, 11)])] == ["cleared"]
    assert pipeline.take_state()["s", "rr"]["open"] == []


def test_a_batch_that_fails_stops_only_its_own_channels(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(batch, "count_scales_of_each", fail)
    records = run(series(intervals(300)), of("other", simulated("Fz", 20)))

    assert raised(records) == [("technical", "failed")]
    assert {reading.subject for reading in readings(records)} == {"other"}


@pytest.mark.parametrize("name", ["II", "ABP", "rr"])
def test_a_subject_that_leaves_is_freed_without_the_cycle_collector(name):
    chunk = series(intervals(300)) if name == "rr" else simulated(name, 20)
    Pipeline(Settings()).push([chunk])  # Loading a kernel leaves cycles, which hold its caller.
    pipeline = Pipeline(Settings())
    gc.disable()
    try:
        pipeline.push([chunk])
        track = pipeline._subjects["s"].tracks[chunk.channel.name]
        meters = [weakref.ref(part.meter) for part in track.parts]
        del track
        pipeline.push([Command("release", "s", chunk.end)])
        assert meters
        assert not any(meter() for meter in meters)
    finally:
        gc.enable()
