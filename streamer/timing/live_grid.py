"""Lays a live waveform on a grid of sample counts.

Stamps only decide where the grid starts, where samples are missing, and when it has drifted. A
*step* is how much later a block is stamped than the block before leads one to expect; a *residual*
is how much later it is stamped than its place on the grid. Jitter delays stamps and never advances
them, so the lowest recent residual is the true one, and a gap is a step that lifts it for good.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from streamer.core.accounts import StreamStatus
from streamer.core.records import Json
from streamer.timing.block import StampedBlock
from streamer.timing.device_clock import LEAP, DeviceClock, Pace
from streamer.timing.rate import DRIFT_SECONDS, MOST_STEP_BACK, RATE_TOLERANCE, SET_BACK_SECONDS

LOOKAHEAD = 0.5
"""Seconds in which late stamps may catch up before they count as a gap."""

_FAST = 1.5
"""A sender this much faster than its rate is replaying something: its rate is not false."""
_REVIEW_SECONDS = 5.0
"""How often the grid is compared with the stamps."""
_REVIEWS_KEPT = 60
_RATE_SETTLES_SECONDS = 60.0
"""After this long, a rate is no longer replaced."""
_JITTER_HALF_LIFE = 30.0
_NO_JITTER = 1e-5
"""Seconds. Stamps that are steadier than this were computed from a sample count."""
_SLIGHT_JITTER = 0.3
"""In samples. Stamps that are steadier than this still show a single lost sample."""
_WHOLE_SLACK = 2e-3
"""In samples: how far from a whole number rounding alone can put a step."""
_LEAST_GAP = 0.6
"""The share of a sample, or of a message, from which a step can be a loss."""
_JITTER_MARGIN = 6
"""A step of up to this many times the recent jitter is jitter, within the next two bounds."""
_LEAST_TOLERANCE, _MOST_TOLERANCE = 0.03, 0.25
_JITTER_KNOWN_SECONDS = 2.0
_ARRIVAL_TOLERANCE = 2.0
"""Seconds of delay allowed where arrival is the only stamp, or numbers show that none is lost."""
_LONGEST_UNSEEN_GAP = 600.0
"""Seconds by which a gap that only sequence numbers show may exceed the time that has passed."""
_SLEW = 0.05
"""The share of each second by which a grid that is ahead of its stamps is drawn back."""
_LEVEL_RISE = 0.03
"""The share of each second by which the lowest recent residual is let rise."""


@dataclass(slots=True)
class _Review:
    """A few seconds of samples, and the least delayed stamp among them."""

    count: int
    stamp: float
    low: float = math.inf
    low_at: tuple[int, float] = (0, 0.0)


class LiveGrid:
    """Gives times to a live waveform's blocks, and finds their gaps, on its input's thread."""

    def __init__(
        self, rate: float, clock: DeviceClock, account: StreamStatus, end: float, in_messages: bool
    ) -> None:
        """`end` is where the channel had got to. With `in_messages`, blocks are lost only whole."""
        self.rate = rate
        self.truer_rate: float | None = None
        """Set if, within its first minute, the stamps steadily keep another rate."""
        self.offset: float | None = None
        self._clock = clock
        self._pace = Pace()
        self._account = account
        self._in_messages = in_messages
        self._zero, self._since_zero = end, 0
        self._count = 0
        self._stamp = self._arrived = 0.0
        self._size = 0
        self._jitter = self._level = self._excess = 0.0
        self._blocks = 0
        self._exact_samples, self._exact_seconds = 0, 0.0
        self._in_review: _Review | None = None
        self._lows: deque[tuple[int, float]] = deque(maxlen=_REVIEWS_KEPT)

    @property
    def end(self) -> float:
        return self._zero + self._since_zero / self.rate

    def state(self) -> Json:
        return {"offset": self.offset, "stamp": self._stamp, "size": self._size}

    def restore(self, state: Json) -> None:
        self.offset, self._stamp, self._size = state["offset"], state["stamp"], state["size"]

    def needs_later_blocks(self, block: StampedBlock, later: Iterable[StampedBlock]) -> bool:
        """Whether blocks that are yet to come could show that `block` is neither gap nor reset."""
        if (
            self.offset is None
            or block.exact
            or block.skipped
            or block.restarted
            or not block.stamped
        ):
            return False
        step = self._step(block)
        if step < 0:
            return self._set_back(block, later)
        if step <= self._tolerance(block, step) or self._is_whole(step, _NO_JITTER):
            return False
        return not any(other.stamp > block.stamp + LOOKAHEAD for other in later)

    def place(self, block: StampedBlock, later: Iterable[StampedBlock]) -> tuple[float, int]:
        """The time of the block's first sample, and how many samples were lost before it.

        `later` holds the blocks that have come since, and is gone through more than once.
        """
        if self.offset is not None:
            last = block.stamp + len(block.samples) / self.rate
            if jump := self._pace.set_forward(
                block, last, self._step(block), self.offset, self.end
            ):
                self.offset = self._clock.offset = self.offset - jump
                self._stamp += jump
                self._account.clock_resets += 1
                self._forget_pace()
        step = self._step(block)
        if self.offset is None:
            missing = self._start(block)
        elif block.stamped and (
            step > LEAP + block.arrived - self._arrived
            or (block.restarted and step < -self._tolerance(block, step))
            or (step < 0 and self._set_back(block, later))
        ):
            self._account.clock_resets += 1
            missing = self._start(block) if block.skipped != 0 else self._carry_on(block)
        elif block.exact:
            missing = self._follow(block, step)
            self._measure_exact(step, missing)
        elif missing := self._lost(block, step, later):
            self._move(missing / self.rate)
            self._count += missing
        else:
            decay = 0.5 ** (self._size / self.rate / _JITTER_HALF_LIFE)
            self._jitter = max(abs(step), self._jitter * decay)
        if not block.exact:
            self._review(block)
        t, size = self.end, len(block.samples)
        self._stamp, self._size, self._arrived = block.stamp, size, block.arrived
        self._since_zero += size
        self._count += size
        self._blocks += 1
        self._clock.end = max(self._clock.end, self.end)
        return t, missing

    def _step(self, block: StampedBlock) -> float:
        return block.stamp - self._stamp - self._size / self.rate

    def _residual(self, block: StampedBlock) -> float:
        assert self.offset is not None
        return block.stamp + self.offset - self.end

    def _move(self, seconds: float) -> None:
        self._zero, self._since_zero = self.end + seconds, 0

    def _start(self, block: StampedBlock) -> int:
        end, due = self.end, block.sent - (len(block.samples) - 1) / self.rate
        if block.stamped:
            self.offset = self._clock.anchor(block.stamp, block.natural, due, end)
        else:
            self.offset = max(due, 0.0, end) - block.stamp
        self._zero, self._since_zero = max(block.stamp + self.offset, end), 0
        self._forget_pace()
        return 0 if end == -math.inf else max(1, round((self._zero - end) * self.rate))

    def _carry_on(self, block: StampedBlock) -> int:
        """The clock was set, but the sequence numbers show that nothing was lost."""
        self.offset = self._clock.offset = self.end - block.stamp
        self._forget_pace()
        return 0

    def _forget_pace(self) -> None:
        self._level = self._excess = 0.0
        self._in_review = None
        self._lows.clear()

    def _follow(self, block: StampedBlock, step: float) -> int:
        if abs(residual := self._residual(block)) > _NO_JITTER:
            self._move(max(residual, -MOST_STEP_BACK / self.rate))
        if block.missing is not None and not (block.skipped or block.restarted):
            return block.missing
        return max(round(step * self.rate), int(block.restarted or bool(block.skipped)))

    def _measure_exact(self, step: float, missing: int) -> None:
        """The true rate of a recording, from the blocks that follow each other without a gap."""
        if not missing:
            self._exact_samples += self._size
            self._exact_seconds += step + self._size / self.rate
        if self._exact_seconds >= 1:
            self._account.true_rate = round(self._exact_samples / self._exact_seconds, 3)

    def _set_back(self, block: StampedBlock, later: Iterable[StampedBlock]) -> bool:
        """The chunks of a fast sender overlap, but each still ends after the one before."""
        if block.stamp > self._stamp - SET_BACK_SECONDS:
            return False
        end = self._stamp + self._size / self.rate - SET_BACK_SECONDS
        return block.stamp + len(block.samples) / self.rate < end and (
            self._in_messages
            or all(other.stamp + len(other.samples) / self.rate < end for other in later)
        )

    def _is_whole(self, step: float, jitter: float) -> bool:
        """Whether stamps have been steadier than `jitter`, and `step` is so many samples."""
        if self._jitter > jitter or (self._in_messages and self._blocks < 3):
            return False
        samples = step * self.rate
        return abs(samples - round(samples)) <= 2 * self._jitter * self.rate + _WHOLE_SLACK

    def _tolerance(self, block: StampedBlock, step: float) -> float:
        """The longest step that is put down to jitter."""
        if not block.stamped:
            return _ARRIVAL_TOLERANCE if block.skipped is None else math.inf
        if self._is_whole(step, _NO_JITTER if block.skipped == 0 else _SLIGHT_JITTER / self.rate):
            tolerance = _LEAST_GAP / self.rate
        elif block.skipped == 0:
            tolerance = _ARRIVAL_TOLERANCE
        elif self._count < _JITTER_KNOWN_SECONDS * self.rate:
            tolerance = _MOST_TOLERANCE
        else:
            tolerance = min(max(_JITTER_MARGIN * self._jitter, _LEAST_TOLERANCE), _MOST_TOLERANCE)
        least = min(self._size, len(block.samples)) if self._in_messages else 1
        return max(tolerance, _LEAST_GAP * least / self.rate)

    def _lost(self, block: StampedBlock, step: float, later: Iterable[StampedBlock]) -> int:
        if block.missing:
            return block.missing
        if block.skipped:
            return self._lost_in_messages(block, step, block.skipped)
        if block.restarted:
            if block.stamped and step <= self._tolerance(block, step):
                return 0
            return max(1, round(self._residual(block) * self.rate))
        tolerance = self._tolerance(block, step)
        if step <= tolerance:
            return 0
        if self._is_whole(step, _NO_JITTER):
            return round(step * self.rate)
        lasting, ahead = 0.0, len(block.samples)
        for other in later if block.stamped else ():
            if other.stamp > block.stamp + LOOKAHEAD:
                break
            lasting = min(lasting, other.stamp - block.stamp - ahead / self.rate)
            ahead += len(other.samples)
        # A sender that has sent faster than real time can pause without having lost anything.
        lasting += self._residual(block) - (self._level if self._level > -SET_BACK_SECONDS else 0.0)
        if lasting <= tolerance:
            return 0
        return round((step if lasting > step - 2 * tolerance else lasting) * self.rate)

    def _lost_in_messages(self, block: StampedBlock, step: float, skipped: int) -> int:
        by_stamps, by_count = round(step * self.rate), skipped * self._size
        if block.stamped and abs(by_stamps) < 0.5 * min(self._size, len(block.samples)):
            return 0  # The device numbers the messages of all its channels in one sequence.
        steady = self._jitter < _SLIGHT_JITTER / self.rate
        disagree = abs(by_stamps - by_count) > 0.5 * self._size
        if (
            block.stamped
            and by_stamps > 0
            and (disagree or (steady and self._is_whole(step, _NO_JITTER)))
        ):
            return by_stamps
        # A number that has leapt must not carry the channel into the far future.
        return min(
            by_count,
            max(1, round((block.arrived - self._arrived + _LONGEST_UNSEEN_GAP) * self.rate)),
        )

    def _review(self, block: StampedBlock) -> None:
        """Follow the residuals, and every few seconds correct for drift."""
        review = self._in_review
        if review is None or self._count - review.count >= _REVIEW_SECONDS * self.rate:
            if review is not None:
                self._correct(review, block)
            review = self._in_review = _Review(self._count, block.stamp)
        seconds = self._size / self.rate
        if self._excess:
            back = min(self._excess, MOST_STEP_BACK / self.rate, _SLEW * seconds)
            self._move(-back)
            self._excess -= back
            self._level += back
        residual = self._residual(block)
        self._level = min(residual, self._level + _LEVEL_RISE * seconds)
        if residual + self._excess < review.low:
            review.low, review.low_at = residual + self._excess, (self._count, block.stamp)

    def _correct(self, review: _Review, block: StampedBlock) -> None:
        assert self.offset is not None
        if (self._count - review.count) / self.rate > _FAST * (block.stamp - review.stamp):
            self._lows.clear()
            return
        self._lows.append(review.low_at)
        self._measure()
        if review.low > DRIFT_SECONDS:
            self._move(review.low)
            self._level -= review.low
        elif review.low - self._excess < -SET_BACK_SECONDS:  # A fast sender has slowed down.
            self._level = self._excess = 0.0
            self.offset -= min(self._residual(block), review.low)
        elif review.low < -DRIFT_SECONDS:
            self._excess -= review.low

    def _measure(self) -> None:
        def rate_between(first: int, last: int) -> float:
            (count, stamp), (later_count, later_stamp) = self._lows[first], self._lows[last]
            return (later_count - count) / max(later_stamp - stamp, 1e-9)

        if len(self._lows) < 3:
            return
        rate = rate_between(0, -1)
        self._account.true_rate = round(rate, 3)
        off = abs(rate - self.rate)
        drift = off / self.rate * (self._lows[-1][1] - self._lows[0][1])
        steady = abs(rate_between(0, -2) - rate_between(-2, -1)) < off / 2
        young = self._count < _RATE_SETTLES_SECONDS * self.rate
        if young and steady and off > RATE_TOLERANCE * self.rate and drift > 2 * DRIFT_SECONDS:
            self.truer_rate = float(f"{rate:.4g}")

    def change_rate(self, rate: float) -> None:
        self._move(0.0)
        self.rate, self.truer_rate = rate, None
