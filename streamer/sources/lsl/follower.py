"""The thread that reads one LSL outlet, for as long as that outlet lives."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.core import background
from streamer.sources.base import Batch, Inbox
from streamer.sources.lsl.description import Description
from streamer.sources.lsl.link import Link
from streamer.sources.lsl.receiver import Receiver
from streamer.sources.roster import Allowance, Refusals, RefusedError, Roster
from streamer.transports.lsl import load

log = logging.getLogger(__name__)

TICK_SECONDS = 0.025
_CLOCK_SECONDS = 5.0
_CLOCK_PATIENCE = 2.5
"""Seconds for which samples wait for the first measurement of the sender's clock."""
_PULL_VALUES = 65_536
_BACKLOG_VALUES = 16_000_000


class _Pull(NamedTuple):
    samples: NDArray[Any]
    stamps: NDArray[np.float64]
    arrived: float
    after_drop: bool


class Follower:
    """Pulls one LSL stream's samples on a thread of its own, and puts them in the inbox.

    liblsl silently drops the oldest samples when an inlet is full, and all that it holds
    when the sender goes. So this keeps pulling even while the inbox is full, and counts its drops.
    """

    def __init__(
        self,
        info: Any,
        stream: Description,
        receiver: Receiver,
        roster: Roster,
        inbox: Inbox,
        refusals: Refusals,
        lock: threading.Lock,
        new_receiver: Callable[[], Receiver],
    ) -> None:
        """`lock` guards the receiver, the refusals and the call of `new_receiver`."""
        self._new_receiver = new_receiver
        self._natural = 0.0
        self.stream, self.receiver = stream, receiver
        self.link = Link(info, stream)
        self._began = self._clock_due = time.monotonic()
        self.displaced = False
        """It ended because its channels could not be claimed again."""
        self._clock, self._inbox = roster.clock, inbox
        self._refusals, self._lock = refusals, lock
        limits = roster.limits
        rate = limits.messages_per_second if stream.holds_text else limits.samples_per_second
        self._allowance = Allowance(rate, self._began)
        self._pulled: deque[_Pull] = deque()
        self._pulled_values = 0
        self._batch: Batch | None = None
        self.clock_is_known = False
        self._retired = self._dropping = False
        self._stop = threading.Event()
        self._thread = background.Thread(f"lsl {stream.name}", self._run)

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()

    def retire(self) -> None:
        """End, but unlike `stop`, only once all that has come is in the inbox."""
        self._retired = True

    def join(self, timeout: float) -> None:
        self._thread.join(timeout)

    def _run(self) -> None:
        try:
            self.link.open()
            while True:
                more = self._pull(self.link.inlet)
                self._read_clock(self.link.inlet)
                if self.clock_is_known:
                    self._hand_over(timeout=0)
                if self._stop.wait(0 if more else TICK_SECONDS):
                    break
                if not more and (self._retired or not self.link.check()):
                    break
            self._pull(self.link.inlet)
        except RuntimeError as error:  # All of pylsl's errors.
            log.debug("%s: %s", self.stream, error)
        self.link.close()
        self._finish()

    def _pull(self, inlet: Any) -> bool:
        """True if more is waiting."""
        most = 256 if self.stream.holds_text else max(64, _PULL_VALUES // self.stream.width)
        for _ in range(16):
            samples, stamps = inlet.pull_chunk(0.0, most, as_numpy=True)
            if not len(stamps):
                return False
            self.link.note_samples()
            if not self._allowance.take(samples.size, self.link.heard):
                limit = "messages" if self.stream.holds_text else "samples"
                self._refuse(len(stamps), f"it is too fast. Raise limits.{limit}_per_second.")
            elif self._pulled_values > _BACKLOG_VALUES:
                self._refuse(len(stamps), "they come faster than they can be analysed.")
            else:  # Copies, for the views would keep the whole of each buffer.
                pull = _Pull(samples.copy(), stamps.copy(), self._clock.now(), self._dropping)
                self._pulled.append(pull)
                self._dropping = False
                self._pulled_values += samples.size + 100
            if len(stamps) < most:
                return False
        return True

    def _refuse(self, count: int, why: str) -> None:
        self._dropping = True
        with self._lock:
            self.receiver.drop(count)
            self._refusals.add(f"samples of {self.stream.name}", RefusedError("rate", why))

    def _read_clock(self, inlet: Any) -> None:
        """liblsl's own correction is renewed only every 50 samples, which for beats is a minute."""
        now = time.monotonic()
        if now < self._clock_due:
            return
        try:
            correction = inlet.time_correction(timeout=0.0)
        except load().util.TimeoutError:
            if self.clock_is_known or now - self._began < _CLOCK_PATIENCE:
                return
            correction = 0.0  # If it is far off, the stream gets an offset like any wrong clock.
        # A recording keeps its own time, whatever its player's clock does.
        self._clock_due = math.inf if self.stream.is_recording else now + _CLOCK_SECONDS
        self._set_clock(correction)

    def _set_clock(self, correction: float) -> None:
        # Another thread may run between two readings; the highest difference is the least delayed.
        ours = max(self._clock.now() - load().local_clock() for _ in range(3))
        with self._lock:
            self._natural = correction + ours
            self.receiver.set_clock(self._natural)
        self.clock_is_known = True

    def _hand_over(self, timeout: float, final: bool = False) -> bool:
        """False if the inbox had no room."""
        if self._batch is None:
            with self._lock:
                if not self.receiver.has_channels and not self._begin_again():
                    return True
                values = 0
                while self._pulled and values < 2 * _PULL_VALUES:
                    samples, stamps, arrived, after_drop = self._pulled.popleft()
                    if after_drop:
                        self.receiver.interrupt()
                    self.receiver.add(samples, stamps, arrived)
                    values += samples.size + 100
                self._pulled_values -= values
                # Nothing has waited long enough while what follows it is still in the backlog.
                now = self._pulled[0].arrived if self._pulled else self._clock.now()
                self._batch = self.receiver.take(now, final and not self._pulled)
        if self._batch.events and not self._inbox.put(self._batch, timeout):
            return False
        self._batch = None
        return True

    def _begin_again(self) -> bool:
        """Once samples come for a subject that was let go, take them as a new stay's."""
        if not self._pulled:
            return False
        try:
            self.receiver = self._new_receiver()
        except RefusedError:
            self.displaced = True
            self._stop.set()
            self.receiver.drop(sum(len(pull.stamps) for pull in self._pulled))
            self._pulled.clear()
            return False
        self.receiver.set_clock(self._natural)
        return True

    def _finish(self) -> None:
        if not self.clock_is_known:
            self._set_clock(0.0)
        while True:
            last = self._batch is None
            if self._hand_over(timeout=0.2, final=True):
                if last and not self._pulled:
                    return
            elif self._stop.is_set():
                return
