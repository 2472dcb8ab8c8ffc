"""Writes a session file. Only one writer can hold a file."""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import filelock

from streamer.errors import UserError
from streamer.events import Channel, Chunk, Command, Stall
from streamer.records import Alert, Beat, Marker, Reading, Record, Synchrony, as_dict, to_json
from streamer.session import database, journal
from streamer.session.reader import Mode
from streamer.session.requests import INSERT_MARKER
from streamer.session.update import Key, Update
from streamer.settings import Settings

_INSERT: dict[type, str] = {
    Reading: """INSERT INTO readings (channel, t, quality, delta, ci, sampen, record)
                VALUES (?, ?, ?, ?, ?, ?, ?)""",
    Beat: "INSERT OR REPLACE INTO beats VALUES (?, ?, ?, ?, ?)",
    Synchrony: "INSERT INTO synchrony (subject, t, synchrony, record) VALUES (?, ?, ?, ?)",
    Alert: "INSERT INTO alerts (alert, state, subject, t, record) VALUES (?, ?, ?, ?, ?)",
    Marker: INSERT_MARKER,
}


class SessionWriter:
    """Opens `path`, creating it if need be. Use it from one thread at a time."""

    def __init__(
        self, path: Path, *, origin: float | None, title: str = "", simulated: bool = False
    ) -> None:
        """`origin`, `title` and `simulated` describe a new file; an existing one keeps its own."""
        self.path = path
        if not self._is_new():
            database.check(path)  # Before the lock, so that nothing appears beside a stranger.
        self._lock = filelock.FileLock(f"{path.resolve()}-lock", thread_local=False)
        try:
            self._lock.acquire(blocking=False)
            if self._is_new():
                meta = {"origin": origin, "title": title, "simulated": simulated}
                database.create(path.resolve(), meta)
            self.db = database.connect(path, write=True)
            # A commit survives the death of the process. Only a power cut can undo the latest.
            self.db.executescript(
                """PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
                   PRAGMA journal_size_limit = 67108864; PRAGMA cache_size = -32768;
                   PRAGMA wal_autocheckpoint = 4000;"""
            )
            stored = self.db.execute("SELECT value FROM meta WHERE key = 'origin'").fetchone()
        except filelock.Timeout:
            raise UserError(
                f"Another monitor is writing {path}. Stop it, or name another session file."
            ) from None
        except (OSError, sqlite3.Error) as error:
            self._lock.release()
            raise database.unreadable(path, error) from error
        self.origin: float | None = json.loads(stored[0])
        self._run = 0
        self._unsaved: Counter[Key] = Counter()
        self._forget_cached_rows()

    def _is_new(self) -> bool:
        path = self.path
        return not path.exists() or (path.is_file() and path.stat().st_size == 0)

    def _forget_cached_rows(self) -> None:
        self._ids: dict[Key, int] = {}
        self._layouts: dict[Channel, int] = {}
        self._counts: dict[Key, int] = {}

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.db.execute("BEGIN IMMEDIATE")
        try:
            yield
            self.db.execute("COMMIT")
        except BaseException:
            self._forget_cached_rows()
            with suppress(sqlite3.Error):  # SQLite may have rolled back by itself.
                self.db.execute("ROLLBACK")
            raise

    def begin_run(self, mode: Mode, settings: Settings, now: float) -> None:
        try:
            with self.transaction():
                self.db.execute("DELETE FROM inputs")
                self._run = self.db.execute(
                    """INSERT INTO runs (mode, version, settings, started, heartbeat, after_journal,
                                         after_reading)
                       VALUES (?, ?, ?, ?, ?, (SELECT ifnull(max(id), 0) FROM journal),
                               (SELECT ifnull(max(id), 0) FROM readings)) RETURNING id""",
                    (mode, version("entropulse"), settings.model_dump_json(), now, now),
                ).fetchall()[0][0]
        except sqlite3.Error as error:
            raise database.unreadable(self.path, error) from error

    def write(self, updates: Sequence[Update]) -> None:
        """Store the updates in one transaction. After an error they can be written again."""
        now = updates[-1].now
        unsaved = self._unsaved.copy()
        with self.transaction():
            for update in updates:
                unsaved.update(update.lost)
                for channel in update.channels:
                    self._describe(channel)
            entries = journal.coalesce(e for update in updates for e in update.events)
            self._write_journal(entries, now, unsaved)
            self._write_records([record for update in updates for record in update.records])
            for update in updates:
                self._write_state(update)
            self.db.execute(
                "UPDATE runs SET heartbeat = max(heartbeat, ?) WHERE id = ?", (now, self._run)
            )
        self._unsaved = unsaved

    def requests(self, after: int) -> list[tuple[int, Command]]:
        rows = self.db.execute("SELECT * FROM requests WHERE id > ? ORDER BY id", (after,))
        return [(row["id"], Command(**json.loads(row["command"]))) for row in rows]

    def close(self, *, ended: bool = True) -> None:
        """Leave one whole file, with no log beside it unless a reader still has it open."""
        with suppress(sqlite3.Error):
            self.db.execute("UPDATE runs SET ended = ? WHERE id = ?", (ended, self._run))
            self.db.executescript(
                """PRAGMA busy_timeout = 100; PRAGMA wal_checkpoint(TRUNCATE);
                   PRAGMA journal_mode = DELETE;"""
            )
        self.db.close()
        self._lock.release()

    def _describe(self, c: Channel) -> int:
        row = self.db.execute(
            """INSERT INTO channels (subject, name, kind, unit, rate, source, parent)
               VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (subject, name) DO UPDATE SET
               kind = excluded.kind, unit = excluded.unit, rate = excluded.rate,
               source = excluded.source, parent = excluded.parent RETURNING id""",
            (c.subject, c.name, c.kind, c.unit, c.rate, c.source, c.parent),
        ).fetchall()[0]
        self._ids[c.key] = row[0]
        return self._ids[c.key]

    def _id(self, key: Key) -> int | None:
        if key not in self._ids:
            query = "SELECT id FROM channels WHERE subject = ? AND name = ?"
            if (row := self.db.execute(query, key).fetchone()) is None:
                return None
            self._ids[key] = row[0]
        return self._ids[key]

    def _layout(self, channel: Channel) -> int:
        if channel not in self._layouts:
            channel_id = self._id(channel.key) or self._describe(channel)
            self._counts[channel.key] = self.db.execute(
                "SELECT samples FROM channels WHERE id = ?", (channel_id,)
            ).fetchone()[0]
            self._layouts[channel] = self.db.execute(
                """INSERT INTO layouts (channel, kind, unit, rate, source) VALUES (?, ?, ?, ?, ?)
                   RETURNING id""",
                (channel_id, channel.kind, channel.unit, channel.rate, channel.source),
            ).fetchall()[0][0]
        return self._layouts[channel]

    def _write_journal(
        self, entries: list[journal.Entry], now: float, unsaved: Counter[Key]
    ) -> None:
        for entry in entries:
            if isinstance(entry, Chunk):
                self._write_chunk(entry, now, unsaved.pop(entry.channel.key, 0))
                continue
            kind, channel = "command", None
            if isinstance(entry, Stall):
                kind, channel = "stall", self._id((entry.subject, entry.channel))
            elif entry.action == "release":
                self._release(entry.subject)
            self.db.execute(
                "INSERT INTO journal (type, channel, t, detail) VALUES (?, ?, ?, ?)",
                (kind, channel, entry.t, journal.describe(entry)),
            )

    def _release(self, subject: str) -> None:
        self.db.execute(
            "UPDATE channels SET released = 1, samples = 0 WHERE subject = ?", (subject,)
        )
        self._layouts = {c: row for c, row in self._layouts.items() if c.subject != subject}
        for cache in (self._ids, self._counts):
            for key in [key for key in cache if key[0] == subject]:
                del cache[key]

    def _write_chunk(self, chunk: Chunk, now: float, unsaved: int) -> None:
        channel = chunk.channel
        layout = self._layout(channel)
        key = channel.key
        position = self._counts[key]
        self._counts[key] += len(chunk.samples)
        times = None if chunk.times is None else chunk.times.astype("<f8", copy=False).tobytes()
        self.db.execute(
            """INSERT INTO journal (type, channel, t, layout, position, missing, dtype, samples,
                                    times) VALUES ('samples', ?, ?, ?, ?, ?, ?, ?, ?)""",
            (
                *(self._ids[key], chunk.t, layout, position, chunk.missing + unsaved),
                *journal.pack(chunk.samples),
                times,
            ),
        )
        self.db.execute(
            """UPDATE channels SET samples = ?, first_t = ifnull(first_t, ?), last_t = ?,
               arrived = ?, released = 0 WHERE id = ?""",
            (self._counts[key], chunk.t, chunk.end, now, self._ids[key]),
        )

    def _row(self, r: Record) -> tuple[object, ...]:
        if isinstance(r, Beat):
            return self._id((r.subject, r.channel)), r.t, r.interval, r.sbp, r.dbp
        if isinstance(r, Marker):
            return r.subject, r.t, r.text, r.source
        text = to_json(as_dict(r, self.origin))
        if isinstance(r, Reading):
            return self._id((r.subject, r.channel)), r.t, r.quality, r.delta, r.ci, r.sampen, text
        if isinstance(r, Synchrony):
            return r.subject, r.t, r.synchrony, text
        return r.id, r.state, r.subject, r.t, text

    def _write_records(self, records: list[Record]) -> None:
        for record in records:
            self.db.execute(_INSERT[type(record)], self._row(record))

    def _write_state(self, update: Update) -> None:
        db = self.db
        db.executemany(
            "UPDATE channels SET index_in = ?, delta_in = ? WHERE subject = ? AND name = ?",
            [(*needed, *key) for key, needed in update.progress.items()],
        )
        db.executemany(
            "INSERT INTO states VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET state = excluded.state",
            [(*key, to_json(state)) for key, state in update.states.items()],
        )
        db.executemany(
            """INSERT INTO positions VALUES (?, ?, ?)
               ON CONFLICT DO UPDATE SET t = excluded.t, position = excluded.position""",
            [(key, update.now, to_json(position)) for key, position in update.positions.items()],
        )
        db.executemany("INSERT OR REPLACE INTO deliveries VALUES (?, ?)", update.deliveries.items())
        for event in update.events:
            if isinstance(event, Command) and event.action == "release":
                db.execute("DELETE FROM states WHERE subject = ?", (event.subject,))
        if update.requests_done:
            db.execute("DELETE FROM requests WHERE id <= ?", (update.requests_done,))
        if update.inputs is not None:
            rows = [(status["name"], to_json(status)) for status in update.inputs]
            db.executemany("INSERT OR REPLACE INTO inputs VALUES (?, ?)", rows)
        if update.status is not None:
            db.execute(
                "UPDATE runs SET status = ? WHERE id = ?", (to_json(update.status), self._run)
            )
