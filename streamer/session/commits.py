"""The table ``commits``: one row for all that a commit adds to the journal and to the positions.

Putting each channel's news in its own place would rewrite a page of the file for each channel, ten
times a second. So a commit only appends this row, and `Appender` brings the other tables up to
date now and then. Readers lay the latest rows over those tables.
"""

import math
import sqlite3
import zlib
from enum import IntEnum
from typing import NamedTuple

import msgspec
import numpy as np

from streamer.session import blocks
from streamer.session.blocks import Block

TABLE = """id INTEGER PRIMARY KEY, now REAL NOT NULL, journal INTEGER NOT NULL,
    reading INTEGER NOT NULL, tallied INTEGER NOT NULL, channels TEXT NOT NULL,
    entries BLOB NOT NULL, positions BLOB, data BLOB NOT NULL"""
"""``journal`` and ``reading`` are the newest ids so far. ``entries`` is JSON, with each channel's
`Entry` arrays under its id, and ``channels`` lists those ids between commas. ``positions`` is
deflated JSON."""
RECENT = "recent"
"""The type of a raw channel's row in ``journal_rows`` that stands for its entries in ``commits``.
Its id is minus the channel's, and its ``position`` is the last commit that is in blocks."""


class Tallied(IntEnum):
    """Which tables were brought up to date in a commit."""

    NOTHING = 0
    CHANNELS = 1
    POSITIONS = 2
    """And ``channels`` too."""


class Entry(msgspec.Struct, array_like=True, gc=False):
    """A chunk in a commit. From byte `at`, ``data`` has its samples, and then their times."""

    back: int
    """Its id is the commit's ``journal`` less this."""
    layout: int
    position: int
    missing: int
    count: int
    width: int
    """Bytes a sample."""
    at: int
    timed: int
    """If 0, only the first sample has a time."""

    def times(self, data: bytes) -> bytes:
        start = self.at + self.count * self.width
        return data[start : start + 8 * (self.count if self.timed else 1)]

    def append_to(self, own: list[Block], journal: int, data: bytes) -> None:
        samples = data[self.at : self.at + self.count * self.width]
        if self.width == 4:
            samples = blocks.widened("<f4", samples)
        place = journal - self.back, self.layout, self.position, self.missing
        blocks.append(own, *place, bool(self.timed), samples, self.times(data))


class Extent(NamedTuple):
    """How far a channel has got, as in ``channels``."""

    samples: int
    last_t: float
    arrived: float


decode_entries = msgspec.json.Decoder(dict[int, list[Entry]]).decode
_decode_own = msgspec.json.Decoder(list[Entry]).decode
_SINCE_TALLY = """id > ifnull(
    (SELECT id FROM commits WHERE tallied >= ? ORDER BY id DESC LIMIT 1), 0) ORDER BY id"""


LAST_READING = "ifnull((SELECT seq FROM sqlite_sequence WHERE name = 'reading_rows'), 0)"


def start(db: sqlite3.Connection, journal: int) -> None:
    """Replace all rows by one, which says that the other tables are up to date as far as this
    entry of the journal. The table is never empty."""
    db.execute(
        f"""INSERT INTO commits (now, journal, reading, tallied, channels, entries, data)
            VALUES (0, ?, {LAST_READING}, ?, ',', CAST('{{}}' AS BLOB), x'')""",
        (journal, Tallied.POSITIONS),
    )
    db.execute("DELETE FROM commits WHERE id < last_insert_rowid()")


def newest_entry(db: sqlite3.Connection) -> int:
    """The id of the journal's latest entry, or 0."""
    query = """SELECT coalesce((SELECT journal FROM commits ORDER BY id DESC LIMIT 1),
                               (SELECT max(id) FROM journal_rows), 0)"""
    return int(db.execute(query).fetchall()[0][0])


def unsettled(db: sqlite3.Connection) -> dict[int, tuple[int, list[Block]]]:
    """By channel, the entries that are not yet in blocks, and the first commit that has one.

    Call it within `one_moment`.
    """
    settled = dict(db.execute("SELECT channel, position FROM journal_rows WHERE id < 0").fetchall())
    found: dict[int, tuple[int, list[Block]]] = {}
    for commit, journal, entries, data in db.execute(
        "SELECT id, journal, entries, data FROM commits ORDER BY id"
    ):
        for channel, own in decode_entries(entries).items():
            if commit > settled.get(channel, math.inf):
                _, its = found.get(channel) or found.setdefault(channel, (commit, []))
                for entry in own:
                    entry.append_to(its, journal, data)
    return found


def unsettled_of(db: sqlite3.Connection, channel: int, start: float) -> list[Block]:
    """One channel's, from the commit that reaches back to time `start`."""
    found = []
    rows = db.execute(
        """SELECT journal, json_extract(CAST(entries AS TEXT), '$."' || :channel || '"'), data
           FROM commits
           WHERE id > (SELECT position FROM journal_rows WHERE id = -:channel)
           AND instr(channels, ',' || :channel || ',') ORDER BY id DESC""",
        {"channel": channel},
    )
    for journal, text, data in rows:
        found.append((journal, entries := _decode_own(text), data))
        if np.frombuffer(entries[0].times(data), blocks.DOUBLE, 1)[0] <= start:
            break
    rows.close()
    own: list[Block] = []
    for journal, entries, data in reversed(found):
        for entry in entries:
            entry.append_to(own, journal, data)
    return own


def extents(db: sqlite3.Connection) -> dict[int, Extent]:
    """Of the channels that have got further than ``channels`` says."""
    query = f"SELECT now, entries, data FROM commits WHERE {_SINCE_TALLY}"
    latest = {
        channel: (own[-1], now, data)
        for now, entries, data in db.execute(query, (Tallied.CHANNELS,))
        for channel, own in decode_entries(entries).items()
    }
    found = {}
    for channel, (entry, now, data) in latest.items():
        end = np.frombuffer(entry.times(data), blocks.DOUBLE).item(-1)
        if not entry.timed:
            (rate,) = db.execute(
                "SELECT rate FROM layouts WHERE id = ?", (entry.layout,)
            ).fetchone()
            end += entry.count / rate
        found[channel] = Extent(entry.position + entry.count, end, now)
    return found


LAST_READINGS = """SELECT channel, max(id) AS id FROM reading_rows NOT INDEXED WHERE id > (
    SELECT reading FROM commits WHERE tallied ORDER BY id DESC LIMIT 1) GROUP BY channel"""
"""The query for the channels whose ``last_reading`` is out of date."""


def positions(db: sqlite3.Connection, after: int | None = None) -> list[tuple[float, str]]:
    """The time and the JSON of each change to the positions, oldest first: of those that their
    table lacks, or of those `after` a commit."""
    which, value = (_SINCE_TALLY, Tallied.POSITIONS) if after is None else ("id > ?", after)
    query = f"SELECT now, positions FROM commits WHERE positions NOT NULL AND {which}"
    return [(now, zlib.decompress(text).decode()) for now, text in db.execute(query, (value,))]


def _double(blob: str, at: str) -> str:
    """SQL for the float64 at byte `at` of a blob. ``json_each`` of one value only names it."""
    digits = " | ".join(
        f"(instr('123456789ABCDEF', substr(value, {i + 1}, 1)) << {4 * (i ^ 1)})" for i in range(16)
    )
    shift = "(1075 - (value >> 52 & 2047))"
    return f"""(SELECT iif(value << 1 = 0, 0, iif(value < 0, -1, 1)) * 1.0
            * ((value & ((1 << 52) - 1)) | (1 << 52)) * (1 << max(-{shift}, 0))
            / (1 << min(max({shift}, 0), 62)) / (1 << min(max({shift} - 62, 0), 62))
        FROM json_each((SELECT {digits}
            FROM json_each(json_quote(hex(substr({blob}, {at} + 1, 8)))))))"""


def _journal_view() -> str:
    """It is one join and no ``UNION``, so that a query for one channel reads only that channel."""
    e = {
        name: f"json_extract(entry.value, '$[{i}]')"
        for i, name in enumerate(Entry.__struct_fields__)
    }
    size = f"{e['count']} * {e['width']}"
    start = "json_extract(starts, '$[' || entry.key || ']')"
    count = f"(json_extract(starts, '$[' || (entry.key + 1) || ']') - {start})"
    width = "iif(dtype = '<f4', 4, 8)"
    # Each column of an entry in a commit, and of one in a block. A single entry has its own.
    columns = {
        "id": (f"commits.journal - {e['back']}", "own.id + entry.value"),
        "type": ("'samples'", "own.type"),
        "t": (
            _double("data", f"{e['at']} + {size}"),
            _double("ifnull(times, onsets)", f"8 * iif(times IS NULL, entry.key, {start})"),
        ),
        "layout": (e["layout"], "layout"),
        "position": (e["position"], f"position + {start}"),
        "missing": (e["missing"], "iif(entry.key, 0, missing)"),
        "dtype": (f"'<f' || {e['width']}", "dtype"),
        "samples": (
            f"substr(data, {e['at']} + 1, {size})",
            f"substr(samples, {start} * {width} + 1, {count} * {width})",
        ),
        "times": (
            f"iif({e['timed']}, substr(data, {e['at']} + {size} + 1, 8 * {e['count']}), NULL)",
            f"substr(times, 8 * {start} + 1, 8 * {count})",
        ),
    }
    values = [
        f"""CASE WHEN own.id < 0 THEN {recent}
            WHEN ids NOT NULL THEN {in_block} ELSE own.{name} END AS {name}"""
        for name, (recent, in_block) in columns.items()
    ]
    values.insert(2, "channel")
    return f"""journal AS SELECT {", ".join(values)}, detail FROM journal_rows AS own
        LEFT JOIN commits ON commits.id > iif(own.id < 0, position, NULL)
            AND instr(commits.channels, ',' || channel || ',')
        LEFT JOIN json_each(
            ifnull(json_extract(CAST(entries AS TEXT), '$."' || channel || '"'), ids)) AS entry
        WHERE own.id > 0 OR commits.id NOT NULL"""


JOURNAL_VIEW = _journal_view()
