"""Relates a sender's clock to the session's."""

import math

from streamer.timing.block import StampedBlock

LONGEST_BACKLOG = 3300.0
"""Seconds. Older stamps come from a wrong clock: a time zone's error is at least an hour."""
FURTHEST_AHEAD = 60.0
LEAP = 86_400.0
"""Stamps that gain this many seconds on our clock in one step have been set, not paused."""
_LEAST_SETTING = 3.0
"""Seconds. Stamps that gain less on their arrivals may only have been delayed before."""
_STEADY_SECONDS = 5.0


class Pace:
    """Follows how far one channel's stamps lead their arrivals, to tell a set clock from a gap.

    In a gap, time passes here too. When a clock is set forward, the samples go on arriving as
    before. A sender that uploads or replays also gains on our clock, but it has no steady pace.
    """

    __slots__ = ("_lead", "_steady_lead", "_steady_since", "_until")

    def __init__(self) -> None:
        self._lead: float | None = None
        self._steady_lead = self._steady_since = self._until = math.inf

    def set_forward(
        self, block: StampedBlock, last: float, step: float, offset: float, end: float | None
    ) -> float:
        """The seconds by which the sender's clock was set forward before a block, or 0.

        `last` is the stamp of its last sample, and `step` how much later it is stamped than
        expected. `end` is where the channel had got to, if its samples' spacing is known.
        """
        lead, before = last - block.arrived, self._lead
        is_steady = self._until - self._steady_since >= _STEADY_SECONDS
        self._lead, self._until = lead, block.arrived
        if not abs(lead - self._steady_lead) < _LEAST_SETTING:
            self._steady_lead, self._steady_since = lead, block.arrived
        if step < _LEAST_SETTING or block.exact or not block.stamped:
            return 0.0
        gain = lead + offset if before is None else lead - before
        if lead + offset > _LEAST_SETTING:  # It would lie in the future.
            is_set = is_steady or (end is not None and end < block.arrived + _LEAST_SETTING)
        else:  # A slow clock was put right, unless a sender that lagged has dropped its backlog.
            is_set = is_steady and block.skipped == 0
        if not is_set or gain < _LEAST_SETTING:
            return 0.0
        return step if step - gain < _LEAST_SETTING and not block.skipped else min(step, gain)


class DeviceClock:
    """One for all the channels of a device, so that an offset keeps them aligned."""

    __slots__ = ("end", "offset")

    def __init__(self) -> None:
        self.offset: float | None = None
        """Added to a stamp, it gives session time."""
        self.end = -math.inf
        """How far the device's channels have got, which for a fast sender is in the future."""

    def anchor(self, stamp: float, natural: float | None, due: float, floor: float) -> float:
        """The offset for a channel that starts, or starts again, at `stamp`.

        `due` is the session time of that sample if it was sent at once, and `floor` is where the
        channel had got to. The offset in use is kept if it is credible, or else the sender's own
        time is. Failing both, the sample is taken to be new.
        """
        earliest = max(floor - 1e-6, due - LONGEST_BACKLOG)
        latest = max(due, self.end, floor)
        for offset in (self.offset, natural):
            if offset is not None and earliest <= stamp + offset <= latest + FURTHEST_AHEAD:
                break
        else:
            offset = max(latest, 0.0) - stamp
        self.offset = offset
        return offset

    def locate(self, stamp: float, natural: float | None, now: float) -> float:
        """The session time of a marker. It follows the channels' offset, and never sets it."""
        for offset in (self.offset, natural):
            if offset is not None and -LONGEST_BACKLOG <= stamp + offset - now <= LEAP + max(
                0.0, self.end - now
            ):
                return round(stamp + offset, 6)
        return round(now, 6)
