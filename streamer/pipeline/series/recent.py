"""The measures of a heart's latest beats, which answer within a minute to an abrupt change."""

import math
from collections import deque

from algorithms.heart.cleaning import INTERVALS_MS
from algorithms.heart.rate import MOST_SCATTER, RATE_BEATS, heart_rate
from algorithms.heart.rhythm import NOISE
from algorithms.heart.short_window import EARLIER_BEATS, heart_rate_rise, short_entropy
from algorithms.jit import Floats
from algorithms.ring import RingBuffer
from algorithms.state import State
from streamer.core.records import Quality

RHYTHM_BEATS = 64
"""`irregularity` is a share of this many beats."""
LONG_HOLE = 15.0
"""Seconds. The beats before such a hole tell neither the rate now, nor how abruptly it changed."""
_ALL_BEATS = (1 << RHYTHM_BEATS) - 1
_RATE_BEATS = (1 << RATE_BEATS) - 1


class RecentBeats:
    """Gives `heart_rate`, `irregularity`, `sampen_fast` and `heart_rate_rise` for a `Series`.

    Each is None unless its own beats can be trusted, so that rules may use it whenever it is given.
    """

    kept: State[RingBuffer]
    """The normal intervals, in ms. The series extends and clears it with its windows."""
    _since_hole: State[int]
    """How many of those came since a long hole."""
    _kept_at: State[float]
    _intervals: State[deque[float]]
    """The readable intervals, normal or not."""
    _read_at: State[float]
    # One bit for each of the latest beats, the newest lowest.
    _irregular: State[int]
    _unreadable: State[int]
    _spoiled: State[int]
    """Like `_unreadable`, but only of the beats that arrived: a hole casts no doubt on those."""

    def __init__(self) -> None:
        self.kept = RingBuffer(EARLIER_BEATS[1])
        self._intervals = deque(maxlen=RHYTHM_BEATS)
        self._kept_at = self._read_at = -math.inf
        self._irregular = self._spoiled = self._since_hole = 0
        self._unreadable = _ALL_BEATS

    def add(self, t: float, interval: float, verdict: Quality) -> None:
        """Take in an interval whose timing was judged, whether or not it is a normal one."""
        if verdict == "noisy" or not INTERVALS_MS[0] <= interval <= INTERVALS_MS[1]:
            self.skip(1, "noisy")
            return
        if t - self._read_at > LONG_HOLE:
            self._intervals.clear()
        self._read_at = t
        self._intervals.append(interval)
        self._irregular = (self._irregular << 1 | (verdict == "irregular")) & _ALL_BEATS
        self._unreadable = self._unreadable << 1 & _ALL_BEATS
        self._spoiled = self._spoiled << 1 & _RATE_BEATS
        if verdict == "ok":
            self._since_hole = 1 if t - self._kept_at > LONG_HOLE else self._since_hole + 1
            self._kept_at = t

    def skip(self, count: int, why: Quality) -> None:
        """Count beats that were missing, or lay in bad signal."""
        count = min(count, RHYTHM_BEATS)
        skipped = (1 << count) - 1
        self._irregular = self._irregular << count & _ALL_BEATS
        self._unreadable = (self._unreadable << count | skipped) & _ALL_BEATS
        if why != "gap":
            self._spoiled = (self._spoiled << count | skipped) & _RATE_BEATS

    def measures(self, t: float, *, has_window: bool) -> dict[str, float | None]:
        """`has_window` is whether enough of the recent beats were normal to measure them."""
        rate = irregularity = entropy = rise = math.nan
        most_spoiled = min(RATE_BEATS / 2, len(self._intervals))
        if self._spoiled.bit_count() <= most_spoiled and t - self._read_at <= LONG_HOLE:
            # Fibrillation keeps its rate up to the scatter at which it would have been noise.
            most_scatter = NOISE.scatter if self._irregular else MOST_SCATTER
            rate = heart_rate(list(self._intervals), most_scatter=most_scatter)
        if self._unreadable.bit_count() < RHYTHM_BEATS / 2:
            irregularity = self._irregular.bit_count() / RHYTHM_BEATS
        if has_window:
            kept: Floats = self.kept.latest(self._since_hole)
            entropy, rise = short_entropy(kept), heart_rate_rise(kept)
        return {
            "heart_rate": _rounded(rate, 1),
            "heart_rate_rise": _rounded(rise, 4),
            "sampen_fast": _rounded(entropy, 4),
            "irregularity": _rounded(irregularity, 3),
        }


def _rounded(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None
