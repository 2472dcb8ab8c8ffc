"""Reads a session file, finished or still being written."""

import json
import math
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Literal, Self

from streamer.core.events import Channel, Chunk, Stall
from streamer.core.markers import in_force
from streamer.core.records import Alert, Json, Marker, alert_from
from streamer.measures import BUILT_IN, Measure
from streamer.session import database, journal, schema, stays
from streamer.settings import Settings
from streamer.settings.stays import Stay
from streamer.settings.subjects import SubjectSettings

Mode = Literal["live", "file"]
RecordTable = Literal["readings", "synchrony", "alerts"]


@dataclass(frozen=True, slots=True)
class StoredRun:
    """One start of the monitor, or one analysis of a file."""

    id: int
    mode: Mode
    version: str
    settings_json: str
    after_journal: int
    after_reading: int
    started: float
    heartbeat: float
    """The session clock at its latest commit. While it lives, this moves at least once a second."""
    ended: bool
    """Whether it shut down cleanly."""
    status: Json
    measures: tuple[Measure, ...] = ()
    """Those that its file describes."""

    @property
    def settings(self) -> Settings:
        """They load no plug-in: the user's measures are as the file describes them."""
        return _settings_of(self.settings_json, self.measures)


@lru_cache(maxsize=4)
def _settings_of(stored: str, measures: tuple[Measure, ...]) -> Settings:
    fields = json.loads(stored)
    alerts = fields.get("alerts", {})
    if alerts.get("defaults") and "sensitivity" not in alerts:  # Release 1.0 had no such key.
        alerts["defaults"] = "1.0"
    elif alerts.get("defaults") is True and "plugins" not in fields:  # Nor had 1.1 this one.
        alerts["defaults"] = "1.1"
    described = {"stored": {measure.name: measure for measure in measures}}
    return Settings.model_validate_json(json.dumps(fields), context=described)


@dataclass(frozen=True, slots=True)
class StoredChannel:
    """A channel's row in the session file: its description, and how far it has been recorded."""

    id: int
    channel: Channel
    samples: int
    first_t: float | None
    last_t: float | None
    arrived: float | None
    """The session clock when its latest samples came. For a derived channel, this and the three
    fields above stay empty: its parent has them."""
    index_in: float | None
    """Seconds of signal still needed for an index: 0 when full, None if unknown."""
    delta_in: float | None
    last_reading: int | None
    released: bool


def channel_from(row: sqlite3.Row, parent: str | None = None) -> Channel:
    return Channel(
        row["subject"], row["name"], row["kind"], row["unit"], row["rate"], row["source"], parent
    )


def _under_stay_name(row: sqlite3.Row) -> Json:
    record: Json = json.loads(row["record"])
    record["subject"] = row["subject"]
    return record


class Session:
    """Reads a session file, for the dashboard, exports, outputs and replay. It never writes.

    It has one connection, so use it from one thread at a time. Any number may be open at once,
    in any process, while a monitor writes the file. No method leaves a query open, since that
    would keep the writer's log from being folded into the file.

    A stay that has ended is presented as a released subject of its own: see `Stay`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.db = database.connect(path)
        try:
            meta = {key: json.loads(value) for key, value in self.db.execute("SELECT * FROM meta")}
            self._is_old = schema.format_of(self.db) < schema.FORMAT
            if self._is_old:
                schema.view_as_current(self.db)
        except sqlite3.Error as error:
            self.db.close()
            raise database.unreadable(path, error) from error
        self.origin: float | None = meta["origin"]
        """The Unix time of t = 0, where it is known."""
        self.title: str = meta["title"]
        self.simulated: bool = meta["simulated"]
        self._layouts: dict[int, Channel] = {}
        self._ended_names: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.db.close()

    def runs(self) -> list[StoredRun]:
        """Oldest first. There is none only if the first was killed as it started."""
        rows = self.db.execute("SELECT * FROM runs ORDER BY id").fetchall()
        own = tuple(each for name, each in self.measures().items() if name not in BUILT_IN)
        return [
            StoredRun(
                id=row["id"],
                mode=row["mode"],
                version=row["version"],
                settings_json=row["settings"],
                after_journal=row["after_journal"],
                after_reading=row["after_reading"],
                started=row["started"],
                heartbeat=row["heartbeat"],
                ended=bool(row["ended"]),
                status=json.loads(row["status"]),
                measures=own,
            )
            for row in rows
        ]

    def measures(self) -> dict[str, Measure]:
        """By name, the measures of a channel that the file has columns for."""
        self._follow_upgrade()
        stored = schema.described(self.db)
        own = {name: each for name, each in stored.items() if name not in BUILT_IN}
        return {name: each for name, each in BUILT_IN.items() if name in stored} | own

    def settings(self) -> Settings:
        """Those of the latest run."""
        runs = self.runs()
        return runs[-1].settings if runs else Settings()

    def _follow_upgrade(self) -> None:
        if self._is_old and schema.format_of(self.db) == schema.FORMAT:
            schema.drop_views(self.db)
            self._is_old = False

    def stays(self) -> dict[str, Stay]:
        """By name, the stays of the subjects that were ever discharged, changed or in standby."""
        self._follow_upgrade()
        return stays.load_all(self.db)

    def stay(self, name: str) -> Stay:
        """The stay that is stored under this subject name."""
        self._follow_upgrade()
        return stays.load(self.db, name)

    def subject_settings(self, name: str) -> SubjectSettings:
        """A stay's settings: the page's changes, on top of the configuration that it last had."""
        stay, runs = self.stay(name), self.runs()
        if stay.until is not None:
            (discharged,) = self.db.execute(
                """SELECT max(id) FROM journal
                   WHERE channel IS NULL AND json_extract(detail, '$.subject') = ?""",
                (name,),
            ).fetchone()
            runs = [run for run in runs if run.after_journal < (discharged or math.inf)]
        return stay.settings(runs[-1].settings if runs else Settings())

    def channels(self, subject: str | None = None, *, ended: bool = True) -> list[StoredChannel]:
        """Everyone's or one subject's. Without `ended`, stays that have ended are left out."""
        self._follow_upgrade()
        where, values = ("WHERE true", ()) if subject is None else ("WHERE subject = ?", (subject,))
        if not ended:
            where += " AND subject NOT IN (SELECT name FROM stays WHERE until IS NOT NULL)"
        return [
            StoredChannel(
                id=row["id"],
                channel=channel_from(row, row["parent"]),
                samples=row["samples"],
                first_t=row["first_t"],
                last_t=row["last_t"],
                arrived=row["arrived"],
                index_in=row["index_in"],
                delta_in=row["delta_in"],
                last_reading=row["last_reading"],
                released=bool(row["released"]),
            )
            for row in self.db.execute(f"SELECT * FROM channels {where} ORDER BY id", values)
        ]

    def samples_stored(self) -> int:
        """How many samples have been stored for the subjects that are still followed."""
        return int(self.db.execute("SELECT ifnull(sum(samples), 0) FROM channels").fetchone()[0])

    def chunks(
        self, channel_id: int, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[Chunk]:
        """A raw channel's stored chunks that cover `start` to `end`; they may reach beyond."""
        (first,) = self.db.execute(
            """SELECT ifnull((SELECT t FROM journal WHERE channel = :id AND type = 'samples'
                              AND t <= :start ORDER BY t DESC LIMIT 1), :start)""",
            {"id": channel_id, "start": start},
        ).fetchone()
        query = """SELECT * FROM journal WHERE channel = ? AND type = 'samples' AND (t, id) > (?, ?)
                   AND t <= ? AND id <= ? ORDER BY t, id LIMIT 200"""
        after, newest = (first, 0), self.newest("journal")
        while rows := self.db.execute(query, (channel_id, *after, end, newest)).fetchall():
            yield from self.chunks_in(rows)
            after = (rows[-1]["t"], rows[-1]["id"])

    def chunks_in(self, rows: list[sqlite3.Row]) -> list[Chunk]:
        """The chunks in ``samples`` rows of the journal."""
        self._follow_upgrade()
        ended = [row[0] for row in self.db.execute("SELECT name FROM stays WHERE name != subject")]
        if ended != self._ended_names:  # A discharge has renamed some of the cached channels.
            self._ended_names, self._layouts = ended, {}
        query = """SELECT subject, name, layouts.* FROM layouts
                   JOIN channels ON channels.id = channel WHERE layouts.id = ?"""
        for layout in {row["layout"] for row in rows} - self._layouts.keys():
            self._layouts[layout] = channel_from(self.db.execute(query, (layout,)).fetchone())
        return [journal.chunk_from(row, self._layouts[row["layout"]]) for row in rows]

    def entries(self, after: int, through: int, most: int) -> list[tuple[int, journal.Entry]]:
        """The next rows of the journal, with their ids, in the order that they happened."""
        rows = self.db.execute(
            """SELECT journal.*, subject FROM journal LEFT JOIN channels ON channels.id = channel
               WHERE journal.id > ? AND journal.id <= ? ORDER BY journal.id LIMIT ?""",
            (after, through, most),
        ).fetchall()
        chunks = iter(self.chunks_in([row for row in rows if row["type"] == "samples"]))
        entries: list[tuple[int, journal.Entry]] = []
        for row in rows:
            entry = next(chunks) if row["type"] == "samples" else journal.event_from(row)
            if isinstance(entry, Stall) and row["subject"] is not None:
                entry = replace(entry, subject=row["subject"])
            entries.append((row["id"], entry))
        return entries

    def readings(
        self,
        channel_id: int,
        start: float = -math.inf,
        end: float = math.inf,
        through: float = math.inf,
    ) -> Iterator[Json]:
        """A channel's readings from `start` to `end`, as far as the row id `through`."""
        query = """SELECT t, readings.id, record, subject
                   FROM readings JOIN channels ON channels.id = channel
                   WHERE channel = ? AND (t, readings.id) > (?, ?) AND t <= ? AND readings.id <= ?
                   ORDER BY t, readings.id LIMIT 1000"""
        after = (start, 0)
        while rows := self.db.execute(query, (channel_id, *after, end, through)).fetchall():
            yield from map(_under_stay_name, rows)
            after = (rows[-1]["t"], rows[-1]["id"])

    def records_after(self, table: RecordTable, after: int, most: int) -> list[tuple[int, Json]]:
        """The next records of a table, with their row ids, in the order that they were made.

        They are as the outputs send them: those of an ended stay name the subject, not the stay.
        """
        query = f"SELECT id, record FROM {table} WHERE id > ? ORDER BY id LIMIT ?"
        return [(row[0], json.loads(row[1])) for row in self.db.execute(query, (after, most))]

    def newest(self, table: RecordTable | Literal["journal"]) -> int:
        """The id of the table's latest row, or 0."""
        return int(self.db.execute(f"SELECT ifnull(max(id), 0) FROM {table}").fetchone()[0])

    def records(self, table: RecordTable, through: float = math.inf) -> Iterator[Json]:
        """All of a table's records, as far as the row id `through`."""
        subject = "subject"
        if table == "readings":
            subject = "(SELECT subject FROM channels WHERE id = channel) AS subject"
        query = f"""SELECT id, record, {subject} FROM {table} WHERE id > ? AND id <= ?
                    ORDER BY id LIMIT 1000"""
        after = 0
        while rows := self.db.execute(query, (after, through)).fetchall():
            yield from map(_under_stay_name, rows)
            after = rows[-1]["id"]

    def open_alerts(self) -> list[Alert]:
        """The latest step of each alert that has not cleared."""
        rows = self.db.execute("SELECT record FROM open_alerts ORDER BY id")
        return [alert_from(json.loads(row[0])) for row in rows]

    def markers(self) -> list[Marker]:
        rows = self.db.execute(
            "SELECT subject, t, text, source, duration FROM markers ORDER BY t, id"
        )
        return in_force(Marker(*row) for row in rows)

    def inputs(self) -> list[Json]:
        """The latest run's inputs, each with the fields of ``InputStatus``."""
        return [
            json.loads(r[0]) for r in self.db.execute("SELECT status FROM inputs ORDER BY name")
        ]

    def positions(self) -> dict[str, Json]:
        rows = self.db.execute("SELECT key, position FROM positions")
        return {key: json.loads(position) for key, position in rows}

    def states(self, subject: str) -> dict[str, Json]:
        rows = self.db.execute("SELECT channel, state FROM states WHERE subject = ?", (subject,))
        return {channel: json.loads(state) for channel, state in rows}

    def deliveries(self) -> dict[str, int]:
        return {row["key"]: row["delivered"] for row in self.db.execute("SELECT * FROM deliveries")}
