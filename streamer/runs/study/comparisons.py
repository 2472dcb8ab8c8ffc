"""What is compared across a study's rows: running sums for its figures, and its warnings."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from algorithms.diffusion.mdea import MDEAResult
from algorithms.jit import Floats
from streamer.runs.study.measuring import Measurement

UNEQUAL = 2.0
"""Segments are of very different lengths when one has over this many times the samples."""

Line = tuple[str, str]
"""A group and a segment's name."""


@dataclass(slots=True)
class Pool:
    """The rows of one channel, across recordings, that have an index."""

    kind: str
    curves: dict[Line, dict[str, tuple[Floats, int]]] = field(default_factory=dict)
    """For each line of the figure and each subject, the sum of its curves and their number."""
    example: tuple[str, MDEAResult] | None = None
    """The first MDEA, and a title that says what it is of."""
    fewest: float = math.inf
    most: float = 0
    """This and `fewest` count the samples of the segments that were measured whole."""
    windowed: int = 0

    def add_curves(self, line: Line, subject: str, total: Floats, count: int) -> None:
        sums = self.curves.setdefault(line, {})
        before, counted = sums.get(subject, (np.zeros_like(total), 0))
        shared = min(len(before), len(total))  # Sessions may have had different scales.
        sums[subject] = before[:shared] + total[:shared], counted + count

    def merge(self, other: "Pool") -> None:
        for line, subjects in other.curves.items():
            for subject, sums in subjects.items():
                self.add_curves(line, subject, *sums)
        self.example = self.example or other.example
        self.fewest, self.most = min(self.fewest, other.fewest), max(self.most, other.most)
        self.windowed += other.windowed


class Comparisons:
    """Pools rows by channel. One thread uses it. It keeps curves only if `figures` is set."""

    def __init__(self, *, figures: bool) -> None:
        self._figures = figures
        self._pools: dict[tuple[str, str], Pool] = {}
        self._spellings: dict[str, str] = {}
        self._repeated_kinds: set[str] = set()

    def add(self, subject: str, group: str, results: list[Measurement]) -> None:
        """Take the measurements of one subject in one recording."""
        kinds = Counter(kind for _, kind in {(r.channel.name, r.channel.kind) for r in results})
        self._repeated_kinds |= {kind for kind, count in kinds.items() if count > 1}
        for result in results:
            channel, segment = result.channel, result.segment
            name = self._spellings.setdefault(channel.name.casefold(), channel.name)
            pool = self._pools.setdefault((name, channel.kind), Pool(channel.kind))
            if result.example and not pool.example:
                first = "" if result.windows is None else ", first window"
                title = f"{result.channel.subject}, {channel.name}: {segment.name}{first}"
                pool.example = title, result.example
            if result.quality != "ok":
                continue
            if result.windows is None:
                pool.fewest, pool.most = min(pool.fewest, result.n), max(pool.most, result.n)
            else:
                pool.windowed += 1
            if self._figures:
                pool.add_curves((group, segment.name), subject, np.array(result.curve, float), 1)

    def pools(self) -> dict[str, Pool]:
        """By channel. Recordings that each have one channel of a kind may name it differently."""
        names_of = Counter(kind for _, kind in self._pools)
        uses = Counter(name for name, _ in self._pools)
        merged: dict[str, Pool] = {}
        for (name, kind), pool in self._pools.items():
            if names_of[kind] > 1 and kind not in self._repeated_kinds:
                name = kind
            elif uses[name] > 1:
                name = f"{name} ({kind})"
            merged.setdefault(name, Pool(kind)).merge(pool)
        return merged

    def warnings(self) -> Iterator[str]:
        pools = self.pools()
        if uneven := {name: p for name, p in pools.items() if p.most > UNEQUAL * p.fewest}:
            name, pool = next(iter(uneven.items()))
            others = f", and so in {len(uneven) - 1} more channels" if len(uneven) > 1 else ""
            yield (
                f"The segments differ much in length: n is from {pool.fewest:,} to {pool.most:,} "
                f"in {name}{others}. The index and δ depend on length, so compare equal ones: "
                "see --end and --by SECONDS."
            )
        if mixed := [name for name, pool in pools.items() if pool.windowed and pool.most]:
            yield (
                f"In {', '.join(mixed[:8])}{' and more' * (len(mixed) > 8)}, the segments differ "
                "so much in length that some were measured whole and others by their windows. "
                "Compare only rows with the same `method`."
            )
