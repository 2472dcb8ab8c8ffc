"""Sends messages one at a time, so that one that is refused holds up no other."""

import time
from abc import abstractmethod
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from typing import Generic, Literal, TypeVar

from streamer.core.records import Json
from streamer.outputs.base import RETRY_SECONDS, Output
from streamer.outputs.feed import POLL_SECONDS, Feed
from streamer.session import SessionError

PATIENCE = 4
"""So often a message is tried before others may pass it, so that a hiccup changes no order."""
MOST_OVERTAKEN = 20
"""A message that fails so often just after another was taken is itself the trouble."""
LONGEST_WAIT = 3600.0

Blame = Literal["message", "receiver", "unclear"]
_BLAME: dict[int, Blame] = {
    **dict.fromkeys((400, 409, 413, 422), "message"),
    **dict.fromkeys((408, 429, 502, 503, 504), "receiver"),
}


class NotSentError(Exception):
    """Its text is a few words on why, and holds no secret."""

    def __init__(self, why: str, blame: Blame, wait: float = 0.0) -> None:
        """`wait` is how many seconds the receiver has asked to be left alone."""
        super().__init__(why)
        self.blame, self.wait = blame, wait


def http_failure(status: int, retry_after: str | None) -> NotSentError:
    """
    >>> [http_failure(429, text).wait for text in ("7", "Thu, 01 Jan 1970 00:00:00 GMT", "soon")]
    [7.0, 0.0, 0.0]
    """
    text = (retry_after or "").strip()
    try:
        wait = mktime_tz(date) - time.time() if (date := parsedate_tz(text)) else float(int(text))
    except (ValueError, OverflowError):
        wait = 0.0
    blame = _BLAME.get(status, "unclear")
    return NotSentError(f"HTTP status {status}", blame, min(max(0.0, wait), LONGEST_WAIT))


@dataclass(slots=True, eq=False)
class Parcel:
    """A message about a step of an alert, and how its sending has gone."""

    alert: Json
    refusals: int = 0
    held: bool = False
    """Whether others may pass it."""
    overtaken: int = 0
    tried_at: float = 0.0


P = TypeVar("P", bound=Parcel)


class Courier(Output, Generic[P]):
    """What a failure means depends on what is to blame for it.

    - The receiver: all messages wait, in order.
    - The message: it is set aside.
    - Unclear: the message is held and tried again, while the others go on.
    """

    _poll_seconds = POLL_SECONDS

    def __init__(self, name: str, receiver: str, alerts: Feed) -> None:
        """`receiver` names it at the start of a sentence."""
        super().__init__(name)
        self._receiver, self._alerts = receiver, alerts
        self._paused_until = self._retry_at = self._accepted_at = 0.0

    @abstractmethod
    def _collect(self) -> list[P]:
        """Read the feed, and return what could be sent now, in order."""

    @abstractmethod
    def _send(self, parcel: P) -> None:
        """Raises `NotSentError`."""

    @abstractmethod
    def _settle(self, parcel: P, *, sent: bool) -> None:
        """It has been sent or set aside, and is not to be collected again."""

    def _run(self) -> None:
        last_round = False
        while not last_round:
            last_round = self._stopping.wait(self._poll_seconds)
            try:
                while self._send_next(self._collect()):
                    pass
            except SessionError as error:
                self._failed(f"The {self.name} output cannot read the session file ({error}).")
        self._alerts.close()

    def _send_next(self, parcels: list[P]) -> bool:
        """False if nothing is due."""
        now, held = time.monotonic(), [parcel for parcel in parcels if parcel.held]
        fresh = next((parcel for parcel in parcels if not parcel.held), None)
        if not parcels:
            self._succeeded()
        if now < self._paused_until or not (fresh or (held and now >= self._retry_at)):
            return False
        # The first that is held is always tried, so that order returns when the receiver does.
        chosen = [*held[:1], fresh or min(held, key=lambda parcel: parcel.tried_at)]
        for parcel in (parcel for parcel in parcels if parcel in chosen):
            if self._attempt(parcel, others_held=bool(held)):
                if held in ([], [parcel]):
                    self._succeeded()
                break
            if time.monotonic() < self._paused_until:
                break
        return True

    def _attempt(self, parcel: P, *, others_held: bool) -> bool:
        try:
            self._send(parcel)
        except Exception as error:  # The text of any other error might hold a secret.
            other = NotSentError(type(error).__name__, "unclear")
            self._not_sent(parcel, error if isinstance(error, NotSentError) else other, others_held)
            return False
        self._settle(parcel, sent=True)
        self._accepted_at = self._retry_at = time.monotonic()
        return True

    def _not_sent(self, parcel: P, error: NotSentError, others_held: bool) -> None:
        now = time.monotonic()
        if error.blame == "unclear":
            parcel.refusals += 1
            parcel.overtaken += parcel.held and self._accepted_at > parcel.tried_at
            parcel.held, parcel.tried_at = others_held or parcel.refusals >= PATIENCE, now
        self._paused_until = now + error.wait
        if error.blame == "message" or parcel.overtaken >= MOST_OVERTAKEN:
            self._set_aside(self._alerts, parcel.alert, f"{self._receiver} refused it ({error}).")
            self._settle(parcel, sent=False)
            return
        self._report(
            f"{self._receiver} did not take an alert ({error}). Check the receiver and its "
            "settings. The alert is kept, and sent again."
        )
        self._retry_at = now + RETRY_SECONDS[min(self._failures, len(RETRY_SECONDS) - 1)]
        self._failures += 1
        if error.blame == "receiver" or not parcel.held:
            self._paused_until = max(self._paused_until, self._retry_at)
