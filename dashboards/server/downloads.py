"""The files that a page offers, each in pieces. They are made in a `Worker`."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from urllib.parse import urlencode

from dashboards.pages.view import View
from streamer.core.errors import UserError
from streamer.session.parts import whole_session
from streamer.session.reader import Session
from streamer.session.views.events import Event, events
from streamer.session.views.overview import OverviewReader

Fields = Mapping[str, str]
Maker = Callable[[Session, Fields], Iterator[str]]


def pieces(make: Maker, path: Path, fields: Fields) -> Iterator[bytes]:
    with whole_session(path, fields.get("subject")) as whole, Session(whole) as session:
        made = filter(None, make(session, fields))
        while piece := "".join(itertools.islice(made, 100)):
            yield piece.encode()


def _readings(session: Session, fields: Fields) -> Iterator[str]:
    from streamer.outputs.export.table import csv_lines

    return csv_lines(session, fields.get("subject"))


def _report(session: Session, fields: Fields) -> Iterator[str]:
    from dashboards.report.html import report_pieces

    return report_pieces(session, fields.get("subject"))


def _handover(session: Session, fields: Fields) -> Iterator[str]:
    from dashboards.report.handover import handover_pieces

    try:
        hours, ago = float(fields.get("hours", 12)), float(fields.get("ago", 0))
    except ValueError:
        raise UserError("Give hours and ago as numbers of hours.") from None
    return handover_pieces(session, hours, ago, fields.get("subject"))


def _listed(session: Session, fields: Fields) -> list[Event]:
    """The events that the page of alerts lists under these filters."""
    from dashboards.pages.alerts import filtered

    overview, view = OverviewReader().overview(session), View.parse(urlencode(fields))
    return filtered(events(session, overview, view.subject), overview, view)


def _events(session: Session, fields: Fields) -> Iterator[str]:
    from streamer.outputs.export.alerts import event_lines
    from streamer.outputs.export.names import DisplayNames

    return event_lines(_listed(session, fields), session.origin, DisplayNames(session, shown=False))


def _tally(session: Session, fields: Fields) -> Iterator[str]:
    from streamer.outputs.export.alerts import tally_lines

    return tally_lines(_listed(session, fields))


FILES: dict[str, tuple[str, Maker]] = {
    "readings.csv": ("text/csv", _readings),
    "alerts.csv": ("text/csv", _events),
    "tally.csv": ("text/csv", _tally),
    "report.html": ("text/html", _report),
    "handover.html": ("text/html", _handover),
}
