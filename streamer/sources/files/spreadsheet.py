"""Excel and OpenDocument spreadsheets, through python-calamine. A sheet is read as a table."""

from datetime import datetime, time, timedelta
from typing import Any

from streamer.sources.files import isolated
from streamer.sources.files.recording import Contents
from streamer.sources.files.selection import listed
from streamer.sources.files.source import Source
from streamer.sources.files.table import reader

Sheet = list[list[Any]]


def read(source: Source) -> Contents:
    sheets = isolated.load(source, "spreadsheet", "spreadsheet", "python_calamine")
    rows = _chosen(source, sheets)
    lines = ("\t".join(map(_text, row)) or '""' for row in rows)  # A blank line would be no gap.
    text = "\n".join([*lines, ""]).encode("utf-8", "replace")
    # Numbers are written with points here. Those that were typed as text may have commas.
    typed = any(isinstance(cell, str) and "," in cell for row in rows[-100:] for cell in row)
    decimal = source.options.decimal if typed else "."
    return reader.read_converted(source, "spreadsheet", text, decimal)


def _chosen(source: Source, sheets: dict[str, Sheet]) -> Sheet:
    if asked := source.options.sheet:
        for name, rows in sheets.items():
            if name.casefold() == asked.casefold():
                return rows
        raise source.error(f"it has no sheet {asked!r}. --sheet takes: {listed(sheets)}.")
    filled = {name: rows for name, rows in sheets.items() if rows}
    if not filled:
        raise source.error("all of its sheets are empty. Check the export.")
    best = max(filled, key=lambda name: (_count_numbers(filled[name]), len(filled[name])))
    if len(filled) > 1:
        others = listed(name for name in filled if name != best)
        source.note(f"The sheet {best} has the most numbers, and is read. --sheet takes: {others}.")
    return filled[best]


def _count_numbers(rows: Sheet) -> int:
    return sum(isinstance(cell, int | float) for row in rows for cell in row)


def _text(cell: Any) -> str:
    if isinstance(cell, bool):
        return str(int(cell))
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="microseconds")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(str(cell).replace('"', "'").split())
