import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.core.errors import UserError
from streamer.core.events import Chunk, Command, Stall
from streamer.core.records import Marker
from streamer.session import blocks
from streamer.session.reader import Session
from streamer.session.requests import add_marker, request
from streamer.session.retention import Retention
from streamer.session.update import Update
from streamer.session.writer import SessionWriter
from streamer.settings.operation import SessionSettings
from tests.support.sessions import ORIGIN, WAVE, alert, beats, open_writer, reading, wave


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a session ?#%.entropulse"


@pytest.fixture
def writer(path):
    with closing(open_writer(path)) as writer:
        yield writer


@pytest.fixture
def session(path, writer):
    with Session(path) as session:
        yield session


def positions(session):
    return [
        row[0]
        for row in session.db.execute("SELECT position FROM journal WHERE channel = 1 ORDER BY id")
    ]


@given(st.lists(st.floats() | st.floats(width=32), min_size=1) | st.lists(st.floats(width=32)))
def test_samples_are_packed_without_loss(values):
    samples = np.array(values)
    dtype, data = blocks.pack(samples)
    np.testing.assert_array_equal(np.frombuffer(data, dtype), samples)


def test_the_journal_joins_chunks_but_not_across_gaps_or_commands(writer, session):
    reset = Command("reset", "bed1", 0.04)
    stall = Stall("bed1", "II", 9.0, 8.0)
    events = [wave(0, [1, 2]), beats([0.8], [800]), wave(0.02, [3, 4]), beats([1.7], [900]), reset]
    events += [wave(0.04, [5]), wave(1.0, [6], missing=95), stall]
    writer.write([Update(1.0, events)])

    entries = [entry for _, entry in session.entries()]
    assert [e.samples.tolist() if isinstance(e, Chunk) else e for e in entries] == [
        *([1, 2, 3, 4], [800, 900], reset),
        *([5], [6], stall),
    ]
    assert entries[1].times.tolist() == [0.8, 1.7]
    assert (entries[4].t, entries[4].missing, entries[4].channel) == (1.0, 95, WAVE)
    assert [chunk.t for chunk in session.chunks(1, start=0.045)] == [0.04, 1.0]


def test_old_samples_keep_the_description_that_they_had(writer, session):
    faster = replace(WAVE, rate=200.0, unit="µV")
    writer.write([Update(1.0, [wave(0, [1])], channels=[WAVE])])
    writer.write([Update(2.0, [wave(1, [2], channel=faster)], channels=[faster])])
    assert [chunk.channel for chunk in session.chunks(1)] == [WAVE, faster]
    assert [stored.channel for stored in session.channels()] == [faster]


def test_minutes_summarise_the_readings(writer, session):
    records = [
        reading(-1, ci=1.0),
        reading(1, ci=4.0),
        reading(2, quality="flat"),
        reading(3, ci=2.0),
    ]
    writer.write([Update(1.0, records=records, channels=[WAVE])])
    query = "SELECT t, readings, untrusted, reason, ci_n, ci_sum, ci_min, ci_max FROM minutes"
    assert [tuple(row) for row in session.db.execute(query)] == [
        (-60, 1, 0, None, 1, 1, 1, 1),
        (0, 3, 1, "flat", 2, 6, 2, 4),
    ]
    assert next(session.readings(1, start=1))["time"] == "2023-11-14T22:13:21.000Z"


def test_only_the_latest_step_of_an_uncleared_alert_is_open(writer, session):
    seen = alert("a", 2, "acknowledged")
    writer.write([Update(1.0, records=[alert("a"), alert("b"), seen, alert("b", 2, "cleared")])])
    assert session.open_alerts() == [seen]


def test_the_dashboard_leaves_markers_and_requests(path, writer, session):
    marker = Marker("bed1", 3.0, "'); DROP TABLE markers; --", "dashboard")
    add_marker(path, marker)
    request(path, Command("silence", "bed1", alert="a", seconds=60))
    assert session.markers() == [marker]
    assert writer.requests(0) == [(1, Command("silence", "bed1", alert="a", seconds=60))]
    writer.write([Update(1.0, requests_done=1)])
    assert writer.requests(0) == []


def test_a_failed_write_leaves_nothing_and_can_be_repeated(writer, session):
    update = Update(1.0, [wave(0, np.arange(200_000) / 7)], [reading(1.0)], [WAVE])
    writer.db.execute("PRAGMA max_page_count = 60")
    with pytest.raises(sqlite3.OperationalError, match="full"):
        writer.write([update])
    assert session.channels() == []
    writer.db.execute("PRAGMA max_page_count = 1000000")
    writer.write([update])
    assert [len(chunk.samples) for chunk in session.chunks(1)] == [200_000]
    assert positions(session) == [0]


def test_retention_trims_samples_and_readings_and_keeps_alerts(writer, session):
    hours = range(0, 5 * 3600 + 1, 3600)
    records = [alert(), *(reading(t, ci=1.0) for t in hours)]
    writer.write([Update(1.0, [wave(t, [1], missing=1) for t in hours], records, [WAVE])])
    writer.settle()
    with writer.transaction():
        Retention(SessionSettings(keep_raw_hours=1, keep_readings_hours=3)).step(writer.db, 1.0)
    assert [chunk.t / 3600 for chunk in session.chunks(1)] == [4, 5]
    assert [record["t"] / 3600 for record in session.readings(1)] == [2, 3, 4, 5]
    assert len(session.open_alerts()) == 1


def test_a_second_writer_is_refused(path, writer):
    with pytest.raises(UserError, match="Another monitor"):
        SessionWriter(path, origin=ORIGIN)
    writer.write([Update(1.0, [wave(0, [1])])])


def test_a_closed_session_is_one_file(path):
    open_writer(path).close()
    with Session(path) as session:
        assert session.runs()[0].ended
    assert [p.name for p in path.parent.iterdir()] == [path.name]


def _newer(path):
    open_writer(path).close()
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")


def _foreign(path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE notes (text)")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (_newer, "Upgrade"),
        (_foreign, "not an Entropulse session"),
        (lambda path: path.write_text("my thesis\n" * 50), "not an Entropulse session"),
    ],
)
@pytest.mark.parametrize("open_it", [Session, open_writer])
def test_a_file_that_is_not_ours_to_read_is_refused_untouched(path, make, words, open_it):
    make(path)
    before = {p: p.read_bytes() for p in path.parent.iterdir()}
    with pytest.raises(UserError, match=words):
        open_it(path)
    assert {p: p.read_bytes() for p in path.parent.iterdir()} == before


def test_a_released_subject_starts_from_nothing(writer, session):
    writer.write([Update(1.0, [wave(0, [1, 2])], states={WAVE.key: {"kind": "signal"}})])
    writer.write([Update(2.0, [wave(1, [3]), Command("release", "bed1")])])
    assert (session.channels()[0].released, session.states("bed1")) == (True, {})
    writer.write([Update(3.0, [wave(9, [4])])])
    assert positions(session) == [0, 2, 0]
    assert not session.channels()[0].released
