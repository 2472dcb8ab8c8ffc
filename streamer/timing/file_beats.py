"""Gives each row of a file's beat series its time."""

import numpy as np
from numpy.typing import NDArray

from streamer.timing.arrays import Floats

_BEAT_JITTER = 0.1
"""Seconds. Stamps that differ from the intervals by more are too coarse to place each beat."""
_EXACT = 0.002
"""Seconds. Stamps that agree with the intervals this closely place each beat."""
_LONGEST_PAUSE = 2.0
"""Seconds. Without intervals, a step this short is a pause of the heart and never a gap."""
_LARGEST_VALUE = 1e9
"""A larger interval is a device's code for a missing one."""
_MOST_LOST = 1e12
"""It keeps the count of lost beats within an integer."""


class FileBeatTimer:
    """Times a file's beats by their stamps, else by their intervals, else at one a second.

    The thread that reads the file runs it.
    """

    def __init__(self, stamps: Floats | None, intervals: Floats | None) -> None:
        """From the first rows. Intervals are in seconds."""
        self._typical = 1.0
        self._tolerance = 3.0
        self._slack = 0.0
        """How far a beat may be from its stamp, where stamps are too coarse to place each."""
        steps = np.empty(0) if stamps is None else np.diff(stamps)
        moving = np.flatnonzero(steps > 0)
        if intervals is not None and len(
            usable := intervals[(intervals > 0) & (intervals < _LARGEST_VALUE)]
        ):
            self._typical = float(np.median(usable))
        elif len(moving):
            self._typical = float(np.median(steps[moving]))
        if len(moving) and intervals is not None:
            late = steps[moving] - self._usable(intervals)[1:][moving]
            jitter = float(np.quantile(np.abs(late), 0.9, method="lower"))
            if np.median(np.abs(late)) < _EXACT and np.mean(late < -_BEAT_JITTER) < 0.01:
                jitter = 0.0  # The stamps are exact, however many beats the device has dropped.
            self._tolerance = max(self._typical / 2, 2 * jitter)
            if jitter > _BEAT_JITTER:
                self._slack = self._tolerance + float(np.median(steps[moving]))
        elif len(moving):
            self._tolerance = max(
                _LONGEST_PAUSE, 2 * float(np.quantile(steps[moving], 0.9, method="lower"))
            )
        self._time: float | None = None
        self._sum = 0.0
        self._interval = self._typical
        self._last_known = 1.0

    def _usable(self, intervals: Floats) -> Floats:
        return np.where(np.abs(intervals) < _LARGEST_VALUE, np.maximum(intervals, 0), self._typical)

    def _held(self, intervals: Floats) -> Floats:
        """A missing interval lasts as long as the one before, which a live sender can know too."""
        lengths: Floats = np.r_[self._last_known, np.maximum(intervals, 0)]
        is_known = np.r_[True, np.abs(intervals) < _LARGEST_VALUE]
        lengths = lengths[np.maximum.accumulate(np.arange(len(lengths)) * is_known)]
        self._last_known = float(lengths[-1])
        return lengths[1:]

    def place(
        self, count: int, stamps: Floats | None, intervals: Floats | None
    ) -> tuple[Floats, NDArray[np.int64]]:
        """The times of the next rows, and how many beats were lost before each."""
        lengths = np.full(count, self._typical) if intervals is None else self._usable(intervals)
        if stamps is None:
            if intervals is not None:
                lengths = self._held(intervals)
            sums = np.cumsum(np.r_[self._sum, lengths])[1:]
            self._sum = float(sums[-1])
            return sums.round(6), np.zeros(count, np.int64)
        before = max(0.0, float(stamps[0].round(6))) if self._time is None else self._time
        times = np.maximum.accumulate(np.r_[before, stamps.round(6)])
        # Some devices stamp an interval's start, and others its end.
        accounted = np.maximum(lengths, np.r_[self._interval, lengths[:-1]])
        steps = np.diff(times)
        lost = np.clip(np.rint((steps - lengths) / max(self._typical, 1e-3)), 1, _MOST_LOST)
        self._time, self._interval = float(times[-1]), float(lengths[-1])
        missing = np.where(steps - accounted > self._tolerance, lost, 0).astype(np.int64)
        return self._spread(times[1:], lengths, missing) if self._slack else times[1:], missing

    def _spread(self, stamps: Floats, lengths: Floats, missing: NDArray[np.int64]) -> Floats:
        """Space the beats by their intervals, and keep them near their stamps."""
        times = []
        for stamp, length, lost in zip(stamps.tolist(), lengths.tolist(), missing, strict=True):
            due = max(stamp, self._sum) if lost else self._sum + length
            self._sum = min(max(due, stamp - self._slack), stamp + self._slack)
            times.append(self._sum)
        return np.round(times, 6)
