"""What the manual promises about the file's size, its log and its copies."""

import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest

from streamer.core.errors import UserError
from streamer.core.events import Command
from streamer.core.records import Marker
from streamer.runs.monitor.selfcheck import SelfCheck
from streamer.session import database, recorder
from streamer.session.reader import Session
from streamer.session.recorder import Recorder
from streamer.session.requests import add_marker
from streamer.session.retention import Retention
from streamer.session.space import SpaceKeeper
from streamer.session.update import Update
from streamer.settings import Settings
from streamer.settings.operation import MonitorSettings, SessionSettings
from tests.support import wait_for
from tests.support.sessions import WAVE, open_writer, reading, wave

HOUR, DAY = 3600, 86_400


@pytest.fixture
def writer(tmp_path):
    with closing(open_writer(tmp_path / "s.entropulse")) as writer:
        yield writer


@pytest.fixture
def start(writer, monkeypatch):
    """Starts a recorder with these settings."""
    monkeypatch.setattr(recorder, "TRIM_SECONDS", 0.0)
    monkeypatch.setattr(recorder, "RETRY_SECONDS", 0.05)
    started = []

    def start(backlog=recorder.BACKLOG_BYTES, **settings):
        started.append(Recorder(writer, Retention(SessionSettings(**settings)), backlog))
        started[0].start()
        return started[0]

    yield start
    assert started[0].stop(30)


def block(t, samples=12_500):
    """An update of 100 kB."""
    return Update(t, [wave(t, np.arange(samples) / 7, missing=1)], [reading(t, ci=1.0)], [WAVE])


def trim(writer, retention, now):
    writer.settle()
    with writer.transaction():
        retention.step(writer.db, now)


def times(writer):
    with Session(writer.path) as session:
        return [chunk.t for chunk in session.chunks(1)], [r["t"] for r in session.readings(1)]


def log_bytes(writer):
    return writer.path.with_name(f"{writer.path.name}-wal").stat().st_size


def causes(selfcheck, now, storage):
    return [(a.state, a.cause) for a in selfcheck.check(now, 0, None, [], [], storage)]


def test_nothing_is_acknowledged_while_the_file_is_locked(writer, start):
    writer.db.execute("PRAGMA busy_timeout = 10")
    acknowledged = []
    with closing(sqlite3.connect(writer.path)) as blocker:
        blocker.execute("BEGIN IMMEDIATE")
        running = start()
        for n in range(3):
            running.submit(block(n), [lambda n=n: acknowledged.append(n)])
            assert "locked" in wait_for(lambda: running.failure)
        assert acknowledged == []
    wait_for(lambda: acknowledged == [0, 1, 2])
    assert times(writer)[0] == [0, 1, 2]


@pytest.mark.parametrize(("settings", "synchronous"), [({}, 2), ({"flush": False}, 1)])
def test_commits_are_flushed_unless_that_is_turned_off(writer, start, settings, synchronous):
    start(**settings).stop(30)
    assert writer.db.execute("PRAGMA synchronous").fetchone()[0] == synchronous


def test_stays_are_kept_apart_when_a_failing_disk_drops_samples(writer, start):
    writer.db.execute("PRAGMA max_page_count = 1")
    running = start(backlog=150_000)
    running.submit(block(0))
    wait_for(lambda: running.failure)
    running.submit(Update(1, [Command("discharge", "bed1", 1)], ends_stay=True))
    running.submit(Update(2, records=[Marker("bed1", 2, "Admitted")]))
    running.submit(block(2))
    running.submit(block(3))
    writer.db.execute("PRAGMA max_page_count = 1000000")
    wait_for(lambda: running.failure is None)
    with Session(writer.path) as session:
        assert [marker.subject for marker in session.markers()] == ["bed1"]
        assert [(c.channel.subject, c.first_t) for c in session.channels()] == [
            ("bed1 (stay 1)", 0),
            ("bed1", 3),
        ]


def test_the_dashboard_never_checkpoints(writer):
    writer.write([block(n) for n in range(60)])  # Past SQLite's usual limit, and not the writer's.
    size = writer.path.stat().st_size
    add_marker(writer.path, Marker("bed1", 1.0, "Here"))
    assert writer.path.stat().st_size == size < log_bytes(writer)


def test_a_long_reader_cannot_grow_the_log_without_bound(writer, start):
    running, selfcheck = start(max_log_gigabytes=0.001), SelfCheck(MonitorSettings(), "", [])
    with closing(sqlite3.connect(writer.path)) as reader:
        reader.executescript("BEGIN; SELECT * FROM runs")
        for n in range(30):
            running.submit(block(n))
            running.flush(30)
        assert "another program" in running.failure
        assert log_bytes(writer) < 1_300_000
        assert causes(selfcheck, 0, running.storage) == []
        assert causes(selfcheck, 5, running.storage) == [("raised", "log_held")]
    wait_for(lambda: running.failure is None)
    assert times(writer)[0] == list(range(30))


def test_an_export_in_progress_does_not_hold_the_log(writer):
    writer.write([block(n, 10) for n in range(5)])
    with Session(writer.path) as session:
        half_read = [session.chunks(1), session.readings(1), session.records("readings")]
        assert all(next(rows) for rows in half_read)
        writer.write([block(9)])
        writer.fold_log()
        assert log_bytes(writer) == 0


def test_the_documented_backup_finishes_on_a_live_file(writer, tmp_path):
    writer.write([block(n) for n in range(50)])
    done = threading.Event()

    def keep_writing():
        for n in range(50, 5000):
            if not done.wait(0.001):
                writer.write([block(n, 10)])

    thread = threading.Thread(target=keep_writing)
    thread.start()
    try:
        with closing(sqlite3.connect(f"file:{writer.path}?mode=ro", uri=True)) as db:
            db.execute("VACUUM INTO ?", (str(tmp_path / "copy"),))
    finally:
        done.set()
        thread.join()
    with Session(tmp_path / "copy") as copy:
        assert len(list(copy.chunks(1))) == copy.newest("readings") >= 50


def test_time_away_does_not_count_towards_retention(writer):
    writer.write([block(n * HOUR, 10) for n in range(5)])
    back = 40 * DAY
    writer.begin_run("live", Settings(), back)
    retention = Retention(SessionSettings(keep_raw_hours=3, keep_readings_hours=4))
    trim(writer, retention, back)
    assert [len(kept) for kept in times(writer)] == [4, 5]
    trim(writer, retention, back + 2 * HOUR)
    assert times(writer) == ([3 * HOUR, 4 * HOUR], [2 * HOUR, 3 * HOUR, 4 * HOUR])


def test_a_long_sleep_does_not_count_either_then_or_after_a_restart(writer):
    writer.write([block(0, 10)])
    settings, woke = SessionSettings(keep_raw_hours=1), 9 * DAY
    trim(writer, running := Retention(settings), 0)
    running.add_absence(0, woke)
    trim(writer, running, woke)
    writer.write([Update(woke, [Command("suspended", "", woke, seconds=woke)])])
    trim(writer, Retention(settings), woke)
    assert times(writer)[0] == [0]


def test_the_cap_holds_and_keeps_the_newest(writer):
    retention = Retention(SessionSettings(max_gigabytes=0.005))
    for t in range(0, 200 * 600, 600):
        trim(writer, retention, t)
        writer.write([block(t)])
    samples, readings = times(writer)
    assert samples == readings == list(range(round(samples[0]), 200 * 600, 600))
    assert 4e6 < database.sizes(writer.db)[0] <= 5e6
    assert len(samples) > 35


def test_a_cap_that_is_too_small_keeps_the_last_hour_and_says_so(writer):
    retention = Retention(SessionSettings(max_gigabytes=0.0003))
    writer.write([block(t) for t in range(0, 2 * HOUR + 1, 600)])
    for _ in range(20):
        trim(writer, retention, 2 * HOUR)
    assert times(writer)[0][0] == HOUR + 600  # The newest block ends 125 s after the hour.
    (space := SpaceKeeper(writer, retention)).measure(0)
    assert causes(SelfCheck(MonitorSettings(), "", []), 0, space.storage) == [
        ("raised", "over_cap")
    ]


@pytest.mark.parametrize(
    ("free", "settings", "days"),
    [
        (75e6, {}, 0.5),
        (450e6, {}, 3),
        (75e6, {"max_gigabytes": 0.05}, None),
        (75e6, {"keep_raw_hours": 2, "keep_readings_hours": 2}, None),
    ],
)
def test_growth_and_an_alert_a_day_before_the_disk_is_full(
    writer, monkeypatch, free, settings, days
):
    usage = shutil.disk_usage(writer.path)._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    space = SpaceKeeper(writer, Retention(SessionSettings(**settings)))
    for t in range(0, 1200, 60):
        writer.write([block(t)])
        space.measure(t)
    assert space.storage.growth_per_day == pytest.approx(1440 * 100e3, rel=0.05)
    assert space.storage.full_in == (days and pytest.approx(days * DAY, rel=0.1))
    alerts = causes(SelfCheck(MonitorSettings(), "", []), 0, space.storage)
    assert alerts == ([("raised", "disk_filling")] if days == 0.5 else [])


def test_windows_paths_become_uris_that_sqlite_takes(writer):
    assert database.file_uri(PureWindowsPath(r"C:\a b\s#1")) == "file:///C:/a%20b/s%231"
    assert database.file_uri(PureWindowsPath(r"\\server\share\s")) == "file:////server/share/s"
    # To POSIX, a path that begins with two slashes, as a UNC path does, is an ordinary one.
    uri = database.file_uri(PurePosixPath(f"/{writer.path.as_posix()}"))
    with closing(sqlite3.connect(f"{uri}?mode=ro", uri=True)) as db:
        assert db.execute("SELECT count(*) FROM runs").fetchone() == (1,)


def test_an_old_sqlite_is_refused_with_a_remedy(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 31, 1))
    with pytest.raises(UserError, match=r"need SQLite 3\.35\.0 or later.* has 3\.31\.1"):
        open_writer(tmp_path / "s.entropulse")
    assert list(tmp_path.iterdir()) == []
