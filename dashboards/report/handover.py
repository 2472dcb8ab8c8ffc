"""The handover report: one page for the ward, then each event of a span with its signal."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from dashboards.pages.numbers import Readout, numbers
from dashboards.pages.watching import watched_measures
from dashboards.plots.paper import Paper, channels_of, paper
from dashboards.text import wording
from dashboards.text.markup import templates
from streamer.core.errors import UserError
from streamer.core.records import Marker
from streamer.session.reader import Session
from streamer.session.views import history
from streamer.session.views.events import Event, events
from streamer.session.views.overview import Overview, OverviewReader, SubjectOverview, gravity

_PIXELS = 900
_ONE_PAGE = 30
"""The most subjects that the first page lists. Of more, those without an event are only counted."""


@dataclass(frozen=True, slots=True)
class Bed:
    """One stay, over the report's span."""

    subject: SubjectOverview
    events: list[Event]
    """The earliest first."""
    open: Event | None
    """The gravest that had not ended by the end of the span."""
    markers: list[Marker]
    channel: str
    number: Readout
    """At the end of the span, or of the stay."""


def handover_pieces(
    session: Session, hours: float, ago: float = 0.0, only: str | None = None
) -> Iterator[str]:
    """Of the `hours` that end `ago` hours before the newest sample, as pieces of HTML."""
    if not (hours > 0 and 0 <= ago < math.inf):
        raise UserError("A handover covers more than 0 hours, and ends 0 or more hours ago.")
    overview = OverviewReader().overview(session)
    first = min((subject.first_t for subject in overview.subjects.values()), default=0.0)
    now = max(
        [
            overview.last_t,
            *(alert.t for alert in overview.alerts),
        ]
    )
    if (end := now - 3600 * ago) <= first:
        raise UserError("The session has no signal up to that time. Choose a later end.")
    start = max(first, end - 3600 * hours)
    # An alert can be raised or closed after its subject's last sample.
    until = end if ago else math.inf
    of: dict[str, list[Event]] = {}
    for event in reversed(events(session, overview, only)):
        if event.onset <= until and event.end >= start:
            of.setdefault(event.subject, []).append(event)
    present = [
        subject
        for subject in overview.subjects.values()
        if only in (None, subject.name)
        and (subject.name in of or (subject.first_t <= end and subject.last_t >= start))
    ]
    listed = [each for each in present if each.name in of or len(present) <= _ONE_PAGE]
    listed.sort(key=lambda subject: wording.natural(subject.name))

    def papers(event: Event, subject: SubjectOverview) -> list[Paper]:
        """Of the channel that alerted, and of its waveform if it is a beat series."""
        own, *others = channels_of(event, subject)
        marks = {event.alerts[0].t: "Alert raised", event.onset: "Onset"}
        draw = partial(paper, session, subject, around=event.onset, rows=1, pixels=_PIXELS)
        shown = [own, *others[: bool(own.channel.parent)]]
        return [draw(each, overview.timeline, marks) for each in shown]

    page = templates.get_template("handover.html").stream(
        overview=overview,
        title=session.title or session.path.name,
        start=start,
        end=end,
        beds=[_bed(session, overview, s, of.get(s.name, []), start, until) for s in listed],
        unlisted=len(present) - len(listed),
        faults=of.get("", []),
        papers=papers,
    )
    page.enable_buffering(500)
    return page


def _bed(
    session: Session,
    overview: Overview,
    subject: SubjectOverview,
    own: list[Event],
    start: float,
    end: float,
) -> Bed:
    lasting = (event for event in own if event.end >= end)
    gravest = min(lasting, key=lambda event: gravity(event.lead), default=None)
    stored = subject.channel(gravest.lead.channel if gravest else None) or subject.lead()
    metric = (gravest and gravest.lead.metric) or ""
    then = numbers(session, overview, subject, stored, min(end, subject.last_t))
    if metric not in then.measures:
        metric = watched_measures(overview, subject, stored.channel)[0].name
    markers = [m for m in history.markers(session, subject.name, end) if m.subject and m.t >= start]
    return Bed(subject, own, gravest, markers, stored.channel.name, then[metric])
