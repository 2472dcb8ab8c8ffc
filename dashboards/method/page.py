"""How one reading's numbers arose. What is tried here changes nothing but the view."""

import math
from collections.abc import Hashable
from functools import partial

import numpy as np
from bokeh.models import Plot

from dashboards.method.explanation import Explanation, Question, explain
from dashboards.method.plots import CurvePlot, DiffusionPlots, WindowPlot
from dashboards.pages.header import picker, waiting
from dashboards.pages.numbers import Numbers, is_stale
from dashboards.pages.panel import Drawing, Panel, Snapshot
from dashboards.pages.spans import plot_facts, spans_part, time_axis, trend_inputs
from dashboards.pages.watching import drawn_measures
from dashboards.plots import theme
from dashboards.plots.trend import TrendPlot
from dashboards.text.markup import part
from streamer.core.records import Json
from streamer.session.reader import StoredChannel
from streamer.session.views import moments
from streamer.session.views.trends import trend

_FOLLOW_SECONDS = 8.0
"""With no moment chosen, the newest reading is explained this often."""

_part = partial(part, "method_parts.html")


def _reading(snapshot: Snapshot, stored: StoredChannel) -> Json | None:
    """The one that held at the chosen moment, or else the first."""
    t = math.inf if snapshot.view.t is None else snapshot.view.t
    session = snapshot.session
    return moments.reading_at(session, stored.id, t) or moments.reading_after(session, stored.id, t)


def _step_inputs(snapshot: Snapshot) -> Hashable:
    if (focus := snapshot.view.focus(snapshot.overview)) is None:
        return None
    reading = _reading(snapshot, focus[1])
    return focus[1].id, reading and reading["t"]


class MethodPage:
    name = "method"

    def __init__(self) -> None:
        self._trend = TrendPlot(theme.INDEX)
        self._delta_window, self._index_window = WindowPlot(theme.DELTA), WindowPlot(theme.INDEX)
        self._diffusion, self._curve = DiffusionPlots(), CurvePlot()

    def plots(self) -> dict[str, Plot]:
        steps = ("stripes", "events", "trajectory", "slices", "scaling")
        return {step: getattr(self._diffusion, step).figure for step in steps} | {
            "trend": self._trend.figure,
            "delta_window": self._delta_window.figure,
            "index_window": self._index_window.figure,
            "curve": self._curve.figure,
        }

    def panels(self) -> list[Panel]:
        return [
            Panel(_draw_heading, every=0.5),
            Panel(self._draw_trend, every=2.0, inputs=trend_inputs, pace="slow"),
            Panel(self._draw_steps, every=_FOLLOW_SECONDS, inputs=_step_inputs, pace="worker"),
        ]

    def _draw_trend(self, snapshot: Snapshot) -> Drawing:
        if (focus := snapshot.view.focus(snapshot.overview)) is None:
            return Drawing()
        subject, stored = focus
        axis = time_axis(snapshot, subject, stored.channel.name)
        measure = drawn_measures(snapshot, subject, stored).first
        line = trend(snapshot.session, stored.id, measure, axis.start, axis.end)
        title = _part("trend_title", measure=measure)
        return Drawing({"trend-title": title}, [partial(self._trend.show, axis, measure, line)])

    def _draw_steps(self, snapshot: Snapshot) -> Drawing:
        if (focus := snapshot.view.focus(snapshot.overview)) is None:
            return Drawing()
        session, view, stored = snapshot.session, snapshot.view, focus[1]
        reading = _reading(snapshot, stored) or {}
        measures = snapshot.overview.measures_on(stored.channel)
        numbers = Numbers(stored, measures, reading, stale=False, current=False)
        tried = (view.stripe, view.fit_from, view.fit_to)
        found, usual, before, after = Explanation(), None, None, None
        if reading:
            t = reading["t"]
            question = Question(session.path, stored.id, t, reading["stripe"], *tried)
            [found] = snapshot.in_worker(partial(explain, question))
            watched = numbers.watched
            if watched.baseline is not None:
                usual = moments.baseline_curve(
                    session, stored.id, t, watched.measure, watched.baseline
                )
            before = moments.reading_at(session, stored.id, math.nextafter(t, -math.inf))
            after = moments.reading_after(session, stored.id, t)
        own = np.array(reading["curve"], float) if reading.get("curve") else None
        curves = {"now": own, "baseline": usual, "white": found.white, "pink": found.pink}
        steps = found.diffusion
        values = {"numbers": numbers, "found": found}
        return Drawing(
            {
                "moment": _part(
                    "moment",
                    t=reading.get("t"),
                    neighbours=(before and before["t"], after and after["t"]),
                    following=view.t is None,
                    overview=snapshot.overview,
                ),
                "trial": _part("trial", found=found, touched=tried != (None,) * 3),
                "results": _part("delta_result", **values),
                "index-result": _part("index_result", **values),
                "curve-key": _part("curve_key", baseline=usual is not None, found=found),
                "stripes-note": _part("stripes_note", steps=steps),
                "events-note": _part("events_note", steps=steps),
                "slices-note": _part("slices_note", steps=steps),
                "scaling-note": _part("scaling_note", steps=steps, cycle=found.within_cycle),
                "cycle-result": _part("cycle_result", **values),
            },
            [
                partial(self._delta_window.show, found.delta_window, steps.i if steps else None),
                partial(self._index_window.show, found.index_window),
                partial(self._diffusion.show, steps, found.within_cycle),
                partial(self._curve.show, found.scales if own is None else len(own), curves),
            ],
        )


def _draw_heading(snapshot: Snapshot) -> Drawing:
    if (focus := snapshot.view.focus(snapshot.overview)) is None:
        return Drawing({"waiting": waiting(snapshot)})
    subject, stored = focus
    overview, name = snapshot.overview, stored.channel.name
    stale = snapshot.view.t is None and is_stale(overview, subject, name)
    return Drawing(
        {
            "waiting": "",
            "picker": picker(overview, subject),
            "channel": _part("channel", subject=subject, chosen=stored, stale=stale),
            "spans": spans_part(snapshot, subject),
        },
        facts=plot_facts(overview, subject, name) | {"subject": subject.name},
    )
