"""Tells the gap that an outage left in a channel's windows from a new fault."""

from streamer.core.records import Json, Reading

STATE_KEY = "\toutages"
"""Its state is stored beside the channels' states. No channel's name has a tab."""

_SLACK_SECONDS = 5.0
"""Added to an outage, whose start and end are known only roughly."""
_SLACK_SHARE = 0.25
"""Likewise. Lost beats are counted by the usual interval, which the lost ones need not have had."""


class Outages:
    """One subject's stalled channels, and the latest outage of each channel.

    An outage has had its own alert: a stall, or a suspension of the monitor. The ``gap`` readings
    that follow from it must not raise a second one. It runs on the pipeline's thread.
    """

    __slots__ = ("_ended", "changed", "stalled")

    def __init__(self) -> None:
        self.changed = False
        """Whether the state has changed since it was last taken."""
        self.stalled: dict[str, float] = {}
        """For each stalled channel, the time that its samples had reached."""
        self._ended: dict[str, tuple[float, float]] = {}

    def begin(self, channel: str, t: float) -> None:
        self.stalled.setdefault(channel, t)
        self.changed = True

    def end(self, channel: str, t: float) -> None:
        """The channel's samples have started again, at time `t`."""
        if (start := self.stalled.pop(channel, None)) is not None:
            self.add(channel, start, t)

    def add(self, channel: str, start: float, end: float) -> None:
        self._ended[channel] = start, end
        self.changed = True

    def explain(self, reading: Reading) -> bool:
        """Whether the reading's window reaches back to an outage, and lacks no more than that."""
        if reading.channel not in self._ended:
            return False
        start, end = self._ended[reading.channel]
        most_lost = (1 + _SLACK_SHARE) * (end - start) + _SLACK_SECONDS
        reaches_back = reading.t - reading.span <= end + _SLACK_SECONDS
        return reaches_back and reading.missing * reading.span <= most_lost

    def take_state(self) -> Json:
        self.changed = False
        return {"stalled": dict(self.stalled), "ended": dict(self._ended)}

    def restore(self, state: Json) -> None:
        self.stalled, self._ended = dict(state["stalled"]), dict(state["ended"])
