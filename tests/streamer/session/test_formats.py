"""A file of every released format still opens, whole. Never write these files again."""

import csv
import shutil
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from entropulse import pink_noise
from streamer.core.errors import UserError
from streamer.core.events import Chunk, Command
from streamer.core.records import Alert
from streamer.measures import BUILT_IN
from streamer.pipeline import Pipeline
from streamer.runs.replay import resume
from streamer.session import schema
from streamer.session.reader import Session
from streamer.session.update import Update
from streamer.session.writer import SessionWriter
from tests.support import ROOT, free_port
from tests.support.commands import entropulse, records_in
from tests.support.sessions import open_writer, reading


@pytest.fixture
def first(tmp_path):
    """Two live runs on synthetic signals, which end with a drop alert open and acknowledged."""
    return shutil.copy(
        ROOT / "tests/fixtures/sessions/format1.entropulse", tmp_path / "s.entropulse"
    )


def contents(session):
    samples = [k.samples.tolist() for c in session.channels() for k in session.chunks(c.id)]
    return samples, list(session.records("readings"))


def test_all_that_it_holds_can_be_read(first, tmp_path):
    with Session(first) as session:
        assert [run.settings.subjects["bed"].age for run in session.runs()] == [70, 70]
        samples = {
            c.channel.name: sum(len(k.samples) for k in session.chunks(c.id))
            for c in session.channels()
        }
        assert samples == {"II": 3000, "II.rr": 0, "sbp": 900}
        assert "Lying down" in [marker.text for marker in session.markers()]
        assert ("drop", "acknowledged") in [(a.cause, a.state) for a in session.open_alerts()]
        newest = session.newest("readings")
    entropulse("export", first, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        assert len(list(csv.DictReader(file))) == newest > 50
    entropulse("export", first, tmp_path / "out.edf")
    entropulse("report", first, tmp_path / "out.html")


def test_it_can_be_analysed_again(first):
    def indices(readings):
        return {(r["channel"], r["t"]): r["ci"] for r in readings if r["ci"] is not None}

    again = records_in(entropulse("analyze", first, "--jsonl").stdout, "reading")
    with Session(first) as session:
        assert indices(again) == pytest.approx(indices(session.records("readings")))


def test_it_can_be_resumed(first, tmp_path):
    with Session(first) as session:
        before, (samples, readings) = session.open_alerts(), contents(session)
    flags = ("--headless", "--port", 0, "--duration", 0.5, "--session", first)
    entropulse("run", "--broker", free_port(), *flags)
    with Session(first) as session:
        assert len(session.runs()) == 3
        assert session.open_alerts()[: len(before)] == before
        assert contents(session)[0] == samples  # However long ago it was written.
        assert contents(session)[1][: len(readings)] == readings


def recover(path):
    """Resume a file whose last channel has a drop alert open, and send it a healthy signal."""
    with Session(path) as session:
        settings = session.settings()
        (drop,) = [alert for alert in session.open_alerts() if alert.cause == "drop"]
        last = list(session.chunks(session.channels()[-1].id))[-1]
        pipeline = Pipeline(settings, session.origin)
        resume(pipeline, session, settings)
    times = last.end + 0.8 * np.arange(1, 601)
    healthy = 120 + 4 * pink_noise(600, seed=1)
    records = pipeline.push([Chunk(last.channel, healthy, times[0], times)])
    assert (records[0].quality, records[0].levels["ci_baseline"]) == ("ok", drop.baseline)
    steps = [(r.id, r.step, r.state) for r in records if isinstance(r, Alert)]
    assert steps == [(drop.id, drop.step + 1, "cleared")]


def test_it_resumes_with_its_baseline_and_ends_its_alert_under_the_same_id(first):
    recover(first)


def test_reading_it_changes_nothing_and_a_reader_follows_its_upgrade(first):
    before = first.read_bytes()
    with Session(first) as session:
        assert session.stays() == {}
        for table, column in (("readings", "heart_rate"), ("minutes", "heart_rate_max")):
            assert session.db.execute(f"SELECT max({column}) FROM {table}").fetchone()[0] is None
        assert first.read_bytes() == before
        with closing(open_writer(first)) as writer:
            pulse = reading(900, session.channels()[1].channel, companions={"heart_rate": 61.0})
            writer.write([Update(1.0, [Command("standby", "bed", 5.0)], [pulse])])
        assert session.stay("bed").standby == 5
        assert session.db.execute("SELECT max(heart_rate_max) FROM minutes").fetchone()[0] == 61


def test_an_upgraded_file_has_the_columns_of_a_new_one(first, tmp_path):
    def columns(path):
        open_writer(path).close()
        with Session(path) as session:
            query = """SELECT m.name, c.name, c.type, (SELECT * FROM pragma_user_version)
                       FROM sqlite_master AS m LEFT JOIN pragma_table_info(m.name) AS c"""
            return {tuple(row) for row in session.db.execute(query)}

    assert columns(first) == columns(tmp_path / "new.entropulse")


def test_an_upgrade_that_fails_leaves_format_1_whole(first):
    with Session(first) as session:
        before = contents(session)
    with closing(SessionWriter(first, origin=None)) as writer:
        writer.db.execute("PRAGMA max_page_count = 1")
        with pytest.raises(UserError, match="full"):
            writer.upgrade()
    with Session(first) as session:
        assert (schema.format_of(session.db), contents(session)) == (1, before)


def test_a_kill_at_any_point_of_an_upgrade_leaves_the_file_whole(first, tmp_path):
    with Session(first) as session:
        before = contents(session)
    statements, left = count(), []

    def copy(_):
        """What a kill would leave. The tiny cache spills unfinished work into the log."""
        if next(statements) % 25 == 0:
            left.append(tmp_path / f"killed {len(left)}")
            for suffix in ("", "-wal"):
                shutil.copy(f"{first}{suffix}", f"{left[-1]}{suffix}")

    with closing(SessionWriter(first, origin=None)) as writer:
        writer.db.execute("PRAGMA cache_size = 1")
        writer.db.set_trace_callback(copy)
        writer.upgrade()
        writer.db.set_trace_callback(None)
    assert len(left) > 4
    assert Path(f"{left[-1]}-wal").stat().st_size > 0
    for path in left:
        with Session(path) as session:
            assert (schema.format_of(session.db), contents(session)) == (1, before)
    open_writer(left[-1]).close()
    with Session(left[-1]) as session:
        assert (schema.format_of(session.db), contents(session)) == (3, before)


def test_every_usual_measure_is_described_and_has_a_column(first):
    usual = [name for name, each in BUILT_IN.items() if each.kinds and not each.optional]
    open_writer(first).close()
    with Session(first) as session:
        assert session.measures() == {name: BUILT_IN[name] for name in usual}
        assert sorted(schema.measure_columns(session.db)) == sorted(usual)


@pytest.mark.parametrize(("name", "release"), [("format1", "1.0"), ("format2", "1.1")])
def test_a_session_keeps_the_default_rules_of_its_release(name, release, tmp_path):
    path = shutil.copy(ROOT / f"tests/fixtures/sessions/{name}.entropulse", tmp_path / "s")
    with Session(path) as session:
        assert session.settings().alerts.defaults == release
        intervals = session.settings().kinds["rr"]
        assert (intervals.clean, intervals.max_missing) == ("1.1", 0.25)


def test_format_2_opens_with_its_stays_and_resumes(tmp_path):
    """Synthetic signals: a stay of someone aged 70, then a second that ends with an alert open."""
    path = shutil.copy(ROOT / "tests/fixtures/sessions/format2.entropulse", tmp_path / "s")
    with Session(path) as session:
        assert [(c.channel.subject, c.channel.name) for c in session.channels()] == [
            *(("bed (stay 1)", name) for name in ("II", "II.rr", "sbp")),
            ("bed", "sbp"),
        ]
        assert [sum(map(len, contents(session)[0])), session.newest("readings")] == [4160, 57]
        about = [session.subject_settings(name) for name in session.stays()]
        assert [(a.age, a.display_name) for a in about] == [(70, None), (None, "Second")]
    recover(path)


def test_format_3_opens_and_resumes_as_a_killed_monitor_left_it(tmp_path):
    """The signals of format 2's file. Some are in blocks, and the last only in their commits."""
    path = shutil.copy(ROOT / "tests/fixtures/sessions/format3.entropulse", tmp_path / "s")
    earlier = shutil.copy(ROOT / "tests/fixtures/sessions/format2.entropulse", tmp_path / "e")
    with Session(path) as session, Session(earlier) as before:
        assert [c.channel.key for c in session.channels()] == [
            c.channel.key for c in before.channels()
        ]
        (samples, readings), (same, _) = contents(session), contents(before)
        assert np.concatenate(samples).tolist() == np.concatenate(same).tolist()
        rows = session.db.execute("SELECT ci, json_extract(record, '$.t') FROM readings")
        assert [*map(tuple, rows)] == [(r["ci"], pytest.approx(r["t"])) for r in readings]
        assert len(readings) == 57
    recover(path)
