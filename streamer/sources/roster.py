"""What all inputs share: who sends each channel, how far it has got, and the limits."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

from streamer.core.clock import SessionClock
from streamer.core.records import Json
from streamer.settings.inputs import LimitSettings
from streamer.timing.device_clock import DeviceClock

log = logging.getLogger(__name__)

BURST_SECONDS = 20
LONGEST_MARKER = 1000
_LONGEST_NAME = 120
_HANDOVER_SECONDS = 5.0
_MOST_NOTES = 300

Reason = Literal[
    "malformed",
    "unrecognised",
    "retained",
    "housekeeping",
    "size",
    "nesting",
    "rate",
    "subjects",
    "channels",
    "ambiguous",
]


class RefusedError(Exception):
    """A message or a stream that is not taken. Its text names the cause and the remedy."""

    def __init__(self, reason: Reason, text: str) -> None:
        super().__init__(text)
        self.reason = reason


def printable(text: str, most: int = _LONGEST_NAME) -> str:
    """A sender's text made fit for a name: no control characters, no lone surrogates."""
    text = text[:most]
    if not text.isprintable():
        text = "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)
    return text.strip()


class Allowance:
    """A token bucket that holds `BURST_SECONDS` of its rate."""

    __slots__ = ("_left", "_rate", "_time")

    def __init__(self, rate: float, now: float) -> None:
        self._rate, self._left, self._time = rate, rate * BURST_SECONDS, now

    def take(self, amount: float, now: float) -> bool:
        if now > self._time:
            left, full = self._left + (now - self._time) * self._rate, self._rate * BURST_SECONDS
            self._left = left if left < full else full
        self._time = now
        if amount > self._left:
            return False
        self._left -= amount
        return True


@dataclass(slots=True)
class ChannelClaim:
    """Which input sends one channel, and how far that channel has got."""

    key: str
    """Under which its position is stored."""
    sender: Hashable = None
    heard: float = -math.inf
    """When its sender was last heard, by the monotonic clock."""
    end: float = -math.inf
    """The session time that no later chunk may start before."""
    position: Json | None = None
    """As stored by an earlier run of the monitor. After a discharge it has only ``ended``: the
    ``order`` of the last message of the stay that ended, or None if that is not known."""


class Roster:
    """The live channels of all inputs: it gives each one sender, and enforces the limits.

    Every input's thread calls it, under its own lock.
    """

    def __init__(
        self, limits: LimitSettings, clock: SessionClock, positions: dict[str, Json]
    ) -> None:
        self.limits = limits
        self.clock = clock
        self.positions = dict(positions)
        self._subjects: dict[str, dict[str, ChannelClaim]] = {}
        self._clocks: dict[str, dict[str, DeviceClock]] = {}
        self._claims = 0
        self._told: set[Hashable] = set()
        self._lock = threading.RLock()

    def __contains__(self, subject: str) -> bool:
        return subject in self._subjects

    def claim(self, subject: str, names: Sequence[str], sender: Hashable) -> list[ChannelClaim]:
        """Claim all these channels or none. A channel whose sender is silent may be taken over."""
        with self._lock:
            claims, now = self._subjects.get(subject, {}), time.monotonic()
            new = [name for name in names if name not in claims]
            self._check_limits(subject, len(claims), len(new))
            for name in names:
                claim = claims.get(name)
                if claim and claim.sender != sender and now - claim.heard < _HANDOVER_SECONDS:
                    raise RefusedError(
                        "ambiguous",
                        f"{subject} {name} already comes from another source. Give each source "
                        "its own subject.",
                    )
            for name in new:
                key = f"{subject}\t{name}"
                position = self.positions.pop(key, {})
                claims[name] = ChannelClaim(
                    key, end=position.get("end", -math.inf), position=position
                )
            self._subjects[subject] = claims
            self._claims += len(new)
            for name in names:
                claims[name].sender, claims[name].heard = sender, now
            return [claims[name] for name in names]

    def _check_limits(self, subject: str, has: int, more: int) -> None:
        limits = self.limits
        if subject not in self._subjects and len(self._subjects) >= limits.subjects:
            raise RefusedError("subjects", "there are too many subjects. Raise limits.subjects.")
        if has + more > limits.channels_per_subject:
            raise RefusedError(
                "channels", f"{subject} has too many channels. Raise limits.channels_per_subject."
            )
        if self._claims + more > limits.channels:
            raise RefusedError("channels", "there are too many channels. Raise limits.channels.")

    def device_clock(self, subject: str, device: str) -> DeviceClock:
        with self._lock:
            return self._clocks.setdefault(subject, {}).setdefault(device, DeviceClock())

    def release(self, subject: str) -> None:
        with self._lock:
            self._clocks.pop(subject, None)
            claims = self._subjects.pop(subject, {}).values()
            self._claims -= len(claims)
            for claim in claims:
                claim.sender = None
                if claim.end > self.clock.now():  # If it returns, its time must go on.
                    self.positions[claim.key] = {"end": claim.end}

    def forget(self, subject: str) -> None:
        """Release a subject and end its positions, so that its next samples start a new stay."""
        with self._lock:
            keys = [claim.key for claim in self._subjects.get(subject, {}).values()]
            self.release(subject)
            keys += [key for key in self.positions if key.startswith(f"{subject}\t")]
            self.positions |= {key: {"ended": None} for key in keys}

    def tell(self, about: Hashable, text: str) -> None:
        """Log a line, once for each `about`: a fleet of like devices gets one."""
        with self._lock:
            if about in self._told or len(self._told) >= _MOST_NOTES:
                return
            self._told.add(about)
        log.warning("%s", text)


class Refusals:
    """One input's count of what it refused. The first of each reason is logged."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.last = ""

    def add(self, what: str, error: RefusedError) -> None:
        self.last = f"Refused {what}: {error}"
        self.counts[error.reason] += 1
        if self.counts[error.reason] == 1:
            harmless = error.reason in ("retained", "housekeeping")
            log.log(logging.INFO if harmless else logging.WARNING, "%s", self.last)
