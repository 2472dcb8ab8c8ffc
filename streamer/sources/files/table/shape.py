"""Finds the separator, the first row of data and the header above it."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from streamer.sources.files.options import SEPARATORS
from streamer.sources.files.source import Source
from streamer.sources.files.table.cells import is_absent, is_number, is_value
from streamer.sources.files.table.names import is_unit
from streamer.sources.files.table.stamps import is_stamp

COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/?[AV]\b)|%|//|```|~~~)")
ONE_COLUMN = "\n"
_DECORATION = re.compile(r'\s*(```|~~~|"?sep=|[-=+|:,;\s]+$)')
_WIDE_SIGNS = str.maketrans("（）［］\u00a0\u202f\u3000", "()[]   ")
_SAMPLE = 60
_MOST_COLUMNS = 4096
_LONGEST_NAME = 200


@dataclass(frozen=True, slots=True)
class Shape:
    separator: str
    """A space stands for any run of white space."""
    start: int
    """The index of the first line of data."""
    width: int
    titles: list[str]
    """One for each column, or none."""
    units: list[str]


def split(line: str, separator: str) -> list[str]:
    if separator == " " and '"' not in line:
        return line.split()
    if '"' not in line:
        return line.split(separator)
    if separator == ONE_COLUMN:
        return [line.strip().strip('"')]
    line = line.replace("\t", " ").strip() if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def _cells(line: str, separator: str) -> list[str]:
    """Trimmed, and without the empty ones at the end."""
    cells = [cell.strip()[:_LONGEST_NAME] for cell in split(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_shape(source: Source, lines: list[str], has_header: bool = True) -> Shape:
    """From the first lines of a file. The last of them show best what its rows look like."""
    sample = [line for line in lines[:2000] if re.search(r"\d", line) and not COMMENT.match(line)]
    sample = sample[-_SAMPLE:] if len(sample) > 2 * _SAMPLE else sample[len(sample) // 2 :]
    separator = _separator(source, lines, sample)
    rows = [row for line in sample if any(map(is_value, row := _cells(line, separator)))]
    if not rows:
        raise source.error("it has no rows of numbers. Check the export, or pass --separator.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width > _MOST_COLUMNS:
        raise source.error(f"its rows have {width:,} cells. Save one sample on each line.")
    numeric = [
        j
        for j in range(width)
        if 2 * sum(j < len(row) and is_value(row[j]) for row in rows) >= len(rows)
    ] or [next(j for j, cell in enumerate(rows[0]) if is_value(cell))]
    start = _first_row(lines, separator, numeric)
    above = [
        i
        for i in range(max(0, start - 2000), start)
        if _cells(lines[i], separator) and not _DECORATION.match(lines[i])
    ]
    # Rows with empty or damaged cells may stand between the header and the first sound row.
    damaged = 0
    while damaged < len(above) and _is_damaged_row(lines[above[-1 - damaged]], separator, numeric):
        damaged += 1
    if damaged and (damaged < len(above) or _mostly_values(lines[above[0]], separator)):
        start, above = above[-damaged], above[:-damaged]
    shape = Shape(separator, start, width, [], [])
    return _with_header(source, lines, shape, above) if has_header else shape


def _separator(source: Source, lines: list[str], sample: list[str]) -> str:
    if given := source.options.separator:
        return SEPARATORS.get(given, given)
    stated = re.fullmatch(r'"?sep=([^\w"])"?\W*', lines[0], re.I) if lines else None
    # A file that was saved again with another separator may have kept that line.
    last = "".join(sample[-1:])
    if stated and (stated[1] in last or not re.search(r"[;\t]|,.*,", last)):
        return stated[1]
    for sign in ";\t|":
        if sample and sum(sign in line for line in sample) >= 0.7 * len(sample):
            return sign

    def share_of_values(separator: str) -> float:
        rows = [[c for c in _cells(line, separator) if not is_absent(c)] for line in sample]
        if separator != ONE_COLUMN and sum(separator in s.strip() for s in sample) < 0.7 * len(
            sample
        ):
            return -1.0
        return sum(sum(map(is_value, row)) / len(row) for row in rows if row)

    best = max((",", ONE_COLUMN, " "), key=share_of_values)
    if best == "," and _commas_are_decimal(source, lines, sample):
        return ONE_COLUMN
    return best


def _commas_are_decimal(source: Source, lines: list[str], sample: list[str]) -> bool:
    """Whether lines such as 0,725 are one number each, or two."""
    pattern = re.compile(r"\s*[+−]?(-?\d{1,18})(?:,(\d{1,18})(e[+-]?\d+)?)?\s*", re.I)
    if not sample or sum(bool(pattern.fullmatch(s)) for s in sample) < 0.95 * len(sample):
        return False
    if source.options.decimal:
        return source.options.decimal == ","
    first = next(i for i, line in enumerate(lines) if pattern.fullmatch(line))
    if above := [line for line in lines[:first] if line.strip() and not COMMENT.match(line)]:
        cells = _cells(above[-1], ",")
        return len(cells) == 1 or is_unit(cells[1])
    pairs = [match for line in lines[:2000] if (match := pattern.fullmatch(line))]
    wholes = [int(pair[1]) for pair in pairs]
    if any(re.match(r"0\d", pair[2] or "") for pair in pairs):
        return True
    if wholes == sorted(wholes) and len(set(wholes)) > 2:
        return False
    if set(wholes) <= {0, 1, 2} or any(not pair[2] or pair[3] for pair in pairs):
        return True
    raise source.error(
        f"{lines[first].strip()} on line {first + 1} may be one number or two. Pass --decimal ',' "
        "if it is one, else --separator ','."
    )


def _first_row(lines: list[str], separator: str, numeric: list[int]) -> int:
    def is_row(line: str) -> bool:
        cells = _cells(line, separator)
        present = [cells[j] for j in numeric if j < len(cells) and not is_absent(cells[j])]
        return 2 * len(present) >= len(numeric) and all(map(is_value, present))

    filled = [i for i, line in enumerate(lines[:4000]) if line.strip() and not COMMENT.match(line)]
    for place, i in enumerate(filled):
        if is_row(lines[i]):
            following = [is_row(lines[k]) for k in filled[place : place + 10]]
            if 2 * sum(following) >= len(following):
                return i
    return next((i for i in filled if is_row(lines[i])), filled[0])


def _titles(line: str, shape: Shape) -> list[str]:
    line = re.sub(r"^\s*(#+|%+|//) *(?=[^\s,;])", "", line.translate(_WIDE_SIGNS))
    titles = _cells(line, shape.separator)
    if shape.separator == " " and len(titles) > shape.width:  # Names have spaces too.
        spaced = re.split(r"\s{2,}|\t", line.strip())
        titles = spaced if len(spaced) == shape.width else re.split(r"\s+(?![(\[])", line.strip())
    return [title.strip("'\" ")[:_LONGEST_NAME] for title in titles]


def _with_header(source: Source, lines: list[str], shape: Shape, above: list[int]) -> Shape:
    """`above` holds the indices of the lines that may be its header."""
    separator, start, width = shape.separator, shape.start, shape.width
    rows = [row for line in lines[start : start + 30] if (row := _cells(line, separator))]
    first = rows[0] if rows else [""]
    numbered = [str(n) for n in range(width)]
    if width > 1 and first in (numbered, ["", *numbered[:-1]]) and _is_pandas(rows):
        source.note(f"Line {start + 1} only numbers the columns, as pandas does: it is skipped.")
        return Shape(separator, start + 1, width, [], [])
    names = _titles(lines[above[-1]], shape) if above else []
    has_names = len(names) >= width and not any(map(is_value, names))
    if not has_names and _names_by_number(rows):
        source.note(f"Line {start + 1} is unlike those below it, and is taken as their names.")
        return Shape(separator, start + 1, width, (first + [""] * width)[:width], [])
    if not above:
        return Shape(separator, start, width, [], [])
    titles, units, line = _titles(lines[above[-1]], shape), [], above[-1]
    if len(above) > 1 and 2 * sum(map(is_unit, titles)) > sum(map(bool, titles)):
        upper = _titles(lines[above[-2]], shape)
        if len(upper) >= len(titles):
            titles, units, line = upper, [unit.strip("()[] ") for unit in titles], above[-2]
    if width == 1 and len(titles) == 1:
        if re.search(r"[:=]", titles[0]) or len(titles[0].split()) > 5:
            titles = []
    elif len(titles) < 2 or (
        len(titles) != width and (COMMENT.match(lines[line]) or separator == " ")
    ):
        titles = ["", *titles] if _lacks_row_names(titles, rows, lines[line]) else []
    elif len(titles) < width:
        if _lacks_row_names(titles, rows, lines[line]):
            titles, units = ["", *titles], units and ["", *units]
        elif sum(map(is_number, first)) > len(split(lines[line], separator)) and start == line + 1:
            raise source.error(
                f"line {line + 1} names {len(titles)} columns, but line {start + 1} has {width}. "
                "Name each column; if commas are also decimal marks, save it with semicolons."
            )
        elif 2 * len(titles) <= width or any(map(is_value, titles)):
            titles = []
    width = max(width, len(titles))
    titles, units = (row and (row + [""] * width)[:width] for row in (titles, units))
    return Shape(separator, start, width, titles, units if titles else [])


def _is_damaged_row(line: str, separator: str, numeric: list[int]) -> bool:
    cells = [cell.strip() for cell in split(line, separator)]
    if COMMENT.match(line) or len(cells) <= numeric[-1] or cells[0].endswith(("=", ":")):
        return False
    own = [cells[j] for j in numeric]
    values, absent = sum(map(is_value, own)), sum(map(is_absent, own))
    return values + absent == len(own) or 2 * values >= len(own)


def _mostly_values(line: str, separator: str) -> bool:
    cells = _cells(line, separator)
    return 2 * sum(is_value(cell) or is_absent(cell) for cell in cells) > len(cells)


def _is_pandas(rows: list[list[str]]) -> bool:
    """Whether a first row of 0, 1, 2… is unlike the rows below it."""
    return not rows[0][0] or (len(rows) > 1 and all("." in cell for cell in rows[1]))


def _names_by_number(rows: list[list[str]]) -> bool:
    """Whether the first row, such as ``Time,1,2`` or ``1,2,3``, is unlike all that follow."""
    if len(rows) < 10:
        return False
    first = rows[0]
    numbers = [number for cell in first if (number := _whole(cell)) is not None]
    words = [cell for cell in first if not (is_value(cell) or is_absent(cell))]
    if not numbers or len(set(numbers)) + len(words) < sum(map(bool, first)):
        return False
    if not (words or (len(numbers) > 1 and all(b == a + 1 for a, b in pairwise(numbers)))):
        return False
    for j, cell in enumerate(first):
        below = [row[j] for row in rows[1:] if j < len(row) and is_value(row[j])]
        wholes = [number for one in below if (number := _whole(one)) is not None]
        if cell and not below:
            return False
        if (own := _whole(cell)) is not None and 2 * len(wholes) > len(below):
            reach = 1 + max(wholes) - min(wholes)
            if min(wholes) - reach <= own <= max(wholes) + reach:
                return False
    return True


def _whole(cell: str) -> float | None:
    """The cell's value, if it is a whole number in any spelling."""
    try:
        return number if (number := float(cell)).is_integer() else None
    except ValueError:
        return None


def _lacks_row_names(titles: list[str], rows: list[list[str]], line: str) -> bool:
    """R writes no title over its row names, and a date and its clock time share one."""
    if not rows or len(titles) != len(rows[0]) - 1 or COMMENT.match(line):
        return False
    names = [row[0] for row in rows]
    return names == [str(n + 1) for n in range(len(names))] or is_stamp(names[0])
