"""Delimited text: its first block shows what it is, and the rest is read as it is needed."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import chain, takewhile

import numpy as np

from streamer.measures.kinds import SLOWEST_WAVEFORM
from streamer.sources.files.options import is_rate
from streamer.sources.files.recording import Contents
from streamer.sources.files.rows import Rows, RowTimer
from streamer.sources.files.selection import Selection
from streamer.sources.files.source import Source
from streamer.sources.files.streams import stream_contents
from streamer.sources.files.table import long
from streamer.sources.files.table.cells import is_absent, is_number, is_value
from streamer.sources.files.table.columns import Columns
from streamer.sources.files.table.layout import Layout, Preamble
from streamer.sources.files.table.layouts import find_layout
from streamer.sources.files.table.records import RowSplitter
from streamer.sources.files.table.row_maker import RowMaker, describe
from streamer.sources.files.table.shape import COMMENT, ONE_COLUMN, Shape, find_shape, split
from streamer.sources.files.table.text import Lines, read_lines
from streamer.sources.files.time_base import describe_table

_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}


def read(source: Source) -> Contents:
    blocks = read_lines(source)
    top = next(blocks)
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*<[?!a-z]', "".join(top.lines[:3])[:100]):
        raise source.error("it is JSON or markup, not a table. Save the samples as CSV.")
    layout = find_layout(source, top.lines)
    if layout.read:
        return layout.read(source, chain([top], blocks))
    if not layout.section:
        top = _without_footer(source, _as_column(source, top))
        blocks = (_without_footer(source, block) for block in blocks)
    shape, preamble = _read_header(source, layout, top.lines)
    data = chain([Lines(shape.start + 1, top.lines[shape.start :], top.final)], blocks)
    splitter = RowSplitter(
        source, shape, layout, has_rate=bool(source.options.rate or preamble.rate)
    )
    cells = (block for block in splitter.blocks(data) if block.lines)
    if (first := next(cells, None)) is None:
        raise source.error("it has no rows of numbers. Check the export.")

    columns = Columns(source, shape, layout, preamble, first, top.final)
    table = RowMaker(source, layout, preamble, columns)
    head = table.rows(first, None)
    if top.final and not any(np.isfinite(values).any() for values in head.values.values()):
        names = ", ".join(column.name for column in columns.values[:10])
        raise source.error(f"it has no values in {names}. Check the export.")
    if columns.key:
        every = set(range(len(columns.values)))
        rows = reduce(Rows.followed_by, (table.rows(block, every) for block in cells), head)
        return _long_contents(source, table, columns, rows, preamble.rate)
    signals = describe_table(source, columns.signals, head, preamble.rate, columns.unnamed)
    fastest = max(signal.rate or 0 for signal in signals)
    if layout.too_slow and fastest < SLOWEST_WAVEFORM and source.options.kind != "series":
        raise source.error(f"it holds only snapshots of its waveforms. {layout.too_slow}.")
    selection = Selection(source, signals)
    zero = 0.0 if preamble.counts_from_start else None
    timer = RowTimer(source, selection, dict(enumerate(signals)), head, table.wrap, zero)
    # The empty cells of a slower column are no missing values.
    reported = {i for i in timer.needs if signals[i].stride == 1}
    if preamble.rate and not (layout.name or source.options.rate) and signals[0].rate:
        source.note(f"The rate of {preamble.rate:g} Hz is from the lines above the data.")

    def all_rows() -> Iterator[Rows]:
        yield head
        for block in cells:
            yield table.rows(block, timer.needs)
            table.report(reported)

    table.report(reported)
    between = _SEPARATOR_NAMES.get(shape.separator, repr(shape.separator))
    plain = "one column" if shape.separator == ONE_COLUMN else f"separated by {between}"
    return Contents(
        f"{layout.name} text" if layout.name else f"text, {plain}",
        list(selection.channels.values()),
        timer.blocks(all_rows()),
        table.origin(timer.zero),
    )


def read_converted(
    source: Source, format_name: str, text: bytes, decimal: str | None = "."
) -> Contents:
    """Read another format's table, which has been written as UTF-8 with tabs between its cells."""
    source.head, source.stream = text[:1000], io.BytesIO(text)
    source.options = replace(source.options, encoding="utf-8", separator="tab", decimal=decimal)
    return replace(read(source), format=format_name)


def _long_contents(
    source: Source, table: RowMaker, columns: Columns, rows: Rows, rate: float | None
) -> Contents:
    assert columns.key
    source.note(f"{columns.key.name} names each row's quantity, so each is a channel of its own.")
    streams = long.split(source, rows, list(table.keys), columns.signals, rate)
    zero, markers = 0.0, []
    if rows.stamps is not None and np.isfinite(rows.stamps).any():
        zero = float(np.nanmin(rows.stamps))
        markers = [(t, text) for row, text in rows.marks if (t := float(rows.stamps[row])) >= zero]
    return stream_contents(source, "text, a long table", streams, markers, table.origin(zero), zero)


def _without_footer(source: Source, block: Lines) -> Lines:
    """Lines at the end that begin with a word, below rows that do not, are no samples."""

    def begins_with_word(line: str) -> bool:
        first = re.split(r"[,;\t|]", line[:100], maxsplit=1)[0].strip(' "')
        return first[:1].isalpha() and not (is_absent(first) or is_value(first))

    footer = takewhile(lambda line: begins_with_word(line) or not line.strip(), block.lines[::-1])
    end = len(block.lines) - (len(list(footer)) if block.final else 0)
    above = block.lines[:end][-5:]
    if not (count := sum(map(begins_with_word, block.lines[end:]))):
        return block
    if not above or not all(re.match(r'[\s"]*[-+−.\d]', line) for line in above if line.strip()):
        return block
    first = block.first + end
    source.note(
        f"There are {count:,} line(s) skipped that hold no data; the first is line {first}."
    )
    return Lines(block.first, [*block.lines[:end], ""], True)


def _as_column(source: Source, top: Lines) -> Lines:
    """A file that is one long row of numbers is one signal."""
    filled = [line for line in top.lines[:100] if line.strip() and not COMMENT.match(line)]
    if not filled or len(top.lines) >= 100 or not top.final:
        return top
    row = max(filled, key=len)
    if 10 * (sum(map(len, filled)) - len(row)) > len(row):  # A few words may stand around it.
        return top
    row = row.strip(" \t,;[]")
    cells = [c.strip() for c in re.split(";" if ";" in row else r"\s*,\s*|\s+", row)]
    if len(cells) < 20 or not all(is_number(cell) or is_absent(cell) for cell in cells):
        return top
    source.note(f"Its one row of {len(cells):,} numbers is read as one signal.")
    return Lines(1, cells, top.final)


def _read_header(source: Source, layout: Layout, top: list[str]) -> tuple[Shape, Preamble]:
    """The table's shape, and what the lines above its data say."""
    skipped = _lines_to_skip(source, layout, top)
    lines = top[skipped:]
    if layout.section:
        lines = lines[: next((i for i, s in enumerate(lines) if s.startswith("[")), None)]
    if layout.one_column and not source.options.decimal:
        commas = re.search(r"\d,\d", first := "\n".join(lines[:200])) and "." not in first
        source.options = replace(source.options, decimal="," if commas else ".")
    shape = find_shape(source, lines, has_header=False)
    row = [cell.strip() for cell in split(lines[shape.start], shape.separator)][: shape.width]
    preamble = describe(source, layout, "\n".join(top[: skipped + shape.start]), row)
    if preamble.rate is not None and not is_rate(preamble.rate):
        preamble = replace(preamble, rate=None)
    if not preamble.names:
        shape = find_shape(source, lines)
        if shape.start and not shape.titles and not layout.name:
            source.note(f"The {shape.start} line(s) above the data name no columns.")
    elif layout.name == "BIDS":  # Its last columns may be empty in most rows.
        shape = replace(shape, width=len(preamble.names))
    return replace(shape, start=skipped + shape.start), preamble


def _lines_to_skip(source: Source, layout: Layout, lines: list[str]) -> int:
    if layout.count_header_lines:
        try:
            return layout.count_header_lines(lines)
        except ValueError as error:
            raise source.error(f"{error}.") from None
    if not layout.section:
        return 0
    for number, line in enumerate(lines, 1):
        if re.fullmatch(layout.section, line[:100], re.I):
            return number
    raise source.error(f"this {layout.name} file has no section of data. Export it again.")
