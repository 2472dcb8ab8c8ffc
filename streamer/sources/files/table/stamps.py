"""Dates and clock times, in seconds. The machine's own time zone plays no part."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime

import numpy as np

from streamer.sources.files.source import Source
from streamer.timing.arrays import Floats

DAY = 86_400.0
_EPOCH = datetime(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?\.?[ -]{_MONTH}[ -](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
_STAMP = re.compile(
    rf"['\[]*(?:(?P<date>{_DATE}),?[T\s_/]*)?"
    r"(?:(?<!\d)(?P<a>\d{1,4}):(?P<b>[0-5]?\d)(?::(?P<c>[0-6]?\d))?(?:[.,:](?P<fraction>\d{1,12}))?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>(?:z|utc|gmt)?(?:[+-]\d\d(?::?\d\d)?)?)"
    rf"(?:\s+(?P<later>{_DATE}))?)?[\]']*",
    re.I | re.A,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?")


def _match(cell: str) -> re.Match[str] | None:
    match = _STAMP.fullmatch(cell.strip().replace("\u202f", " ")) if len(cell) < 80 else None
    return match if match and (match["date"] or match["a"]) else None


def is_stamp(cell: str) -> bool:
    return _match(cell) is not None


def has_clock(cell: str) -> bool:
    return bool((match := _match(cell)) and match["a"])


def has_date(cell: str) -> bool:
    return bool((match := _match(cell)) and (match["date"] or match["later"]))


def _midnight(text: str, order: str) -> float:
    """The Unix time at which a date begins, or NaN if there is no such date."""
    numbers = [int(part) for part in re.findall(r"\d+", text)]
    if name := re.search(r"[a-z]{3}", text.lower()):
        (day, year), month = numbers, _MONTHS.index(name[0]) + 1
    elif re.match(r"\d{4}", text):
        year, month, day = numbers
    else:
        day, month, year = numbers if order == "dmy" else (numbers[1], numbers[0], numbers[2])
    try:
        year += 0 if year > 99 else 1900 if year >= 70 else 2000
        return (date(year, month, day) - _EPOCH.date()).days * DAY
    except ValueError:
        return math.nan


class Stamps:
    """Reads one column, as Unix times if it has dates."""

    def __init__(self, source: Source, head: Sequence[str]) -> None:
        self._source = source
        # The ends are enough to see a date change, and whether the day or the month moved.
        sample = [*head[:50], *head[50 :: len(head) // 200 + 1], *head[-1:]]
        matches = [match for cell in sample if (match := _match(cell))]
        dates = list(dict.fromkeys(filter(None, (m["date"] or m["later"] for m in matches))))
        self._midnights: dict[str, float] = {}
        self._fixed: float | None = None
        """With dates whose order is not known, the first one's midnight stands for all."""
        self._ambiguous_date = ""
        self.dated = bool(dates)
        self._order = source.options.date_order or (self._settle_order(dates) if dates else "dmy")
        self._zoned = any(match["zone"] for match in matches)
        self.wrap = None if dates and self._fixed is None else DAY
        if not dates and all(match["c"] is None and not match["half"] for match in matches):
            self.wrap = 3600.0  # A spreadsheet shows times with fractions as minutes and seconds.

    def _settle_order(self, dates: list[str]) -> str:
        days = {order: [_midnight(text, order) for text in dates] for order in ("dmy", "mdy")}
        if not re.fullmatch(r"\d\d?[-/]\d\d?[-/]\d+", dates[0]):  # With points, the day is first.
            return "dmy"
        spans = {
            o: math.inf if any(map(math.isnan, d)) else max(d) - min(d) for o, d in days.items()
        }
        if spans["dmy"] != spans["mdy"]:
            return min(spans, key=lambda order: spans[order])
        self.dated = days["dmy"][0] == days["mdy"][0]
        self._fixed = days["dmy"][0] if self.dated else 0.0
        self._ambiguous_date = "" if self.dated else dates[0]
        return "dmy"

    def report(self) -> None:
        if self._ambiguous_date:
            self._source.note(
                f"{self._ambiguous_date} may have the day or the month first, so only the clock "
                "times are used. Pass --date-order dmy or mdy to have dates on the readings."
            )
        elif self.dated and not self._zoned:
            self._source.note_no_zone()

    def read(self, cells: Sequence[str]) -> Floats:
        if cells and _ISO.fullmatch(cells[0]) and min(map(len, cells)) >= 19:
            try:
                seconds = [(datetime.fromisoformat(c) - _EPOCH).total_seconds() for c in cells]
                return np.array(seconds)
            except (ValueError, TypeError):  # Not all are ISO, or not all without a zone.
                pass
        return np.array([self._one(cell) for cell in cells], np.float64)

    def _one(self, cell: str) -> float:
        match = _match(cell)
        if match is None or match["a"] is None:
            return math.nan
        text, half, zone = match["date"] or match["later"], match["half"], match["zone"]
        parts = [int(match["a"]), int(match["b"]), int(match["c"] or 0)]
        if match["c"] is None and not (text or half):
            parts = [0, *parts[:2]]
        if half:
            parts[0] = parts[0] % 12 + (12 if half.lower() == "pm" else 0)
        seconds = parts[0] * 3600 + parts[1] * 60 + parts[2] + float(f"0.{match['fraction'] or 0}")
        if zone and (offset := re.search(r"([+-])(\d\d):?(\d\d)?", zone)):
            seconds -= int(f"{offset[1]}1") * (int(offset[2]) * 3600 + int(offset[3] or 0) * 60)
        if self._fixed is not None:
            return self._fixed + seconds
        if not text:
            return math.nan if self.dated else seconds
        if text not in self._midnights:
            self._midnights[text] = _midnight(text, self._order)
        return self._midnights[text] + seconds
