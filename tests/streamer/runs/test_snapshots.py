"""A monitor that is killed, or moved, goes on from its snapshots as if nothing had happened."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from streamer.core.records import Alert, Beat
from streamer.pipeline import Pipeline
from streamer.runs import replay
from streamer.runs.monitor import snapshots
from streamer.runs.offline import open_analysis
from streamer.runs.stepper import Stepper
from streamer.senders.player import _split
from streamer.session import checkpoint
from streamer.session.handover import Trail
from streamer.session.reader import Session
from streamer.session.writer import SessionWriter
from streamer.settings import Settings
from streamer.sources.files import ReadOptions
from tests.streamer.pipeline.signals import in_order, intervals, readings, series, simulated
from tests.streamer.pipeline.test_chunking import SETTINGS, stored

USUAL = Settings()


def monitor(path, chunks, until, settings=USUAL, step=7.0, on_commit=lambda writer, update: None):
    """Resume, store the chunks up to a time, and die. Returns the rest."""
    writer = SessionWriter(path, origin=None)
    with Session(path) as session:
        stepper = Stepper(Pipeline(settings))
        update = stepper.resumed(replay.resume(stepper.pipeline, session, settings), 0)
    writer.begin_run("live", settings, now := min(chunk.t for chunk in chunks))
    schedule = snapshots.Snapshots(stepper.pipeline)
    writer.write([update])
    while chunks and now < until:
        events, chunks = _split(chunks, now := min(now + step, until))
        update = stepper.push(events, now)
        update.snapshots = schedule.after(events, now)
        writer.write([update])
        on_commit(writer, update)
    writer.db.close()
    writer._unlock()
    return chunks


def unbroken(chunks, settings=USUAL, step=7.0):
    pipeline, records, now = Pipeline(settings), [], min(chunk.t for chunk in chunks)
    while chunks:
        events, chunks = _split(chunks, now := now + step)
        records += pipeline.push(events)
    return records


@pytest.fixture(scope="module")
def heart():
    """Its complexity collapses late, so that the alert rests on baselines from before the kill."""
    rr = intervals(4600)
    rr[3800:] = 800 + 30 * np.sin(np.arange(800) / 3)
    records = unbroken(chunks := [series(rr)])
    assert any(isinstance(record, Alert) for record in records)
    return chunks, in_order(records)


@pytest.fixture
def replayed(monkeypatch):
    """The names of the channels whose windows were rebuilt from their samples alone."""
    names, tail = [], replay._Moment.tail

    def noted(moment, stored, *more):
        names.append(stored.channel.name)
        return tail(moment, stored, *more)

    monkeypatch.setattr(replay._Moment, "tail", noted)
    return names


def records_in(path):
    with Session(path) as session:
        return stored(session)


def test_a_beat_series_goes_on_exactly(heart, replayed, tmp_path):
    chunks, expected = heart
    for until in (30.5, 2500.2, 2530.9, 3150.0, 9999):
        chunks = monitor(tmp_path / "s", chunks, until)
    assert records_in(tmp_path / "s") == expected
    assert replayed == []


def test_waveforms_and_the_beats_found_in_them_go_on_exactly(replayed, tmp_path, monkeypatch):
    monkeypatch.setattr(snapshots, "PERIOD", 50.0)
    chunks = [simulated(name, 330) for name in ("II", "ABP", "Cz")]
    expected = unbroken(chunks, SETTINGS, step=1.0)
    for until in (97.0, 252.0, 999):
        chunks = monitor(tmp_path / "s", chunks, until, SETTINGS, step=1.0)
    assert records_in(tmp_path / "s") == in_order(r for r in expected if not isinstance(r, Beat))
    with Session(tmp_path / "s") as session:
        (beats,) = session.db.execute("SELECT count(*) FROM beats").fetchone()
    assert (beats, replayed) == (sum(isinstance(r, Beat) for r in expected), [])


@pytest.mark.parametrize(
    "harm",
    [
        "DELETE FROM snapshots",
        "UPDATE snapshots SET version = '0.9'",
        "UPDATE snapshots SET state = substr(state, 1, 500)",
        "UPDATE snapshots SET state = 'text', journal = 'more'",
        "UPDATE snapshots SET position = position + 1",
    ],
)
def test_without_a_sound_snapshot_the_samples_are_replayed(harm, replayed, tmp_path):
    chunks = [series(intervals(900))]
    expected = in_order(unbroken(chunks))
    chunks = monitor(tmp_path / "s", chunks, 600.0)
    with closing(sqlite3.connect(tmp_path / "s")) as db, db:
        assert db.execute(harm).rowcount == 1
    monitor(tmp_path / "s", chunks, 9999)
    assert (records_in(tmp_path / "s"), len(replayed)) == (expected, 1)


@pytest.mark.parametrize(
    ("changed", "replays"),
    [({"alerts": {"baseline_minutes": 20}}, 0), ({"kinds": {"rr": {"window": 400}}}, 1)],
)
def test_a_replay_follows_a_change_of_settings_exactly(heart, changed, replays, replayed, tmp_path):
    rest = monitor(tmp_path / "s", heart[0], 2530.0)
    monitor(tmp_path / "s", rest, 2900.0, Settings.model_validate(changed))
    assert len(replayed) == replays
    with closing(open_analysis(str(tmp_path / "s"), ReadOptions(), None)) as analysis:
        again = [r for update in analysis.updates() for r in readings(update.records)]
    assert in_order(again) == [r for r in records_in(tmp_path / "s") if r["type"] == "reading"]


@pytest.mark.parametrize("lost_frame", [None, -3])
def test_a_moved_shard_keeps_its_windows_unless_a_frame_is_lost(lost_frame, tmp_path):
    chunks = [series(intervals(1200))]
    expected = readings(unbroken(chunks))
    made, frames, entries = [], [], []

    def note(writer, update):
        made[:] = made or [checkpoint.Checkpointer(writer.db)]
        frames.append(made[0].windows([update]))
        entries.append(json.loads(made[0].changes(update.now) or made[0].whole()))

    rest = monitor(tmp_path / "a", chunks, 700.0, on_commit=note)
    if lost_frame:
        del frames[lost_frame]
    (trail := Trail(tmp_path, 1)).add(b"".join(frames) + frames[0][:20])
    meta = checkpoint.meta_of(tmp_path / "a")
    checkpoint.restore(tmp_path / "b", meta, entries, entries[-1]["cut"], trail.frames())
    monitor(tmp_path / "b", monitor(tmp_path / "b", rest, 700.0), 9999)

    found = [r for name in "ab" for r in records_in(tmp_path / name) if r["type"] == "reading"]
    numbers = [(r["t"], r["ci"], r["delta"], r["lf"] if r["ci"] else 0) for r in found]
    whole = [(r.t, r.ci, r.delta, r.companions["lf"] if r.ci else 0) for r in expected]
    assert (numbers == whole) == (lost_frame is None)
    assert (next(r for r in found if r["t"] > 700)["ci"] is None) == bool(lost_frame)
