"""Holds the sum of a live series' intervals against the clock.

A heart's intervals add up to the time that passes. Some straps break that: they pad their messages
with zeros, repeat intervals until there is a new one, or send only the latest and skip the rest.
Zeros and repeats are taken out, and time that no interval accounts for becomes a gap.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamer.timing.block import StampedBlock

_LATENCY = 2.5
"""Seconds by which beats may be reported late. A longer pause at once is an ordinary gap."""
_CLOCK_ERROR = 0.03
"""The share by which sum and clock may differ: 1/1024 s taken for ms makes 2.4 %."""
_EVIDENCE_SECONDS, _EVIDENCE_BEATS = 2.5, 3
"""The least time, and the fewest different intervals, that can show a sender to be repeating."""
_AUDIT_SECONDS = 120.0
"""After this long the sums start again, and a sender whose sum has fitted is trusted again."""
_SOONER = 1.1
"""Repeats claim at least this many times the time that they take to come."""
_TOGETHER = 0.05
"""Seconds. Intervals whose stamps are this close came in one report."""
_MANY_SKIPPED = 20
"""Beats, from which the user is told."""
_MOST_EQUAL = 3
"""Intervals in a row that the clock may restore. More may be a strap that has lost the heart."""

_ZEROS = "pads its intervals with zeros, which are left out."
_REPEATS = "sends intervals again until it has a new one. The repeats are left out."
_SKIPS = (
    "sends fewer intervals than the time that passes, perhaps only the latest of each second. "
    "The others count as missing, and its RMSSD may be too high. Set it to send every interval."
)
_SURPLUS = (
    "sends intervals that add up to much more than the time that passes. Unless it is playing a "
    "recording fast, its numbers are wrong: check its unit, and that it sends each interval once."
)


class IntervalAudit:
    """Mends the blocks of one series before they are timed, on its input's thread."""

    def __init__(self, unit: float, tell: Callable[[str, str], None]) -> None:
        """`unit` is in seconds. `tell` takes a key and what the user should know, once."""
        self._unit, self._tell = unit, tell
        self._repeats = False
        """Whether the sender has been shown to repeat its intervals."""
        self._sent: list[float] = []
        """The values of the latest message."""
        self._withheld = 0
        """Repeats of its last value, any of which may yet prove to be an equal interval."""
        self._unsent: StampedBlock | None = None
        """A message that gave no interval, but may have told of a loss or a restart."""
        self._at = self._kept_at = self._period = 0.0
        self.restart()

    def restart(self) -> None:
        """After a gap, the sums say nothing."""
        self._start: float | None = None
        self._sum = self._fresh_sum = self._too_soon = self._owed = self._lateness = 0.0
        self._fresh = self._withheld = self._skipped = 0

    def mend(self, block: StampedBlock) -> list[StampedBlock]:
        """The block as it should have been sent: itself, changed copies, or nothing."""
        if block.exact:
            return [block]
        if block.stamps is None or len(block.stamps) == 1:
            # Arrivals show the sender's pace only while they are steady, and not held up.
            period = block.stamp - self._at
            is_steady = abs(period - self._period) < period / 8
            return self._mend(block, block.stamped or block.skipped is None or is_steady)
        edges = [0, *(np.flatnonzero(np.diff(block.stamps) > _TOGETHER) + 1), len(block.stamps)]
        mended = []
        for start, stop in pairwise(edges):
            samples, stamp = block.samples[start:stop], block.stamps.item(stop - 1)
            report = replace(block, samples=samples, stamp=stamp, stamps=None, marks_last=True)
            if start:
                report.skipped, report.restarted = block.skipped and 0, False
                report.missing = block.missing and 0
            # LSL spaces a chunk's stamps by the nominal rate, which is no heart's.
            mended += self._mend(report, is_timed=not start)
        is_whole = sum(len(each.samples) for each in mended) == len(block.stamps)
        is_same = is_whole and sum(each.missing or 0 for each in mended) == (block.missing or 0)
        return [block] if is_same and not self._repeats else mended

    def _mend(self, block: StampedBlock, is_timed: bool) -> list[StampedBlock]:
        """`is_timed` is whether its stamp can show that beats were skipped."""
        sent = values = block.samples.ravel().tolist()
        if 0.0 in values:
            self._tell("zeros", _ZEROS)
            values = [value for value in values if value != 0]
        if before := self._unsent:
            block.restarted |= before.restarted
            block.skipped = (
                (block.skipped or 0) + before.skipped if before.skipped else block.skipped
            )
            block.missing = before.missing or block.missing
        if values:
            at = block.stamp if block.marks_last else block.stamp + sum(values[1:]) * self._unit
            values = self._audit(block, values, at, is_timed)
        self._unsent = None if values else block
        if values is sent or not values:
            return [block] if values else []
        samples = np.array(values)[:, None]
        return [replace(block, samples=samples, stamp=at, stamps=None, marks_last=True)]

    def _audit(
        self, block: StampedBlock, values: list[float], at: float, is_timed: bool
    ) -> list[float]:
        """The intervals to keep. `at` is when the last was reported. It may set `block.missing`."""
        fresh, last = self._new_among(values), self._sent[-1:]
        seconds, period = sum(values) * self._unit, at - self._at
        self._sent, self._at, self._period = values, at, period
        is_broken = block.skipped or block.restarted or block.missing
        if self._start is None or is_broken or not -_LATENCY < period < seconds + _LATENCY:
            if self._unsent and self._start is not None and not is_broken and seconds > 0:
                # It has sent only zeros for a while, so its messages show no loss.
                block.missing = max(0, round((period - seconds) * len(values) / seconds))
            self.restart()
            self._start = self._kept_at = at
            return fresh if self._repeats else values
        self._add_up(at - self._start, seconds, fresh)
        kept = fresh if self._repeats else values
        if not kept:
            self._withheld += 1
            return kept
        unexplained = at - self._kept_at - sum(kept) * self._unit
        if self._repeats:
            equal = self._equal_intervals(unexplained, last[0] * self._unit)
            kept, unexplained = last * equal + kept, unexplained - equal * last[0] * self._unit
        self._kept_at, self._withheld = at, 0
        lost = self._lost(unexplained if is_timed else -self._owed, kept[-1] * self._unit)
        if lost or self._repeats:  # A repeating strap's stamps tell of its reports, not its beats.
            block.missing = lost
        return kept

    def _new_among(self, values: list[float]) -> list[float]:
        """Without those that ended the message before."""
        before = self._sent
        for size in range(min(len(values), len(before), 16), 0, -1):
            if before[-size:] == values[:size]:
                return values[size:]
        return values

    def _add_up(self, elapsed: float, seconds: float, fresh: list[float]) -> None:
        """A sender repeats if its sum is well over the clock and fits it without the repeats, and
        if those come too soon to be beats. A heart's own equal intervals take their time."""
        self._sum += seconds
        self._fresh_sum += (fresh_seconds := sum(fresh) * self._unit)
        self._fresh += len(fresh)
        if fresh_seconds < seconds:
            self._too_soon += seconds - _SOONER * self._period
        slack = _CLOCK_ERROR * elapsed
        is_over = self._sum - elapsed > _LATENCY + slack
        if is_over and not self._repeats:
            is_enough = elapsed >= _EVIDENCE_SECONDS and self._fresh >= _EVIDENCE_BEATS
            if is_enough and self._fresh_sum - elapsed < 1 + slack and self._too_soon > 0:
                self._repeats, self._fresh = True, 0
                self._tell("repeats", _REPEATS)
            elif elapsed > _AUDIT_SECONDS and self._sum > 1.2 * elapsed:
                self._tell("surplus", _SURPLUS)
        if elapsed > _AUDIT_SECONDS:
            self._repeats &= is_over
            self._start, self._sum, self._fresh_sum, self._too_soon = self._at, 0.0, 0.0, 0.0

    def _equal_intervals(self, unexplained: float, interval: float) -> int:
        """How many of the withheld repeats were beats, since the clock has room for them.

        `_lateness` is how much later than usual the latest interval was reported.
        """
        self._lateness += unexplained
        count = round(self._lateness / interval) if interval > 0 and self._withheld else 0
        count = min(count, self._withheld) if 0 < count <= _MOST_EQUAL else 0
        self._lateness -= count * interval
        self._lateness *= 1 - max(0.05, 1 / (self._fresh + 1))
        if not abs(self._lateness) < _LATENCY:
            self._lateness = 0.0
        return count

    def _lost(self, unexplained: float, interval: float) -> int:
        """The beats that fit in the time that is owed, beyond what lateness can explain."""
        if not 0 < interval < _LATENCY:
            self._owed = 0.0
            return 0
        forgiven = _CLOCK_ERROR * interval if self._owed < _LATENCY else 0.0
        self._owed = max(0.0, self._owed + unexplained - forgiven)
        lost = max(0, int((self._owed - _LATENCY) / interval))
        if lost:
            self._owed -= lost * interval
            self._skipped += lost
            if self._skipped >= _MANY_SKIPPED:
                self._tell("skips", _SKIPS)
        return lost
