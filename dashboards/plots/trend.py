"""One measure over time, with its baseline, thresholds, alerts and markers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import FixedTicker, HoverTool

from algorithms.jit import Floats
from dashboards.plots import theme
from dashboards.plots.theme import TimeCanvas, fill, fill_rows, table
from dashboards.text import wording
from streamer.core.records import Marker
from streamer.measures import Measure
from streamer.session.views.history import Episode
from streamer.session.views.naming import FAULTS, title_of
from streamer.session.views.timeline import Timeline
from streamer.session.views.trends import Trend

_LETTER_PIXELS = 6.8
_TICK_PIXELS = 85
_BORDER_PIXELS = 70
_LONGEST_LABEL = 48
_COLOURS = {"delta": theme.DELTA, "delta_fast": theme.WITHIN_CYCLE}
_LINES = Trend.__slots__[:-1]


@dataclass(frozen=True, slots=True)
class TimeAxis:
    """The span of time that a page's trends show, with the alerts and markers in it."""

    start: float
    end: float
    timeline: Timeline
    cursor: float | None
    alerts: list[Episode]
    markers: list[Marker]
    pixels: int
    """About how wide the plot is, which decides how many labels it has room for."""

    def ticks(self, pixels: int) -> dict[float, str]:
        room = _TICK_PIXELS * (1.3 if self.end - self.start > 86_400 else 1)
        return self.timeline.ticks(self.start, self.end, min(10, max(2, int(pixels / room))))

    def seconds_under(self, text: str) -> float:
        share = _LETTER_PIXELS * (len(text) + 2) / (self.pixels - _BORDER_PIXELS)
        return share * (self.end - self.start)


class Level(NamedTuple):
    """A labelled horizontal line: where a threshold in the open settings would lie."""

    value: float
    label: str


class TrendPlot(TimeCanvas):
    def __init__(self, colour: str) -> None:
        super().__init__()
        self._lines = table(*_LINES, "seen", "tip")
        self._band = table("bottom", "top")
        self._untrusted = table("start", "end", "alpha")
        self._alerts = table("start", "end", "colour")
        self._excluded = table("excluded_from", "excluded_to")
        self._uprights = table("t", "colour", "width")
        self._levels = table("level")
        self._further = table("times", "further")
        self._dots = table("t", "value")
        self._labels = table("t", "y", "text", "colour", "align", "baseline")
        self._values = self.figure.yaxis.ticker = self.figure.ygrid.ticker = FixedTicker(ticks=[])
        plot, lines = self.figure, self._lines
        grey: dict[str, Any] = {"fill_color": theme.MUTED, "line_color": None}
        plot.hstrip("bottom", "top", source=self._band, fill_alpha=0.11, **grey)
        plot.vstrip(
            "start",
            "end",
            source=self._untrusted,
            fill_alpha=0.04,
            hatch_pattern="/",
            hatch_color=theme.STALE,
            hatch_alpha="alpha",
            hatch_scale=12,
            **grey,
        )
        plot.vstrip("start", "end", source=self._alerts, color="colour", alpha=0.11, line_width=0)
        plot.vstrip("excluded_from", "excluded_to", source=self._excluded, fill_alpha=0.3, **grey)
        plot.vspan("t", source=self._uprights, color="colour", line_width="width", alpha=0.8)
        plot.line("t", "baseline", source=lines, color=theme.TEXT, alpha=0.6, line_dash=[7, 5])
        for limit in ("low", "high"):
            plot.line(
                "t", limit, source=lines, color=theme.CAUTION, line_dash=[2, 4], line_width=1.5
            )
        plot.multi_line(
            "times",
            "further",
            source=self._further,
            color=theme.CAUTION,
            alpha=0.6,
            line_dash=[2, 4],
        )
        plot.hspan("level", source=self._levels, line_color=theme.CAUTION)
        tint: dict[str, Any] = {"line_color": colour, "line_width": 2.2}
        tinted = (
            plot.segment("t", "least", "t", "most", source=lines, alpha=0.22, **tint),
            plot.line("t", "provisional", source=lines, alpha=0.4, **tint),
            plot.line("t", "value", source=lines, line_join="round", **tint),
            plot.scatter("t", "value", source=self._dots, size=2.5, **tint),
        )
        self._tinted = [renderer.glyph for renderer in tinted]
        plot.text(
            "t",
            "y",
            "text",
            source=self._labels,
            text_color="colour",
            text_align="align",
            text_baseline="baseline",
        )
        seen = plot.line("t", "seen", source=lines, alpha=0)
        plot.add_tools(HoverTool(renderers=[seen], mode="vline", tooltips="@tip", limit=1))

    def show(
        self,
        axis: TimeAxis,
        measure: Measure,
        trend: Trend,
        band: tuple[float, float] | None = None,
        levels: Sequence[Level] = (),
        further: Sequence[Floats] = (),
    ) -> None:
        for glyph in self._tinted:
            glyph.line_color = _COLOURS.get(measure.name, theme.INDEX)
        also = (*(band or ()), *(level.value for level in levels), *np.ravel(further))
        bottom, top = trend.extent(measure, *also)
        self.frame((axis.start, axis.end), (bottom, top))
        self.label(axis.ticks(axis.pixels - _BORDER_PIXELS))
        values = wording.ticks(bottom, top, measure.share)
        self._values.ticks = list(values)
        self.figure.yaxis.major_label_overrides = dict(values.items())
        seen = np.fmax(trend.value, trend.provisional)
        tips = [
            f"{wording.with_unit(measure, v)} at {axis.timeline.at(t)}" if math.isfinite(v) else ""
            for t, v in zip(trend.t.tolist(), seen.tolist(), strict=True)
        ]
        fill(self._lines, **{name: getattr(trend, name) for name in _LINES}, seen=seen, tip=tips)
        # A line cannot show a value that has no neighbour. The newest gets a dot too.
        known = np.r_[False, np.isfinite(seen), False]
        dots = known[1:-1] & ~known[2:] & (~known[:-2] | (np.arange(len(seen)) == len(seen) - 1))
        fill(self._dots, t=trend.t[dots], value=seen[dots])
        fill_rows(self._further, [(trend.t, values) for values in further])
        fill_rows(self._band, [band] if band else [])
        fill_rows(self._levels, [(level.value,) for level in levels])
        fill_rows(
            self._untrusted, [(u.start, u.end, 0.15 + 0.4 * u.share) for u in trend.untrusted]
        )

        alerts = [a for a in axis.alerts if a.end >= axis.start]
        markers = [m for m in axis.markers if m.t >= axis.start]
        fill_rows(self._alerts, [(a.first.onset, min(a.end, axis.end), _colour(a)) for a in alerts])
        bad = [(m.t, m.t + m.duration) for m in axis.markers if m.is_bad]
        fill_rows(self._excluded, [(start, end) for start, end in bad if end >= axis.start])
        uprights = [(a.first.onset, _colour(a), 1.0) for a in alerts]
        uprights += [(m.t, theme.TEXT, 1.0) for m in markers]
        if axis.cursor is not None:
            uprights.append((axis.cursor, theme.TEXT, 3.0))
        fill_rows(self._uprights, uprights)

        labels = _event_labels(axis, alerts, markers, top)
        labels += [
            ((u.start + u.end) / 2, bottom, reason, theme.MUTED, "center", "bottom")
            for u in trend.untrusted
            if u.end - u.start > 0.8 * axis.seconds_under(reason := FAULTS.get(u.reason, u.reason))
        ]
        left = axis.start
        for level in levels:  # Side by side, since two may lie close together.
            labels.append((left, level.value, f" {level.label}", theme.CAUTION, "left", "bottom"))
            left += axis.seconds_under(level.label)
        if not trend.has("least"):
            middle = (axis.start + axis.end) / 2, (bottom + top) / 2
            labels.append((*middle, "No value in this span", theme.MUTED, "center", "middle"))
        fill_rows(self._labels, labels)


def _event_labels(
    axis: TimeAxis, alerts: list[Episode], markers: list[Marker], top: float
) -> list[tuple[Any, ...]]:
    """The names of alerts and markers, in two rows. Those for which there is no room are left out,
    markers before alerts."""
    notes = [(max(a.first.onset, axis.start), _name(a), _colour(a)) for a in alerts]
    notes += [(m.t, f"⚑ {_short(m.text)}", theme.TEXT) for m in markers]
    rows: tuple[list[tuple[float, float]], ...] = ([], [])
    labels: list[tuple[Any, ...]] = []
    for t, text, colour in notes:
        width = axis.seconds_under(text)
        left = t if t + width < axis.end else t - width
        for i, taken in enumerate(rows):
            if left >= axis.start and all(left >= b or left + width <= a for a, b in taken):
                taken.append((left, left + width))
                side = "left" if left == t else "right"
                labels.append((t, top, "\n" * i + f" {text} ", colour, side, "top"))
                break
    return sorted(labels)


def _colour(alert: Episode) -> str:
    return theme.TONES[wording.tone_of(alert.peak)]


def _name(alert: Episode) -> str:
    return f"{wording.SIGNS[wording.tone_of(alert.peak)]} {_short(title_of(alert.peak))}"


def _short(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
