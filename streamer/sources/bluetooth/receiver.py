"""Turns one strap's measurements into chunks of beat intervals. It calls nothing of bleak's."""

import numpy as np

from streamer.core.accounts import StreamStatus
from streamer.sources.assembler import Assembler
from streamer.sources.base import Batch
from streamer.sources.bluetooth.measurement import Measurement
from streamer.sources.inference import ChannelSpec
from streamer.sources.roster import Roster
from streamer.timing.block import StampedBlock

CHANNEL = ChannelSpec("rr", "rr", "ms", None)

_LATEST = 2.0
"""Seconds by which beats may come late although none is lost: one until the strap's next
notification, and one for the radio's retries."""
_BURST_SECONDS, _LONGEST_HOLD = 0.1, 0.5
"""Measurements that were held up come in a burst, so those this close together are judged as one,
for up to that long."""
_USUAL_BEAT = (0.3, 2.0)
"""Seconds. The bounds of the interval by which lost beats are counted."""


class StrapReceiver:
    """Times one strap's intervals and finds their gaps, on its input's thread.

    A strap sends no stamps and no sequence numbers. A gap is a lost connection, lost contact, or
    more time passing than the intervals account for. The receiver outlives a connection.
    """

    def __init__(self, subject: str, address: str, name: str, roster: Roster, source: str) -> None:
        """Raises `RefusedError` if the roster has no room, or the subject has another sender."""
        self._device = [address, name]
        self._sender = (source, address)
        (self._claim,) = roster.claim(subject, [CHANNEL.name], self._sender)
        self.account = StreamStatus(subject, CHANNEL.name)
        clock = roster.device_clock(subject, f"bluetooth {address}")
        self._assembler = Assembler(
            subject, [CHANNEL], [self._claim], roster, clock, source, self.account, in_messages=True
        )
        self._held: list[float] = []
        self._held_since = self._arrived = 0.0
        self._timed_at: float | None = None
        """When the last interval that has been given a time arrived."""
        self._interrupted = False

    @property
    def has_channel(self) -> bool:
        """False once its subject has been let go, or another input has taken it over."""
        return self._claim.sender == self._sender

    def add(self, measurement: Measurement, now: float) -> None:
        count = len(measurement.intervals)
        self.account.received += count
        if measurement.contact is False:  # Off the skin, a strap measures noise.
            self.account.dropped += count
            self.interrupt()
        elif count:
            self._held_since = self._held_since if self._held else now
            self._held += measurement.intervals
            self._arrived = now
            self.account.held += count

    def interrupt(self) -> None:
        """The next interval does not follow on from the last."""
        self._time_held()
        self._interrupted = True

    def take(self, now: float, final: bool = False) -> Batch:
        if final or now - self._arrived > _BURST_SECONDS or now - self._held_since > _LONGEST_HOLD:
            self._time_held()
        batch = Batch(list(self._assembler.take(now, final)))
        if batch.events:  # So that a monitor that is started again marks the gap, and knows it.
            batch.positions[self._claim.key] = {"end": self._claim.end, "strap": self._device}
        return batch

    def _time_held(self) -> None:
        if not self._held:
            return
        intervals, at = np.array(self._held), self._arrived
        block = StampedBlock(intervals[:, None], at, at, at, marks_last=True, stamped=False)
        block.missing = self._lost_before(intervals / 1000)
        self._assembler.add(block)
        self._held, self._timed_at, self._interrupted = [], at, False

    def _lost_before(self, seconds: np.ndarray) -> int:
        if self._timed_at is None:
            return 0
        unexplained = self._arrived - self._timed_at - float(seconds.sum())
        if unexplained <= _LATEST and not self._interrupted:
            return 0
        return max(1, round(unexplained / float(np.clip(np.median(seconds), *_USUAL_BEAT))))
