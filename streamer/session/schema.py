"""The current format of the session file, and the steps that lead to it from each earlier one.

``schema.sql`` has the tables of format 1. A new file is made from it and then upgraded, so a new
file and an upgraded one cannot differ.
"""

import json
import sqlite3
from collections.abc import Iterable
from functools import lru_cache

from streamer.core.records import to_json
from streamer.measures import BUILT_IN, Measure
from streamer.measures.declaration import NAME
from streamer.session import commits, minutes, readings, snapshots
from streamer.session.readings import measure_columns
from streamer.session.sql import columns

FORMAT = 3

_ADDED_IN_2 = (
    *("delta_fast", "sampen_fast", "heart_rate", "heart_rate_rise"),
    *("irregularity", "ordinary_beats", "drift"),
)
_USUAL = [each for each in BUILT_IN.values() if each.kinds and not each.optional]
"""The measures that every file has a column for."""
_TABLES_OF_3 = {
    "measures": "name TEXT PRIMARY KEY, title TEXT, unit TEXT, description TEXT NOT NULL",
    "audit": """id INTEGER PRIMARY KEY AUTOINCREMENT, unix REAL NOT NULL, user TEXT NOT NULL,
        address TEXT NOT NULL, action TEXT NOT NULL, subject TEXT NOT NULL, detail TEXT NOT NULL,
        refusal TEXT""",
    "paging": "receiver TEXT, event TEXT, t REAL, state TEXT, PRIMARY KEY (receiver, event)",
    "verdicts": """id INTEGER PRIMARY KEY AUTOINCREMENT, alert TEXT NOT NULL, verdict TEXT NOT NULL,
        note TEXT NOT NULL, user TEXT NOT NULL, time REAL NOT NULL""",
    "commits": commits.TABLE,
    "shapes": readings.SHAPES,
    "snapshots": snapshots.TABLE,
    "backfill": minutes.BACKFILL,
}
"""The columns of each table that format 3 adds. In earlier files they read as empty."""
ROWS_OF = {"journal": "journal_rows", "readings": "reading_rows", "minutes": "minute_rows"}
"""Format 3 renames these tables, and puts views of the old names in their place."""
_COLUMNS_OF_3 = {
    "journal": ("ids TEXT", "starts TEXT", "onsets BLOB", "last_t REAL"),
    "readings": ("shape INTEGER",),
    "channels": ("sent_as TEXT",),
}
"""Besides those of measures. In the rows of earlier formats they are null."""
_STAYS = """stays (
    name TEXT PRIMARY KEY,
    subject TEXT NOT NULL,
    number INTEGER NOT NULL,
    until REAL,
    standby REAL,
    changes TEXT NOT NULL
)"""


def format_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def _to_format_2(db: sqlite3.Connection) -> None:
    db.execute(f"CREATE TABLE {_STAYS}")
    _add_columns(db, _ADDED_IN_2, "readings", "minutes")


def add_table(db: sqlite3.Connection, table: str) -> None:
    """Give a file one of the tables of format 3 if it lacks it. Its format stays what it is."""
    db.execute(f"CREATE TABLE IF NOT EXISTS {table} ({_TABLES_OF_3[table]})")


def _to_format_3(db: sqlite3.Connection) -> None:
    for table in _TABLES_OF_3:
        add_table(db, table)
    db.execute("ALTER TABLE markers ADD COLUMN duration REAL NOT NULL DEFAULT 0")
    db.execute("DROP TRIGGER IF EXISTS summarise")
    for table, added in _COLUMNS_OF_3.items():
        for column in added:
            db.execute(f"ALTER TABLE {table} ADD COLUMN {column}")
    db.execute("INSERT INTO backfill SELECT 0, 0 FROM minutes LIMIT 1")
    for table, rows in ROWS_OF.items():
        db.execute(f"ALTER TABLE {table} RENAME TO {rows}")
    used = dict(db.execute("SELECT name, seq FROM sqlite_sequence").fetchall())
    commits.start(db, used.get("journal_rows", 0))
    describe(db, _USUAL, is_new=False)
    db.execute(f"CREATE VIEW {commits.JOURNAL_VIEW}")


_STEP_FROM = {1: _to_format_2, 2: _to_format_3}


def upgrade(db: sqlite3.Connection) -> None:
    """Bring a file to the current format. Call it inside a transaction.

    It rewrites no rows, so it takes the same short time for a file of any size.
    """
    for old in range(max(1, format_of(db)), FORMAT):
        _STEP_FROM[old](db)
        db.execute(f"PRAGMA user_version = {old + 1}")


def describe(db: sqlite3.Connection, measures: Iterable[Measure], *, is_new: bool = True) -> None:
    """Store what these measures are, and give each that the file lacks its columns.

    Unless a measure `is_new`, older readings may have it in their JSON.
    """
    rows = [(m.name, m.title, m.unit, to_json(m.description())) for m in measures if m.kinds]
    db.executemany("INSERT OR REPLACE INTO measures VALUES (?, ?, ?, ?)", rows)
    present = measure_columns(db)
    if names := [name for name, *_ in rows if name not in present]:
        for derived in ("VIEW IF EXISTS readings", "VIEW IF EXISTS minutes"):
            db.execute(f"DROP {derived}")
        db.execute("DROP TRIGGER IF EXISTS summarise")
        _add_columns(db, names, "reading_rows", "minute_rows", "DEFAULT 0" if is_new else "")
        db.execute(f"CREATE VIEW {readings.view(db)}")
        db.execute(f"CREATE VIEW {minutes.view(db)}")
        db.execute(f"CREATE TRIGGER {minutes.trigger(db)}")


def described(db: sqlite3.Connection, schema: str = "") -> dict[str, Measure]:
    """The measures that have a column, as the file describes them."""
    rows = db.execute(f"SELECT description FROM {schema}measures").fetchall()
    return _parsed(tuple(row[0] for row in rows))


@lru_cache(maxsize=8)
def _parsed(descriptions: tuple[str, ...]) -> dict[str, Measure]:
    measures = (Measure.described(json.loads(text)) for text in descriptions)
    return {m.name: m for m in measures if NAME.fullmatch(m.name)}  # Names go into SQL.


def _add_columns(
    db: sqlite3.Connection, names: Iterable[str], values: str, summaries: str, default: str = ""
) -> None:
    """Give measures their columns in those two tables. A null count means "not summarised"."""
    for name in names:
        db.execute(f"ALTER TABLE {values} ADD COLUMN [{name}] REAL")
        for column in (f"n INTEGER {default}", f"sum REAL {default}", "min REAL", "max REAL"):
            db.execute(f"ALTER TABLE {summaries} ADD COLUMN {name}_{column}")


def view_as_current(db: sqlite3.Connection) -> None:
    """Let one connection query a file of an earlier format as the current, and write nothing."""
    db.execute("PRAGMA temp_store = MEMORY")
    for table, own in _TABLES_OF_3.items():
        if not columns(db, table):
            db.execute(f"CREATE TEMP TABLE {table} ({own})")
    if format_of(db) < 2:
        db.execute(f"CREATE TEMP TABLE {_STAYS}")
    db.executemany(
        "INSERT INTO temp.measures (description) VALUES (?)",
        [(to_json(each.description()),) for each in _USUAL],
    )
    present = columns(db, "readings")
    absent = [each.name for each in _USUAL if each.name not in present]
    lacking = {table: [c.split()[0] for c in added] for table, added in _COLUMNS_OF_3.items()}
    lacking["readings"] += absent
    lacking["minutes"] = [f"{m}_{part}" for m in absent for part in ("n", "sum", "min", "max")]
    for table, names in lacking.items():
        nulls = ", ".join(f"NULL AS [{name}]" for name in names)
        rows = ROWS_OF.get(table, table)
        db.execute(f"CREATE TEMP VIEW {rows} AS SELECT *, {nulls} FROM main.{table}")
    values = ", ".join(f"json_extract(record, '$.{m}') AS [{m}]" for m in absent)
    db.execute(f"CREATE TEMP VIEW readings AS SELECT *, {values} FROM main.readings")
    db.execute(f"CREATE TEMP VIEW {minutes.view(db)}")
    db.execute("CREATE TEMP VIEW markers AS SELECT *, 0.0 AS duration FROM main.markers")


def drop_views(db: sqlite3.Connection) -> None:
    """Undo `view_as_current`, once a monitor has upgraded the file."""
    query = "SELECT type, name FROM sqlite_temp_master WHERE type IN ('table', 'view')"
    for kind, name in db.execute(query).fetchall():
        if name != "sqlite_sequence":
            db.execute(f"DROP {kind} temp.{name}")
