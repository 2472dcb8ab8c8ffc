"""Small tools for SQLite that the other modules of the package share."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain

Row = Sequence[object]

_MOST_ROWS = 256
_MOST_VALUES = 32_766


def in_bulk(db: sqlite3.Connection, statement: str, rows: Sequence[Row]) -> None:
    """Run a statement whose ``{}`` stands for the rows, a page of them at a time.

    Each step of SQLite gives up the GIL, and under load waits milliseconds to get it back, so
    ``executemany`` falls behind. Pages are powers of two, to keep the statements few.
    """
    while rows:
        width = len(rows[0])
        size = 1 << min(len(rows), _MOST_ROWS, _MOST_VALUES // width).bit_length() - 1
        page, rows = rows[:size], rows[size:]
        marks = ",".join([f"({','.join('?' * width)})"] * size)
        db.execute(statement.format(marks), [*chain.from_iterable(page)])


@contextmanager
def one_moment(db: sqlite3.Connection) -> Iterator[None]:
    """The queries inside all see the same commit. Keep it short: it holds back the file's log."""
    db.execute("SAVEPOINT moment")
    try:
        yield
    finally:
        if db.in_transaction:
            db.execute("RELEASE moment")


def columns(db: sqlite3.Connection, table: str, schema: str = "") -> list[str]:
    """Empty if there is no such table."""
    return [column[1] for column in db.execute(f"PRAGMA {schema}table_info({table})")]
