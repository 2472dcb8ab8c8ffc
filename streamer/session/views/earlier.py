"""Reads a shard's earlier files beside its latest, so that a view shows the whole stay.

Row ids carry on from file to file, so a channel has the same id in each. Any other session has no
earlier files, and is read alone.
"""

import math
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from streamer.core.errors import UserError
from streamer.session.parts import reachable
from streamer.session.reader import Session

Query = str | Callable[[Session], str]
"""SQL, or what writes it for each file."""

_RETRY_SECONDS = 3.0
"""How often a file that is out of reach is looked for."""


@dataclass(slots=True)
class _Opened:
    files: list[Session] = field(default_factory=list)
    due: float = -math.inf
    failed: bool = False
    first_times: dict[int, float] | None = None


_opened: WeakKeyDictionary[Session, _Opened] = WeakKeyDictionary()


def earlier(session: Session) -> list[Session]:
    """Those that can be reached, oldest first. They stay open for as long as `session` exists."""
    opened = _opened.setdefault(session, _Opened())
    if time.monotonic() > opened.due:
        opened.due = time.monotonic() + _RETRY_SECONDS
        with suppress(OSError, UserError):
            paths = [path for _, path in reachable(session.path, later=False)[:-1]]
            found = [path for path in paths if path]
            if found != [file.path for file in opened.files] or opened.failed:
                opened.files = [Session(path) for path in found]
                opened.first_times, opened.failed = None, False
            opened.due = math.inf if all(paths) else opened.due
    return opened.files


def rows_of_stay(session: Session, query: Query, values: dict[str, Any]) -> list[Any]:
    """The query's rows from each file in turn. A ``:subject`` is named as that file knows it."""

    def rows_of(file: Session, values: dict[str, Any]) -> list[Any]:
        return file.db.execute(query if isinstance(query, str) else query(file), values).fetchall()

    rows: list[Any] = []
    for file, own in _files(session, values):
        try:
            rows += rows_of(file, own)
        except sqlite3.Error:  # It lacks a later measure, or its folder has gone.
            opened = _opened[session]
            opened.failed, opened.due = True, min(opened.due, time.monotonic() + _RETRY_SECONDS)
    return rows + rows_of(session, values)


def _files(session: Session, values: dict[str, Any]) -> Iterator[tuple[Session, dict[str, Any]]]:
    files = earlier(session)
    if not (files and values.get("subject")):
        yield from ((file, values) for file in files)
        return
    # A discharge renames a stay in the file of its time only, and the next stay takes its name.
    first = "SELECT min(id) FROM channels WHERE subject = ?"
    channel = session.db.execute(first, (values["subject"],)).fetchall()[0][0]
    for file in files:
        with suppress(sqlite3.Error):
            then = file.db.execute("SELECT subject FROM channels WHERE id = ?", (channel,))
            if names := then.fetchall():
                yield file, values | {"subject": names[0][0]}


def first_times(session: Session) -> dict[int, float]:
    """When each channel began, by its id, for those that began in an earlier file."""
    if not earlier(session):
        return {}
    opened = _opened[session]
    if opened.first_times is None:
        query = "SELECT id, first_t FROM channels WHERE first_t IS NOT NULL"
        opened.first_times = dict(map(tuple, reversed(rows_of_stay(session, query, {}))))
    return opened.first_times
