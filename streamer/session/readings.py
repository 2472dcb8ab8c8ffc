"""Readings as rows of ``reading_rows``: their numbers in columns, and the rest in a shared shape.

A *shape* is a record's JSON with 1.0 in place of each float but zero, and 1 for each integer.
Thousands of readings share one, and a field that is new needs no change here. A measure's value is
in the column of its name. Any other number is in a column named after its JSON path, ``$.span``,
or for an integer ``#.left_out``. Rows of earlier formats have no shape, and their JSON in
``record``.
"""

import json
import math
import re
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import Any

from streamer.core import fast_json
from streamer.core.records import Json, Reading, as_dict, iso_time
from streamer.session import sql

SHAPES = "id INTEGER PRIMARY KEY, shape TEXT NOT NULL UNIQUE"
SCALE = 1e5
"""A ``$`` column holds a float of at most five decimals as this multiple, which takes less room."""
IN_EVERY_FORMAT = ("delta", "ci", "sampen")

_NUMBER_COLUMN = re.compile(r"[$#]\.[a-z_][a-z0-9_]*(\[\d+\])?")
_OWN_COLUMNS = ("id", "channel", "t", "quality", "record", "shape")
_LONGEST_LIST = 64
"""A reading with a longer curve is stored as JSON, since a table has only so many columns."""
_MOST_SHAPES = 10_000
_PATHS_A_CALL = 40


def measure_columns(db: sqlite3.Connection) -> list[str]:
    """The measures that have a column in ``readings`` and a summary in ``minutes``."""
    names = sql.columns(db, "reading_rows")
    return [name for name in names if name.isidentifier() and name not in _OWN_COLUMNS]


def number_columns(db: sqlite3.Connection, schema: str = "") -> list[str]:
    return [n for n in sql.columns(db, "reading_rows", schema) if _NUMBER_COLUMN.fullmatch(n)]


def add_columns(db: sqlite3.Connection, names: Sequence[str]) -> None:
    """Give the table those of these number columns that it lacks."""
    present = number_columns(db)
    if new := [name for name in names if name not in present]:
        db.execute("DROP VIEW readings")
        for name in new:
            db.execute(f'ALTER TABLE reading_rows ADD COLUMN "{name}"')
        db.execute(f"CREATE VIEW {view(db)}")


def _leaves(fields: Json) -> Iterator[tuple[str, int | None, Any]]:
    """The key, the index in its list, and the value of each of a record's values."""
    for key, value in fields.items():
        if type(value) is list:
            yield from ((key, i, item) for i, item in enumerate(value))
        else:
            yield key, None, value


def _column_for(key: str, index: int | None, value: object) -> str | None:
    """The number column that a value would have. None for one that stays in the shape."""
    sign = "$" if isinstance(value, float) and value else "#" if type(value) is int else ""
    name = f"{sign}.{key}" if index is None else f"{sign}.{key}[{index}]"
    return name if _NUMBER_COLUMN.fullmatch(name) else None


def _finite(value: Any) -> Any:
    if type(value) is list:
        return [*map(_finite, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Packer:
    """Stores readings. Use it inside transactions, and make a new one after one has failed."""

    def __init__(self, db: sqlite3.Connection, origin: float | None) -> None:
        self._db, self._origin = db, origin
        self._measures = measure_columns(db)
        self._learn_columns()

    def _learn_columns(self) -> None:
        numbers = number_columns(self._db)
        self._columns = [*self._measures, *numbers]
        self._shapes: dict[tuple[object, ...], tuple[int, Callable[[list[Any]], Any]]] = {}
        """A shape's id, and what picks the values of the columns from a reading's."""
        names = ["channel", "t", "quality", "record", "shape", *self._columns]
        values = [f"column{i}" for i in range(1, len(names) + 1)]
        for i, (name, v) in enumerate(zip(names, values, strict=True)):
            if name[0] == "$":
                whole = f"CAST(round({v} * {SCALE}) AS INTEGER)"
                values[i] = f"iif(abs({v}) < 1e9 AND {whole} / {SCALE} = {v}, {whole}, {v})"
        self._insert = f"""INSERT INTO reading_rows ("{'", "'.join(names)}")
                           SELECT {", ".join(values)} FROM (VALUES {{}})"""

    def store(self, readings: Sequence[tuple[int | None, Reading]]) -> None:
        """Each comes with its channel's id. A number that is not finite is stored as null."""
        rows = [self._row(channel, reading) for channel, reading in readings]
        width = 5 + len(self._columns)
        if rows and len(rows[0]) < width:  # Columns were added on the way.
            rows = [(*row, *[None] * (width - len(row))) for row in rows]
        sql.in_bulk(self._db, self._insert, rows)

    def _row(self, channel: int | None, reading: Reading) -> sql.Row:
        fields = as_dict(reading)
        row = self._packed(fields)
        if not math.isfinite(sum(filter(None, row[2:]))):
            row = self._packed({key: _finite(value) for key, value in as_dict(reading).items()})
        return channel, reading.t, reading.quality, *row

    def _packed(self, fields: Json) -> tuple[Any, ...]:
        """The ``record``, the ``shape``, and the values of the other columns."""
        values: list[Any] = []
        form: list[object] = [*fields]
        names = fields["subject"], fields["channel"]
        fields["subject"] = fields["channel"] = None
        for value in fields.values():
            if type(value) is not list:
                values.append(value)
            elif len(value) <= _LONGEST_LIST:
                form += len(values), len(value)
                values += value
            else:
                fields["subject"], fields["channel"] = names
                if self._origin is not None:
                    fields["time"] = iso_time(self._origin + fields["t"])
                return fast_json.dumps(fields), None, *map(fields.get, self._columns)
        # By their text, so that 0.0 is not taken for -0.0 or for false.
        form += [
            float if isinstance(v, float) and v else int if type(v) is int else repr(v)
            for v in values
        ]
        shape, pick = self._shapes.get(key := tuple(form)) or self._add_shape(key, fields)
        values.append(None)
        return "", shape, *pick(values)

    def _add_shape(
        self, form: tuple[object, ...], fields: Json
    ) -> tuple[int, Callable[[list[Any]], Any]]:
        shape = {key: [*v] if type(v) is list else v for key, v in fields.items()}
        places: dict[str, int] = {}
        is_shared = True
        for place, (key, index, value) in enumerate(_leaves(fields)):
            has_own_column = index is None and key in ("t", *self._measures)
            if has_own_column and isinstance(value, float | int):
                places[key] = place
            if column := _column_for(key, index, value):
                if not has_own_column or column[0] == "#":
                    places[column] = place
                holder: Any = shape if index is None else shape[key]
                holder[key if index is None else index] = 1.0 if column[0] == "$" else 1
            elif value and type(value) is not bool and isinstance(value, float | int):
                is_shared = False  # Its key cannot name a column, so it stays in the shape.
        if self._origin is not None:
            shape["time"] = None
        numbers = [name for name in places if name[0] in "$#"]
        if not {*numbers} <= {*self._columns} or len(self._shapes) > _MOST_SHAPES:
            add_columns(self._db, numbers)
            self._learn_columns()
        (id,) = self._db.execute(
            """INSERT INTO shapes (shape) VALUES (?)
               ON CONFLICT DO UPDATE SET shape = shape RETURNING id""",
            (fast_json.dumps(shape),),
        ).fetchall()[0]
        known = id, itemgetter(*(places.get(name, -1) for name in self._columns))
        if is_shared:
            self._shapes[form] = known
        return known


SELECT = """SELECT channels.subject, ifnull(sent_as, channels.subject), channels.name, own.*
            FROM reading_rows AS own CROSS JOIN channels ON channels.id = own.channel"""
"""The start of a query for the rows that `Unpacker` takes. It calls the table ``own``."""


class Unpacker:
    """Turns rows back into records, exactly as they were made."""

    def __init__(self, db: sqlite3.Connection, origin: float | None) -> None:
        self._db, self._origin = db, origin
        self._shapes: dict[
            int, tuple[Json, list[str], list[tuple[str, int | None, int, bool]]]
        ] = {}
        """A shape, its keys that hold lists, and for each number its place in the record, its
        place in the row, and whether an integer there is a multiple of `SCALE`."""

    def record(self, row: sqlite3.Row, *, as_sent: bool = False) -> Json:
        """It bears the name of its stay, unless it is wanted `as_sent`."""
        if (id := row["shape"]) is None:
            stored: Json = json.loads(row["record"])
            return stored if as_sent else stored | {"subject": row[0]}
        shape, lists, numbers = self._shapes.get(id) or self._learn(id, row.keys())
        record = shape | {"subject": row[as_sent], "channel": row[2]}
        for key in lists:
            record[key] = shape[key].copy()
        for key, index, place, is_scaled in numbers:
            value = row[place]
            if is_scaled and type(value) is int:
                value /= SCALE
            if index is None:
                record[key] = value
            else:
                record[key][index] = value
        if self._origin is not None:
            record["time"] = iso_time(self._origin + record["t"])
        return record

    def _learn(
        self, id: int, names: list[str]
    ) -> tuple[Json, list[str], list[tuple[str, int | None, int, bool]]]:
        (text,) = self._db.execute("SELECT shape FROM shapes WHERE id = ?", (id,)).fetchall()[0]
        shape = json.loads(text)
        places = {name: place for place, name in enumerate(names)}
        numbers = [
            (key, index, places.get(column) or places[key], column[0] == "$")
            for key, index, value in _leaves(shape)
            if (column := _column_for(key, index, value))
        ]
        self._shapes[id] = shape, [key for key in shape if type(shape[key]) is list], numbers
        return self._shapes[id]


def measure_value(name: str) -> str:
    """SQL for a measure's value in ``reading_rows``. Rows older than its column have it as JSON."""
    if name in IN_EVERY_FORMAT:
        return name
    return f"ifnull([{name}], iif(shape IS NULL, json_extract(record, '$.{name}'), NULL))"


def _number(column: str) -> str:
    if column[0] != "$":
        return f'"{column}"'
    return f'''iif(typeof("{column}") = 'integer', "{column}" / {SCALE}, "{column}")'''


_SHAPE = "(SELECT shape FROM shapes WHERE id = own.shape)"


def field(db: sqlite3.Connection, name: str) -> str:
    """SQL for a field of ``readings.record`` that is no list. It is far quicker than the JSON."""
    own = [name] if name in ("t", "quality", *measure_columns(db)) else []
    own += [column for column in number_columns(db) if column[2:] == name]
    rest = f"json_extract(ifnull({_SHAPE}, record), '$.{name}')"
    return f"""(SELECT coalesce({", ".join([*map(_number, own), rest])}, NULL)
                FROM reading_rows AS own WHERE own.id = readings.id)"""


def _exact_json(number: str) -> str:
    """SQLite writes a float with 15 digits, which is exact only for one that has no more."""
    is_short = f"abs({number}) < 1e9 AND round({number} * 1e6) / 1e6 = {number}"
    return f"iif({is_short}, {number}, json(printf('%!.17g', {number})))"


def _iso_time(origin: float) -> str:
    """SQL for `iso_time`, which rounds a half to the even millisecond."""
    whole, parts = origin.as_integer_ratio()
    ms = f"(({whole} / {parts}.0 + t) * 1000)"
    rounded = f"CAST(round({ms}) - (round({ms}) - {ms} = 0.5 AND round({ms}) % 2) AS INTEGER)"
    return f"strftime('%Y-%m-%dT%H:%M:%fZ', {rounded} / 1000.0, 'unixepoch')"


def view(db: sqlite3.Connection) -> str:
    """The view ``readings``, in which SQLite alone puts each record's JSON together again."""
    measures = measure_columns(db)
    channel = "(SELECT {} FROM channels WHERE id = own.channel)".format
    changes = [
        f"'$.subject', {channel('ifnull(sent_as, subject)')}",
        f"'$.channel', {channel('name')}",
    ]
    (stored,) = db.execute("SELECT value FROM meta WHERE key = 'origin'").fetchall()[0]
    if (origin := json.loads(stored)) is not None:
        changes.append(f"'$.time', {_iso_time(float(origin))}")
    for column in ("t", *measures, *number_columns(db)):
        path = f"${column[1:]}" if column[0] in "$#" else f"$.{column}"
        value = _number(column) if column[0] == "#" else _exact_json(_number(column))
        changes.append(f"""iif("{column}" IS NULL, '$.none', '{path}'), {value}""")
    record = _SHAPE
    for i in range(0, len(changes), _PATHS_A_CALL):
        record = f"json_replace({record}, {', '.join(changes[i : i + _PATHS_A_CALL])})"
    later = [f"{measure_value(m)} AS [{m}]" for m in measures if m not in IN_EVERY_FORMAT]
    return f"""readings AS SELECT id, channel, t, quality, {", ".join(IN_EVERY_FORMAT)},
        iif(shape IS NULL, record, {record}) AS record, {", ".join(later)}
        FROM reading_rows AS own"""
