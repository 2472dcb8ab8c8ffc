"""The documented tables, as a client with nothing but SQLite sees them, against what was stored."""

import json
import re
import shutil
import sqlite3
import subprocess
from collections import defaultdict
from contextlib import closing

import numpy as np
import pytest

from streamer.core.events import Chunk, Command, Stall
from streamer.core.records import as_dict
from streamer.session import journal, minutes
from streamer.session.reader import Session
from streamer.session.readings import measure_columns
from streamer.session.update import Update
from streamer.session.writer import SessionWriter
from streamer.settings import Settings
from tests.support import ROOT
from tests.support.sessions import BEATS, WAVE, beats, open_writer, reading, wave

ORIGIN = 1_700_000_000.123456


def plain(path, query):
    with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
        db.row_factory = sqlite3.Row
        return db.execute(query).fetchall()


def steps(rng, count=400):
    """Updates of a second each, with every sort of entry, and readings of many shapes."""
    for n in range(count):
        t = n - 3 + rng.random() / 2 * (n != 3)
        values = rng.normal(size=rng.integers(1, 9))
        events = [
            wave(t, values.round() if n % 50 < 40 else values, missing=n % 97 == 0),
            beats(t + np.arange(1 + n % 3) / 7, 800 + rng.integers(0, 99, 1 + n % 3)),
        ]
        events += [Stall("bed1", "II", t, 5.0), wave(t + 0.4, [np.nan])] * (n % 83 == 0)
        events += [Command("pin", "bed1", t)] * (n % 61 == 0)
        x = rng.normal(size=6) * 10.0 ** rng.integers(-9, 12, 6)
        fields = {"ci": x[0], "span": round(x[1], 3), "missing": -0.0, "delta_linear": n % 2 == 0}
        fields["curve"] = [x[2], None, x[3]] * (30 if n == 7 else 1) if n % 5 else None
        fields["companions"] = {
            "rmssd": x[4],
            "brand_new": x[5],
            "bits": 2**51 + n,
            "Odd key": x[0],
        }
        fields["quality"] = ("ok", "flat", "warming", "gap")[n // 25 % 4]
        made = [reading(round(t, 6), channel, **fields) for channel in (WAVE, BEATS)[: 1 + n % 2]]
        yield Update(n, events, made, [WAVE, BEATS] * (n == 0), positions={f"p{n % 7}": {"n": n}})


@pytest.fixture(scope="module", params=["live", "closed"])
def stored(request, tmp_path_factory):
    """A file, and the entries and readings that went into it. A live one is part in blocks."""
    path = tmp_path_factory.mktemp("views") / "s.entropulse"
    updates = list(steps(np.random.default_rng(1)))
    with closing(SessionWriter(path, origin=ORIGIN)) as writer:
        writer.begin_run("live", Settings(), 0.0)
        for update in updates:
            writer.write([update])
        copy = path.with_name("live")
        writer.db.execute("VACUUM INTO ?", (str(copy),))
    assert plain(copy, "SELECT 1 FROM commits WHERE length(data)")
    assert plain(copy, "SELECT 1 FROM journal_rows WHERE ids NOT NULL")
    entries = [entry for update in updates for entry in journal.coalesce(update.events)]
    records = [as_dict(record, ORIGIN) for update in updates for record in update.records]
    return copy if request.param == "live" else path, entries, records


def spelt_out(entry):
    if not isinstance(entry, Chunk):
        return entry
    times = None if entry.times is None else entry.times.tolist()
    return entry.channel, entry.t, entry.missing, entry.samples.tobytes(), times


def test_the_journal_is_what_went_in(stored):
    path, entries, _ = stored
    found, counts = [], defaultdict(int)
    for id, row in enumerate(plain(path, "SELECT * FROM journal ORDER BY id"), 1):
        assert row["id"] == id
        if row["type"] != "samples":
            found.append(journal.event_from(row))
            continue
        samples = np.frombuffer(row["samples"], row["dtype"]).astype(float)
        times = row["times"] and np.frombuffer(row["times"])
        channel = (WAVE, BEATS)[row["channel"] - 1]
        found.append(Chunk(channel, samples, row["t"], times, row["missing"]))
        assert row["position"] == counts[channel]
        counts[channel] += len(samples)
    assert [*map(spelt_out, found)] == [*map(spelt_out, entries)]
    with Session(path) as session:
        assert [spelt_out(entry) for _, entry in session.entries()] == [*map(spelt_out, entries)]
        assert [c.samples for c in session.channels()] == [counts[WAVE], counts[BEATS]]
        assert session.positions() == {f"p{n % 7}": {"n": n} for n in range(393, 400)}


def test_readings_come_back_exactly(stored):
    path, _, records = stored
    rows = plain(path, "SELECT record, ci, rmssd FROM readings ORDER BY id")
    assert [[*json.loads(row[0]).items()] for row in rows] == [[*r.items()] for r in records]
    assert [row[1:] for row in rows] == [(r["ci"], r["rmssd"]) for r in records]
    with Session(path) as session:
        assert json.dumps(list(session.records("readings"))) == json.dumps(records)
        for name in ("span", "bits", "quality", "delta_linear", "rmssd", "unheard_of"):
            values = session.db.execute(f"SELECT {session.field(name)} FROM readings ORDER BY id")
            assert [row[0] for row in values] == [
                pytest.approx(r.get(name)) if name in ("span", "rmssd") else r.get(name)
                for r in records
            ]


def naive_minutes(records, name):
    groups = defaultdict(list)
    for record in records:
        groups[record["subject"], record["channel"], record["t"] // 60 * 60].append(record)
    for key, group in sorted(groups.items()):
        bad = [r["quality"] for r in group if r["quality"] not in ("ok", "warming")]
        values = [r[name] for r in group if r.get(name) is not None]
        extremes = min(values, default=None), max(values, default=None)
        total = pytest.approx(sum(values))
        yield *key, len(group), len(bad), bad[-1] if bad else None, len(values), total, *extremes


def minutes_query(m):
    return f"""SELECT subject, name, t, readings, untrusted, reason,
                      {m}_n, {m}_sum, {m}_min, {m}_max
               FROM minutes JOIN channels ON id = channel ORDER BY 1, 2, 3"""


def test_minutes_summarise_all_readings(stored):
    path, _, records = stored
    for name in ("ci", "rmssd", "lf"):
        assert [*map(tuple, plain(path, minutes_query(name)))] == [*naive_minutes(records, name)]
    assert len(plain(path, "SELECT 1 FROM minute_rows WHERE readings = 0")) == 2


def test_the_manuals_example_runs_and_reads_only_its_channel(stored):
    path, entries, _ = stored
    manual = (ROOT / "docs/session-format.md").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    exec(code, names := {})
    sent = [e.samples for e in entries if isinstance(e, Chunk) and e.channel == BEATS]
    assert names["samples"](path, "bed1", "RR").tolist() == np.concatenate(sent).tolist()
    query = re.search(r'"""(SELECT.*?)"""', code, re.DOTALL)[1].replace("?", "''")
    plan = [row["detail"] for row in plain(path, f"EXPLAIN QUERY PLAN {query}")]
    assert any("journal_by_time (channel=?)" in step for step in plan)


@pytest.mark.skipif(not shutil.which("sqlite3"), reason="it needs the sqlite3 program")
def test_the_sqlite3_program_reads_them(stored):
    path, entries, records = stored
    script = "SELECT count(t) FROM journal; SELECT record FROM readings"
    output = subprocess.check_output(["sqlite3", "-readonly", path, script], text=True)
    assert [*map(json.loads, output.splitlines())] == [len(entries), *records]


@pytest.mark.parametrize("format", [1, 2])
def test_an_upgraded_file_gives_what_it_gave_and_summarises_the_newer_measures(format, tmp_path):
    path = shutil.copy(ROOT / f"tests/fixtures/sessions/format{format}.entropulse", tmp_path / "s")
    tables = ("journal", "readings", "minutes", "channels", "states", "positions")
    before = {table: plain(path, f"SELECT * FROM {table}") for table in tables}

    def check(query):
        for name in ("ci", "cv", "drift"):
            rows = [tuple(row) for row in query(minutes_query(name))]
            assert rows == [
                (*row[:-2], *map(pytest.approx, row[-2:])) for row in naive_minutes(records, name)
            ]
        assert [row[0] for row in query("SELECT cv FROM readings ORDER BY id")] == pytest.approx(
            [record.get("cv") for record in records]
        )

    with Session(path) as session:
        records = list(session.records("readings"))
        assert any(record.get("cv") for record in records)
        check(session.db.execute)
    with closing(open_writer(path)) as writer:
        for table, rows in before.items():
            names = ", ".join(rows[0].keys()) if rows else "*"
            assert {*map(tuple, plain(path, f"SELECT {names} FROM {table}"))} == {*map(tuple, rows)}
        check(lambda query: plain(path, query))
        while plain(path, "SELECT 1 FROM backfill"):
            with writer.transaction():
                minutes.backfill(writer.db)
        counts = " + ".join(f"{name}_n" for name in measure_columns(writer.db))
    assert not plain(path, f"SELECT 1 FROM minute_rows WHERE {counts} IS NULL")
    check(lambda query: plain(path, query))


def test_a_replay_is_not_disturbed_by_blocks_that_are_made_meanwhile(tmp_path, monkeypatch):
    monkeypatch.setattr("streamer.session.blocks.ROWS_A_READ", 2)
    updates = list(steps(np.random.default_rng(2), 200))
    entries = [spelt_out(e) for update in updates for e in journal.coalesce(update.events)]
    with closing(open_writer(tmp_path / "s")) as writer, Session(writer.path) as session:
        for update in updates:
            writer.write([update])
        replay, chunks = session.entries(), session.chunks(1)
        first = next(replay), next(chunks)
        writer.write([Update(200, [wave(500.0, [1])])])
        writer.settle()
        assert [spelt_out(entry) for _, entry in (first[0], *replay)] == entries
        own = [entry for entry in entries if isinstance(entry, tuple) and entry[0] == WAVE]
        assert [*map(spelt_out, (first[1], *chunks))] == own
