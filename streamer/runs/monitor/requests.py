"""The commands of a live run: those of the dashboard, and the end of a forgotten standby."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from pydantic import ValidationError

from streamer.core.events import Channel, Chunk, Command, Event, Stall
from streamer.core.records import Marker, Reading, Record
from streamer.pipeline import Pipeline
from streamer.runs.monitor.watchdog import Watchdog
from streamer.settings import Settings
from streamer.settings.stays import STAY_ACTIONS, Stay
from streamer.settings.thresholds import every_threshold

log = logging.getLogger(__name__)

_CATCH_UP_SECONDS = 2.0
"""How long a discharge waits for a monitor that is behind to analyse what came before it."""
_HANDOVER_SECONDS = 0.25
"""How long it then waits for the inputs to hand over what they hold of the stay that ends."""
_LATE_SECONDS = 5.0
"""For how long afterwards samples of the ended stay are looked for, and kept out of the next."""


@dataclass(frozen=True, slots=True)
class _Cut:
    """The point at which the inputs were told to start a subject's streams afresh."""

    channels: list[Channel]
    """Those of the streams before it. A stream that starts afresh makes new objects."""
    at: float
    """By the monotonic clock."""

    def follows(self, chunk: Chunk) -> bool:
        """Whether the chunk comes from a stream that began before the cut."""
        return any(chunk.channel is channel for channel in self.channels)


class Requests:
    """Checks each of the dashboard's commands, gives it its time, and writes its marker.

    A discharge takes a few steps, and later commands wait behind it. The inputs are told to forget
    the subject, their last samples go to the stay that ends, and then the discharge follows. So
    the next stay has neither samples nor timing of the one before. The engine's thread runs it.
    """

    def __init__(
        self,
        queue: deque[tuple[int, Command]],
        settings: Settings,
        pipeline: Pipeline,
        watchdog: Watchdog,
        forget: Callable[[str], None],
    ) -> None:
        """`queue` holds row ids and commands. `forget` makes the inputs forget a subject."""
        self.done = 0
        """The row id of the last command that has been placed or ignored."""
        self._queue, self._settings = queue, settings
        self._pipeline, self._watchdog, self._forget = pipeline, watchdog, forget
        self._left_over = 0
        self._waiting_since: float | None = None
        self._cut: _Cut | None = None
        self._earlier_cuts: dict[str, _Cut] = {}

    def adopt_left_over(self, stays: Mapping[str, Stay]) -> None:
        """Note the commands that an earlier run left undone. Call it before the inputs start.

        They were given before any sample of this run came, so a discharge among them has nothing
        to wait for, and the inputs must not carry on from where that stay's streams stood.
        """
        for row, command in list(self._queue):
            self._left_over = row
            stay = stays.get(command.subject) or Stay(command.subject, command.subject)
            if command.action == "discharge" and command.stay in (None, stay.number):
                self._forget(command.subject)

    @property
    def has_left_over(self) -> bool:
        return bool(self._queue) and self._queue[0][0] <= self._left_over

    def without_late_samples(self, events: list[Event]) -> list[Event]:
        """Leave out any samples of an ended stay that were handed over after its discharge."""
        if not (cuts := self._earlier_cuts):
            return events
        oldest = time.monotonic() - _LATE_SECONDS
        self._earlier_cuts = {subject: cut for subject, cut in cuts.items() if cut.at > oldest}
        return [
            event
            for event in events
            if not isinstance(event, Chunk)
            or not ((cut := cuts.get(event.channel.subject)) and cut.follows(event))
        ]

    def split(self, events: list[Event]) -> tuple[list[Event], list[Event]]:
        """The events before a discharge that is under way, and the next stay's first chunks."""
        if self._cut is None:
            return events, []
        subject = self._queue[0][1].subject
        before: list[Event] = []
        after: list[Event] = []
        for event in events:
            is_own = isinstance(event, Chunk) and event.channel.subject == subject
            is_next = is_own and isinstance(event, Chunk) and not self._cut.follows(event)
            (after if is_next else before).append(event)
        return before, after

    def take(self, now: float, lag: float, *, next_stay_began: bool) -> list[Event]:
        """The commands that are due and their markers. A change to a stay is the last of them."""
        events: list[Event] = []
        while self._queue:
            row, command = self._queue[0]
            applies = self._cut is not None or self._applies(command)
            if applies and command.action == "discharge" and row > self._left_over:
                if not (self._is_handed_over(command.subject, lag) or next_stay_began):
                    break
                assert self._cut
                self._earlier_cuts[command.subject] = _Cut(self._cut.channels, time.monotonic())
                self._cut = None
            self._queue.popleft()
            self.done, self._waiting_since = row, None
            if applies:
                events.append(command := self._watchdog.stamp(command, now))
                if command.action in STAY_ACTIONS:
                    stay = self._pipeline.stay(command.subject)
                    text = _marker_text(command, stay, self._settings)
                    return [*events, Marker(command.subject, command.t, text, "monitor")]
        return events

    def _applies(self, command: Command) -> bool:
        stay = self._pipeline.stay(command.subject)
        if command.stay not in (None, stay.number):
            return False
        match command.action:
            case "standby" | "resume":
                return (stay.standby is None) == (command.action == "standby")
            case "discharge":
                return not self._watchdog.is_vacant(command.subject)
            case "configure":
                try:
                    return stay.after(command).settings(self._settings) != stay.settings(
                        self._settings
                    )
                except ValidationError as error:
                    why = error.errors()[0]["msg"]
                    log.warning("A change to %r was refused: %s.", command.subject, why)
                    return False
        return True

    def _is_handed_over(self, subject: str, lag: float) -> bool:
        now = time.monotonic()
        if self._cut:
            return (
                now - lag > self._cut.at + _HANDOVER_SECONDS or now > self._cut.at + _LATE_SECONDS
            )
        self._waiting_since = self._waiting_since or now
        if lag < _HANDOVER_SECONDS or now - self._waiting_since > _CATCH_UP_SECONDS:
            self._cut = _Cut(self._watchdog.channels(subject), now)
            self._forget(subject)
        return False


def _marker_text(command: Command, stay: Stay, settings: Settings) -> str:
    if command.action != "configure":
        texts = {"standby": "Standby began", "resume": "Standby ended", "discharge": "Discharged"}
        return texts[command.action]
    before, after = (_in_words(each, settings) for each in (stay, stay.after(command)))
    now = dict.fromkeys(before, "as by default") | after
    changes = (
        name if name == "display name" else f"{name} {value}"  # Markers leave the session file.
        for name, value in now.items()
        if value != before.get(name)
    )
    return f"Changed: {'; '.join(changes)}"


def _in_words(stay: Stay, settings: Settings) -> dict[str, str]:
    """Each of a subject's settings by its name in a marker, with its value as text."""
    about, known = stay.settings(settings), every_threshold(settings.alerts)
    fields = about.model_dump(exclude={"thresholds"})
    values = {name.replace("_", " "): value for name, value in fields.items()}
    for key, amount in about.thresholds.items():
        each = known.get(key)  # Its rule may have left the configuration.
        is_share = each and (each.side in ("drop", "rise") or each.measure.share)
        shown = f"{100 * amount:g} %" if is_share and amount != "off" else amount
        values[f"threshold of “{each.title if each else key}”"] = shown
    return {
        name: f"{value:g}" if isinstance(value, float) else value or "not set"
        for name, value in values.items()
    }


GOOD_SECONDS = 60.0
"""Of good signal, after which a standby ends by itself."""


class Standbys:
    """Follows the subjects in standby, and tells when their sensors have come back.

    A sensor has come back when every channel that stopped or went bad during the standby has
    given good readings for `GOOD_SECONDS`. The engine's thread runs it.
    """

    def __init__(self) -> None:
        self.subjects: dict[str, dict[str, float | None]] = {}
        """For each channel that has been away, the time since which it has been good again."""

    def come_back(self, events: Iterable[Event], records: Iterable[Record]) -> list[str]:
        """The subjects whose sensors are back after this step. They are no longer followed."""
        back = []
        for record in records:
            if not isinstance(record, Reading) or record.subject not in self.subjects:
                continue
            away = self.subjects[record.subject]
            if record.quality not in ("ok", "warming"):
                away[record.channel] = None
            elif away.get(record.channel, 0.0) is None:
                away[record.channel] = record.t
            if away and all(t is not None and record.t - t >= GOOD_SECONDS for t in away.values()):
                del self.subjects[record.subject]
                back.append(record.subject)
        for event in events:
            if isinstance(event, Stall) and event.subject in self.subjects:
                self.subjects[event.subject][event.channel] = None
        return back
