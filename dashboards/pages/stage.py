"""Which span of time a page's trends show."""

import math
from collections.abc import Hashable

from dashboards.pages.panel import Scene
from dashboards.pages.view import SHORTEST_SPAN
from dashboards.plots.trend import Stage
from dashboards.queries import history
from dashboards.queries.overview import Subject

SPANS = {"1 min": 60, "10 min": 600, "1 h": 3600, "6 h": 21_600, "24 h": 86_400, "All": math.inf}
_MOST_EVENTS = 400


def span_of(scene: Scene) -> float:
    return scene.view.span or (math.inf if scene.overview.finished else 3600.0)


def cursor_of(scene: Scene, subject: Subject) -> float | None:
    t = scene.view.t
    return None if t is None else min(max(t, subject.first_t), subject.last_t)


def stage_for(scene: Scene, subject: Subject, channel: str) -> Stage:
    """The span that ends now, or that lies around the moment under review."""
    first, last = subject.first_t, subject.last_t
    span = min(span_of(scene), max(last - first, SHORTEST_SPAN))
    cursor = cursor_of(scene, subject)
    end = max(first + span, last if cursor is None else min(last, cursor + span / 2))
    until = end + 0.006 * span  # So that the newest point is not cut in half.
    alerts = history.episodes(scene.session, subject.name, until, _MOST_EVENTS)
    markers = history.markers(scene.session, subject.name, until, _MOST_EVENTS)
    own = [alert for alert in alerts if alert.first.channel in (channel, "")]
    return Stage(end - span, until, scene.overview.timeline, cursor, own, markers)


def stage_inputs(scene: Scene) -> Hashable:
    """All that a subject's trends depend on, besides the view."""
    if (focus := scene.view.focus(scene.overview)) is None:
        return None
    subject, stored = focus
    return (
        stored.id,
        tuple(channel.last_reading for channel in subject.channels),
        int(subject.last_t),
        scene.session.newest("alerts"),
        scene.session.newest("synchrony"),
        history.newest_marker(scene.session),
        scene.overview.state,
    )
