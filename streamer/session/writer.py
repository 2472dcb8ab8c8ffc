"""Writes a session file. Only one writer can hold a file."""

import json
import logging
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import filelock

from streamer.core import fast_json
from streamer.core.errors import UserError
from streamer.core.events import Channel, Chunk, Command, Stall
from streamer.core.records import Alert, Beat, Marker, Reading, Record, Synchrony, as_dict, to_json
from streamer.session import audit, commits, database, journal, minutes, schema, snapshots, stays
from streamer.session.appender import Appender
from streamer.session.reader import Mode
from streamer.session.readings import Packer
from streamer.session.sql import Row, in_bulk
from streamer.session.update import Key, Update
from streamer.settings import Settings
from streamer.settings.stays import STAY_ACTIONS

log = logging.getLogger(__name__)

UNSTORABLE = (ValueError, TypeError, OverflowError, sqlite3.IntegrityError)
"""What a write raises for its content, and not for the disk."""

_INSERT: dict[type, str] = {
    Beat: "INSERT OR REPLACE INTO beats VALUES {}",
    Synchrony: "INSERT INTO synchrony (subject, t, synchrony, record) VALUES {}",
    Alert: "INSERT INTO alerts (alert, state, subject, t, record) VALUES {}",
    Marker: "INSERT INTO markers (subject, t, text, source, duration) VALUES {}",
}


@dataclass(slots=True)
class _Journalled:
    """What the next row of the journal needs to know of a channel."""

    channel: Channel
    id: int
    layout: int
    samples: int


class SessionWriter:
    """Writes updates to the session file at `path`, which it creates if need be, and locks.

    Use it from one thread at a time. In a live run that is the recorder's.
    """

    def __init__(
        self, path: Path, *, origin: float | None, title: str = "", simulated: bool = False
    ) -> None:
        """`origin`, `title` and `simulated` describe a new file; an existing one keeps its own."""
        self.path = path
        database.check_sqlite()
        if not self._is_new():
            database.check(path)  # Before the lock, so no lock file appears beside a wrong file.
        self._lock = filelock.FileLock(f"{path.resolve()}-lock", thread_local=False)
        try:
            self._lock.acquire(blocking=False)
            if self._is_new():
                meta = {"origin": origin, "title": title, "simulated": simulated}
                database.create(path.resolve(), meta)
            self.db = database.connect(path, write=True)
            # A commit survives the death of the process. For a power cut, see `flush_commits`.
            # Without `temp_store`, a statement of many rows copies each page to a temporary file.
            # Without `secure_delete`, some builds of SQLite write zeros over each freed page.
            self.db.executescript(
                """PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
                   PRAGMA secure_delete = FAST;
                   PRAGMA journal_size_limit = 100000000; PRAGMA cache_size = -32768;
                   PRAGMA wal_autocheckpoint = 16000; PRAGMA temp_store = MEMORY;"""
            )
            stored = self.db.execute("SELECT value FROM meta WHERE key = 'origin'").fetchone()
        except filelock.Timeout:
            raise UserError(
                f"Another monitor is writing {path}. Stop it, or name another session file."
            ) from None
        except (OSError, sqlite3.Error) as error:
            self._unlock()
            raise database.unreadable(path, error) from error
        self.origin: float | None = json.loads(stored[0])
        self._run = 0
        self._live = True
        self._is_careful = False
        """Whether each record is stored by itself, so that one that is refused harms no other."""
        self._replayed: set[str] = set()
        """The names of the stays that a replay has declared."""
        self._unsaved: Counter[Key] = Counter()
        self._forget_cached_rows()

    def _is_new(self) -> bool:
        path = self.path
        return not path.exists() or (path.is_file() and path.stat().st_size == 0)

    def _forget_cached_rows(self) -> None:
        self._ids: dict[Key, int] = {}
        self._journalled: dict[Key, _Journalled] = {}
        self._helpers: tuple[Appender, Packer] | None = None

    def _loaded(self) -> tuple[Appender, Packer]:
        if self._helpers is None:
            self._helpers = Appender(self.db, live=self._live), Packer(self.db, self.origin)
        return self._helpers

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

    def flush_commits(self) -> None:
        """From now on a commit returns only once it is on the disk, so it survives a power cut."""
        self.db.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")

    def fold_log(self) -> None:
        """Move the log into the file and empty it, unless a reader goes on needing it.

        Readers that overlap each other can keep SQLite's own checkpoints from ever emptying the
        log. This one waits a moment for them, and holds the write lock while it does.
        """
        try:
            self.db.executescript("PRAGMA busy_timeout = 100; PRAGMA wal_checkpoint(TRUNCATE)")
        finally:
            self.db.execute(f"PRAGMA busy_timeout = {database.BUSY_SECONDS * 1000}")

    def upgrade(self) -> None:
        """Bring a file of an earlier format to the current one, wholly or not at all."""
        try:
            with self.transaction():
                schema.upgrade(self.db)
        except sqlite3.Error as error:
            raise database.unreadable(self.path, error) from error

    def begin_run(self, mode: Mode, settings: Settings, now: float) -> None:
        self.upgrade()
        self._live, self._helpers = mode == "live", None
        try:
            with self.transaction():
                self.db.execute("DELETE FROM inputs")
                schema.describe(self.db, settings.measures_in_use())
                self.db.execute(  # That of a run that was killed is a little behind its commits.
                    """UPDATE runs SET heartbeat = max(heartbeat, (SELECT max(now) FROM commits))
                       WHERE id = (SELECT max(id) FROM runs)"""
                )
                self._run = self.db.execute(
                    """INSERT INTO runs (mode, version, settings, started, heartbeat, after_journal,
                                         after_reading)
                       SELECT ?, ?, ?, ?, ?, journal, reading FROM commits ORDER BY id DESC LIMIT 1
                       RETURNING id""",
                    (mode, version("entropulse"), settings.model_dump_json(), now, now),
                ).fetchall()[0][0]
        except sqlite3.Error as error:
            raise database.unreadable(self.path, error) from error

    def write(self, updates: Sequence[Update]) -> None:
        """Store the updates in one transaction. After an error they can be written again.

        A record that the file cannot hold is left out, and logged.
        """
        groups = [Update(0.0)]
        for update in updates:
            if groups[-1].ends_stay or groups[-1].snapshots:
                groups.append(Update(0.0))
            groups[-1].absorb(update)
        try:
            self._write_all(groups)
        except UNSTORABLE:
            self._is_careful = True
            self._write_all(groups)
        finally:
            self._is_careful = False

    def _write_all(self, groups: list[Update]) -> None:
        unsaved = self._unsaved.copy()
        with self.transaction():
            self._loaded()[0].trim()
            for group in groups:
                unsaved += group.lost
                self._write(group, unsaved)
        self._unsaved = unsaved

    def _write(self, update: Update, unsaved: Counter[Key]) -> None:
        for stay in update.stays:
            self._replayed.add(stay.name)
            stays.store(self.db, stay)
        for channel in update.channels:
            self._describe(channel)
        entries = journal.coalesce(update.events)
        self._write_journal(entries, update.now, unsaved)
        self._write_records(update.records)
        self._write_state(update)
        self._write_snapshots(update.snapshots, unsaved)
        changes = [e for e in entries if isinstance(e, Command) and e.action in STAY_ACTIONS]
        if changes:
            self._loaded()[0].tally_at_commit()
        self._commit(update)
        for command in changes:
            self._change_stay(command, unsaved)

    def _commit(self, update: Update, *, settle: bool = False) -> None:
        tallied = self._loaded()[0].commit(update.now, update.positions, settle=settle)
        if tallied or update.status is not None:
            self.db.execute(
                """UPDATE runs SET heartbeat = max(heartbeat, ?), status = ifnull(?, status)
                   WHERE id = ?""",
                (update.now, update.status and to_json(update.status), self._run),
            )

    def _change_stay(self, command: Command, unsaved: Counter[Key]) -> None:
        subject = command.subject
        stay = stays.load(self.db, subject).after(command)
        stays.store(self.db, stay)
        if command.action != "discharge":
            return
        self._release(subject)
        for key in [key for key in unsaved if key[0] == subject]:
            del unsaved[key]
        if subject not in self._replayed:
            stays.set_apart(self.db, stay)
            stays.store(self.db, stay.successor())
            # Inputs store a channel's position under its subject, a tab and its name. Only its
            # order is kept, by which a broker's repeats are known to be of the stay that ended.
            own, keys = "key >= ? AND key < ?", (f"{subject}\t", f"{subject}\n")
            order = "json_extract(position, '$.order')"
            self.db.execute(f"DELETE FROM positions WHERE {own} AND {order} IS NULL", keys)
            self.db.execute(
                f"UPDATE positions SET position = json_object('ended', {order}) WHERE {own}", keys
            )

    def tally(self) -> None:
        """Bring the tables ``channels`` and ``positions`` up to date."""
        with self.transaction():
            appender, _ = self._loaded()
            appender.tally_at_commit()
            self._commit(Update(appender.now))

    def settle(self) -> None:
        """Put all that waits in ``commits`` in its place."""
        with self.transaction():
            appender, _ = self._loaded()
            self._commit(Update(appender.now), settle=True)
            appender.trim()

    def requests(self, after: int) -> list[tuple[int, Command]]:
        rows = self.db.execute("SELECT * FROM requests WHERE id > ? ORDER BY id", (after,))
        return [(row["id"], Command(**json.loads(row["command"]))) for row in rows]

    def close(self, *, ended: bool = True) -> None:
        """Leave one whole file, with no log beside it unless a reader still has it open."""
        with suppress(sqlite3.Error):
            if self._run and ended:
                self.settle()
        with suppress(sqlite3.Error):
            self.db.execute("UPDATE runs SET ended = ? WHERE id = ?", (ended, self._run))
            self.db.executescript(
                """PRAGMA busy_timeout = 100; PRAGMA wal_checkpoint(TRUNCATE);
                   PRAGMA journal_mode = DELETE;"""
            )
        self.db.close()
        self._unlock()

    def _unlock(self) -> None:
        if self._lock.is_locked:
            # While it is still held. filelock notices a file that went between opening and locking.
            with suppress(OSError):
                Path(self._lock.lock_file).unlink()
        self._lock.release()

    def _describe(self, c: Channel) -> int:
        stay = stays.load(self.db, c.subject)
        if stay.until is not None and c.subject not in self._replayed:
            stays.set_apart(self.db, stay)  # A device sends under the name of an ended stay.
        row = self.db.execute(
            """INSERT INTO channels (subject, name, kind, unit, rate, source, parent)
               VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (subject, name) DO UPDATE SET
               kind = excluded.kind, unit = excluded.unit, rate = excluded.rate,
               source = excluded.source, parent = excluded.parent, released = 0 RETURNING id""",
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

    def _add_layout(self, channel: Channel) -> _Journalled:
        """Store the description of a channel that is new to this run, or has changed."""
        channel_id = self._id(channel.key) or self._describe(channel)
        self._loaded()[0].tally_at_commit()
        layout, samples = self.db.execute(
            """INSERT INTO layouts (channel, kind, unit, rate, source) VALUES (?1, ?2, ?3, ?4, ?5)
               RETURNING id, (SELECT samples FROM channels WHERE channels.id = ?1)""",
            (channel_id, channel.kind, channel.unit, channel.rate, channel.source),
        ).fetchall()[0]
        self.db.execute(
            """INSERT OR IGNORE INTO journal_rows (id, type, channel, t, position)
               VALUES (-?1, ?2, ?1, 9e999, 0)""",
            (channel_id, commits.RECENT),
        )
        if before := self._journalled.get(channel.key):
            samples = before.samples
        known = self._journalled[channel.key] = _Journalled(channel, channel_id, layout, samples)
        return known

    def _write_journal(
        self, entries: list[journal.Entry], now: float, unsaved: Counter[Key]
    ) -> None:
        appender, _ = self._loaded()
        rows: list[Row] = []
        for entry in entries:
            if isinstance(entry, Chunk):
                sent, key = entry.channel, entry.channel.key
                known = self._journalled.get(key)
                if known is None or (known.channel is not sent and known.channel != sent):
                    known = self._add_layout(sent)
                missing = entry.missing + unsaved.pop(key, 0)
                appender.add(entry, known.id, known.layout, known.samples, missing, now)
                known.samples += len(entry.samples)
                continue
            kind, channel = "command", None
            if isinstance(entry, Stall):
                kind, channel = "stall", self._id((entry.subject, entry.channel))
            elif entry.action == "release":
                self._release(entry.subject)
            rows.append((appender.next_id(), kind, channel, entry.t, journal.describe(entry)))
        in_bulk(self.db, "INSERT INTO journal_rows (id, type, channel, t, detail) VALUES {}", rows)

    def _release(self, subject: str) -> None:
        self._loaded()[0].tally()
        self.db.execute("DELETE FROM states WHERE subject = ?", (subject,))
        self.db.execute(
            "DELETE FROM snapshots WHERE channel IN (SELECT id FROM channels WHERE subject = ?)",
            (subject,),
        )
        self.db.execute(
            "UPDATE channels SET released = 1, samples = 0 WHERE subject = ?", (subject,)
        )
        for cache in (self._ids, self._journalled):
            for key in [key for key in cache if key[0] == subject]:
                del cache[key]

    def _row(self, r: Record) -> Row:
        if isinstance(r, Beat):
            return self._id((r.subject, r.channel)), r.t, r.interval, r.sbp, r.dbp
        if isinstance(r, Marker):
            return r.subject, r.t, r.text, r.source, r.duration
        text = fast_json.dumps(as_dict(r, self.origin))
        if isinstance(r, Synchrony):
            return r.subject, r.t, r.synchrony, text
        assert isinstance(r, Alert)
        return r.id, r.state, r.subject, r.t, text

    def _write_records(self, records: list[Record]) -> None:
        if not self._is_careful:
            self._insert(records)
            return
        for record in records:
            try:
                self._insert([record])
            except UNSTORABLE as error:
                log.error("This could not be stored, and is left out (%s): %r", error, record)

    def _insert(self, records: list[Record]) -> None:
        readings = [(self._id((r.subject, r.channel)), r) for r in records if type(r) is Reading]
        if readings:
            self._loaded()[1].store(readings)
            minutes.open_for(self.db, latest=len(readings))
        if len(readings) < len(records):
            for kind, statement in _INSERT.items():
                in_bulk(self.db, statement, [self._row(r) for r in records if type(r) is kind])

    def _write_snapshots(self, states: dict[Key, bytes], unsaved: Counter[Key]) -> None:
        rows = []
        for key, state in states.items():
            if known := self._journalled.get(key):
                position = known.samples
            else:  # It has sent nothing in this run.
                query = "SELECT ifnull(max(samples), 0) FROM channels WHERE id = ?"
                (position,) = self.db.execute(query, (self._id(key),)).fetchone()
            if key not in unsaved and (channel := self._id(key)):
                rows.append((channel, position, state))
        snapshots.store(self.db, self._loaded()[0].newest, rows)

    def _write_state(self, update: Update) -> None:
        db = self.db
        in_bulk(
            db,
            """UPDATE channels SET index_in = column3, delta_in = column4
               FROM (VALUES {}) WHERE subject = column1 AND name = column2""",
            [(*key, *needed) for key, needed in update.progress.items()],
        )
        in_bulk(
            db,
            "INSERT INTO states VALUES {} ON CONFLICT DO UPDATE SET state = excluded.state",
            [(*key, fast_json.dumps(state)) for key, state in update.states.items()],
        )
        in_bulk(db, "INSERT OR REPLACE INTO deliveries VALUES {}", [*update.deliveries.items()])
        for key, state in update.paging.items():
            db.execute("DELETE FROM paging WHERE receiver = ? AND event = ?", key)
            if state is not None:
                row = (*key, update.now, to_json(state))
                db.execute("INSERT INTO paging VALUES (?, ?, ?, ?)", row)
        if update.audit:
            audit.store(db, update.audit)
        if update.requests_done:
            db.execute("DELETE FROM requests WHERE id <= ?", (update.requests_done,))
        if update.inputs is not None:
            rows = [(status["name"], fast_json.dumps(status)) for status in update.inputs]
            # Unlike a replacement, this writes only the pages that have changed.
            upsert = "ON CONFLICT DO UPDATE SET status = excluded.status"
            db.executemany(f"INSERT INTO inputs VALUES (?, ?) {upsert}", rows)
