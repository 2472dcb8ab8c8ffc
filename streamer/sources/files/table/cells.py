"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from streamer.sources.files.source import Source
from streamer.sources.files.table.names import UNIT
from streamer.sources.files.table.stamps import is_stamp
from streamer.timing.arrays import Floats

_ABSENT = re.compile(
    r"|-+|[–—?.*]|[+-]?(nan|inf(inity)?|∞)|n/?a|nat|null|none|<na>|#[a-z/0]+[!?]|#n/[av]|#nv", re.I
)
_NUMBER = re.compile(rf"([+\-−]?(?:\d[\d.,'’]{{0,40}}|[.,]\d+)(?:e[+-]?\d+)?)\s*({UNIT})?", re.I)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_LAST_MARK = re.compile(r"([.,])\d+(?:e[+-]?\d+)?$", re.I)
_SPACERS = str.maketrans({"−": "-", "'": None, "’": None, " ": None})
_OTHER = {".": ",", ",": "."}


def is_absent(cell: str) -> bool:
    return bool(_ABSENT.fullmatch(cell))


def _signed(cell: str) -> str:
    """In plain digits, with its sign in front: a spreadsheet may show -5 as (5) or 5-."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", re.sub("[\u00a0\u202f]", "", cell))
    if cell.startswith("(") and cell.endswith(")"):
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_signed(cell))) and (cell.count(".") < 2 or not is_stamp(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def evident_decimal_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark, if a cell shows it: 0,725 and 12,5 do, but 1,023 may be a thousand."""
    marks: Counter[str] = Counter()
    for cell in cells:
        if ("." in cell or "," in cell) and (match := _NUMBER.fullmatch(cell.strip())):
            last = _LAST_MARK.search(match[1])
            if last and not _GROUPED[last[1]].fullmatch(match[1]):
                marks[last[1]] += 1
                if marks[last[1]] == 20:
                    break
    return marks.most_common(1)[0][0] if marks else None


def _mark_by_size(cells: Sequence[str]) -> str | None:
    """The mark of 672.222 is decimal, if it stands among whole numbers such as 700."""
    wholes = [int(cell) for cell in cells if re.fullmatch(r"\s*-?\d{3}\s*", cell)]
    for mark, grouped in _GROUPED.items() if wholes else ():
        fronts = [int(c.partition(mark)[0]) for c in cells if grouped.fullmatch(c.strip())]
        if fronts and np.median(np.abs(fronts)) > np.median(np.abs(wholes)) / 10:
            return mark
    return None


class Numbers:
    """Reads one column. What is no number becomes NaN, and the user is told."""

    def __init__(self, source: Source, name: str, head: Sequence[str], mark: str | None) -> None:
        """`mark` is the decimal mark of the file's other columns."""
        self._source, self._name = source, name
        self._mark = source.options.decimal or evident_decimal_mark(head) or mark
        self._mark = self._mark or _mark_by_size(head[:2000])
        units = [match[2] for cell in head[:50] if (match := _NUMBER.fullmatch(cell.strip()))]
        self.unit: str = Counter(units).most_common(1)[0][0] or "" if units else ""
        """Typed beside each number."""
        # Points are decimal, unless 1.023 stands among numbers such as 987.
        self._points_may_group = self._mark is None and any(
            re.fullmatch(r"\s*\d{3}\s*", cell) for cell in head[:2000]
        )
        self._absent = self._unreadable = 0
        self._example = ""

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        try:
            values = np.array(self._plain(cells), np.float64)
        except ValueError:
            values = np.array([self._one(*pair) for pair in zip(cells, lines, strict=True)])
        values[np.isinf(values)] = np.nan
        self._absent += int(np.isnan(values).sum())
        return values

    def report(self, skipped_rows: int = 0) -> None:
        """Tell the user of missing values. The cells of `skipped_rows` are none."""
        if (empty := self._absent - self._unreadable - skipped_rows) > 0:
            self._source.note(
                f"{self._name} has {empty:,} empty cell(s), which are missing values, not zeros.",
                f"empty cells of {self._name}",
            )
        if self._unreadable:
            self._source.note(
                f"{self._name} has {self._unreadable:,} cell(s) that are not numbers, the first "
                f"{self._example}. Each is a gap.",
                f"cells of {self._name}",
            )

    def _plain(self, cells: Sequence[str]) -> Sequence[str]:
        if self._mark != "," and not self._points_may_group:
            return cells
        if "." in (text := "\n".join(cells)):
            raise ValueError("a point needs a closer look")
        return text.replace(",", ".").split("\n") if self._mark and cells else cells

    def _one(self, cell: str, line: int) -> float:
        try:
            if "." not in cell or not (self._mark == "," or self._points_may_group):
                return float(cell)
        except ValueError:
            pass
        if not (cell := cell.strip()) or is_absent(cell):
            return math.nan
        match = _NUMBER.fullmatch(_signed(cell).replace(" ", ""))
        # A cell in another unit than its column's is not a number of this column.
        if match and (
            not match[2] or match[2].lower() in (self._fold(self.unit), *self._named_units())
        ):
            try:
                return float(self._with_point(match[1].translate(_SPACERS), line))
            except ValueError:
                pass
        self._unreadable += 1
        self._example = self._example or f"{cell[:30]!r} on line {line}"
        return math.nan

    @staticmethod
    def _fold(unit: str) -> str:
        return unicodedata.normalize("NFKC", unit).replace(" ", "").lower()

    def _named_units(self) -> list[str]:
        return re.findall(r"[^\W_]+", self._fold(self._name))[1:]

    def _with_point(self, number: str, line: int) -> str:
        last = _LAST_MARK.search(number)
        if not last:
            return number
        mark = last[1]
        if _GROUPED[mark].fullmatch(number):
            if self._mark == _OTHER[mark] or number.count(mark) > 1:
                return number.replace(mark, "")
            if self._mark is None and (mark == "," or self._points_may_group):
                raise self._source.error(
                    f"{number} on line {line} may be {number.replace(mark, '')} or a decimal "
                    f"fraction. Pass --decimal '{mark}' if it is a fraction, else --decimal "
                    f"'{_OTHER[mark]}'."
                )
        return number.replace(_OTHER[mark], "").replace(mark, ".")
