"""The rows from which a session can go on in a new file: baselines, open alerts and positions.

A checkpoint is a list of entries, each a line of JSON. The first is whole, and each later one has
what a commit changed. Row ids carry on from file to file, so that the files can be joined.
The windows travel beside it: see `handover`.
"""

import json
import math
import sqlite3
import time
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from streamer.core import fast_json
from streamer.core.records import Json, to_json
from streamer.session import blocks, commits, database, handover
from streamer.session.schema import ROWS_OF
from streamer.session.sql import columns
from streamer.session.update import Update
from streamer.session.writer import SessionWriter

Cut = dict[str, int]
"""The last row id of each table that a checkpoint accounts for."""

WHOLE_SECONDS = 30.0
"""How old a quiet subject's baselines may be in a checkpoint."""
NUMBERED = ("channels", "layouts", "runs", "journal", "readings", "synchrony", "alerts", "markers")

_MOST_UNDELIVERED = 10_000
_NEWEST = "id = (SELECT max(id) FROM {})"
_WHOLE = {
    "runs": _NEWEST.format("runs"),
    "layouts": _NEWEST.format("layouts"),
    "channels": "1",
    "stays": "1",
    "states": "1",
    "positions": "1",
    "deliveries": "1",
    "paging": "1",
    "alerts": f"""id IN (SELECT id FROM open_alerts) OR id > max(
        (SELECT min(delivered) FROM deliveries WHERE key LIKE '%/alerts'),
        (SELECT max(id) FROM alerts) - {_MOST_UNDELIVERED})""",
}
_CHANGED = {
    "runs": _NEWEST.format("runs"),
    "layouts": _NEWEST.format("layouts"),
    "channels": "id > :channels",
    "states": "subject IN (SELECT subject FROM alerts WHERE id > :alerts)",
    "deliveries": "1",
    "paging": "t >= :since",
    "alerts": "id > :alerts",
}
_LEFT_OUT = {"runs": {"settings": "'{}'", "status": "'{}'"}}
"""Columns that are large, and that the next run does not read."""
_LAST_IDS = "SELECT max(id), journal, reading FROM commits"
_OTHER_TABLES = [table for table in NUMBERED if table not in ROWS_OF]
_OTHER_IDS = "SELECT " + ", ".join(
    f"""max((SELECT ifnull(max(id), 0) FROM {table}),
            (SELECT ifnull(max(seq), 0) FROM sqlite_sequence WHERE name = '{table}'))"""
    for table in _OTHER_TABLES
)


class Checkpointer:
    """Makes the entries of a checkpoint, on the writer's thread and just after its commits."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._cut: Cut | None = None
        self._whole_at = 0.0
        self._commit, journal = db.execute("SELECT max(id), journal FROM commits").fetchone()
        self._framed = self._commit, journal
        self._whole, self._changed = self._query(_WHOLE), self._query(_CHANGED)

    def _query(self, conditions: dict[str, str]) -> str:
        """One statement, in which SQLite writes the JSON while other threads have the GIL."""
        pairs = []
        for table, condition in conditions.items():
            names = columns(self._db, table)
            values = ", ".join(_LEFT_OUT.get(table, {}).get(name, name) for name in names)
            rows = f"SELECT json_group_array(json_array({values})) FROM {table} WHERE {condition}"
            pairs.append(f"'{table}', json(({rows}))")
        return f"SELECT json_object({', '.join(pairs)})"

    def whole(self) -> str:
        self._whole_at = time.monotonic()
        return self._entry(self._whole, {}, None)

    def changes(self, since: float) -> str | None:
        """What the commits from session time `since` changed, or None if a whole entry is due."""
        if self._cut is None or time.monotonic() - self._whole_at > WHOLE_SECONDS:
            return None
        return self._entry(self._changed, {**self._cut, "since": since}, self._commit)

    def windows(self, updates: Iterable[Update]) -> bytes:
        """The frame for the `handover.Trail`, of the commit that has just stored these updates.

        It must be in the trail before that commit's entry is in the checkpoint.
        """
        saved = {key for update in updates for key in update.snapshots}
        frame = handover.frame(self._db, *self._framed, saved)
        self._framed = self._db.execute(_LAST_IDS).fetchone()[:2]
        return frame

    def _entry(self, query: str, values: Json, after: int | None) -> str:
        db = self._db
        rows = db.execute(query, values).fetchall()[0][0]
        moves = ",".join(f"[{now!r},{text}]" for now, text in commits.positions(db, after))
        self._commit, journal, reading = db.execute(_LAST_IDS).fetchone()
        self._cut = dict(zip(_OTHER_TABLES, db.execute(_OTHER_IDS).fetchone(), strict=True))
        self._cut |= {"journal": journal, "readings": reading}
        return f'{{"cut":{to_json(self._cut)},"rows":{rows},"positions":[{moves}]}}'


def restore(
    path: Path, meta: Json, entries: Iterable[Json], cut: Cut, frames: Iterable[bytes] = ()
) -> None:
    """Make a session file that a monitor can resume. It appears only once it is whole.

    `frames` are those of the trail that was written with these entries.
    """
    draft = Path(f"{path}-restored")
    database.create(draft, meta)
    with closing(database.connect(draft, write=True)) as db:
        db.execute("BEGIN")
        for entry in entries:
            for table, rows in entry["rows"].items():
                if rows:
                    names = columns(db, table)[: len(rows[0])]  # An earlier format has fewer.
                    marks = ",".join("?" * len(names))
                    into = f"{table} ({','.join(names)})"
                    db.executemany(f"INSERT OR REPLACE INTO {into} VALUES ({marks})", rows)
            for t, changes in entry.get("positions", ()):
                moved = [(key, t, fast_json.dumps(at)) for key, at in changes.items()]
                db.executemany("INSERT OR REPLACE INTO positions VALUES (?, ?, ?)", moved)
        db.execute(
            """UPDATE channels SET samples = 0, first_t = NULL, last_reading = NULL,
               index_in = NULL, delta_in = NULL"""
        )
        # A channel's row is as old as the last whole entry, which would look like a gap.
        db.execute(
            """UPDATE channels SET last_t = ifnull(json_extract(position, '$.end'), last_t)
               FROM positions WHERE key = subject || char(9) || name"""
        )
        db.execute("DELETE FROM sqlite_sequence")
        used = [(ROWS_OF.get(table, table), id) for table, id in cut.items()]
        db.executemany("INSERT INTO sqlite_sequence VALUES (?, ?)", used)
        commits.start(db, cut["journal"])
        handover.carry(db, frames, cut["journal"])
        db.execute("COMMIT")
    draft.replace(path)


def meta_of(path: Path) -> Json:
    with closing(database.connect(path)) as db:
        return {key: json.loads(value) for key, value in db.execute("SELECT * FROM meta")}


def close_at(path: Path, cut: Cut, copy: Path) -> None:
    """End a file whose session went on elsewhere from `cut`, and write a `copy` of it.

    What lies beyond the cut was never acknowledged, so the broker gave it to the next file too.
    Raises `UserError` while a monitor still holds the file.
    """
    with closing(SessionWriter(path, origin=None)) as writer:
        db = writer.db
        writer.upgrade()
        writer.settle()
        with writer.transaction():
            _cut_blocks(db, cut["journal"])
            for table in NUMBERED:
                # A marker from the page has no other copy.
                unless = "AND source != 'dashboard'" if table == "markers" else ""
                rows = ROWS_OF.get(table, table)
                db.execute(f"DELETE FROM {rows} WHERE id > :{table} {unless}", cut)
            db.execute("DELETE FROM snapshots")
            db.execute(
                """UPDATE channels SET last_reading = (
                       SELECT max(id) FROM reading_rows WHERE channel = channels.id
                   ) WHERE last_reading > :readings""",
                cut,
            )
            db.execute("UPDATE minute_rows SET readings = 0 WHERE last_reading > :readings", cut)
            db.execute(
                """DELETE FROM minute_rows
                   WHERE (channel, t) IN (SELECT channel, t FROM minutes WHERE readings = 0)"""
            )
            commits.start(db, cut["journal"])
            db.execute("UPDATE runs SET ended = 1 WHERE id = :runs", cut)
        draft = Path(f"{copy}-new")
        draft.unlink(missing_ok=True)
        db.execute("VACUUM INTO ?", (str(draft),))
        draft.replace(copy)


def _cut_blocks(db: sqlite3.Connection, last: int) -> None:
    """End the blocks at that entry, and set their channels back to there."""
    beyond = "type = 'samples' AND id + ifnull(json_extract(ids, '$[#-1]'), 0) > ?"
    query = f"SELECT channel, {blocks.COLUMNS} FROM journal_rows WHERE {beyond} ORDER BY id DESC"
    rows = db.execute(query, (last,)).fetchall()
    db.execute(f"DELETE FROM journal_rows WHERE {beyond}", (last,))
    for channel, *row in rows:
        (block,) = blocks.from_rows([row])
        if kept := block.between(0, last):
            blocks.store(db, [(channel, kept)])
        if lost := block.between(last, math.inf):
            query = "UPDATE channels SET samples = ?, last_t = ? WHERE id = ?"
            db.execute(query, (lost.position, lost.t, channel))
