"""The queries with which a pipeline's state is rebuilt: what was stored up to some moment."""

import json
import math
from collections.abc import Iterator

from streamer.core.events import Chunk, Command
from streamer.core.records import Json
from streamer.session import journal
from streamer.session.reader import Session


def last_reading(
    session: Session, channel: int, t: float, through: float = math.inf
) -> tuple[int, Json] | None:
    """The row id and record of a channel's last reading up to time `t` and row id `through`."""
    row = session.db.execute(
        """SELECT id, record FROM readings WHERE channel = ? AND t <= ? AND id <= ?
           ORDER BY t DESC LIMIT 1""",
        (channel, t, through),
    ).fetchone()
    return (row["id"], json.loads(row["record"])) if row else None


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


def chunks_backwards(
    session: Session, channel: int, t: float, through: float = math.inf
) -> Iterator[Chunk]:
    """A raw channel's chunks up to time `t` and journal row `through`, newest first.

    They end with the first chunk since the channel's subject last joined. Rows of a beat series
    come joined, since a wearable has thousands of one beat each.
    """
    query = """SELECT * FROM journal WHERE channel = ? AND type = 'samples' AND (t, id) < (?, ?)
               AND id <= ? ORDER BY t DESC, id DESC LIMIT 200"""
    before = (t, math.inf)
    while rows := session.db.execute(query, (channel, *before, through)).fetchall():
        runs = journal.runs_of_beats(rows)
        for run, first in zip(runs, session.chunks_in([run[-1] for run in runs]), strict=True):
            yield journal.chunk_from_run(run[::-1], first.channel) if len(run) > 1 else first
            if run[-1]["position"] == 0:
                return
        before = (rows[-1]["t"], rows[-1]["id"])


def commands(session: Session, through: int) -> list[tuple[int, Command]]:
    """Every command up to the journal row `through`, with its row id, in order."""
    rows = session.db.execute(
        "SELECT * FROM journal WHERE channel IS NULL AND id <= ? ORDER BY id", (through,)
    )
    events = ((row["id"], journal.event_from(row)) for row in rows)
    return [(row_id, event) for row_id, event in events if isinstance(event, Command)]


def has_samples(session: Session, channel: int, after: int, through: int) -> bool:
    """Whether a channel has samples in the journal rows from `after` to `through`."""
    query = "SELECT 1 FROM journal WHERE channel = ? AND type = 'samples' AND id BETWEEN ? AND ?"
    return session.db.execute(query, (channel, after, through)).fetchone() is not None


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
