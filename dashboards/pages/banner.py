"""The rows of the alert banner. One thing that happened is one row, and takes one answer."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

from dashboards.text.wording import tone_of
from streamer.core.records import Alert
from streamer.session.views.events import Event, grouped
from streamer.session.views.history import Episode
from streamer.session.views.naming import faults_in, state_of, title_of
from streamer.session.views.overview import Overview, gravity, urgency

_HELD_FOR = re.compile(r"(, and has been \w+ its threshold)? for \d[\d.]* (s|min|h|d)\b(?=[.,]|$)")
"""How long it had lasted when the alert was raised. The banner has a duration that runs on."""
_HALF_A_DAY = 43_200


@dataclass(frozen=True, slots=True)
class Row:
    """Plain values only, so that a fleet's shards can send it."""

    id: str
    """Of the alert that names it."""
    tone: str
    """``high``, ``medium``, ``low`` or ``technical``, which gives its colour, shape and sound."""
    gravity: tuple[bool, int]
    """The least sorts first."""
    subject: str
    """Empty for a fault of the monitor."""
    label: str
    concerns: list[str]
    """The subjects of all its alerts."""
    title: str
    detail: str
    also: list[str]
    """The other channels or subjects in it."""
    since: str
    seconds: float
    """How long it has lasted so far."""
    state: str
    answer: str
    """Its state in words, with who answered."""
    silent_for: float | None
    states: dict[str, str]
    """Of each of its alerts, by id."""
    home: str = ""
    """What goes before the addresses of its pages, such as ``shard/north/``."""

    def ids(self, *states: str) -> str:
        return " ".join(id for id, state in self.states.items() if state in states)


def timeless(message: str) -> str:
    """An alert's message, without the words that were true only when it was raised.

    >>> timeless("Nothing has come from II for 62 s. Check the device.")
    'Nothing has come from II. Check the device.'
    """
    message = message.replace(", and is now ", ", reaching ")
    if not (found := _HELD_FOR.search(message)):
        return message
    before = message[: found.start()].replace("has been ", "is ").replace("has had ", "has ")
    return before + message[found.end() :]


def rows(overview: Overview) -> list[Row]:
    """The gravest first, and of those the latest. An answer moves none."""
    down = {alert.channel for alert in overview.alerts if alert.cause == "input_down"}
    stalled = {(a.subject, a.channel) for a in overview.alerts if a.cause == "stalled"}

    def happening(event: Event) -> Hashable:
        """An input that is down takes in its stalls, and a stall its channel's bad signal."""
        alert = event.lead
        if alert.cause == "input_down":
            return "input", alert.channel
        subject = overview.ward.get(alert.subject)
        if alert.class_ == "technical" and subject and (stored := subject.channel(alert.channel)):
            channel = stored.channel
            if (alert.subject, channel.parent or channel.name) in stalled:
                return ("input", channel.source) if channel.source in down else (alert.subject,)
        return event.id

    groups: dict[Hashable, list[Event]] = {}
    for event in grouped((Episode([alert]) for alert in overview.alerts), overview.ward):
        groups.setdefault(happening(event), []).append(event)
    latest_first = sorted(groups.values(), key=lambda group: (-group[0].onset, group[0].id))
    return sorted((_row(overview, group) for group in latest_first), key=lambda row: row.gravity)


def _row(overview: Overview, events: list[Event]) -> Row:
    # The cause leads: an input before its subjects, and a stream before its signal.
    lead = min((e.lead for e in events), key=lambda a: (bool(a.subject), a.cause != "stalled", a.t))
    own = [each.last for event in events for each in event.alerts]
    explained = [each.last for event in events for each in event.explained]
    least_answered = min(own, key=lambda alert: urgency(alert)[-1])
    subject, clock = (
        overview.ward.get(lead.subject),
        overview.clock,
    )
    since = overview.onsets.get(lead.event or "", lead.onset)
    seconds = (subject.now if subject else clock) - since

    def name(alert: Alert) -> str:
        if subject is None and (silenced := overview.ward.get(alert.subject)):
            return silenced.label
        return alert.channel or "synchrony"

    also = [name(alert) for alert in own if alert is not lead]
    also += faults_in(explained)
    return Row(
        id=lead.id,
        tone=tone_of(lead),
        gravity=gravity(lead),
        subject=lead.subject,
        label=subject.label if subject else lead.subject or "Monitor",
        concerns=sorted({alert.subject for alert in own} - {""}),
        title=title_of(lead),
        detail=f"On {lead.channel or 'all channels'}." if lead.title else timeless(lead.message),
        also=list(dict.fromkeys(also)),
        since=(overview.timeline.dated if seconds > _HALF_A_DAY else overview.timeline.at)(since),
        seconds=seconds,
        state=least_answered.state,
        answer=state_of(least_answered),
        silent_for=least_answered.until and least_answered.until - clock,
        states={alert.id: alert.state for alert in own + explained},
    )
