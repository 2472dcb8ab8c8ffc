"""Stretches that a study leaves out: those marked ``BAD…`` in a file, or listed by the user."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from streamer.core.errors import UserError
from streamer.core.events import Channel, Chunk
from streamer.core.records import Marker
from streamer.core.units import seconds_per
from streamer.runs.study.subjects import cells_of, is_named

_EDGE = 2.0
"""Seconds. The beat or the epoch that a stretch cuts through goes with it."""


@dataclass(frozen=True, slots=True)
class Exclusion:
    """Times are in seconds, on the clock of ``--start`` and ``--end``."""

    start: float
    end: float
    owner: str = ""
    """A subject or a file. Empty for all."""
    channel: str = ""
    """Empty for all."""

    def is_of(self, subject: str, file: str) -> bool:
        return not self.owner or is_named(self.owner, subject, file)

    def is_on(self, channel: Channel) -> bool:
        """A waveform and the series found in it are left out together."""
        raw, asked = (channel.parent or channel.name).casefold(), self.channel.casefold()
        return asked in ("", raw) or asked.rpartition(".")[0] == raw


def marked_bad(markers: Iterable[Marker]) -> list[Exclusion]:
    return [Exclusion(m.t, m.t + m.duration) for m in markers if m.is_bad]


def exclusions_from(text: str, name: str) -> tuple[Exclusion, ...]:
    """The rows of the table that ``--exclude`` names. `name` is for messages."""
    header, rows = cells_of(text, name)
    header = [re.sub(r"\W*\(s\)$", "", column.casefold()) for column in header]
    header = [{"onset": "start"}.get(column, column) for column in header]
    if not all({*names} & {*header} for names in (["subject", "file"], ["start"], _ENDS)):
        raise UserError(
            f"{name} needs the columns subject (or file), start and end (or duration), in "
            f"seconds. It has: {', '.join(header)}."
        )
    return tuple(
        _exclusion(dict(zip(header, row, strict=False)), f"{name}, row {number}")
        for number, row in enumerate(rows, 1)
    )


_ENDS = ("end", "duration")


def _exclusion(row: dict[str, str], where: str) -> Exclusion:
    last = "end" if row.get("end") or "duration" not in row else "duration"
    try:
        start, end = (float(row[column].replace(",", ".")) for column in ("start", last))
    except ValueError:
        raise UserError(f"{where}: start and {last} must be numbers of seconds.") from None
    end += start if last == "duration" else 0.0
    if not (math.isfinite(start) and start < end):
        raise UserError(f"{where}: the stretch must end after it starts. Correct it.")
    if not (owner := row.get("file") or row.get("subject")):
        raise UserError(f"{where} names no subject. Name one, or write * for all.")
    return Exclusion(start, end, "" if owner == "*" else owner, row.get("channel", ""))


class Excluded:
    """The stretches that are left out of one channel, with those that overlap joined."""

    def __init__(self, exclusions: Iterable[Exclusion], channel: Channel) -> None:
        self.spans = _joined((e.start, e.end) for e in exclusions if e.is_on(channel))
        self._widened = _joined((start - _EDGE, end + _EDGE) for start, end in self.spans)

    def within(self, start: float, end: float) -> list[tuple[float, float]]:
        """Their parts between two times."""
        return _clipped(self.spans, start, end)

    def share_kept(self, start: float, end: float) -> float:
        """The share of this time that is away from them, where a loss counts against the row."""
        near = _clipped(self._widened, start, end := max(end, start + 1e-3))
        return 1 - sum(last - first for first, last in near) / (end - start)

    def blank(self, chunk: Chunk) -> Chunk:
        """The chunk with their samples missing, so that no filter or cleaning learns from them."""
        if not self.spans:
            return chunk
        channel, ends = chunk.channel, chunk.times
        if ends is None:
            ends = chunk.t + np.arange(len(chunk.samples)) / (channel.rate or 1)
        starts = ends
        if channel.kind == "rr":  # An interval reaches back to the beat before.
            starts = ends - np.nan_to_num(chunk.samples) * (seconds_per(channel.unit) or 0)
        samples = chunk.samples.copy()
        for start, end in self.within(float(starts.min()), chunk.end + 1e-3):
            samples[(ends >= start) & (starts < end)] = np.nan
        return replace(chunk, samples=samples)


def _joined(spans: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    joined: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined


def _clipped(
    spans: list[tuple[float, float]], start: float, end: float
) -> list[tuple[float, float]]:
    parts = []
    for first, last in spans[bisect_right(spans, start, key=lambda span: span[1]) :]:
        if first >= end:
            break
        parts.append((max(first, start), min(last, end)))
    return parts
