"""The ``verdicts`` table: what people made of an event. Each is kept, and the latest counts."""

import sqlite3
from contextlib import closing
from dataclasses import astuple, dataclass
from pathlib import Path

from streamer.session import database, schema
from streamer.session.reader import Session

VERDICTS = ("true", "false", "unsure")


@dataclass(frozen=True, slots=True)
class Verdict:
    alert: str
    """The id of the event's first alert."""
    verdict: str
    note: str
    user: str
    """Empty without a named login."""
    time: float
    """Unix time."""


def add(path: Path, verdict: Verdict) -> None:
    """Store it, whether or not a monitor is running, and in a file of any format."""
    statement = "INSERT INTO verdicts (alert, verdict, note, user, time) VALUES (?, ?, ?, ?, ?)"
    try:
        with closing(database.connect(path, write=True)) as db:
            schema.add_table(db, "verdicts")
            db.execute(statement, astuple(verdict))
    except sqlite3.Error as error:
        raise database.unreadable(path, error) from error


def _select(session: Session, query: str) -> list[sqlite3.Row]:
    """A file of an earlier format has the table only once a verdict has been given."""
    exists = session.db.execute("SELECT 1 FROM main.sqlite_master WHERE name = 'verdicts'")
    return session.db.execute(query).fetchall() if exists.fetchall() else []


def latest(session: Session) -> dict[str, Verdict]:
    """By the id of their alert."""
    query = "SELECT alert, verdict, note, user, time FROM main.verdicts ORDER BY id"
    return {row[0]: Verdict(*row) for row in _select(session, query)}


def newest(session: Session) -> int:
    """The id of the latest row, or 0."""
    rows = _select(session, "SELECT id FROM main.verdicts ORDER BY id DESC LIMIT 1")
    return int(rows[0][0]) if rows else 0
