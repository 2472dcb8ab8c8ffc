"""A tile for each subject."""

import math
import time
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from bokeh.models import Plot

from dashboards.pages.header import waiting
from dashboards.pages.numbers import Numbers, numbers
from dashboards.pages.panel import Drawing, Panel, Snapshot
from dashboards.pages.watching import watched_measures
from dashboards.text import wording
from dashboards.text.markup import part, svg_path
from streamer.core.records import Alert
from streamer.measures import Measure
from streamer.session.reader import StoredChannel
from streamer.session.views.overview import SubjectOverview, urgency
from streamer.session.views.trends import trend

PAGE_SIZE = 24
_SPARK_SECONDS = 1800.0
_SPARK_SIZE = (300, 100)
_ROOMY = 3
"""Up to this many tiles have room to list their other channels."""
_OTHERS = 7
_EARLIER = 24

_part = partial(part, "ward_parts.html")


@dataclass(frozen=True, slots=True)
class Sparkline:
    value: str
    baseline: str
    area: str
    seconds: float


@dataclass(frozen=True, slots=True)
class Tile:
    subject: SubjectOverview
    lead: Numbers | None = None
    """None for an empty bed."""
    metric: str = "ci"
    spark: Sparkline | None = None
    others: list[tuple[Numbers, str]] = field(default_factory=list)
    """The other channels, each with its own first metric."""
    heart_rate: float | None = None

    @property
    def unlisted_alerts(self) -> list[Alert]:
        """The most urgent alert of each alerting channel that the tile does not name otherwise."""
        listed = [self.lead, *(other for other, _ in self.others)]
        names = {each.stored.channel.name for each in listed if each}
        alerts: dict[str, Alert] = {}
        for alert in self.subject.alerts:
            if alert.channel not in names:
                alerts.setdefault(alert.channel, alert)
        return list(alerts.values())


def _order(subject: SubjectOverview) -> tuple[object, ...]:
    calm = (math.inf,)
    alerting = urgency(subject.alerts[0]) if subject.alerts else calm
    # An empty bed keeps its place, where someone who has left goes to the end.
    return alerting, subject.released and bool(subject.channels), wording.natural(subject.name)


class WardPage:
    name = "ward"

    def __init__(self) -> None:
        self._sparks: dict[tuple[int, str], tuple[float, Sparkline]] = {}

    def plots(self) -> dict[str, Plot]:
        return {}

    def panels(self) -> list[Panel]:
        return [Panel(self._draw, every=0.2)]

    def _draw(self, snapshot: Snapshot) -> Drawing:
        overview = snapshot.overview
        everyone = overview.ward.values()
        if not everyone and not overview.subjects:
            return Drawing({"waiting": waiting(snapshot), "tiles": "", "pager": "", "earlier": ""})
        sought = snapshot.view.search.strip().casefold()

        def matches(subject: SubjectOverview) -> bool:
            return sought in subject.name.casefold() or sought in subject.label.casefold()

        found = sorted(filter(matches, everyone), key=_order)
        pages = max(1, math.ceil(len(found) / PAGE_SIZE))
        page = min(snapshot.view.page, pages)
        shown = found[(page - 1) * PAGE_SIZE :][:PAGE_SIZE]
        leads = {subject.lead().id for subject in shown if subject.channels}
        self._sparks = {key: kept for key, kept in self._sparks.items() if key[0] in leads}
        tiles = [self._tile(snapshot, subject, len(shown) <= _ROOMY) for subject in shown]
        counts = {
            "everyone": len(everyone),
            "alerting": sum(bool(subject.alerts) for subject in everyone),
            "found": len(found) if sought else None,
        }
        earlier = list(filter(matches, overview.earlier))
        return Drawing(
            {
                "waiting": "",
                "tiles": _part("tiles", tiles=tiles, overview=overview),
                "pager": _part("pager", page=page, pages=pages, **counts),
                "earlier": _part("earlier", stays=earlier, most=_EARLIER, overview=overview),
            }
        )

    def _tile(self, snapshot: Snapshot, subject: SubjectOverview, roomy: bool) -> Tile:
        if not subject.channels:
            return Tile(subject)
        session, overview, lead = snapshot.session, snapshot.overview, subject.lead()

        def shown(stored: StoredChannel) -> tuple[Numbers, str]:
            metric = watched_measures(overview, subject, stored.channel)[0].name
            return numbers(session, overview, subject, stored), metric

        first, metric = shown(lead)
        if lead.index_in and first.reading.get("heart_rate") and not subject.alerts:
            metric = "heart_rate"  # A strap's first minutes, in which there is no index.
        others = [c for c in subject.channels if c is not lead] if roomy else []
        if len(others) > _OTHERS:
            others.sort(key=lambda stored: not subject.alert_on(stored.channel.name))
        drawn, spark = self._sparks.get((lead.id, metric), (-math.inf, None))
        if spark is None or time.monotonic() - drawn > (1 if roomy else 3):
            spark = _sparkline(snapshot, subject, lead.id, first.measures[metric])
            self._sparks[lead.id, metric] = time.monotonic(), spark
        beats = next((c for c in subject.channels if c.channel.kind == "rr"), lead)
        pulse = first if beats is lead else numbers(session, overview, subject, beats)
        rate = pulse.reading.get("heart_rate") if pulse.stale == first.stale else None
        return Tile(subject, first, metric, spark, list(map(shown, others[:_OTHERS])), rate)


def _sparkline(
    snapshot: Snapshot, subject: SubjectOverview, channel: int, measure: Measure
) -> Sparkline:
    end = subject.last_t
    seconds = min(_SPARK_SECONDS, 60.0 * max(1, math.ceil((end - subject.first_t) / 60)))
    line = trend(snapshot.session, channel, measure, end - seconds, end, points=150)
    bottom, top = line.extent(measure)
    width, height = _SPARK_SIZE
    x = width * (1 - (end - line.t) / seconds)
    value, baseline = (
        svg_path(x, height * (top - y) / (top - bottom))
        for y in (np.fmax(line.value, line.provisional), line.baseline)
    )
    runs = [f"M{run}V{height}H{run.split()[0]}Z" for run in value.split("M")[1:]]
    return Sparkline(value, baseline, "".join(runs), seconds)
