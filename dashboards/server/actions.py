"""What a page can ask for. Each goes through the session file."""

import math
from collections.abc import Mapping

from dashboards.pages.subject_form import command_from
from streamer.core.errors import UserError
from streamer.core.events import Action, Command
from streamer.core.records import Marker
from streamer.core.wording import duration
from streamer.session import requests
from streamer.session.reader import Session
from streamer.session.views.overview import Overview, SubjectOverview

LONGEST_MARKER = 200
LONGEST_SILENCE = 24 * 3600

_ON_ALERTS: dict[str, Action] = {a: a for a in ("acknowledge", "silence", "unsilence")}
_ON_BASELINES: dict[str, Action] = {a: a for a in ("reset", "pin", "unpin")}
_ON_STAYS: dict[str, Action] = {a: a for a in ("standby", "resume", "discharge")}
_DONE = {
    "configure": "The settings are saved.",
    "standby": "In standby: no alert will be raised.",
    "resume": "The standby is ended.",
    "discharge": "Discharged. What comes next from this device is a new stay.",
    "acknowledge": "Acknowledged.",
    "unsilence": "The silence is ended.",
    "reset": "The baseline is reset, and will be learnt afresh.",
    "pin": "The baseline is pinned.",
    "unpin": "The baseline follows the subject again.",
}


def perform(fields: Mapping[str, str], session: Session, overview: Overview) -> str:
    """Do what `fields` ask, and say what was done."""
    action = fields.get("action", "")
    if action == "marker":
        return _mark(fields, session, overview)
    if action in _ON_ALERTS:
        commands = _on_alerts(_ON_ALERTS[action], fields, overview)
    elif action in _ON_BASELINES:
        subject, channel = _current_stay(fields, overview), fields.get("channel")
        if channel is not None and subject.channel(channel) is None:
            raise UserError("The subject has no such channel. Reload the page.")
        commands = [Command(_ON_BASELINES[action], subject.name, channel=channel)]
    elif action in _ON_STAYS:
        subject = _current_stay(fields, overview)
        if action == "discharge" and not subject.channels:
            raise UserError(
                "Nothing has come since the last discharge, so there is no stay to end."
            )
        commands = [Command(_ON_STAYS[action], subject.name, stay=subject.stay.number)]
    elif action == "configure":
        commands = [command_from(fields, overview, _current_stay(fields, overview))]
    else:
        raise UserError("There is no such action. Reload the page.")
    # Left in the file, it would be carried out by surprise when a monitor next resumes it.
    if not overview.running:
        raise UserError("No monitor is running on this session, so nothing was changed.")
    requests.request(session.path, *commands)
    command = commands[0]
    return f"Silenced for {duration(command.seconds)}." if command.seconds else _DONE[action]


def _on_alerts(action: Action, fields: Mapping[str, str], overview: Overview) -> list[Command]:
    ids = set(fields.get("alerts", "").split())
    if not (alerts := [alert for alert in overview.alerts if alert.id in ids]):
        raise UserError("That alert has already cleared.")
    seconds = _number(fields, "seconds") if action == "silence" else None
    if seconds is not None and not 0 < seconds <= LONGEST_SILENCE:
        raise UserError("A silence lasts from a second to a day. Choose a time between.")
    return [Command(action, alert.subject, alert=alert.id, seconds=seconds) for alert in alerts]


def _mark(fields: Mapping[str, str], session: Session, overview: Overview) -> str:
    subject = _subject(fields, overview)
    text = " ".join(fields.get("text", "").split())
    if not 0 < len(text) <= LONGEST_MARKER:
        raise UserError(f"Write what happened, in up to {LONGEST_MARKER} characters.")
    if not subject.channels:
        raise UserError("A marker needs a time line. Add it once the first samples have come.")
    t = _number(fields, "t") if fields.get("t") else subject.now
    requests.add_marker(session.path, Marker(subject.name, round(t, 3), text, "dashboard"))
    return f"Marker added at {overview.timeline.at(t)}."


def _subject(fields: Mapping[str, str], overview: Overview) -> SubjectOverview:
    if subject := overview.find(fields.get("subject", "")):
        return subject
    raise UserError("This session has no such subject. Choose one on the ward page.")


def _current_stay(fields: Mapping[str, str], overview: Overview) -> SubjectOverview:
    """A page names the stay that it showed, so that it never acts on the next person."""
    subject = _subject(fields, overview)
    number = str(subject.stay.number)
    if subject.discharged or fields.get("stay", number) != number:
        raise UserError("That stay has ended, so nothing was changed.")
    return subject


def _number(fields: Mapping[str, str], name: str) -> float:
    try:
        if math.isfinite(value := float(fields.get(name, ""))):
            return value
    except ValueError:
        pass
    raise UserError(f"{name} must be a number of seconds.")
