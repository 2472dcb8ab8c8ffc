"""What is wrong with an LSL sender's stamps before they are timed: their unit, and repeats."""

from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.timing.arrays import Flags, Floats

_UNITS = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_CALENDAR = (1e9, 5e9)
"""Unix seconds, from 2001 to 2128. No count from a power-on in seconds is a thousand times that."""
_REMEMBERED_SECONDS, _REMEMBERED_PULLS = 30.0, 200


def unix_unit(stamp: float) -> tuple[str, float] | None:
    """For Unix time in a smaller unit than seconds: its name, and how many make a second.

    >>> unix_unit(1.7e12), unix_unit(1.7e9)
    (('milliseconds', 1000.0), None)
    """
    low, high = _CALENDAR
    return next(((name, per) for name, per in _UNITS.items() if low <= stamp / per < high), None)


class Repeats:
    """Recognises samples that are sent again, with the same stamps and the same values."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, Floats, Floats]] = deque(maxlen=_REMEMBERED_PULLS)
        """For each pull: when it came, its stamps, and a checksum of each of its samples."""
        self._latest = -np.inf
        self._shares_stamps = False
        """Whether different samples have had one stamp, as where a chunk is stamped whole."""

    def among(self, samples: NDArray[Any], stamps: Floats, arrived: float) -> Flags | None:
        """Which of these are repeats. None if none is."""
        recent, sums = self._recent, np.asarray(np.nansum(samples, axis=1), np.float64)
        while recent and recent[0][0] < arrived - _REMEMBERED_SECONDS:
            recent.popleft()
        is_rising = stamps[0] > self._latest and bool((stamps[1:] > stamps[:-1]).all())
        repeats = None if is_rising else self._search(stamps, sums)
        self._latest = max(self._latest, float(stamps.max()))
        recent.append((arrived, stamps, sums))
        return repeats

    def _search(self, stamps: Floats, sums: Floats) -> Flags | None:
        first = float(stamps.min())
        earlier = [pull for pull in self._recent if pull[1][-1] >= first]
        same_stamp = np.isin(np.concatenate([[], *(pull[1] for pull in earlier)]), stamps)
        their_sums = np.concatenate([[], *(pull[2] for pull in earlier)])[same_stamp]
        if not np.isin(their_sums, sums).any() and len(np.unique(stamps)) == len(stamps):
            return None  # They only overlap, as those of a sender with jitter do.
        seen = {run for _, *pull in earlier for _, run in _runs(*pull)}
        repeats = np.zeros(len(stamps), np.bool_)
        for start, run in _runs(stamps, sums):
            stamp, values = run
            half, size = len(values) // 2, len(values)
            self._shares_stamps |= len(set(values)) > 1
            # Where stamps are shared, a few equal values prove nothing.
            is_telling = len(set(values)) > 2 or not self._shares_stamps
            if is_telling and run in seen:
                repeats[start : start + size] = True
            elif (
                is_telling
                and values[:half] == values[half:]
                and (half == 1 or len(set(values)) > 1)
            ):
                repeats[start + half : start + size] = True
                seen.add((stamp, values[:half]))
            seen.add(run)
        return repeats if repeats.any() else None


def _runs(stamps: Floats, sums: Floats) -> list[tuple[int, tuple[float, tuple[float, ...]]]]:
    """Each run of samples that share a stamp: where it starts, and its stamp and checksums."""
    edges = [0, *(np.flatnonzero(np.diff(stamps)) + 1).tolist(), len(stamps)]
    times, values = stamps.tolist(), sums.tolist()
    return [(a, (times[a], tuple(values[a:b]))) for a, b in pairwise(edges)]
