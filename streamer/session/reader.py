"""Reads a session file, finished or still being written."""

import heapq
import json
import math
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from operator import itemgetter
from pathlib import Path
from typing import Literal, Self

from streamer.core import fast_json
from streamer.core.events import Channel, Chunk, Command, Stall
from streamer.core.markers import in_force
from streamer.core.records import Alert, Json, Marker, alert_from
from streamer.measures import BUILT_IN, Measure
from streamer.session import blocks, commits, database, journal, readings, schema, stays
from streamer.session.blocks import Block
from streamer.session.sql import one_moment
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
    if "plugins" not in fields:
        _as_released(fields)
    described = {"stored": {measure.name: measure for measure in measures}}
    return Settings.model_validate_json(json.dumps(fields), context=described)


def _as_released(fields: Json) -> None:
    """Spell out how releases 1.0 and 1.1 treated beat series, so that replay agrees with them."""
    kinds = fields.setdefault("kinds", {})
    for kind in ("rr", "sbp", "dbp", "series"):
        kinds.setdefault(kind, {})["max_missing"] = 0.25
    if kinds["rr"].get("clean") is None:
        kinds["rr"]["clean"] = True
    for table in (kinds["rr"], *fields.get("channels", ())):
        if table.get("clean"):
            table["clean"] = "1.1"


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


_extent_in = itemgetter("samples", "last_t", "arrived")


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
        self._fields: dict[tuple[str, int], str] = {}
        self._unpacker = readings.Unpacker(self.db, self.origin)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.db.close()

    def runs(self) -> list[StoredRun]:
        """Oldest first. There is none only if the first was killed as it started."""
        self.follow_upgrade()
        rows = self.db.execute(
            """SELECT *, max(heartbeat, iif(id < (SELECT max(id) FROM runs), heartbeat, ifnull(
                   (SELECT now FROM commits ORDER BY id DESC LIMIT 1), heartbeat))) AS latest
               FROM runs ORDER BY id"""
        ).fetchall()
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
                heartbeat=row["latest"],
                ended=bool(row["ended"]),
                status=json.loads(row["status"]),
                measures=own,
            )
            for row in rows
        ]

    def measures(self) -> dict[str, Measure]:
        """By name, the measures of a channel that the file has columns for."""
        self.follow_upgrade()
        stored = schema.described(self.db)
        own = {name: each for name, each in stored.items() if name not in BUILT_IN}
        return {name: each for name, each in BUILT_IN.items() if name in stored} | own

    def settings(self) -> Settings:
        """Those of the latest run."""
        runs = self.runs()
        return runs[-1].settings if runs else Settings()

    def follow_upgrade(self) -> None:
        """If a monitor has upgraded the file since it was opened, read it as it now is."""
        if self._is_old and schema.format_of(self.db) == schema.FORMAT:
            schema.drop_views(self.db)
            self._is_old = False

    def stays(self) -> dict[str, Stay]:
        """By name, the stays of the subjects that were ever discharged, changed or in standby."""
        self.follow_upgrade()
        return stays.load_all(self.db)

    def stay(self, name: str) -> Stay:
        """The stay that is stored under this subject name."""
        self.follow_upgrade()
        return stays.load(self.db, name)

    def subject_settings(self, name: str) -> SubjectSettings:
        """A stay's settings: the page's changes, on top of the configuration that it last had."""
        stay, runs = self.stay(name), self.runs()
        if stay.until is not None:
            (discharged,) = self.db.execute(
                """SELECT max(id) FROM journal_rows
                   WHERE channel IS NULL AND json_extract(detail, '$.subject') = ?""",
                (name,),
            ).fetchone()
            runs = [run for run in runs if run.after_journal < (discharged or math.inf)]
        return stay.settings(runs[-1].settings if runs else Settings())

    def channels(self, subject: str | None = None, *, ended: bool = True) -> list[StoredChannel]:
        """Everyone's or one subject's. Without `ended`, stays that have ended are left out."""
        self.follow_upgrade()
        where, values = ("WHERE true", ()) if subject is None else ("WHERE subject = ?", (subject,))
        if not ended:
            where += " AND subject NOT IN (SELECT name FROM stays WHERE until IS NOT NULL)"
        with one_moment(self.db):
            rows = self.db.execute(f"SELECT * FROM channels {where} ORDER BY id", values).fetchall()
            extents = {} if self._is_old else commits.extents(self.db)
            latest = {} if self._is_old else dict(self.db.execute(commits.LAST_READINGS).fetchall())
        found = []
        for row in rows:
            samples, last_t, arrived = extents.get(row["id"]) or _extent_in(row)
            found.append(
                StoredChannel(
                    id=row["id"],
                    channel=channel_from(row, row["parent"]),
                    samples=samples,
                    first_t=row["first_t"],
                    last_t=last_t,
                    arrived=arrived,
                    index_in=row["index_in"],
                    delta_in=row["delta_in"],
                    last_reading=latest.get(row["id"], row["last_reading"]),
                    released=bool(row["released"]),
                )
            )
        return found

    def samples_stored(self) -> int:
        """How many samples have been stored for the subjects that are still followed."""
        self.follow_upgrade()
        with one_moment(self.db):
            counts = dict(self.db.execute("SELECT id, samples FROM channels").fetchall())
            counts |= {id: extent.samples for id, extent in commits.extents(self.db).items()}
        return sum(counts.values())

    def chunks(
        self, channel_id: int, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[Chunk]:
        """A raw channel's stored chunks that cover `start` to `end`; they may reach beyond.

        Those of a beat series come joined, since a wearable has thousands of one beat each.
        """
        for block in self.blocks(channel_id, start, end):
            chunks = block.chunks(self.layout(block.layout))
            first = max((i for i, chunk in enumerate(chunks) if chunk.t <= start), default=0)
            yield from (chunk for chunk in chunks[first:] if chunk.t <= end)

    def blocks(
        self, channel_id: int, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[Block]:
        """Likewise its blocks, as far as they were stored when the first is asked for."""
        self.follow_names()
        with one_moment(self.db):
            newest = commits.newest_entry(self.db)
            later = "SELECT 1 FROM journal_rows WHERE channel = ? AND t > ? AND type = 'samples'"
            is_past = self.db.execute(f"{later} LIMIT 1", (channel_id, end)).fetchall()
            recent = [] if is_past else commits.unsettled_of(self.db, channel_id, start)
            (first,) = self.db.execute(
                """SELECT ifnull((SELECT t FROM journal_rows WHERE channel = :id
                       AND type = 'samples' AND t <= :start ORDER BY t DESC LIMIT 1), :start)""",
                {"id": channel_id, "start": start},
            ).fetchone()
        if not (recent and recent[0].t <= start):
            query = f"""SELECT {blocks.COLUMNS} FROM journal_rows
                        WHERE channel = ? AND type = 'samples' AND (t, id) > (?, ?)
                        AND t <= ? AND id <= ? ORDER BY t, id LIMIT {blocks.ROWS_A_READ}"""
            after, last = (first, 0), recent[0].ids[0] - 1 if recent else newest
            while rows := self.db.execute(query, (channel_id, *after, end, last)).fetchall():
                yield from blocks.from_rows(rows)
                after = (rows[-1]["t"], rows[-1]["id"])
        yield from recent

    def follow_names(self) -> None:
        """Call it before `layout`, whose answers a discharge may have put out of date."""
        self.follow_upgrade()
        ended = [row[0] for row in self.db.execute("SELECT name FROM stays WHERE name != subject")]
        if ended != self._ended_names:
            self._ended_names, self._layouts = ended, {}

    def layout(self, layout: int) -> Channel:
        """A raw channel as it was described for some of its samples."""
        if layout not in self._layouts:
            query = """SELECT subject, name, layouts.* FROM layouts
                       JOIN channels ON channels.id = channel WHERE layouts.id = ?"""
            self._layouts[layout] = channel_from(self.db.execute(query, (layout,)).fetchone())
        return self._layouts[layout]

    def entries(self, through: float = math.inf) -> Iterator[tuple[int, journal.Entry]]:
        """The journal as far as the id `through`, with the ids, in the order that it happened."""
        self.follow_names()
        with one_moment(self.db):
            through = min(through, commits.newest_entry(self.db))
            recent = {channel: own for channel, (_, own) in commits.unsettled(self.db).items()}
        in_commits = sorted((b.ids[0], b) for own in recent.values() for b in own)
        # Each block is opened once its first entry is next, and then takes its turns.
        turns: list[tuple[int, journal.Entry, Iterator[tuple[int, journal.Entry]]]] = []
        rows = heapq.merge(self._journal_rows(recent, through), in_commits, [(math.inf, None)])
        for first, row in rows:
            while turns and turns[0][0] < min(first, through + 1):
                id, entry, rest = heapq.heappop(turns)
                yield id, entry
                if following := next(rest, None):
                    heapq.heappush(turns, (*following, rest))
            if isinstance(row, Block):
                rest = iter(row.entries(self.layout(row.layout)))
                heapq.heappush(turns, (*next(rest), rest))
            elif row:
                yield int(first), row

    def _journal_rows(
        self, recent: dict[int, list[Block]], through: float
    ) -> Iterator[tuple[int, Block | Stall | Command]]:
        """With their first ids. Blocks that have since been made of `recent` are left out."""
        query = f"""SELECT {blocks.COLUMNS}, type, channel, detail,
                        (SELECT subject FROM channels WHERE id = channel) AS subject
                    FROM journal_rows WHERE id > ? AND id <= ? ORDER BY id
                    LIMIT {blocks.ROWS_A_READ}"""
        after = 0
        while rows := self.db.execute(query, (after, through)).fetchall():
            for row in rows:
                after = row["id"]
                if row["type"] != "samples":
                    event = journal.event_from(row)
                    if isinstance(event, Stall) and row["subject"] is not None:
                        event = replace(event, subject=row["subject"])
                    yield after, event
                elif row["channel"] not in recent or after < recent[row["channel"]][0].ids[0]:
                    yield after, blocks.from_rows([row[:-4]])[0]

    def readings_where(
        self, condition: str, values: Iterable[object], *, as_sent: bool = False
    ) -> list[tuple[int, Json]]:
        """The row ids and records that SQL picks from ``reading_rows``, which it calls ``own``."""
        self.follow_upgrade()
        rows = self.db.execute(f"{readings.SELECT} WHERE {condition}", (*values,)).fetchall()
        return [(row["id"], self._unpacker.record(row, as_sent=as_sent)) for row in rows]

    def field(self, name: str) -> str:
        """SQL for a field of a reading, in a query of ``readings``. Use it in place of that view's
        ``record``, which is slow to put together."""
        self.follow_upgrade()
        key = name, self.db.execute("PRAGMA schema_version").fetchone()[0]
        if key not in self._fields:
            self._fields[key] = readings.field(self.db, name)
        return self._fields[key]

    def readings(
        self,
        channel_id: int,
        start: float = -math.inf,
        end: float = math.inf,
        through: float = math.inf,
    ) -> Iterator[Json]:
        """A channel's readings from `start` to `end`, as far as the row id `through`."""
        condition = """channel = ? AND (t, own.id) > (?, ?) AND t <= ? AND own.id <= ?
                       ORDER BY t, own.id LIMIT 1000"""
        after = (start, 0)
        while rows := self.readings_where(condition, (channel_id, *after, end, through)):
            after = (rows[-1][1]["t"], rows[-1][0])
            yield from (record for _, record in rows)

    def records_after(self, table: RecordTable, after: int, most: int) -> list[tuple[int, Json]]:
        """The next records of a table, with their row ids, in the order that they were made.

        They are as the outputs send them: those of an ended stay name the subject, not the stay.
        """
        if table == "readings":
            condition = "own.id > ? ORDER BY own.id LIMIT ?"
            return self.readings_where(condition, (after, most), as_sent=True)
        query = f"SELECT id, record FROM {table} WHERE id > ? ORDER BY id LIMIT ?"
        return [(row[0], json.loads(row[1])) for row in self.db.execute(query, (after, most))]

    def newest(self, table: RecordTable | Literal["journal"]) -> int:
        """The id of the table's latest row, or 0."""
        self.follow_upgrade()
        if table == "journal":
            return commits.newest_entry(self.db)
        return int(self.db.execute(f"SELECT ifnull(max(id), 0) FROM {table}").fetchone()[0])

    def records(self, table: RecordTable, through: float = math.inf) -> Iterator[Json]:
        """All of a table's records, as far as the row id `through`."""
        condition, after = "own.id > ? AND own.id <= ? ORDER BY own.id LIMIT 1000", 0
        query = f"SELECT id, record, subject FROM {table} AS own WHERE {condition}"
        while True:
            if table == "readings":
                rows = self.readings_where(condition, (after, through))
            else:
                found = self.db.execute(query, (after, through)).fetchall()
                rows = [(id, json.loads(text) | {"subject": name}) for id, text, name in found]
            if not rows:
                return
            after = rows[-1][0]
            yield from (record for _, record in rows)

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
        self.follow_upgrade()
        with one_moment(self.db):
            rows = self.db.execute("SELECT key, position FROM positions")
            found = {key: json.loads(position) for key, position in rows}
            for _, changes in commits.positions(self.db):
                found |= fast_json.loads(changes)
        return found

    def states(self, subject: str) -> dict[str, Json]:
        rows = self.db.execute("SELECT channel, state FROM states WHERE subject = ?", (subject,))
        return {channel: json.loads(state) for channel, state in rows}

    def deliveries(self) -> dict[str, int]:
        return {row["key"]: row["delivered"] for row in self.db.execute("SELECT * FROM deliveries")}
