"""The summaries of each channel's minutes, from which days can be drawn at once.

A row of ``minute_rows`` is written twice: empty at the minute's first reading, and whole at the
next minute's. Until then the view ``minutes`` works it out from the readings. It does the same for
the measures that an earlier format did not summarise, until `backfill` has got there.
"""

import sqlite3
import time

from streamer.session.readings import measure_columns, measure_value

BACKFILL = "channel INTEGER NOT NULL, t REAL NOT NULL"
"""Its one row is the last minute that `backfill` has done. It has none once all are done."""

_BACKFILL_SECONDS, _BACKFILL_ROWS = 0.03, 10
_MINUTE = "60 * (CAST(t / 60 AS INTEGER) - (t < 60 * CAST(t / 60 AS INTEGER)))"
_BAD = "quality NOT IN ('ok', 'warming')"
_ITS_READINGS = """FROM reading_rows WHERE channel = minute_rows.channel
    AND t >= minute_rows.t AND t < minute_rows.t + 60"""


def _summaries(measures: list[str]) -> dict[str, tuple[str, str]]:
    """For each column, how the readings give it, and when the stored row lacks it."""
    is_open = "readings = 0"
    latest_reason = f"substr(max(iif({_BAD}, printf('%020d', id) || quality, NULL)), 21)"
    columns = {
        "readings": ("count(*)", is_open),
        "untrusted": (f"count(nullif({_BAD}, 0))", is_open),
        "reason": (latest_reason, is_open),
        "last_reading": ("ifnull(max(id), 0)", is_open),
    }
    for name in measures:
        for suffix, function in (("n", "count"), ("sum", "total"), ("min", "min"), ("max", "max")):
            summary = f"{function}({measure_value(name)})"
            columns[f"{name}_{suffix}"] = summary, f"{is_open} OR {name}_n IS NULL"
    return columns


def view(db: sqlite3.Connection) -> str:
    columns = ", ".join(
        f"iif({is_lacking}, (SELECT {summary} {_ITS_READINGS}), {name}) AS {name}"
        for name, (summary, is_lacking) in _summaries(measure_columns(db)).items()
    )
    return f"minutes AS SELECT channel, t, {columns} FROM minute_rows"


def _filling(db: sqlite3.Connection) -> str:
    columns = _summaries(measure_columns(db))
    summaries = ", ".join(summary for summary, _ in columns.values())
    return f"UPDATE minute_rows SET ({', '.join(columns)}) = (SELECT {summaries} {_ITS_READINGS})"


def trigger(db: sqlite3.Connection) -> str:
    """It fills in a channel's last minute when the next one begins."""
    return f"""summarise AFTER INSERT ON minute_rows BEGIN
        {_filling(db)} WHERE channel = new.channel AND readings = 0
        AND t = (SELECT max(t) FROM minute_rows WHERE channel = new.channel AND t < new.t);
    END"""


def open_for(db: sqlite3.Connection, latest: int) -> None:
    """Give an empty row to the minutes of the `latest` readings, which have just been stored."""
    db.execute(
        f"""INSERT INTO minute_rows (channel, t, readings, untrusted, last_reading,
                delta_n, delta_sum, ci_n, ci_sum, sampen_n, sampen_sum)
            SELECT DISTINCT channel, {_MINUTE}, 0, 0, 0, 0, 0, 0, 0, 0, 0
            FROM (SELECT channel, t FROM reading_rows ORDER BY id DESC LIMIT ?)
            WHERE true ORDER BY 1, 2
            ON CONFLICT DO UPDATE SET readings = 0 WHERE readings""",
        (latest,),
    )


def backfill(db: sqlite3.Connection) -> None:
    """Summarise anew the next few minutes of an upgraded file. Call it inside a transaction."""
    deadline = time.monotonic() + _BACKFILL_SECONDS
    while time.monotonic() < deadline and (done := db.execute("SELECT * FROM backfill").fetchall()):
        rows = db.execute(
            "SELECT channel, t FROM minute_rows WHERE (channel, t) > (?, ?) ORDER BY 1, 2 LIMIT ?",
            (*done[0], _BACKFILL_ROWS),
        ).fetchall()
        db.execute("DELETE FROM backfill")
        if rows:
            db.execute("INSERT INTO backfill VALUES (?, ?)", rows[-1])
            which = "(channel, t) > (?, ?) AND (channel, t) <= (?, ?) AND readings"
            db.execute(f"{_filling(db)} WHERE {which}", (*done[0], *rows[-1]))
