"""The life of an alert: raised, perhaps acknowledged or silenced, cleared."""

import hashlib
from dataclasses import replace

from streamer.core.events import Command
from streamer.core.records import CLOSINGS, Alert, AlertState, Closing
from streamer.core.wording import duration


def alert_id(salt: str, subject: str, channel: str, class_: str, t: float) -> str:
    """The same episode of the same session always gets the same id."""
    about = repr((salt, subject, channel, class_, round(t, 3)))
    return hashlib.blake2s(about.encode(), digest_size=6).hexdigest()


def stepped(alert: Alert, state: AlertState, t: float, message: str | None = None) -> Alert:
    t, message = round(max(t, alert.t), 6), message or alert.message
    return replace(
        alert, step=alert.step + 1, state=state, t=t, message=message, until=None, by=None
    )


def reworded(alert: Alert, t: float, message: str) -> Alert:
    """A step that leaves it acknowledged or silenced, if it is."""
    return replace(stepped(alert, alert.state, t, message), until=alert.until, by=alert.by)


def cleared(alert: Alert, t: float, why: str) -> Alert:
    lasted = duration(t - alert.onset)
    return stepped(alert, "cleared", t, f"{why} It lasted {lasted}.")


def closed(alert: Alert, t: float, closing: Closing) -> Alert:
    """The last step of an alert whose signal was not seen to recover."""
    return replace(cleared(alert, t, CLOSINGS[closing]), closed=closing)


def answered(alert: Alert, command: Command) -> Alert | None:
    """The step that a command makes of this alert, if it makes one."""
    if command.alert != alert.id:
        return None
    if command.action == "acknowledge" and alert.state != "acknowledged":
        return replace(stepped(alert, "acknowledged", command.t), by=command.user)
    if command.action == "silence" and command.until is not None:
        return replace(stepped(alert, "silenced", command.t), until=command.until, by=command.user)
    if command.action == "unsilence" and alert.state == "silenced":
        return replace(stepped(alert, "raised", command.t), by=command.user)
    return None
