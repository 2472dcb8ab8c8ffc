"""The rows from which a session can go on in a new file: baselines, open alerts and positions.

A checkpoint is a list of entries, each a line of JSON. The first is whole, and each later one has
what a commit changed. Row ids carry on from file to file, so that the files can be joined.
"""

import json
import sqlite3
import time
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from streamer.core.records import Json, to_json
from streamer.session import database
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
    "positions": "t >= :since",
    "deliveries": "1",
    "paging": "t >= :since",
    "alerts": "id > :alerts",
}
_LEFT_OUT = {"runs": {"settings": "'{}'", "status": "'{}'"}}
"""Columns that are large, and that the next run does not read."""
_LAST_IDS = "SELECT " + ", ".join(
    f"""max((SELECT ifnull(max(id), 0) FROM {table}),
            (SELECT ifnull(max(seq), 0) FROM sqlite_sequence WHERE name = '{table}'))"""
    for table in NUMBERED
)


class Checkpointer:
    """Makes the entries of a checkpoint, on the writer's thread and just after its commits."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._cut: Cut | None = None
        self._whole_at = 0.0
        self._whole, self._changed = self._query(_WHOLE), self._query(_CHANGED)

    def _query(self, conditions: dict[str, str]) -> str:
        """One statement, in which SQLite writes the JSON while other threads have the GIL."""
        pairs = []
        for table, condition in conditions.items():
            names = [column[1] for column in self._db.execute(f"PRAGMA table_info({table})")]
            values = ", ".join(_LEFT_OUT.get(table, {}).get(name, name) for name in names)
            rows = f"SELECT json_group_array(json_array({values})) FROM {table} WHERE {condition}"
            pairs.append(f"'{table}', json(({rows}))")
        return f"SELECT json_object({', '.join(pairs)})"

    def whole(self) -> str:
        self._whole_at = time.monotonic()
        return self._entry(self._whole, {})

    def changes(self, since: float) -> str | None:
        """What the commits from session time `since` changed, or None if a whole entry is due."""
        if self._cut is None or time.monotonic() - self._whole_at > WHOLE_SECONDS:
            return None
        return self._entry(self._changed, {**self._cut, "since": since})

    def _entry(self, query: str, values: Json) -> str:
        rows = self._db.execute(query, values).fetchall()[0][0]
        self._cut = dict(zip(NUMBERED, self._db.execute(_LAST_IDS).fetchall()[0], strict=True))
        return f'{{"cut":{to_json(self._cut)},"rows":{rows}}}'


def restore(path: Path, meta: Json, entries: Iterable[Json], cut: Cut) -> None:
    """Make a session file that a monitor can resume. It appears only once it is whole."""
    draft = Path(f"{path}-restored")
    database.create(draft, meta)
    with closing(database.connect(draft, write=True)) as db:
        db.execute("BEGIN")
        for entry in entries:
            for table, rows in entry["rows"].items():
                if rows:
                    marks = ",".join("?" * len(rows[0]))
                    db.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", rows)
        db.execute(
            """UPDATE channels SET samples = 0, first_t = NULL, last_reading = NULL,
               index_in = NULL, delta_in = NULL"""
        )
        db.execute("DELETE FROM sqlite_sequence")
        db.executemany("INSERT INTO sqlite_sequence VALUES (?, ?)", cut.items())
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
        with writer.transaction():
            db.execute(
                """UPDATE channels SET samples = position, last_t = t FROM (
                       SELECT channel, min(position) AS position, min(t) AS t FROM journal
                       WHERE id > :journal AND type = 'samples' GROUP BY channel
                   ) WHERE id = channel""",
                cut,
            )
            for table in NUMBERED:
                # A marker from the page has no other copy.
                unless = "AND source != 'dashboard'" if table == "markers" else ""
                db.execute(f"DELETE FROM {table} WHERE id > :{table} {unless}", cut)
            for table, key in (("channels", "channels.id"), ("minutes", "minutes.channel")):
                db.execute(
                    f"""UPDATE {table} SET last_reading = ifnull(
                            (SELECT max(id) FROM readings WHERE channel = {key}),
                            {"0" if table == "minutes" else "NULL"}
                        ) WHERE last_reading > :readings""",
                    cut,
                )
            db.execute("UPDATE runs SET ended = 1 WHERE id = :runs", cut)
        draft = Path(f"{copy}-new")
        draft.unlink(missing_ok=True)
        db.execute("VACUUM INTO ?", (str(draft),))
        draft.replace(copy)
