"""What a page says: plain text, which reads the same on a lock screen, in a mail and in a chat."""

from datetime import datetime
from urllib.parse import quote, urlencode

from streamer.core.records import Json, alert_from
from streamer.core.wording import duration
from streamer.outputs.paging.event import PagedEvent
from streamer.session.views.naming import title_of

_MOST_CHANNELS = 4


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def title(alert: Json, display_name: str | None) -> str:
    who = alert["subject"] or "the monitor"
    who = f"{display_name} ({who})" if display_name else who
    return _one_line(f"{alert['priority'].upper()}, {who}: {title_of(alert_from(alert))}")


def body(event: PagedEvent, origin: float, waited: float | None, dashboard: str | None) -> str:
    """`waited` is for how long nobody has answered, for a receiver that is told only then."""
    alert = event.owed
    assert alert
    onset = origin + alert_from(alert).onset
    lines = [alert["message"], f"Began {datetime.fromtimestamp(onset).astimezone():%d %b %X %Z}."]
    others = sorted({each["channel"] for each in event.open.values()} - {alert["channel"], ""})
    if others:
        more = " and more" if len(others) > _MOST_CHANNELS else ""
        lines.append(f"Also on {', '.join(others[:_MOST_CHANNELS])}{more}.")
    if event.paged:
        lines.append("Its priority has risen.")
    if not event.open:
        lines.append("It has since ended.")
    elif all(each["state"] != "raised" for each in event.open.values()):
        lines.append("It has since been answered.")
    elif waited is not None:
        lines.append(f"Nobody has acknowledged it for {duration(waited)}.")
    if dashboard:
        onset_view = urlencode({"alert": alert["id"], "subject": alert["subject"]}, quote_via=quote)
        lines.append(f"{dashboard}/onset?{onset_view}" if alert["subject"] else f"{dashboard}/")
    return "\n".join(map(_one_line, lines))
