"""Settles what each column of a table is, from its name, its first cells and the layout."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from streamer.sources.classification import named_kind
from streamer.sources.files.identify import identify
from streamer.sources.files.selection import Signal, listed
from streamer.sources.files.source import Source
from streamer.sources.files.table import long
from streamer.sources.files.table.cells import Numbers, evident_decimal_mark, is_absent, is_number
from streamer.sources.files.table.clock import Clock, clock_among, number_clock, rises
from streamer.sources.files.table.layout import ColumnRule, Layout, Preamble, Role
from streamer.sources.files.table.names import (
    CONDITION_NAME,
    COUNTER_NAME,
    MARKER_NAME,
    TIME_NAME,
    spelt,
    split_unit,
)
from streamer.sources.files.table.records import Cells
from streamer.sources.files.table.shape import Shape
from streamer.sources.files.table.stamps import Stamps, has_clock, has_date, is_stamp
from streamer.sources.housekeeping import CLOCK, COUNTER, FEWEST_VALUES, FLAG, TRIGGER, by_words
from streamer.timing.arrays import Floats


@dataclass(slots=True)
class Column:
    index: int
    title: str
    """As in the file; empty if it has none."""
    name: str
    unit: str
    hint: str
    rule: ColumnRule | None
    numbers: Numbers | None = None
    stamps: Stamps | None = None
    date: int | None = None
    """For clock times, the column that has their dates."""
    head: Floats = field(default_factory=lambda: np.empty(0))
    """Its first values."""
    stride: int = 1

    def read(self, cells: Cells) -> Floats:
        if self.stamps:
            return self.stamps.read(self.texts(cells))
        assert self.numbers
        return self.numbers.read(cells.columns[self.index], cells.lines)

    def texts(self, cells: Cells) -> Sequence[str]:
        own = cells.columns[self.index]
        if self.date is None:
            return own
        return [
            f"{a.strip()} {b.strip()}" for a, b in zip(cells.columns[self.date], own, strict=True)
        ]

    @property
    def role(self) -> Role | None:
        return self.rule.role if self.rule else None

    def signal(self) -> Signal:
        kind = self.rule.kind if self.rule else None
        signal = Signal(self.name, self.unit, None, kind, (self.hint,), (self.title,))
        return replace(signal, head=self.head, stride=self.stride)


class Columns:
    """Sorts a table's columns into time, markers and values, from its first block of rows."""

    def __init__(
        self,
        source: Source,
        shape: Shape,
        layout: Layout,
        preamble: Preamble,
        head: Cells,
        complete: bool,
    ) -> None:
        """The `head` is `complete` if no rows follow it."""
        self._source, self._head = source, head
        columns = _named(shape, layout, preamble)
        self.unnamed = not any(column.title for column in columns)
        self.markers: list[Column] = []
        self._texts: list[Column] = []
        mark = evident_decimal_mark([cell for cells in head.columns for cell in cells[:200]])
        if "," in (source.options.decimal, mark):
            source.note("Commas are read as decimal marks.")
        columns = [column for column in columns if self._read_head(column, columns, mark)]
        self.times = self._time_columns(columns, bool(layout.block_line))
        """The columns that hold times, the most precise first."""
        self.time = None if layout.block_line or not self.times else self.times[0]
        if (source.options.time_column or "").casefold() == "none":
            self.time = None
        rest = [c for c in columns if c.numbers and not any(c is time for time in self.times)]
        self.counter = next((c for c in rest if c.role == "counter"), None)
        self.unreliable = next((c for c in rest if c.role == "unreliable"), None)
        self.key = None if layout.name else self._key_column(rest, complete)
        """In a long table, the column that names each row's quantity."""
        self.markers = [column for column in self.markers if column is not self.key]
        for column in self._texts:
            if column is not self.key:
                example = _present(head.columns[column.index], 1)[0][:30]
                source.note(f"Left out (text, such as {example!r}): {column.name}.")
        self.values = [c for c in rest if c is not self.unreliable and c is not self.key]
        """Those that can be read as signals, as `signals` describes them."""
        self.signals = [
            replace(signal, left_out=self._reason_to_leave(column, signal, len(self.values)))
            for column, signal in zip(
                self.values, identify([c.signal() for c in self.values]), strict=True
            )
        ]
        if not self.values:
            raise source.error(
                f"it has no column of values beside {listed(c.name for c in columns) or 'text'}. "
                "Check the export, or pass --separator or --time-column none."
            )

        self.clock = self._clock(preamble.rate, search=not layout.name)

    def _key_column(self, numeric: list[Column], complete: bool) -> Column | None:
        keys = self._texts + self.markers + [c for c in numeric if long.KEY_NAME.fullmatch(c.name)]
        values = [c for c in numeric if not (long.KEY_NAME.fullmatch(c.name) or rises(c.head))]
        if not values or any(column.signal().named_kind() for column in values):
            return None
        stamps, cells = self.time.head if self.time else None, self._head.columns
        keys = [
            c
            for c in keys
            if not (c.name.lower().startswith("unit") or CONDITION_NAME.fullmatch(c.name))
            and long.names_quantities(c.name, cells[c.index], values[-1].head, stamps, complete)
        ]
        return max(keys, key=lambda column: len(set(cells[column.index])), default=None)

    def _clock(self, rate: float | None, search: bool) -> Clock:
        """With `search`, a table that names no time column may get one from among its values."""
        time, signals = self.time, self.signals
        if time and time.stamps:
            time.stamps.report()
            return Clock(epoch=0.0 if time.stamps.dated else None)
        rows: slice | np.ndarray = slice(None)
        if self.key:  # The clock is tried against one quantity, the most frequent.
            keys = self._head.columns[self.key.index]
            most = Counter(keys).most_common(1)[0][0]
            rows, kind = np.array(keys) == most, named_kind(most, None)
            signals = [
                replace(s, head=s.first_values[rows], kind=None if s.left_out else kind)
                for s in signals
            ]
        if time:
            column = replace(time.signal(), head=time.head[rows])
            return number_clock(self._source, column, signals, rate) or Clock()
        if not (found := search and clock_among(self._source, signals, rate)):
            return Clock()
        self.time = self.values.pop(found[0])
        del self.signals[found[0]]
        return found[1]

    def _read_head(self, column: Column, columns: list[Column], mark: str | None) -> bool:
        """Whether the column holds numbers or stamps."""
        cells = self._head.columns[column.index]
        present = _present(cells)
        numbers, stamps = (sum(map(test, present)) for test in (is_number, is_stamp))
        long.refuse_several_subjects(self._source, column.name, cells)
        if self._holds_labels(column, cells, 2 * numbers > len(present)):
            self.markers.append(column)
            return False
        if 2 * stamps > len(present):
            if not any(map(has_clock, present)):
                return False
            if not any(map(has_date, present)):
                column.date = next((c.index for c in columns if self._holds_dates(c)), None)
            column.stamps = Stamps(self._source, column.texts(self._head))
        elif 2 * numbers >= len(present) and (present or column.title):
            column.numbers = Numbers(self._source, column.title or column.name, cells, mark)
            column.unit = column.unit or column.numbers.unit
        else:
            self._texts += [column] if present else []
            return False
        column.head = column.read(self._head)
        return True

    def _holds_labels(self, column: Column, cells: Sequence[str], numeric: bool) -> bool:
        """Whether the column gives a marker at each change. An analogue trigger line does not."""
        if self._asked(column) or column.role == "marker":
            return not self._asked(column)
        named = MARKER_NAME.fullmatch(column.name) or CONDITION_NAME.fullmatch(column.name)
        if not named or column.signal().named_kind():
            return False
        first = cells[:2000]
        if MARKER_NAME.fullmatch(column.name) and _labels_beats(first):
            return False
        changes = sum(a != b and "." in b.replace(",", ".") for a, b in pairwise(first))
        return not (numeric and len(first) >= FEWEST_VALUES and 2 * changes > len(first))

    def _asked(self, column: Column) -> bool:
        return column.name.casefold() in map(str.casefold, self._source.options.channels)

    def _holds_dates(self, column: Column) -> bool:
        first = _present(self._head.columns[column.index], 1)
        return bool(first) and has_date(first[0]) and not has_clock(first[0])

    def _time_columns(self, columns: list[Column], blocks: bool) -> list[Column]:
        found = [c for c in columns if c.stamps or self._is_time(c, columns, blocks)]
        # The finest first: a phone's stamps come in bursts, while its sensor's do not.
        found.sort(key=lambda c: (-len(np.unique(c.head)), c.stamps is None or not c.stamps.dated))
        asked = (self._source.options.time_column or "").casefold()
        if asked and asked != "none":
            chosen = [c for c in columns if asked in (c.name.casefold(), c.title.casefold())]
            if not chosen:
                names = listed(column.name for column in columns)
                raise self._source.error(
                    f"it has no column {asked!r}. --time-column takes: {names}."
                )
            found = chosen[:1] + [c for c in found if c is not chosen[0]]
        if found and asked != "none" and _runs_backwards(found[0].head):
            raise self._source.error(
                f"{found[0].name} runs backwards. Sort the rows with the oldest first, or pass "
                "--time-column none."
            )
        return found

    def _is_time(self, column: Column, columns: list[Column], blocks: bool) -> bool:
        named = column.signal().named_kind() and by_words(column.name) != CLOCK
        if len(columns) < 2 or named or self._asked(column):
            return False
        if column.title:
            steps = np.diff(column.head[np.abs(column.head) < 1e19])
            orderly = rises(column.head) or rises(-column.head) or not steps.any()
            return bool(TIME_NAME.fullmatch(column.name)) and orderly
        if blocks:
            return True
        earlier = [c for c in columns if c.index < column.index and not _counts_by_one(c.head)]
        if earlier or _counts_by_one(column.head) or column is columns[-1] or len(column.head) < 5:
            return False
        if rises(column.head, always=True) and not self._source.options.time_column:
            self._source.note(
                f"{column.name} only ever rises, so it is taken as the time. See --time-column."
            )
            return True
        return False

    def _reason_to_leave(self, column: Column, signal: Signal, among: int) -> str:
        """Beside what `identify` found in `signal`, there is what only a table can show."""
        role = column.role
        if not np.isfinite(column.head).any() and among > 1:
            return "empty, at least at the start"
        if role in ("other", "counter"):
            reason = "" if signal.left_out == TRIGGER else signal.left_out
            return reason or "not a signal in this layout"
        if role or (among == 1 and signal.left_out == CLOCK):  # It may be the times of beats.
            return ""
        if signal.left_out or among == 1 or signal.kind:
            return signal.left_out
        if _counts_by_one(column.head) or (
            COUNTER_NAME.fullmatch(column.title) and rises(column.head)
        ):
            return COUNTER
        if set(map(str.strip, self._head.columns[column.index])) <= {"0", "1", ""}:
            return FLAG
        return ""


def _present(cells: Sequence[str], most: int = 100) -> list[str]:
    found = []
    for cell in cells:
        if cell and not is_absent(text := cell.strip()):
            found.append(text)
            if len(found) == most:
                break
    return found


def _labels_beats(cells: Sequence[str]) -> bool:
    """Whether the cells give each beat's type, as PhysioNet's letters do, with N for normal."""
    labels = Counter(_present(cells, len(cells)))
    return labels["N"] >= FEWEST_VALUES / 2 and all(len(label) == 1 for label in labels)


def _runs_backwards(values: Floats) -> bool:
    """Whether the times fall. One or two steps back do not count: a clock wraps at midnight."""
    return rises(-values) and int((values[1:] < values[:-1]).sum()) > 2


def _counts_by_one(values: Floats) -> bool:
    steps = np.diff(values[np.abs(values) < 1e19])
    return len(steps) > 1 and bool(np.mean(steps == 1) > 0.9)


def _named(shape: Shape, layout: Layout, preamble: Preamble) -> list[Column]:
    def fitted(row: list[str]) -> list[str]:
        blank = [""] * shape.width
        return (row + blank)[: shape.width] if layout.section else (blank + row)[-shape.width :]

    titles, units = fitted(shape.titles or preamble.names), fitted(shape.units or preamble.units)
    strides = ([1] * shape.width + preamble.strides)[-shape.width :]
    columns = []
    for i, (title, hint) in enumerate(zip(titles, fitted(preamble.hints), strict=True)):
        name, unit = split_unit(re.sub(layout.title_suffix or "$", "", title, flags=re.I))
        name = name or f"ch{i + 1}"
        rule = layout.rule_for(name, preamble)
        unit = unit or spelt(units[i].strip("-")) or (rule.unit if rule else "")
        columns.append(Column(i, title, name, unit, hint, rule, stride=strides[i]))
    return columns
