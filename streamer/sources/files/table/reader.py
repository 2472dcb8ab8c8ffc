"""Delimited text: its first block shows what it is, and the rest is read as it is needed."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from streamer.measures.kinds import SLOWEST_WAVEFORM
from streamer.sources.files.options import is_rate
from streamer.sources.files.recording import Contents
from streamer.sources.files.rows import Rows, RowTimer
from streamer.sources.files.selection import Selection
from streamer.sources.files.source import Source
from streamer.sources.files.table.cells import is_absent, is_number
from streamer.sources.files.table.columns import Columns
from streamer.sources.files.table.layout import Layout, Preamble
from streamer.sources.files.table.layouts import find_layout
from streamer.sources.files.table.records import RowSplitter
from streamer.sources.files.table.row_maker import RowMaker, describe
from streamer.sources.files.table.shape import COMMENT, ONE_COLUMN, Shape, find_shape, split
from streamer.sources.files.table.text import Lines, read_lines
from streamer.sources.files.time_base import describe_columns

_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}


def read(source: Source) -> Contents:
    blocks = read_lines(source)
    top = _as_column(source, next(blocks))
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*<[?!a-z]', "".join(top.lines[:3])[:100]):
        raise source.error("it is JSON or markup, not a table. Save the samples as CSV.")
    layout = find_layout(source, top.lines)
    if layout.read:
        return layout.read(source, chain([top], blocks))
    shape, preamble = _read_header(source, layout, top.lines)
    data = chain([Lines(shape.start + 1, top.lines[shape.start :], top.final)], blocks)
    splitter = RowSplitter(
        source, shape, layout, has_rate=bool(source.options.rate or preamble.rate)
    )
    cells = (block for block in splitter.blocks(data) if block.lines)
    if (first := next(cells, None)) is None:
        raise source.error("it has no rows of numbers. Check the export.")

    columns = Columns(source, shape, layout, preamble, first)
    table = RowMaker(source, layout, preamble, columns)
    head = table.rows(first, None)
    if top.final and not any(np.isfinite(values).any() for values in head.values.values()):
        names = ", ".join(column.name for column in columns.values[:10])
        raise source.error(f"it has no values in {names}. Check the export.")
    signals = describe_columns(source, columns.signals, head, preamble.rate, columns.unnamed)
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

    def rows() -> Iterator[Rows]:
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
        timer.blocks(rows()),
        table.origin(timer.zero),
    )


def _as_column(source: Source, top: Lines) -> Lines:
    """A file that is one long row of numbers is one signal."""
    filled = [line for line in top.lines[:100] if line.strip() and not COMMENT.match(line)]
    if len(filled) != 1 or len(top.lines) >= 100 or not top.final:
        return top
    row = filled[0].strip(" \t,;[]")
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
