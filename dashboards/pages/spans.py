"""Which span of time a page's trends show."""

import math
from collections.abc import Hashable

from dashboards.pages.panel import Snapshot
from dashboards.plots.trend import TimeAxis
from dashboards.text.markup import part
from streamer.core.records import Json
from streamer.session.views import history
from streamer.session.views.overview import Overview, SubjectOverview

SPANS = {"1 min": 60, "10 min": 600, "1 h": 3600, "6 h": 21_600, "24 h": 86_400, "All": math.inf}
_MOST_EVENTS = 400


def span_of(snapshot: Snapshot, subject: SubjectOverview) -> float:
    over = snapshot.overview.finished or subject.discharged
    return snapshot.view.span or (math.inf if over else 3600.0)


def bounds_of(subject: SubjectOverview) -> tuple[float, float]:
    """The whole of a subject's time line. It begins a minute long."""
    return subject.first_t, max(subject.last_t, subject.first_t + 60)


def cursor_of(snapshot: Snapshot, subject: SubjectOverview) -> float | None:
    t = snapshot.view.t
    return None if t is None else min(max(t, subject.first_t), subject.last_t)


def time_axis(snapshot: Snapshot, subject: SubjectOverview, channel: str) -> TimeAxis:
    """The span that was zoomed to, that lies around the moment under review, or that ends now."""
    first, last = bounds_of(subject)
    span = min(span_of(snapshot, subject), last - first)
    cursor, end = cursor_of(snapshot, subject), snapshot.view.end
    if end is None:
        end = subject.last_t if cursor is None else cursor + span / 2
    end = max(first + span, min(last, end))
    until = end + 0.006 * span  # So that the newest point is not cut in half.
    alerts = history.episodes(snapshot.session, subject.name, until, _MOST_EVENTS)
    markers = history.markers(snapshot.session, subject.name, until, _MOST_EVENTS)
    own = [alert for alert in alerts if alert.first.channel in (channel, "")]
    timeline = snapshot.overview.timeline
    return TimeAxis(end - span, until, timeline, cursor, own, markers, snapshot.view.width)


def spans_part(snapshot: Snapshot, subject: SubjectOverview) -> str:
    """The buttons that choose a span."""
    span = span_of(snapshot, subject)
    zoomed = snapshot.view.end is not None or span not in SPANS.values()
    return part("common.html", "spans", spans=SPANS, span=span, zoomed=zoomed)


def plot_facts(overview: Overview, subject: SubjectOverview, channel: str) -> Json:
    """What the page's script needs to zoom a plot, and to caption a saved one."""
    caption = [subject.label, channel, overview.timeline.caption(subject.last_t)]
    if overview.timeline.origin is not None:
        caption.append(f"to {overview.timeline.dated(subject.last_t)}")
    return {
        "bounds": bounds_of(subject),
        "channel": channel,
        "caption": " · ".join(caption + ["simulated data"] * overview.simulated),
    }


def trend_inputs(snapshot: Snapshot) -> Hashable:
    """All that a subject's trends depend on, besides the view."""
    if (focus := snapshot.view.focus(snapshot.overview)) is None:
        return None
    subject, stored = focus
    return (
        stored.id,
        tuple(channel.last_reading for channel in subject.channels),
        int(subject.last_t),
        snapshot.session.newest("alerts"),
        snapshot.session.newest("synchrony"),
        history.newest_marker(snapshot.session),
        snapshot.overview.state,
        repr(subject.stay),
    )
