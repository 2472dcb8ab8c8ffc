"""What a page can ask for. All goes through `perform`, which checks the role and records it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from dashboards.pages.alerts import give_verdict
from dashboards.pages.subject_form import command_from
from dashboards.server.accounts import Visitor
from streamer.core.errors import UserError
from streamer.core.events import Action, Command
from streamer.core.markers import EXCLUDED, INCLUDED
from streamer.core.records import Marker
from streamer.core.wording import duration
from streamer.session import audit, requests
from streamer.session.reader import Session
from streamer.session.schema import format_of
from streamer.session.views import history
from streamer.session.views.overview import Overview, SubjectOverview

LONGEST_MARKER = 200
FORMAT_WITH_DURATIONS = 3
LONGEST_SILENCE = 24 * 3600
_MOST_FIELDS, _LONGEST_FIELD = 50, 1000
"""What is recorded of a request."""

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


class NotAllowedError(UserError):
    """The visitor's role does not allow it."""


def perform(
    visitor: Visitor, fields: Mapping[str, str], session: Session, overview: Overview
) -> str:
    """Do what `fields` ask, and say what was done. It is recorded whether done or refused."""
    detail = {name[:100]: text[:_LONGEST_FIELD] for name, text in [*fields.items()][:_MOST_FIELDS]}
    action = fields.get("action", "")
    ids = fields.get("alerts", "").split()
    subjects = {alert.subject for alert in overview.alerts if alert.id in ids}
    refusal: str | None = "The dashboard failed. Its log says why."
    try:
        if visitor.role != "operator":
            raise NotAllowedError("A viewer can change nothing. Log in as an operator.")
        if action not in ACTIONS:
            raise UserError("There is no such action. Reload the page.")
        done, refusal = ACTIONS[action](fields, session, overview, visitor.name), None
    except UserError as error:
        refusal = str(error)
        raise
    finally:
        for subject in sorted(subjects) or [detail.get("subject", "")]:
            deed = visitor.did(action[:100], subject=subject, detail=detail, refusal=refusal)
            audit.record(session.path, deed)
    return done


def _command(fields: Mapping[str, str], session: Session, overview: Overview, user: str) -> str:
    """Leave a command in the session file, for the monitor to carry out."""
    action = fields["action"]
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
    else:
        commands = [command_from(fields, overview, _current_stay(fields, overview))]
    # Left in the file, it would be carried out by surprise when a monitor next resumes it.
    if not overview.running:
        raise UserError("No monitor is running on this session, so nothing was changed.")
    requests.request(session.path, *(replace(each, user=user or None) for each in commands))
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


def _mark(fields: Mapping[str, str], session: Session, overview: Overview, _user: str) -> str:
    subject = _subject(fields, overview)
    text = " ".join(fields.get("text", "").split())
    if not 0 < len(text) <= LONGEST_MARKER:
        raise UserError(f"Write what happened, in up to {LONGEST_MARKER} characters.")
    if not subject.channels:
        raise UserError("A marker needs a time line. Add it once the first samples have come.")
    t = _number(fields, "t") if fields.get("t") else subject.now
    requests.add_marker(session.path, Marker(subject.name, round(t, 3), text, "dashboard"))
    return f"Marker added at {overview.timeline.at(t)}."


def _exclude(fields: Mapping[str, str], session: Session, overview: Overview, _user: str) -> str:
    subject = _subject(fields, overview)
    start = round(max(_number(fields, "start"), subject.first_t), 3)
    seconds = round(min(_number(fields, "end"), subject.last_t) - start, 3)
    if not (subject.channels and seconds > 0):
        raise UserError("That stretch holds no signal. Drag across a part of the trend that does.")
    if format_of(session.db) < FORMAT_WITH_DURATIONS:
        raise UserError(
            "This file is from an earlier release, and cannot hold a stretch. "
            "List it for the study's --exclude instead."
        )
    requests.add_marker(session.path, Marker(subject.name, start, EXCLUDED, "dashboard", seconds))
    return f"Studies will leave out {duration(seconds)} from {overview.timeline.at(start)}."


def _include(fields: Mapping[str, str], session: Session, overview: Overview, _user: str) -> str:
    place = _number(fields, "start"), _number(fields, "duration")
    for marker in history.markers(session, _subject(fields, overview).name):
        if marker.is_bad and (marker.t, marker.duration) == place:
            requests.add_marker(session.path, replace(marker, text=INCLUDED, source="dashboard"))
            return "Studies will include that stretch again."
    raise UserError("That stretch is no longer excluded.")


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


ACTIONS: dict[str, Callable[[Mapping[str, str], Session, Overview, str], str]] = {
    **dict.fromkeys([*_ON_ALERTS, *_ON_BASELINES, *_ON_STAYS, "configure"], _command),
    "marker": _mark,
    "exclude": _exclude,
    "include": _include,
    "verdict": give_verdict,
}
"""Each takes the request's fields and, last, the user's name. It says what it did, or raises."""
