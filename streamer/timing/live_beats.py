"""Gives each sample of a live beat series its time.

Intervals keep their own time: each beat follows the one before by its interval, and stamps only
show gaps and drift. Other series have nothing but their stamps.
"""

import math

from streamer.core.accounts import StreamStatus
from streamer.core.records import Json
from streamer.measures.kinds import Kind
from streamer.timing.block import StampedBlock
from streamer.timing.device_clock import LEAP, DeviceClock, Pace

_LONGEST_BEAT = 5.0
_SHORTEST_BEAT = 0.2
_INSTANT = 1e-6
_SLACK = 0.5
"""Seconds by which the sum of the intervals may stray from the stamps before it is drawn back."""
_LEAST_SPACING, _MOST_SPACING = 1e-3, 60.0
"""Seconds. An interval outside these is no time at all, and the usual one stands in for it."""
_STEADY_STAMPS = 0.02
"""Seconds. Stamps with less jitter than this are the beats' own times."""
_ON_TIME = 0.003
"""Seconds. Each stamp that is this close to its beat lowers the estimate of the jitter."""
_CAUTION = 0.8
"""Unstamped values are spaced at this share of the usual spacing, so as not to overtake the next
block's stamp."""
_SLEW_FORWARD, _SLEW_BACK = 0.5, 0.05
"""The shares of each second by which beats are drawn towards their stamps."""
_MOST_LOST = 1_000_000


class LiveBeatTimer:
    """Gives times to a live beat series, and finds its gaps, on its input's thread."""

    def __init__(
        self, kind: Kind, unit: float | None, clock: DeviceClock, account: StreamStatus, end: float
    ) -> None:
        """`unit` is in seconds, for a series of intervals. `end` is where it had got to."""
        self.end = end
        self.offset: float | None = None
        self._unit = unit
        self._beats = kind != "series"
        self._clock = clock
        self._pace = Pace()
        self._account = account
        self._stamp = self._arrived = 0.0
        """The stamp that the last sample had, or would have had."""
        self._checked = -math.inf
        """The last stamp that was really given."""
        self._since_check = 0
        self._usual: float | None = None
        self._jitter = 1.0
        self._size, self._sizes_vary = 0, False

    def state(self) -> Json:
        return {
            "offset": self.offset,
            "stamp": self._stamp,
            "checked": self._checked,
            "size": self._size,
            "usual": self._usual,
            "steady": bool(self._jitter < _STEADY_STAMPS),
        }

    def restore(self, state: Json) -> None:
        self.offset, self._stamp, self._size = state["offset"], state["stamp"], state["size"]
        self._checked, self._usual = state["checked"], state["usual"]
        self._since_check = self._size
        self._jitter = 0.0 if state.get("steady") else 1.0

    def place(
        self, block: StampedBlock, values: list[float], times: list[float], gaps: dict[int, int]
    ) -> None:
        """Add the time of each of the block's `values` to `times`.

        Where samples were lost before one, `gaps` gets their number, under its index in `times`.
        """
        spacings = self._spacings(block, values)
        if block.stamps is not None:
            stamps = block.stamps.tolist()
        elif block.marks_last and len(spacings) > 1:
            stamps = [block.stamp - sum(spacings[1:])]
        else:
            stamps = [block.stamp]
        last = stamps[-1] + sum(spacings[len(stamps) :])
        for i, spacing in enumerate(spacings):
            if i < len(stamps):
                step = stamps[i] - self._stamp - spacing
                if not i or step > _LONGEST_BEAT:
                    self._follow_set_clock(block, last, step)
                if missing := self._check(block, i, stamps[i], spacing, spacings):
                    gaps[len(times)] = missing
                self._stamp = self._checked = stamps[i]
                self._since_check = 0
            else:
                self._stamp += spacing
                self.end += spacing
            self._since_check += 1
            times.append(self.end)
        self._sizes_vary |= self._size not in (0, len(spacings))
        self._size, self._arrived = len(spacings), block.arrived
        self._clock.end = max(self._clock.end, self.end)

    def _follow_set_clock(self, block: StampedBlock, last: float, step: float) -> None:
        if self.offset is None:
            return
        end = self.end if self._beats else None
        if jump := self._pace.set_forward(block, last, step, self.offset, end):
            self.offset = self._clock.offset = self.offset - jump
            self._stamp += jump
            self._checked += jump
            self._account.clock_resets += 1

    def _spacings(self, block: StampedBlock, values: list[float]) -> list[float]:
        """The seconds from the sample before to each sample, as far as values can tell."""
        if self._unit is not None:
            intervals = []
            for value in values:
                interval = value * self._unit
                if _SHORTEST_BEAT < interval < _LONGEST_BEAT:
                    self._usual = interval
                elif not _LEAST_SPACING < interval < _MOST_SPACING:
                    interval = self._usual or 1.0
                intervals.append(interval)
            return intervals
        count = len(values)
        # Only its own stamps can show that a series is faster than beats.
        least = (
            _LEAST_SPACING if not self._beats and block.stamped and self._usual else _SHORTEST_BEAT
        )
        if block.marks_last and self.offset is not None:
            return [min(max((block.stamp - self._stamp) / count, least), 1.0)] * count
        return [max(_CAUTION * min(self._usual or 0.0, _LONGEST_BEAT), least)] * count

    def _check(
        self, block: StampedBlock, i: int, stamp: float, spacing: float, spacings: list[float]
    ) -> int:
        """Move `end` to a sample that has a stamp. Returns how many were lost before it."""
        skipped, restarted = (block.skipped, block.restarted) if i == 0 else (None, False)
        step = stamp - self._stamp - spacing
        if self.offset is None or (
            block.stamped
            and (
                step > LEAP + block.arrived - self._arrived
                or (stamp < self._checked - _LONGEST_BEAT and not block.monotonic)
                or (restarted and step < -_LONGEST_BEAT)
            )
        ):
            return self._start(block, stamp, spacing, sum(spacings[i + 1 :]), skipped)
        if i == 0 and block.missing is not None and not (skipped or restarted):
            missing = block.missing
        elif skipped:
            missing = self._lost_in_messages(block, step, skipped)
        elif i and block.missing is not None:
            missing = 0
        else:
            missing = self._lost(block, stamp, spacing, skipped, restarted)
        if self._unit is None and not missing and stamp > self._checked:
            self._usual = (stamp - self._checked) / max(self._since_check, 1)
        own = stamp + self.offset
        if block.exact:
            self.end = max(own, self.end + _INSTANT)
        elif self._unit is None:
            self.end = max(
                own, self.end + (_INSTANT if block.stamped and not self._beats else _SHORTEST_BEAT)
            )
        elif missing:
            self.end = max(own, self.end + spacing)
        else:
            self._jitter = max(
                abs(step), self._jitter / 4 if abs(step) < _ON_TIME else self._jitter
            )
            self.end += spacing + self._nudge(own - self.end - spacing, stamp, spacing)
        return missing

    def _start(
        self, block: StampedBlock, stamp: float, spacing: float, rest: float, skipped: int | None
    ) -> int:
        before, is_reset = self.end, self.offset is not None
        self._account.clock_resets += is_reset
        if is_reset and skipped == 0:  # The clock was set, but nothing was lost.
            self.offset = self._clock.offset = before + spacing - stamp
        elif block.stamped:
            self.offset = self._clock.anchor(stamp, block.natural, block.sent - rest, before)
        else:
            self.offset = max(block.sent - rest, 0.0, before) - stamp
        self.end = max(stamp + self.offset, before + _INSTANT)
        if before == -math.inf or (is_reset and skipped == 0):
            return 0
        return self._beats_in(self.end - before - spacing)

    def _beats_in(self, seconds: float) -> int:
        return max(1, round(seconds / max(self._usual or 1.0, _LEAST_SPACING)))

    def _lost_in_messages(self, block: StampedBlock, step: float, skipped: int) -> int:
        steady = self._unit is not None and block.stamped and self._jitter < _STEADY_STAMPS
        if steady and abs(step) < _SHORTEST_BEAT:
            return 0  # The device numbers the messages of all its channels in one sequence.
        if self._sizes_vary and block.stamped and step > 0:
            return self._beats_in(step)
        return min(skipped * self._size, _MOST_LOST)

    def _lost(
        self,
        block: StampedBlock,
        stamp: float,
        spacing: float,
        skipped: int | None,
        restarted: bool,
    ) -> int:
        assert self.offset is not None
        step = stamp - self._stamp - spacing
        if self._unit is None:
            step = stamp - self._checked - self._since_check * (self._usual or math.inf)
            tolerance = max(_LONGEST_BEAT, 2 * self._since_check * (self._usual or 0.0))
        elif block.exact or (block.stamped and self._jitter < _STEADY_STAMPS):
            tolerance = _SHORTEST_BEAT if skipped is None else _SLACK
        elif skipped == 0 or not block.stamped:
            tolerance = _LONGEST_BEAT
        else:  # Stamped on arrival, which is up to a beat after the beat.
            tolerance = max(1.0, 1.5 * spacing)
        if not block.stamped and restarted:
            return self._beats_in(stamp + self.offset - self.end - spacing)
        if not block.stamped and skipped == 0:
            return 0
        # A sender that has sent faster than real time can pause without having lost anything.
        late = stamp + self.offset - self.end - spacing
        return self._beats_in(step) if step > tolerance and late > tolerance / 2 else 0

    def _nudge(self, residual: float, stamp: float, interval: float) -> float:
        assert self.offset is not None
        if abs(residual) <= _SLACK or stamp - self._checked < 0.5 * self._since_check * interval:
            return 0.0  # On time, or coming faster than it happened.
        if residual < -_LONGEST_BEAT:  # A fast sender has slowed down.
            self.offset -= residual
            return 0.0
        beats = self._since_check * interval
        return (
            min(residual - _SLACK, _SLEW_FORWARD * beats)
            if residual > 0
            else -min(_SLEW_BACK * beats, interval / 2)
        )
