"""The base classes of the outputs."""

import logging
import os
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence

from streamer.core import background
from streamer.core.errors import UserError
from streamer.core.events import Channel
from streamer.core.records import Json, Record
from streamer.outputs.feed import Feed
from streamer.session.audit import Deed

log = logging.getLogger(__name__)

RETRY_SECONDS = (0.25, 0.5, 1.0, 2.0, 5.0)
NOTICE_SECONDS = 600.0
"""How long the technical alert about a record that was set aside stays open."""


def from_environment(key: str, variable: str) -> str:
    value = os.environ.get(variable, "").strip()
    if not (value and value.isascii() and value.isprintable()):
        raise UserError(
            f"{key} names the environment variable {variable}, which does not hold one line of "
            "plain text. Set it before starting."
        )
    return value


class Output(ABC):
    """Sends records to one receiver. `_run` is its own thread; the monitor's calls the rest."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.failure: str | None = None
        """One line that says what is wrong, while something is."""
        self.dropped = 0
        self.dashboard: str | None = None
        """Where browsers find the dashboard, for an output that links to it."""
        self._notice, self._noticed_at = "", -NOTICE_SECONDS
        self._failures = 0
        self._stopping = threading.Event()
        self._thread = background.Thread(f"{name} output", self._run)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Ask it to send what is left and end."""
        self._stopping.set()

    def join(self, timeout: float) -> None:
        self._thread.join(timeout)

    def offer(self, channels: Sequence[Channel], records: Sequence[Record]) -> None:  # noqa: B027
        """Take new channels and records without waiting. One that reads the file needs neither."""

    @property
    @abstractmethod
    def pending(self) -> int:
        """Records not yet sent."""

    @abstractmethod
    def _run(self) -> None: ...

    @property
    def notice(self) -> str:
        """One line on the latest record that was set aside, if that was recent."""
        return self._notice if time.monotonic() - self._noticed_at < NOTICE_SECONDS else ""

    def _set_aside(self, feed: Feed, record: Json, why: str) -> None:
        """Say that a record will never be sent. It stays in the session file."""
        self.dropped += 1
        kind, subject = record["type"], record["subject"]
        whose = subject[:80] or "the monitor"  # Its length may be what was refused.
        notice = (
            f"{'An' if kind == 'alert' else 'A'} {kind} of {whose} was set aside, and is in the "
            f"session file only. {why} Other records go on."
        )
        if kind == "alert":
            detail = {"output": self.name, "alert": record["id"], "step": record["step"]}
            feed.store(audit=[Deed("set aside", subject=subject, detail=detail, refusal=why)])
        if kind == "alert" or not self.notice:  # Readings come too often to tell of each.
            log.warning("%s", notice)
        if record.get("cause") != "set_aside":  # Or this alert, if refused, would never end.
            self._notice, self._noticed_at = notice, time.monotonic()

    def _report(self, why: str) -> None:
        """Note a failure. If it lasts, the monitor raises a technical alert."""
        if self.failure is None:
            log.warning("%s", why)
        self.failure = why

    def _failed(self, why: str) -> None:
        """Note a failure, and wait a little longer each time before the next attempt."""
        self._report(why)
        self._stopping.wait(RETRY_SECONDS[min(self._failures, len(RETRY_SECONDS) - 1)])
        self._failures += 1

    def _succeeded(self) -> None:
        if self.failure is not None:
            log.info("The %s output works again.", self.name)
        self.failure = None
        self._failures = 0


class LiveOutput(Output):
    """Sends records as they are made. What a slow receiver leaves too long is dropped, counted."""

    def __init__(self, name: str, capacity: int = 50_000) -> None:
        super().__init__(name)
        self._capacity = capacity
        self._offered = self._sent = 0
        self._queue: queue.SimpleQueue[tuple[Sequence[Channel], Sequence[Record]]]
        self._queue = queue.SimpleQueue()

    def offer(self, channels: Sequence[Channel], records: Sequence[Record]) -> None:
        if self.pending >= self._capacity:
            if not self.dropped:
                log.warning("The %s output is not being read; it is dropping records.", self.name)
            self.dropped += len(records)
            records = ()
        if channels or records:
            self._offered += len(records)
            self._queue.put((channels, records))

    @property
    def pending(self) -> int:
        return self._offered - self._sent

    def _run(self) -> None:
        while not (self._stopping.is_set() and self._queue.empty()):
            try:
                channels, records = self._queue.get(timeout=0.05)
            except queue.Empty:
                continue
            try:
                if trouble := self._send(channels, records):
                    self._report(trouble)
                else:
                    self._succeeded()
            except Exception as error:  # A receiver's trouble must never reach the monitor.
                self.dropped += len(records)
                self._failed(f"The {self.name} output failed: {error}. Check its receiver.")
            self._sent += len(records)

    @abstractmethod
    def _send(self, channels: Sequence[Channel], records: Sequence[Record]) -> str | None:
        """Returns what is wrong, if only some of the records can be sent."""
