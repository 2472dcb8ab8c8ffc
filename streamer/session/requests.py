"""What the dashboard writes: markers, and commands for the monitor to carry out."""

import sqlite3
from contextlib import closing
from pathlib import Path

from streamer.core.events import Command
from streamer.core.records import Marker, to_json
from streamer.session import database, journal


def _insert(path: Path, statement: str, values: tuple[object, ...]) -> None:
    try:
        with closing(database.connect(path, write=True)) as db:
            db.execute(statement, values)
    except sqlite3.Error as error:
        raise database.unreadable(path, error) from error


def request(path: Path, *commands: Command) -> None:
    """Leave commands for the monitor, which gives each its time when it carries it out."""
    statement = "INSERT INTO requests (command) SELECT value FROM json_each(?) ORDER BY key"
    _insert(path, statement, (to_json([journal.describe(command) for command in commands]),))


def add_marker(path: Path, marker: Marker) -> None:
    """Store a marker, whether or not a monitor is running. Only format 3 takes a duration."""
    names = ["subject", "t", "text", "source", *["duration"] * bool(marker.duration)]
    statement = f"INSERT INTO markers ({', '.join(names)}) VALUES ({', '.join('?' * len(names))})"
    _insert(path, statement, tuple(getattr(marker, name) for name in names))
