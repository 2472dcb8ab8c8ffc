"""How a recording is cut into segments: not at all, at its markers, or into epochs."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, Self, get_args

from streamer.core.errors import UserError
from streamer.core.events import Chunk
from streamer.core.records import Marker
from streamer.runs.study.exclusions import Exclusion, marked_bad

WHOLE = "whole"
UNMARKED = "before the first marker"
EPOCH, ALL_EPOCHS = "epoch", "all epochs"
Method = Literal["auto", "whole", "windows"]
SHORTEST_EPOCH = 1.0
"""Seconds. Waveforms are judged a second at a time."""


@dataclass(frozen=True, slots=True)
class Plan:
    """What the user asked for. Times are in seconds from the start of each recording."""

    by: Literal["marker"] | float | None = None
    start: float | None = None
    end: float | None = None
    method: Method = "auto"
    pool: bool = False
    surrogates: int = 0
    exclusions: tuple[Exclusion, ...] = ()
    """Of every recording."""
    examples: bool = False
    """Keep the series that MDEA's figures are drawn from."""
    previews: bool = False
    """Keep a small picture of each channel."""

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise UserError(f"--method cannot be {self.method!r}. Give auto, whole or windows.")
        if not isinstance(self.surrogates, Integral) or not 0 <= self.surrogates <= 100_000:
            raise UserError(
                f"--surrogates cannot be {self.surrogates!r}. Give a count, such as 99."
            )
        for flag, t in (("--start", self.start), ("--end", self.end)):
            if t is not None and not math.isfinite(t):
                raise UserError(f"{flag} cannot be {t}. Give seconds from the recording's start.")
        if self.start is not None and self.end is not None and self.start >= self.end:
            raise UserError(f"--end must come after --start, not at {self.end:g} s.")


def cut_by(by: str | float | None) -> Literal["marker"] | float | None:
    """What the value of ``--by`` means."""
    if by is None:
        return None
    if str(by).lower() in ("marker", "markers"):
        return "marker"
    try:
        seconds = float(by)
    except (TypeError, ValueError):
        seconds = math.nan
    if not SHORTEST_EPOCH <= seconds < math.inf:
        raise UserError(
            f"--by cannot be {by!r}. Give 'marker', or the seconds in an epoch, from "
            f"{SHORTEST_EPOCH:g} up. A column named condition, phase or stage counts as markers."
        )
    return seconds


@dataclass(frozen=True, slots=True, order=True)
class Segment:
    """A stretch of time from `start` up to `end`, which may lie beyond the recording's end."""

    start: float
    end: float
    name: str


class Extents(dict[str, tuple[float, float]]):
    """When each raw channel starts and ends, by its name."""

    def add(self, chunk: Chunk) -> None:
        first, last = self.get(chunk.channel.name, (math.inf, -math.inf))
        self[chunk.channel.name] = min(first, chunk.t), max(last, chunk.end)

    @property
    def last(self) -> float:
        return max((last for _, last in self.values()), default=-math.inf)

    @classmethod
    def of(cls, chunks: Iterable[Chunk]) -> Self:
        extents = cls()
        for chunk in chunks:
            extents.add(chunk)
        return extents


class Segments:
    """The segments of one subject's recording, looked up by time.

    `first` is when the recording starts, and `extents` when each raw channel starts and ends, if
    that is known. Markers in a row with the same text, like a sleep stage that is scored every
    30 s, make one segment. `listed` are those of the plan's exclusions that are this subject's.
    """

    def __init__(
        self,
        plan: Plan,
        markers: Sequence[Marker] = (),
        first: float = 0.0,
        extents: Extents | None = None,
        listed: Iterable[Exclusion] = (),
    ) -> None:
        self.plan, self.exclusions = plan, [*listed, *marked_bad(markers)]
        self.start = first if plan.start is None else plan.start
        self.end = math.inf if plan.end is None else plan.end
        self.first, self.extents = first, extents or Extents()
        self.at_markers = plan.by == "marker"
        self._epoch = None if plan.by == "marker" else plan.by
        names = {self.start: UNMARKED if self.at_markers else _name_of_span(plan)}
        for marker in sorted(markers if self.at_markers else (), key=lambda marker: marker.t):
            if marker.t < self.end and not marker.is_bad:
                names[max(self.start, marker.t)] = marker.text
        self._starts: list[float] = []
        self._names: list[str] = []
        for t, name in names.items():
            if self._names[-1:] != [name]:
                self._starts.append(t)
                self._names.append(name)
        self._bouts: dict[str, list[Segment]] = {}
        for bout in self.within(self.start, self.end) if self.at_markers and plan.pool else ():
            self._bouts.setdefault(bout.name, []).append(bout)

    @property
    def joins_bouts(self) -> bool:
        """Whether the segments of one name, such as the bouts of a sleep stage, make one row."""
        return bool(self._bouts)

    def bouts(self, segment: Segment) -> list[Segment]:
        """The segments that share this one's row."""
        return self._bouts.get(segment.name, [segment])

    def row_of(self, segment: Segment) -> Segment:
        """From the start of the first of those to the end of the last."""
        bouts = self.bouts(segment)
        return Segment(bouts[0].start, bouts[-1].end, segment.name)

    def at(self, t: float) -> Segment | None:
        """The segment that holds the time `t`, if any does."""
        if not self.start <= t < self.end:
            return None
        if self._epoch:
            number = math.floor((t - self.start) / self._epoch)
            number += self.start + (number + 1) * self._epoch <= t  # The division rounded down.
            low, high = (self.start + n * self._epoch for n in (number, number + 1))
            return Segment(low, min(high, self.end), f"{EPOCH} {number + 1}")
        i = bisect_right(self._starts, t)
        end = self._starts[i] if i < len(self._starts) else self.end
        return Segment(self._starts[i - 1], end, self._names[i - 1])

    def within(self, start: float, end: float) -> Iterator[Segment]:
        """The segments that overlap the time from `start` up to `end`."""
        t = max(start, self.start)
        while t < end and (segment := self.at(t)):
            yield segment
            t = segment.end

    def covered(self, segment: Segment, channel: str) -> tuple[float, float]:
        """When a raw channel starts and ends within a segment. The end may be infinite."""
        first, last = self.extents.get(channel, (self.first, math.inf))
        return max(segment.start, first), min(segment.end, last)


def _name_of_span(plan: Plan) -> str:
    if plan.end is not None:
        return f"{plan.start or 0:g} to {plan.end:g} s"
    return WHOLE if plan.start is None else f"from {plan.start:g} s"
