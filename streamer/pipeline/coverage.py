"""How much of the stretch that a window covers is really in it."""

from collections import Counter, deque
from collections.abc import Iterable

from algorithms.state import State
from streamer.core.records import Quality
from streamer.pipeline.analysis import MOST_MISSING

JOIN = 2
"""A gap in a beat series counts as at most so many abnormal beats. Many short gaps raise `sampen`
where a few long ones do not."""


def chief_fault(
    held: int, holes: Iterable[tuple[int, Quality]], most_missing: float
) -> Quality | None:
    """Why `held` values cannot be measured across these holes, each a count and a reason.

    Whole runs of beats that never arrived hardly bias what is left, so they may take up to
    `most_missing`. Abnormal beats, bad signal and the joins themselves share `MOST_MISSING`.
    """
    lost: Counter[Quality] = Counter()
    harm: Counter[Quality] = Counter()
    for count, why in holes:
        lost[why] += count
        harm[why] += min(count, JOIN) if why == "gap" else count
    for reasons, most in ((lost, most_missing), (harm, MOST_MISSING)):
        if (total := reasons.total()) and total / (held + total) > most:
            return reasons.most_common(1)[0][0]
    return None


class Coverage:
    """Counts what a window holds and what was lost in it, in samples of a waveform or in beats."""

    kept: State[int]
    """How many were kept since the window was last emptied."""
    lost_since: State[int]
    """How many were lost since the latest one that was kept."""
    _lost: State[int]
    _holes: State[deque[tuple[int, int, Quality]]]

    def __init__(self, size: int, most_missing: float = MOST_MISSING) -> None:
        self.size, self._most_missing = size, most_missing
        self.kept = 0
        self.lost_since = 0
        self._lost = 0
        self._holes = deque()

    def keep(self, count: int) -> bool:
        """True if the window must first be emptied, as when too much was lost to join across."""
        if self.lost_since and self.lost_since > self._most_missing * self.size:
            self.clear()
        afresh = not self.kept
        self.kept += count
        self.lost_since = 0
        holes = self._holes
        while holes and holes[0][0] <= max(0, self.kept - self.size):
            self._lost -= holes.popleft()[1]
        return afresh

    def lose(self, count: int, why: Quality, *, patched: bool = False) -> None:
        """Count a loss. `patched` samples were filled in, so they leave `lost_since` as it is."""
        self._lost += count
        self.lost_since += 0 if patched else count
        # A loss longer than the window is kept as one hole, so that memory stays bounded.
        endless = self.lost_since > self.size
        if self._holes and (endless or self._holes[-1][::2] == (self.kept, why)):
            count += self._holes.pop()[1]
        self._holes.append((self.kept, count, why))

    def clear(self) -> None:
        self.kept = self._lost = 0
        self._holes.clear()

    @property
    def held(self) -> int:
        return self.kept if self.kept < self.size else self.size

    @property
    def extent(self) -> int:
        """From the window's first sample to the present."""
        return self.held + self._lost

    @property
    def missing(self) -> float:
        return self._lost / self.extent if self._lost else 0.0

    @property
    def fault(self) -> Quality | None:
        """The chief reason, if too much is missing."""
        if self.missing <= min(MOST_MISSING, self._most_missing):
            return None
        return chief_fault(self.held, (hole[1:] for hole in self._holes), self._most_missing)
