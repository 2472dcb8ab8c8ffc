"""A small trend, as the paths of an SVG drawing. A Bokeh figure for each would slow the page."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from algorithms.jit import Floats
from dashboards.plots.trend import Level, TimeAxis
from dashboards.text import wording
from dashboards.text.markup import svg_path
from streamer.measures import Measure
from streamer.session.views.trends import Trend

_WIDTH, _HEIGHT = 1000, 100


@dataclass(frozen=True, slots=True)
class SmallTrend:
    paths: dict[str, str]
    """By the class that styles each, from the back to the front."""
    times: dict[float, str]
    """Labels, by their percentage from the left."""
    values: dict[float, str]
    """Labels, by their percentage from the top."""


def small_trend(
    axis: TimeAxis,
    measure: Measure,
    trend: Trend,
    levels: Sequence[Level],
    further: Sequence[Floats],
) -> SmallTrend:
    bottom, top = trend.extent(measure, *(level.value for level in levels), *np.ravel(further))

    def x(t: float) -> float:
        return round(_WIDTH * min(1.0, max(0.0, (t - axis.start) / (axis.end - axis.start))), 1)

    def y(value: float) -> float:
        return round(_HEIGHT * (top - value) / (top - bottom), 1)

    def line(values: Floats, t: Floats = trend.t) -> str:
        across = _WIDTH * (t - axis.start) / (axis.end - axis.start)
        return svg_path(across, _HEIGHT * (top - values) / (top - bottom))

    def shaded(spans: list[tuple[float, float]]) -> str:
        return "".join(f"M{x(a)} 0H{x(b)}V{_HEIGHT}H{x(a)}Z" for a, b in spans if b > axis.start)

    def upright(times: Sequence[float | None]) -> str:
        return "".join(f"M{x(t)} 0V{_HEIGHT}" for t in times if t is not None and t >= axis.start)

    def level(values: Sequence[float]) -> str:
        return "".join(f"M0 {y(value)}H{_WIDTH}" for value in values)

    def alerts(tone: str) -> str:
        return shaded(
            [(a.first.onset, a.end) for a in axis.alerts if wording.tone_of(a.peak) == tone]
        )

    times, values = axis.ticks(axis.pixels), wording.ticks(bottom, top, measure.share)
    wide = trend.most > trend.least
    extremes = np.c_[trend.least, trend.most, np.full(len(wide), np.nan)][wide].ravel()
    paths = {
        "grid": upright(list(times)) + level(list(values)),
        "untrusted": shaded([(u.start, u.end) for u in trend.untrusted]),
        **{f"alerting {tone}": alerts(tone) for tone in wording.SIGNS},
        "marker": upright([marker.t for marker in axis.markers]),
        "cursor": upright([axis.cursor]),
        "baseline": "" if measure.share else line(trend.baseline),
        "threshold": line(trend.low) + line(trend.high),
        "threshold further": "".join(map(line, further)),
        "proposed": level([each.value for each in levels]),
        "extremes": line(extremes, np.repeat(trend.t[wide], 3)),
        "provisional": line(trend.provisional),
        "line": line(trend.value),
    }
    return SmallTrend(
        paths,
        {round(100 * x(t) / _WIDTH, 1): label for t, label in times.items()},
        {y(value): label for value, label in values.items()},
    )
