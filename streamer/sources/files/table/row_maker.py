"""Turns the cells of a table into rows of values, stamps and markers."""

import contextlib
import math
import re
from itertools import pairwise

import numpy as np

from streamer.sources.files.rows import Rows
from streamer.sources.files.source import Source
from streamer.sources.files.table.cells import is_absent, is_number
from streamer.sources.files.table.columns import Column, Columns
from streamer.sources.files.table.layout import Header, Layout, Preamble
from streamer.sources.files.table.long import KEY
from streamer.sources.files.table.names import CONDITION_NAME
from streamer.sources.files.table.records import Cells
from streamer.timing.arrays import Floats

_LAST_STAMP = 1e12
_NO_MARKER = ("0", "-0", "-1", "false")


def describe(source: Source, layout: Layout, text: str, row: list[str]) -> Preamble:
    """What the layout makes of the `text` above the data, and of their first `row`."""
    try:
        return layout.describe(Header(text, row, source.stem))
    except ValueError as error:
        raise source.error(f"{error}.") from None


def _plainly(cell: str) -> str:
    """A whole number in its plainest spelling, and any other cell as it is."""
    with contextlib.suppress(ValueError):
        if re.search("[.,]", cell) and (number := float(cell.replace(",", "."))).is_integer():
            return f"{number:.0f}"
    return cell.strip()


class RowMaker:
    """Makes the rows of each block of cells, on the thread that reads the recording."""

    def __init__(
        self, source: Source, layout: Layout, preamble: Preamble, columns: Columns
    ) -> None:
        self._source, self._layout, self._preamble, self._columns = (
            source,
            layout,
            preamble,
            columns,
        )
        self._clock = columns.clock
        self.wrap = columns.time.stamps.wrap if columns.time and columns.time.stamps else None
        self.keys: dict[str, int] = {}
        """In a long table, the number of each quantity."""
        self._tested = [
            i
            for i, column in enumerate(columns.values)
            if layout.no_sample and re.fullmatch(layout.no_sample.columns, column.name, re.I)
        ]
        """The columns that show whether a row is a sample."""
        self._last_marks: dict[int, str] = {}
        self._block_start, self._block_rows = preamble.start or 0.0, 0
        self._counter: tuple[float, float] | None = None
        """Its last value, and how far it had counted by then."""
        self._no_samples = self._unreliable = 0

    def origin(self, zero: float) -> float | None:
        if self._clock.epoch is not None:
            return self._clock.origin(zero)
        if time := self._columns.time:
            for column in self._columns.times:
                if column.stamps and column.stamps.dated:
                    column.stamps.report()
                    since_zero = float(time.head[0]) * self._clock.scale - zero
                    return round(float(column.head[0]) - since_zero, 6)
        if self._preamble.start is not None and not self._preamble.zoned:
            self._source.note_no_zone()
        return self._preamble.start

    def rows(self, cells: Cells, wanted: set[int] | None) -> Rows:
        """The first block, for which `wanted` is None, has been read already."""

        def values_of(column: Column) -> Floats:
            return column.head if wanted is None else column.read(cells)

        columns = self._columns
        values = {
            i: values_of(column)
            for i, column in enumerate(columns.values)
            if wanted is None or i in wanted or i in self._tested
        }
        stamps = None
        if columns.time:
            stamps = values_of(columns.time)
            possible = np.abs(stamps) < _LAST_STAMP / self._clock.scale
            stamps = np.where(possible, stamps, np.nan) * self._clock.scale
        elif self._layout.block_line and self._preamble.rate:
            stamps = self._block_stamps(cells, self._preamble.rate)
        elif columns.counter and self._preamble.counter_wrap and self._preamble.rate:
            counted = self._counted(values_of(columns.counter), self._preamble.counter_wrap)
            stamps = counted / self._preamble.rate
        if columns.unreliable:
            flagged = values_of(columns.unreliable) > 0
            self._unreliable += int(flagged.sum())
            values = {i: np.where(flagged, np.nan, column) for i, column in values.items()}
        if columns.key:
            keys = map(str.strip, cells.columns[columns.key.index])
            values[KEY] = np.array([self.keys.setdefault(k, len(self.keys)) for k in keys], float)
        rows = Rows(len(cells.lines), values, stamps, cells.comments + self._marks(cells))
        keep = np.ones(rows.count, np.bool_)
        if self._tested and (no_sample := self._layout.no_sample):
            keep = ~np.all([no_sample.test(values[i]) for i in self._tested], axis=0)
            self._no_samples += int((~keep).sum())
        if columns.time:  # Where rows have times, only they can show a gap.
            time = cells.columns[columns.time.index]
            for row in np.flatnonzero(np.isnan(stamps)).tolist() if stamps is not None else ():
                keep[row] &= bool(time[row].strip()) or any(c[row].strip() for c in cells.columns)
        return rows if keep.all() else rows.only(keep)

    def report(self, used: set[int]) -> None:
        for column in [*(self._columns.values[i] for i in sorted(used)), self._columns.time]:
            if column and column.numbers:
                column.numbers.report(self._no_samples)
        if self._no_samples and (no_sample := self._layout.no_sample):
            self._source.note(
                f"{self._no_samples:,} row(s) {no_sample.note}: skipped.", "no sample"
            )
        if self._unreliable:
            text = f"The device marks {self._unreliable:,} row(s) as unreliable: each is a gap."
            self._source.note(text, "unreliable")

    def _marks(self, cells: Cells) -> list[tuple[int, str]]:
        """A label that is repeated on row after row is one marker."""
        marks = []
        for column in self._columns.markers:
            texts = [self._last_marks.get(column.index, ""), *cells.columns[column.index]]
            self._last_marks[column.index] = texts[-1]
            is_condition = CONDITION_NAME.fullmatch(column.name)
            for row, (before, cell) in enumerate(pairwise(texts)):
                if (
                    cell == before
                    or (text := _plainly(cell)) == _plainly(before)
                    or is_absent(text)
                ):
                    continue
                if is_condition:  # A condition may be called 0.
                    marks.append((row, text))
                elif text.lower() not in _NO_MARKER:
                    marks.append((row, f"{column.name} {text}" if is_number(text) else text))
        return marks

    def _block_stamps(self, cells: Cells, rate: float) -> Floats:
        """Each block is sampled evenly from the start that its own preamble gives."""
        stamps = np.empty(len(cells.lines))
        preambles = dict(cells.preambles)
        for start, stop in pairwise(sorted({0, *preambles, len(stamps)})):
            if start in preambles:
                block = describe(self._source, self._layout, preambles[start], [])
                own = self._preamble
                if (block.rate, block.names, block.units) != (own.rate, own.names, own.units):
                    raise self._source.error(
                        f"the block at line {cells.lines[start]} differs from the first in its "
                        "rate, channels or units. Export each block to its own file."
                    )
                # However soon a block follows, the recording was stopped.
                soonest = self._block_start + (self._block_rows + 1) / rate
                self._block_start, self._block_rows = max(block.start or -math.inf, soonest), 0
            counts = self._block_rows + np.arange(stop - start)
            stamps[start:stop] = self._block_start + counts / rate
            self._block_rows += stop - start
        return stamps

    def _counted(self, counter: Floats, wrap: int) -> Floats:
        """A sample counter, unwrapped. It shows the samples that a radio link lost."""
        counter = np.where(np.abs(counter) < 1e15, counter, np.nan)
        last, total = self._counter or (counter[0] - 1, -1.0)
        steps = np.nan_to_num(np.diff(counter, prepend=last) % wrap, nan=1.0)
        totals = total + np.cumsum(np.maximum(steps, 1))
        self._counter = (float(counter[-1]), float(totals[-1]))
        return np.asarray(totals, np.float64)
