"""The queries with which a pipeline's state is rebuilt: what was stored up to some moment."""

import math
from collections.abc import Iterator

from streamer.core.events import Chunk, Command
from streamer.core.records import Json
from streamer.session import blocks, commits, journal
from streamer.session.blocks import Block
from streamer.session.reader import Session, StoredChannel
from streamer.session.snapshots import Snapshot
from streamer.session.sql import one_moment


def last_reading(
    session: Session, channel: int, t: float, through: float = math.inf
) -> tuple[int, Json] | None:
    """The row id and record of a channel's last reading up to time `t` and row id `through`."""
    condition = "channel = ? AND t <= ? AND own.id <= ? ORDER BY t DESC LIMIT 1"
    return next(iter(session.readings_where(condition, (channel, t, through))), None)


def last_beat_time(session: Session, channel: int, until: float) -> float:
    """The time of a channel's last beat up to `until`, or minus infinity."""
    return _last_time(session, "beats", "channel", channel, until)


def last_synchrony_time(session: Session, subject: str, until: float) -> float:
    """The time of a subject's last synchrony record up to `until`, or minus infinity."""
    return _last_time(session, "synchrony", "subject", subject, until)


def _last_time(session: Session, table: str, column: str, owner: object, until: float) -> float:
    query = f"SELECT t FROM {table} WHERE {column} = ? AND t <= ? ORDER BY t DESC LIMIT 1"
    row = session.db.execute(query, (owner, until)).fetchone()
    return float(row[0]) if row else -math.inf


class Samples:
    """The raw channels' samples, read from the newest back. It sees none that come later."""

    def __init__(self, session: Session, only: list[int] | None = None) -> None:
        """Name the channels if they are few."""
        self._session, db = session, session.db
        session.follow_names()
        with one_moment(db):
            self._newest = commits.newest_entry(db)
            if only is None:
                self._recent = {id: own for id, (_, own) in commits.unsettled(db).items()}
            else:
                self._recent = {id: commits.unsettled_of(db, id, -math.inf) for id in only}

    def blocks(
        self, channel: int, t: float = math.inf, through: float = math.inf, rows: int = 4
    ) -> Iterator[Block]:
        """Those that begin by time `t`, as far as the entry `through`, newest first."""
        recent = self._recent.get(channel, [])
        for block in reversed(recent):
            if block.t <= t and (part := block.between(0, through)):
                yield part
        last = min(through, recent[0].ids[0] - 1 if recent else self._newest)
        query = f"""SELECT {blocks.COLUMNS} FROM journal_rows WHERE channel = ? AND type = 'samples'
                    AND (t, id) < (?, ?) AND id <= ? ORDER BY t DESC, id DESC LIMIT ?"""
        before = (t, math.inf)
        while found := self._session.db.execute(query, (channel, *before, last, rows)).fetchall():
            for block in reversed(blocks.from_rows(reversed(found))):
                if part := block.between(0, through):
                    yield part
            before, rows = (found[-1]["t"], found[-1]["id"]), min(4 * rows, blocks.ROWS_A_READ)

    def backwards(self, channel: int, t: float, through: float = math.inf) -> Iterator[Chunk]:
        """The chunks that begin by time `t`, as far as the entry `through`, newest first.

        They end with the first chunk since the channel's subject last joined.
        """
        for block in self.blocks(channel, t, through):
            chunks = block.chunks(self._session.layout(block.layout))
            yield from (chunk for chunk in reversed(chunks) if chunk.t <= t)
            if block.position == 0:
                return

    def since(self, stored: StoredChannel, snapshot: Snapshot) -> list[Chunk] | None:
        """The chunks after a snapshot, oldest first. None if some are gone."""
        later: list[Block] = []
        position = stored.samples
        if position != snapshot.position:
            for block in self.blocks(stored.id, rows=2):
                if part := block.between(snapshot.journal, math.inf):
                    later.append(part)
                    position = part.position
                if position <= snapshot.position or part is not block:
                    break
        if position != snapshot.position:
            return None
        layout = self._session.layout
        return [chunk for block in reversed(later) for chunk in block.chunks(layout(block.layout))]

    def any_between(self, channel: int, after: int, through: int) -> bool:
        """Whether a channel has samples in the journal's entries from `after` to `through`."""
        latest = next(self.blocks(channel, through=through, rows=1), None)
        return latest is not None and latest.ids[-1] >= after


def commands(session: Session, through: int) -> list[tuple[int, Command]]:
    """Every command up to the journal row `through`, with its row id, in order."""
    rows = session.db.execute(
        "SELECT * FROM journal_rows WHERE channel IS NULL AND id <= ? ORDER BY id", (through,)
    )
    events = ((row["id"], journal.event_from(row)) for row in rows)
    return [(row_id, event) for row_id, event in events if isinstance(event, Command)]


def has_alert(session: Session, alert: str) -> bool:
    return bool(session.db.execute("SELECT 1 FROM alerts WHERE alert = ?", (alert,)).fetchall())


def subjects_with_state(session: Session) -> list[str]:
    """The subjects that have baselines or open alerts, even if they never sent a sample."""
    return [row[0] for row in session.db.execute("SELECT DISTINCT subject FROM states")]


def deltas(session: Session, channel: int, start: float, end: float) -> list[tuple[float, float]]:
    """The time and δ of each of a channel's readings from `start` to `end` that has a δ."""
    rows = session.db.execute(
        """SELECT t, delta FROM readings WHERE channel = ? AND t BETWEEN ? AND ?
           AND delta IS NOT NULL ORDER BY t""",
        (channel, start, end),
    )
    return [(t, delta) for t, delta in rows]
