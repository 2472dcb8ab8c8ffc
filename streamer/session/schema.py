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
}
"""The columns of each table that format 3 adds. In earlier files they read as empty."""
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
    _add_columns(db, _ADDED_IN_2)


def add_table(db: sqlite3.Connection, table: str) -> None:
    """Give a file one of the tables of format 3 if it lacks it. Its format stays what it is."""
    db.execute(f"CREATE TABLE IF NOT EXISTS {table} ({_TABLES_OF_3[table]})")


def _to_format_3(db: sqlite3.Connection) -> None:
    for table in _TABLES_OF_3:
        add_table(db, table)
    db.execute("ALTER TABLE markers ADD COLUMN duration REAL NOT NULL DEFAULT 0")
    describe(db, _USUAL)


_STEP_FROM = {1: _to_format_2, 2: _to_format_3}


def upgrade(db: sqlite3.Connection) -> None:
    """Bring a file to the current format. Call it inside a transaction.

    It rewrites no rows, so it takes the same short time for a file of any size.
    """
    for old in range(max(1, format_of(db)), FORMAT):
        _STEP_FROM[old](db)
        db.execute(f"PRAGMA user_version = {old + 1}")


def describe(db: sqlite3.Connection, measures: Iterable[Measure]) -> None:
    """Store what these measures are, and give each that is new to the file its columns."""
    rows = [(m.name, m.title, m.unit, to_json(m.description())) for m in measures if m.kinds]
    db.executemany("INSERT OR REPLACE INTO measures VALUES (?, ?, ?, ?)", rows)
    _add_columns(db, [row[0] for row in rows])


def described(db: sqlite3.Connection, schema: str = "") -> dict[str, Measure]:
    """The measures that have a column, as the file describes them."""
    rows = db.execute(f"SELECT description FROM {schema}measures").fetchall()
    return _parsed(tuple(row[0] for row in rows))


@lru_cache(maxsize=8)
def _parsed(descriptions: tuple[str, ...]) -> dict[str, Measure]:
    measures = (Measure.described(json.loads(text)) for text in descriptions)
    return {m.name: m for m in measures if NAME.fullmatch(m.name)}  # Names go into SQL.


def measure_columns(db: sqlite3.Connection) -> list[str]:
    """The measures that have a column in ``readings`` and a summary in ``minutes``."""
    names = [column[1] for column in db.execute("PRAGMA main.table_info(minutes)")]
    return [name.removesuffix("_sum") for name in names[7::4]]


def _add_columns(db: sqlite3.Connection, names: Iterable[str]) -> None:
    present = measure_columns(db)
    if new := [name for name in names if name not in present]:
        db.execute("DROP TRIGGER IF EXISTS summarise")
        for name in new:
            db.execute(f"ALTER TABLE readings ADD COLUMN [{name}] REAL")
            for column in ("n INTEGER DEFAULT 0", "sum REAL DEFAULT 0", "min REAL", "max REAL"):
                db.execute(f"ALTER TABLE minutes ADD COLUMN {name}_{column}")
        db.execute(_summarising_trigger(present + new))


def _summarising_trigger(names: list[str]) -> str:
    """The trigger that adds each new reading to its row of ``minutes``."""
    firsts = ", ".join(
        f"new.[{m}] IS NOT NULL, ifnull(new.[{m}], 0), new.[{m}], new.[{m}]" for m in names
    )
    additions = ", ".join(
        f"""{m}_n = {m}_n + excluded.{m}_n, {m}_sum = {m}_sum + excluded.{m}_sum,
            {m}_min = coalesce(min({m}_min, new.[{m}]), {m}_min, new.[{m}]),
            {m}_max = coalesce(max({m}_max, new.[{m}]), {m}_max, new.[{m}])"""
        for m in names
    )
    return f"""CREATE TRIGGER summarise AFTER INSERT ON readings BEGIN
        UPDATE channels SET last_reading = new.id WHERE id = new.channel;
        INSERT INTO minutes VALUES (
            new.channel,
            60 * (CAST(new.t / 60 AS INTEGER) - (new.t < 60 * CAST(new.t / 60 AS INTEGER))),
            1, new.quality NOT IN ('ok', 'warming'), nullif(nullif(new.quality, 'ok'), 'warming'),
            new.id, {firsts}
        ) ON CONFLICT (channel, t) DO UPDATE SET
            readings = readings + 1, untrusted = untrusted + excluded.untrusted,
            reason = ifnull(excluded.reason, reason), last_reading = new.id, {additions};
    END"""


def view_as_current(db: sqlite3.Connection) -> None:
    """Let one connection query a file of an earlier format as the current, and write nothing."""
    absent = [m.name for m in _USUAL if m.name not in measure_columns(db)]
    values = ", ".join(f"json_extract(record, '$.{m}') AS {m}" for m in absent)
    summaries = ", ".join(
        f"0 AS {m}_n, 0.0 AS {m}_sum, NULL AS {m}_min, NULL AS {m}_max" for m in absent
    )
    tables = "".join(f"CREATE TEMP TABLE {t} ({columns});" for t, columns in _TABLES_OF_3.items())
    db.executescript(
        f"""PRAGMA temp_store = MEMORY; {tables}
            {f"CREATE TEMP TABLE {_STAYS};" if format_of(db) < 2 else ""}
            CREATE TEMP VIEW readings AS SELECT *, {values} FROM main.readings;
            CREATE TEMP VIEW markers AS SELECT *, 0.0 AS duration FROM main.markers;
            CREATE TEMP VIEW minutes AS SELECT *, {summaries} FROM main.minutes;"""
    )
    db.executemany(
        "INSERT INTO temp.measures (description) VALUES (?)",
        [(to_json(each.description()),) for each in _USUAL],
    )


def drop_views(db: sqlite3.Connection) -> None:
    """Undo `view_as_current`, once a monitor has upgraded the file."""
    for table in ("stays", *_TABLES_OF_3):
        db.execute(f"DROP TABLE IF EXISTS temp.{table}")
    for view in ("readings", "markers", "minutes"):
        db.execute(f"DROP VIEW temp.{view}")
