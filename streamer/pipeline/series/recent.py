"""The measures of a heart's latest beats, which answer within a minute to an abrupt change."""

import math
from collections import deque

from algorithms.heart.cleaning import INTERVALS_MS
from algorithms.heart.short_window import EARLIER_BEATS, heart_rate_rise, short_entropy
from algorithms.jit import Floats
from algorithms.ring import RingBuffer
from algorithms.state import State
from streamer.core.records import Quality

RATE_BEATS = 12
"""Heart rate is taken over this many intervals, less the shortest and the longest sixth of them."""
RHYTHM_BEATS = 64
"""`irregularity` is a share of this many beats."""
_ALL_BEATS = (1 << RHYTHM_BEATS) - 1


class RecentBeats:
    """Gives `heart_rate`, `irregularity`, `sampen_fast` and `heart_rate_rise` for a `Series`.

    Each is None unless its own beats can be trusted, so that rules may use it whenever it is given.
    """

    kept: State[RingBuffer]
    """The normal intervals, in ms. The series extends and clears it with its windows."""
    _intervals: State[deque[float]]
    # One bit for each of the latest beats, the newest lowest.
    _irregular: State[int]
    _unreadable: State[int]

    def __init__(self) -> None:
        self.kept = RingBuffer(EARLIER_BEATS[1])
        self._intervals = deque(maxlen=RATE_BEATS)
        self._irregular, self._unreadable = 0, _ALL_BEATS

    def add(self, interval: float, verdict: Quality) -> None:
        """Take in an interval whose timing was judged, whether or not it is a normal one."""
        if not INTERVALS_MS[0] <= interval <= INTERVALS_MS[1]:
            self.skip(1)
            return
        self._intervals.append(interval)
        self._irregular = (self._irregular << 1 | (verdict == "irregular")) & _ALL_BEATS
        self._unreadable = self._unreadable << 1 & _ALL_BEATS

    def skip(self, count: int) -> None:
        """Count beats that were missing, or lay in bad signal."""
        count = min(count, RHYTHM_BEATS)
        self._irregular = self._irregular << count & _ALL_BEATS
        self._unreadable = (self._unreadable << count | (1 << count) - 1) & _ALL_BEATS

    def measures(self, *, has_window: bool) -> dict[str, float | None]:
        """`has_window` is whether enough of the recent beats were normal to measure them."""
        rate = irregularity = entropy = rise = math.nan
        if self._intervals and (self._unreadable % (1 << RATE_BEATS)).bit_count() < RATE_BEATS:
            ordered, trimmed = sorted(self._intervals), len(self._intervals) // 6
            middle = ordered[trimmed : len(ordered) - trimmed]
            rate = 60_000 * len(middle) / sum(middle)
        if self._unreadable.bit_count() < RHYTHM_BEATS / 2:
            irregularity = self._irregular.bit_count() / RHYTHM_BEATS
        if has_window:
            kept: Floats = self.kept.latest()
            entropy, rise = short_entropy(kept), heart_rate_rise(kept)
        return {
            "heart_rate": _rounded(rate, 1),
            "heart_rate_rise": _rounded(rise, 4),
            "sampen_fast": _rounded(entropy, 4),
            "irregularity": _rounded(irregularity, 3),
        }


def _rounded(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None
