"""Finds the LSL streams that the settings ask for, whenever they appear, and follows them."""

import logging
import threading
import time
from dataclasses import dataclass, field
from typing import Any

from streamer.inputs.base import Inbox, InputStatus
from streamer.inputs.lsl.description import Description, describe, describe_fully
from streamer.inputs.lsl.follower import Follower
from streamer.inputs.lsl.library import load
from streamer.inputs.lsl.receiver import Receiver
from streamer.inputs.roster import Refusals, RefusedError, Roster
from streamer.settings.inputs import LslSettings

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.1
_FORGET_SECONDS = 4.0
_RETRY_SECONDS = 1.0
_MISSING_SECONDS = 2.0


@dataclass(slots=True)
class _Candidate:
    info: Any
    due: float
    stream: Description | None = None
    """None until it has answered."""
    refusal: str = ""
    unlike: list[Description] = field(default_factory=list)
    """A stream that was followed while this one was live on another machine. This one is
    someone else's, and must not carry on in that one's place."""


def input_name(settings: LslSettings) -> str:
    chosen = [f"{key}={getattr(settings, key)}" for key in ("type", "source_id", "host")]
    chosen = [term for term in chosen if not term.endswith("=*")]
    return " ".join(
        ["lsl", *([settings.name] if settings.name != "*" or not chosen else []), *chosen]
    )


class LslInput:
    def __init__(self, name: str, settings: LslSettings, roster: Roster, inbox: Inbox) -> None:
        self.name = name
        self._pylsl = load()
        self._settings, self._roster, self._inbox = settings, roster, inbox
        self._candidates: dict[str, _Candidate] = {}
        self._followers: dict[str, Follower] = {}
        self._receivers: dict[tuple[str, ...], Receiver] = {}
        """By subject and channel names."""
        self._refusals = Refusals()
        self._status = InputStatus(name, "waiting", self._missing([]))
        self._logged = ""
        self._lock = threading.Lock()
        self._stop = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._run, name=self.name, daemon=True).start()

    def stop(self) -> None:
        with self._lock:
            self._stop.set()
            followers = list(self._followers.values())
        deadline = time.monotonic() + 0.4
        for follower in followers:
            follower.stop()
        for follower in followers:
            follower.join(max(0.0, deadline - time.monotonic()))

    def close(self) -> None:
        """LSL has no acknowledgements to send."""

    def status(self) -> InputStatus:
        with self._lock:
            streams = [a for receiver in self._receivers.values() for a in receiver.accounts()]
            refused, last = dict(self._refusals.counts), self._refusals.last
        return InputStatus(
            self.name, self._status.state, self._status.detail, refused, last, streams
        )

    def release(self, subject: str) -> None:
        with self._lock:
            self._receivers = {k: r for k, r in self._receivers.items() if r.subject != subject}
            self._roster.release(subject)

    def _run(self) -> None:
        resolver = self._pylsl.ContinuousResolver(forget_after=_FORGET_SECONDS)
        began, on_air = time.monotonic(), dict[str, Description]()
        while not self._stop.wait(_LOOK_SECONDS):
            try:
                infos = {info.uid(): info for info in resolver.results()}
                on_air = {uid: on_air.get(uid) or describe(info) for uid, info in infos.items()}
                self._update(
                    {uid: infos[uid] for uid in infos if on_air[uid].matches(self._settings)}
                )
                self._report(list(on_air.values()), time.monotonic() - began > _MISSING_SECONDS)
            except Exception as error:  # Whatever one stream does, the search goes on.
                self._roster.tell((self.name, type(error)), f"{self.name}: {error!r}")

    def _update(self, matching: dict[str, Any]) -> None:
        now = time.monotonic()
        for uid, follower in list(self._followers.items()):
            if not follower.alive:
                with self._lock:
                    del self._followers[uid]
                if not follower.renew:
                    log.info("The LSL stream %s has gone.", follower.stream)
                elif uid in matching:
                    self._candidates[uid] = _Candidate(matching[uid], now)
                for candidate in self._candidates.values():
                    candidate.due = now
        # A newcomer waits for one look, in which its twin would be seen as well.
        self._candidates = {
            uid: self._candidates.get(uid) or _Candidate(info, now + _LOOK_SECONDS / 2)
            for uid, info in matching.items()
            if uid not in self._followers
        }
        if not any(candidate.due <= now for candidate in self._candidates.values()):
            return
        for candidate in self._candidates.values():
            if candidate.due <= now or candidate.stream is None:
                candidate.stream = describe_fully(candidate.info, timeout=1.0)
                candidate.due = time.monotonic() + _RETRY_SECONDS
        live = [candidate for candidate in self._candidates.values() if candidate.stream]
        # Markers last: whose they are depends on which subjects there are.
        for candidate in sorted(live, key=lambda c: c.stream is not None and c.stream.holds_text):
            self._consider(candidate, [c.stream for c in live if c.stream and c is not candidate])

    def _consider(self, candidate: _Candidate, others: list[Description]) -> None:
        stream = candidate.stream
        assert stream
        try:
            rivals = [other for other in others if self._clash(stream, other)]
            followed = [f for f in self._followers.values() if self._clash(stream, f.stream)]
            if gone := [follower for follower in followed if not follower.answers()]:
                for follower in gone:  # This is their sender, started again.
                    follower.retire()
                return
            candidate.unlike += [
                f.stream for f in followed if f.stream.host != stream.host and not candidate.unlike
            ]
            rivals += [follower.stream for follower in followed] or candidate.unlike
            if rivals:
                raise RefusedError(
                    "ambiguous",
                    f"it cannot be told from {'; '.join(map(str, rivals[:5]))}. Choose one with "
                    "host, source_id or type, or put {host} or {source_id} in subject.",
                )
            self._follow(candidate, stream)
        except RefusedError as error:
            if not candidate.refusal:
                with self._lock:
                    self._refusals.add(f"the LSL stream {stream}", error)
            candidate.refusal = f"Refused the LSL stream {stream}: {error}"

    def _clash(self, one: Description, other: Description) -> bool:
        """Whether two streams would be mixed up as the same subject's."""
        if one.subject(self._settings) != other.subject(self._settings):
            return False
        if one.name == other.name and one.host != other.host:
            return True
        try:
            names = [{n.name for n in s.natures(self._settings).values()} for s in (one, other)]
        except RefusedError:
            return False
        return bool(names[0] & names[1])

    def _follow(self, candidate: _Candidate, stream: Description) -> None:
        natures = stream.natures(self._settings)
        names = [nature.name for nature in natures.values()] or ["", stream.name, stream.type]
        key = (stream.subject(self._settings), *names)
        with self._lock:
            if self._stop.is_set():
                return
            receiver = self._receivers.get(key)
            in_use = any(f.receiver is receiver for f in self._followers.values())
            if receiver and receiver.natures == natures and receiver.seated and not in_use:
                receiver.reconnect(stream)
            else:
                receiver = Receiver(stream, self._settings, self._roster, self.name)
                self._forget_overlapping(key)
                self._receivers[key] = receiver
            follower = Follower(
                candidate.info,
                stream,
                receiver,
                self._roster,
                self._inbox,
                self._refusals,
                self._lock,
            )
            self._followers[stream.uid] = follower
            del self._candidates[stream.uid]
            follower.start()
        log.info("Following the LSL stream %s as %s.", stream, receiver.subject)

    def _forget_overlapping(self, key: tuple[str, ...]) -> None:
        """A receiver that once had some of these channels no longer knows where they stand."""
        subject, *names = key
        if names[0]:
            self._receivers = {
                other: receiver
                for other, receiver in self._receivers.items()
                if other[0] != subject or not other[1] or set(names).isdisjoint(other[1:])
            }

    def _report(self, on_air: list[Description], overdue: bool) -> None:
        refusal = next((c.refusal for c in self._candidates.values() if c.refusal and c.stream), "")
        if self._followers:
            self._status, self._logged = InputStatus(self.name, "up", refusal), ""
        elif refusal:
            self._status = InputStatus(self.name, "down", refusal)
        elif self._status.state != "waiting":
            detail = f"The LSL stream for {self._wanted()} has gone. Start its sender again."
            self._status = InputStatus(self.name, "down", detail)
        else:
            self._status = InputStatus(self.name, "waiting", self._missing(on_air))
        if overdue and not (self._followers or refusal) and self._logged != self._status.state:
            self._logged = self._status.state
            log.warning("%s", self._status.detail)

    def _wanted(self) -> str:
        return repr(input_name(self._settings).removeprefix("lsl "))

    def _missing(self, on_air: list[Description]) -> str:
        if any(stream.matches(self._settings) for stream in on_air):
            return f"The LSL stream for {self._wanted()} does not answer. Check the firewall."
        names = sorted({stream.name for stream in on_air})
        seen = f" (on the air: {', '.join(names[:5])})" if names else ""
        return (
            f"No LSL stream matches {self._wanted()} yet{seen}. Start its sender, or run "
            "`entropulse streams` to see the names."
        )
