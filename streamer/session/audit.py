"""The ``audit`` table: who did what on the dashboard, and what the outputs sent or set aside."""

import logging
import sqlite3
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from streamer.core.errors import UserError
from streamer.core.records import Json, to_json
from streamer.session import database

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Deed:
    """One row of the table."""

    action: str
    user: str = ""
    """Empty for the monitor itself, the shared password, and a dashboard without a login."""
    address: str = ""
    """Where the request came from."""
    subject: str = ""
    detail: Json = field(default_factory=dict)
    """It may hold a display name or a note, so it stays out of the log."""
    refusal: str | None = None
    """Why it was not done, if so."""
    unix: float = field(default_factory=time.time)

    def __str__(self) -> str:
        """One line. What a visitor typed is quoted, so that it cannot pass for another line."""
        who = repr(self.user) if self.user else "Someone"
        about = f" for {self.subject!r}" if self.subject else ""
        outcome = f" was refused: {self.refusal}" if self.refusal else "."
        return f"{who} at {self.address}: {self.action!r}{about}{outcome}"


def store(db: sqlite3.Connection, deeds: Iterable[Deed]) -> None:
    db.executemany(
        """INSERT INTO audit (unix, user, address, action, subject, detail, refusal)
           VALUES (?, ?, ?, ?, ?, ?, ?)""",
        [
            (d.unix, d.user, d.address, d.action, d.subject, to_json(d.detail), d.refusal)
            for d in deeds
        ],
    )


def record(path: Path, deed: Deed) -> None:
    """Log a visitor's deed, and store it. A file that is read-only, or of an earlier format, is
    left as it is."""
    log.info("%s", deed)
    try:
        with closing(database.connect(path, write=True)) as db:
            if db.execute("PRAGMA table_info(audit)").fetchall():
                store(db, [deed])
    except (sqlite3.Error, UserError) as error:
        log.warning("That is in the log only, as the session file cannot take it (%s).", error)


def display_names_given(db: sqlite3.Connection) -> list[str]:
    """Every display name that was ever typed into a page."""
    query = "SELECT json_extract(detail, '$.display_name') FROM audit WHERE action = 'configure'"
    return [row[0].strip() for row in db.execute(f"{query} AND refusal IS NULL") if row[0]]
