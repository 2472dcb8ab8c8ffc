"""The Subject page's trends: the first measure, all else that the rules watch, and δ."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from dashboards.pages.numbers import Numbers, alerts_at, numbers
from dashboards.pages.panel import Drawing, Snapshot
from dashboards.pages.spans import time_axis
from dashboards.pages.subject_form import proposed_levels
from dashboards.pages.watching import (
    conditions,
    drawn_measures,
    further_thresholds,
    quartile_band,
    thresholds,
)
from dashboards.plots import theme
from dashboards.plots.small import small_trend
from dashboards.plots.trend import TimeAxis, TrendPlot
from dashboards.text.markup import part
from streamer.measures import Measure
from streamer.session.views import history, moments
from streamer.session.views.events import events
from streamer.session.views.overview import SubjectOverview
from streamer.session.views.trends import synchrony_trend, trend
from streamer.settings.thresholds import Threshold

_SMALL_PIXELS = 330
_SMALL_POINTS = 240
_SIDE_SHARE = 0.16
"""Of the page's width, what the large numbers take."""
_EVENTS_LISTED = 60

_part = partial(part, "subject_parts.html")


class Strips:
    """Reads on a pool thread, and returns the changes to its plots in a `Drawing`."""

    def __init__(self) -> None:
        self.plots = {"index": TrendPlot(theme.INDEX), "delta": TrendPlot(theme.DELTA)}

    def draw(self, snapshot: Snapshot) -> Drawing:
        session, overview, view = snapshot.session, snapshot.overview, snapshot.view
        if (focus := view.focus(overview)) is None:
            return Drawing()
        subject, stored = focus
        channel = stored.channel
        first, others, *_ = drawn_measures(snapshot, subject, stored)
        axis = time_axis(snapshot, subject, channel.name)
        chosen = numbers(session, overview, subject, stored, axis.cursor)
        levels = partial(proposed_levels, overview, subject, channel, chosen.reading, view)
        in_force = [each for each in thresholds(overview, subject, channel) if each.on]
        whole = axis.start <= subject.first_t + 1 and axis.end >= subject.last_t

        parts: dict[str, str] = {}
        plots: list[Callable[[], None]] = []
        wide = axis if view.phone else replace(axis, pixels=round(view.width * (1 - _SIDE_SHARE)))
        scaling = chosen.measures["delta"] if first.name == "delta_long" else chosen.delta.measure
        parts["delta-title"] = scaling.heading
        for place, measure in {"index": first, "delta": scaling}.items():
            line = trend(session, stored.id, measure, axis.start, axis.end)
            band = quartile_band(subject.settings, channel, measure)
            further = further_thresholds(in_force, measure, line)
            parts[f"{place}-key"] = _part(
                "key",
                trend=line,
                band=band,
                need=conditions(in_force).get(measure.name),
                further=[name for name, _ in further],
                caption=axis.timeline.caption(axis.end) if place == "delta" else None,
                blank=whole and not line.has("least") and not line.untrusted,
            )
            show = self.plots[place].show
            extras = band and band[:2], levels(measure), [values for _, values in further]
            plots.append(partial(show, wide, measure, line, *extras))

        pulse = chosen.measures["heart_rate"]
        if channel.kind in pulse.kinds and stored.index_in and first != pulse:
            others = list(dict.fromkeys([pulse, *others]))  # Until there is an index.
        parts["smalls"] = _smalls(snapshot, subject, chosen, others, axis, in_force, whole)

        listed = [(e.onset, e) for e in events(session, overview, subject.name)[:_EVENTS_LISTED]]
        markers = [(m.t, m) for m in history.markers(session, subject.name, most=_EVENTS_LISTED)]
        latest = sorted([*listed, *markers], key=lambda each: -each[0])[:_EVENTS_LISTED]
        parts["events"] = _part("events", events=latest, overview=overview)
        return Drawing(parts, plots)


def _smalls(
    snapshot: Snapshot,
    subject: SubjectOverview,
    chosen: Numbers,
    measures: list[Measure],
    axis: TimeAxis,
    in_force: list[Threshold],
    whole: bool,
) -> str:
    """The small trends of `measures`, and of the subject's synchrony if a rule watches it.

    With `whole`, the axis spans all of the stay, and a measure that has no value is left out.
    """
    session, overview, view = snapshot.session, snapshot.overview, snapshot.view
    stored, span = chosen.stored, (axis.start, axis.end, _SMALL_POINTS)
    levels = partial(proposed_levels, overview, subject, stored.channel, chosen.reading, view)
    cards = [(chosen[m.name], trend(session, stored.id, m, *span), levels(m)) for m in measures]
    alerts = alerts_at(session, subject, stored.channel.name, axis.cursor)
    if any(each.on for each in thresholds(overview, subject, None)):
        moment = math.inf if axis.cursor is None else axis.cursor
        record = moments.synchrony_at(session, subject.name, moment) or {}
        cards.append(
            (
                replace(chosen, reading=record | {"quality": "ok"})["synchrony"],
                synchrony_trend(session, subject.name, *span),
                proposed_levels(
                    overview, subject, None, record, view, chosen.measures["synchrony"]
                ),
            )
        )
        alerts |= alerts_at(session, subject, "", axis.cursor)
    cards = [card for card in cards if card[1].has("least") or not whole]
    rows = math.ceil(len(cards) / max(1, view.width // _SMALL_PIXELS))
    columns = math.ceil(len(cards) / rows) if cards else 1
    narrow = replace(axis, pixels=view.width // columns)
    drawn = []
    for now, line, proposed in cards:
        further = [values for _, values in further_thresholds(in_force, now.measure, line)]
        drawn.append((now, line, small_trend(narrow, now.measure, line, proposed, further)))
    return _part(
        "smalls",
        cards=drawn,
        columns=columns,
        needs=conditions(in_force),
        axis=axis,
        stale=chosen.stale,
        alerts=alerts,
    )
