"""Finds the LSL streams that the settings ask for, whenever they appear, and follows them."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

from streamer.core import background, descriptors
from streamer.core.accounts import InputStatus
from streamer.settings.inputs import LslSettings
from streamer.sources.base import Inbox
from streamer.sources.lsl.choice import choose
from streamer.sources.lsl.description import Description, describe, describe_fully
from streamer.sources.lsl.follower import Follower
from streamer.sources.lsl.receiver import Receiver
from streamer.sources.roster import Refusals, RefusedError, Roster
from streamer.transports.lsl import load

log = logging.getLogger(__name__)

_SEARCH_SECONDS = (0.7, 0.7, 0.7, 0.7, 1.5)
"""liblsl asks known peers half a second into a search. The long one is for slow networks."""
_REST_SECONDS = 0.3
_FORGET_SECONDS = 4.0
_MISSING_SECONDS = 2.0
_INLET_DESCRIPTORS = 9


class _Sighting(NamedTuple):
    info: Any
    stream: Description
    at: float


@dataclass(slots=True)
class _Candidate:
    info: Any
    stream: Description | None = None
    """None until it has answered."""
    refusal: str = ""
    is_housekeeping: bool = False
    """It holds nothing else, which is no fault while other streams are followed."""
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
    """One ``[[lsl]]`` table. Its thread searches, and starts a `Follower` for each match."""

    def __init__(self, name: str, settings: LslSettings, roster: Roster, inbox: Inbox) -> None:
        self.name = name
        self._pylsl = load()
        self._settings, self._roster, self._inbox = settings, roster, inbox
        self._on_air: dict[str, _Sighting] = {}
        self._candidates: dict[str, _Candidate] = {}
        self._followers: dict[str, Follower] = {}
        self._receivers: dict[tuple[str, ...], Receiver] = {}
        """By subject and channel names."""
        self._refusals = Refusals()
        self._status = InputStatus(name, "waiting", self._missing())
        self._logged = ""
        self._has_followed = False
        self._lock = threading.Lock()
        self._stop = threading.Event()

    def start(self) -> None:
        background.start(self.name, self._run)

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
            followers = list(self._followers.values())
        status = replace(self._status, refused=refused, last_refusal=last, streams=streams)
        # Read from the links themselves, so that it is up again as soon as samples are.
        if away := [follower.stream for follower in followers if follower.link.unreachable]:
            status.detail = (
                f"The LSL stream {'; '.join(map(str, away[:3]))} does not answer. Check the "
                "network and its sender. What it sends meanwhile is taken when it is back."
            )
            status.state = "down" if len(away) == len(followers) else status.state
        return status

    def release(self, subject: str) -> None:
        with self._lock:
            self._receivers = {k: r for k, r in self._receivers.items() if r.subject != subject}
            self._roster.release(subject)

    def _run(self) -> None:
        began = time.monotonic()
        for seconds in cycle(_SEARCH_SECONDS):
            try:
                self._search(seconds)
                if self._stop.is_set():
                    return
                seen = self._on_air.items()
                self._update({uid: s.info for uid, s in seen if s.stream.matches(self._settings)})
                self._report(overdue=time.monotonic() - began > _MISSING_SECONDS)
            except Exception as error:  # Whatever one stream does, the search goes on.
                self._roster.tell((self.name, type(error)), f"{self.name}: {error!r}")
            if self._stop.wait(_REST_SECONDS if self._followers else 0.01):
                return

    def _search(self, seconds: float) -> None:
        """Whole searches, unlike a continuous resolver, show twins at the same moment."""
        infos, now = self._pylsl.resolve_streams(seconds), time.monotonic()
        self._on_air = {uid: s for uid, s in self._on_air.items() if now - s.at < _FORGET_SECONDS}
        self._on_air |= {info.uid(): _Sighting(info, describe(info), now) for info in infos}

    def _update(self, matching: dict[str, Any]) -> None:
        self._candidates = {
            uid: self._candidates.get(uid) or _Candidate(info)
            for uid, info in matching.items()
            if uid not in self._followers or not self._followers[uid].alive
        }
        for candidate in self._candidates.values():
            candidate.stream = describe_fully(candidate.info, timeout=1.0)
        for uid, follower in list(self._followers.items()):
            if not follower.alive:
                self._let_go(uid)
        live = [candidate for candidate in self._candidates.values() if candidate.stream]
        # Markers last: whose they are depends on which subjects there are.
        for candidate in sorted(live, key=lambda c: not self._channel_names(c.stream)):
            self._consider(candidate, [c.stream for c in live if c.stream and c is not candidate])

    def _let_go(self, uid: str) -> None:
        with self._lock:
            follower = self._followers.pop(uid)
        if not (follower.displaced or self._stop.is_set()):
            self._on_air.pop(uid, None)
            log.info("The LSL stream %s has gone.", follower.stream)

    def _consider(self, candidate: _Candidate, others: list[Description]) -> None:
        stream = candidate.stream
        assert stream
        try:
            rivals = [other for other in others if self._clash(stream, other)]
            followed = [f for f in self._followers.values() if self._clash(stream, f.stream)]
            followed_alike = [f for f in self._followers.values() if self._alike(stream, f.stream)]
            earlier = [] if candidate.unlike else dict.fromkeys([*followed, *followed_alike])
            if gone := [follower for follower in earlier if not follower.link.answers()]:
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

    def _alike(self, one: Description, other: Description) -> bool:
        """Whether one could be the other's sender, started again. Marker streams never clash."""
        return len({(s.name, s.type, s.host, s.subject(self._settings)) for s in (one, other)}) == 1

    def _clash(self, one: Description, other: Description) -> bool:
        """Whether two streams would be mixed up as the same subject's."""
        if one.subject(self._settings) != other.subject(self._settings):
            return False
        if one.name == other.name and one.host != other.host:
            return True
        return bool(self._channel_names(one) & self._channel_names(other))

    def _channel_names(self, stream: Description | None) -> set[str]:
        with suppress(RefusedError):
            if stream:
                return {spec.name for spec in choose(stream, self._settings).specs.values()}
        return set()

    def _follow(self, candidate: _Candidate, stream: Description) -> None:
        choice = choose(stream, self._settings)
        if choice.left_out and not (choice.specs or choice.triggers):
            candidate.is_housekeeping = True
            candidate.refusal = f"The LSL stream {stream} holds no physiology. {choice.explanation}"
            self._roster.tell((self.name, choice.explanation), candidate.refusal)
            return
        if not descriptors.has_room(
            descriptors.KEPT_FROM_INPUTS + _INLET_DESCRIPTORS * self._opening()
        ):
            raise RefusedError(
                "channels", f"too many files and sockets are open. {descriptors.REMEDY}."
            )
        names = [spec.name for spec in choice.specs.values()] or ["", stream.name, stream.type]
        key = (stream.subject(self._settings), *names)
        with self._lock:
            if self._stop.is_set():
                return
            receiver = self._receivers.get(key)
            in_use = any(f.receiver is receiver for f in self._followers.values())
            if receiver and receiver.declared == choice and receiver.has_channels and not in_use:
                receiver.reconnect(stream)
            else:
                receiver = self._new_receiver(key, stream)
            follower = Follower(
                candidate.info,
                stream,
                receiver,
                self._roster,
                self._inbox,
                self._refusals,
                self._lock,
                partial(self._new_receiver, key, stream),
            )
            self._followers[stream.uid] = follower
            del self._candidates[stream.uid]
            follower.start()
            self._has_followed = True
        log.info("Following the LSL stream %s.", stream)

    def _new_receiver(self, key: tuple[str, ...], stream: Description) -> Receiver:
        """Call it under the lock."""
        receiver = Receiver(stream, self._settings, self._roster, self.name)
        self._forget_overlapping(key)
        self._receivers[key] = receiver
        return receiver

    def _opening(self) -> int:
        """How many followers have yet to take their descriptors."""
        return sum(f.alive and not f.clock_is_known for f in self._followers.values())

    def _forget_overlapping(self, key: tuple[str, ...]) -> None:
        """A receiver that once had some of these channels no longer knows where they stand."""
        subject, *names = key
        if names[0]:
            self._receivers = {
                other: receiver
                for other, receiver in self._receivers.items()
                if other[0] != subject or not other[1] or set(names).isdisjoint(other[1:])
            }

    def _report(self, overdue: bool) -> None:
        if self._stop.is_set():
            return
        refused = [c for c in self._candidates.values() if c.refusal and c.stream]
        faults = [c.refusal for c in refused if not c.is_housekeeping]
        if not self._has_followed:
            faults += [c.refusal for c in refused]
        refusal = faults[0] if faults else ""
        if self._followers:
            self._status, self._logged = InputStatus(self.name, "up", refusal), ""
        elif refusal:
            self._status = InputStatus(self.name, "down", refusal)
        elif self._status.state != "waiting":
            detail = f"The LSL stream for {self._wanted()} has gone. Start its sender again."
            self._status = InputStatus(self.name, "down", detail)
        else:
            self._status = InputStatus(self.name, "waiting", self._missing())
        if overdue and not (self._followers or refusal) and self._logged != self._status.state:
            self._logged = self._status.state
            log.warning("%s", self._status.detail)

    def _wanted(self) -> str:
        return repr(input_name(self._settings).removeprefix("lsl "))

    def _missing(self) -> str:
        on_air = [sighting.stream for sighting in self._on_air.values()]
        if any(stream.matches(self._settings) for stream in on_air):
            return f"The LSL stream for {self._wanted()} does not answer. Check the firewall."
        names = sorted({stream.name for stream in on_air})
        seen = f" (on the air: {', '.join(names[:5])})" if names else ""
        return (
            f"No LSL stream matches {self._wanted()} yet{seen}. Start its sender, or run "
            "`entropulse streams` to see the names."
        )
