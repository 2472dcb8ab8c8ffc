"""The steps of MDEA, and the ModMSE curve."""

import numpy as np
from bokeh.models import BasicTickFormatter, FixedTicker

from algorithms.jit import Floats
from dashboards.method.explanation import Diffusion, WithinCycle
from dashboards.plots import theme
from dashboards.plots.theme import Canvas, fill, fill_rows, table

_NOTHING = np.empty(0)
_HISTOGRAM_ROOM = 0.4
"""Beside the slices, as a share of their length."""

CURVES = {
    "baseline": (theme.TEXT, [7, 5]),
    "white": (theme.MUTED, [2, 4]),
    "pink": ("#f09ad8", [2, 4]),
}


def _around(*values: Floats, margin: float = 0.08) -> tuple[float, float]:
    known = np.concatenate(values)
    if not len(known := known[np.isfinite(known)]):
        return 0.0, 1.0
    low, high = float(known.min()), float(known.max())
    room = margin * (high - low) if high > low else max(1.0, abs(low))
    return low - room, high + room


class WindowPlot(Canvas):
    """A whole window, with the part that the steps look at closely."""

    def __init__(self, colour: str) -> None:
        super().__init__(axes=False, min_border_left=52, min_border_right=24)
        self._line, self._part = table("i", "value"), table("start", "end")
        self.figure.line("i", "value", source=self._line, color=colour, alpha=0.85)
        self.figure.vstrip(
            "start", "end", source=self._part, color=theme.TEXT, fill_alpha=0.2, line_alpha=0.8
        )

    def show(self, window: tuple[Floats, Floats] | None, part: Floats | None = None) -> None:
        i, value = window or (_NOTHING, _NOTHING)
        self.frame(_around(i, margin=0.002), _around(value))
        fill(self._line, i=i, value=value)
        fill_rows(self._part, [] if part is None else [(part[0], part[-1])])


class DiffusionPlots:
    def __init__(self) -> None:
        self.stripes = Canvas(x_axis_location=None, min_border_left=52)
        self.events = Canvas(axes=False, min_border_right=24, min_border_left=52)
        self.trajectory = Canvas(x_axis_label="sample of the window", min_border_left=52)
        self.slices = Canvas(x_axis_label="samples since the slice began", y_axis_label="events")
        self.scaling = Canvas(x_axis_label="ln L", y_axis_label="S(L), nats")
        self._samples, self._bands = table("i", "value", "count"), table("bottom", "top")
        self._events = table("i", "value")
        self._slices, self._bars = table("i", "count"), table("count", "left", "right")
        self._entropy, self._fit = table("ln_lag", "entropy", "colour"), table("x", "y")
        self._fitted = table("start", "end", "colour")
        purple = theme.DELTA

        plot = self.stripes.figure
        plot.grid.visible = False
        plot.hstrip("bottom", "top", source=self._bands, color=purple, alpha=0.13, line_color=None)
        plot.line("i", "value", source=self._samples, color=theme.TEXT, line_width=1.3)
        plot.scatter("i", "value", source=self._events, color=purple, size=5)

        self.events.figure.vspan("i", source=self._events, line_color=purple, line_width=2)
        self.trajectory.figure.step(
            "i", "count", source=self._samples, mode="after", color=purple, line_width=2
        )
        self.trajectory.figure.xaxis.formatter = BasicTickFormatter(use_scientific=False)

        plot = self.slices.figure
        plot.multi_line("i", "count", source=self._slices, color=purple, alpha=0.4)
        plot.hbar("count", 1, "right", "left", source=self._bars, color=theme.TEXT, alpha=0.75)

        plot = self.scaling.figure
        plot.vstrip("start", "end", source=self._fitted, color="colour", alpha=0.1, line_width=0)
        plot.multi_line("x", "y", source=self._fit, color=theme.TEXT, line_width=1.5)
        plot.scatter(
            "ln_lag", "entropy", source=self._entropy, color="colour", size=7, line_width=0
        )

    def show(self, steps: Diffusion | None, cycle: WithinCycle | None) -> None:
        self._show_scaling([(steps, theme.DELTA), (cycle, theme.WITHIN_CYCLE)])
        if steps is None:
            for source in (self._samples, self._bands, self._events, self._slices, self._bars):
                fill_rows(source, [])
            return
        self._show_events(steps)
        self._show_slices(steps)

    def _show_events(self, steps: Diffusion) -> None:
        along = _around(steps.i, margin=0.005)
        self.stripes.frame(along, _around(steps.value))
        self.events.frame(along, (0, 1))
        self.trajectory.frame(along, _around(steps.count))
        fill(self._samples, i=steps.i, value=steps.value, count=steps.count)
        fill(self._bands, bottom=steps.edges[:-1:2], top=steps.edges[1::2])
        fill(self._events, i=steps.i[steps.is_event], value=steps.value[steps.is_event])

    def _show_slices(self, steps: Diffusion) -> None:
        lag, counts, shares = steps.lag, steps.displacements, steps.shares
        self.slices.frame(
            (0, lag * (1.04 + _HISTOGRAM_ROOM)), (0, counts.max(initial=0) * 1.04 + 1)
        )
        fill_rows(self._slices, [(steps.slice_i, row) for row in steps.slices])
        left = np.full(len(counts), 1.02 * lag)
        right = left + _HISTOGRAM_ROOM * lag * shares / shares.max(initial=1e-9)
        fill(self._bars, count=counts, left=left, right=right)

    def _show_scaling(self, curves: list[tuple[Diffusion | WithinCycle | None, str]]) -> None:
        """Each S(L) in its colour, with its fitted region shaded and a line through that."""
        points: list[tuple[float, float, str]] = []
        regions, lines = [], []
        for curve, colour in curves:
            if curve is None:
                continue
            x, y, fitted = curve.ln_lag, curve.entropy, curve.fitted
            colours = [colour if inside else f"{colour}48" for inside in fitted]
            points += zip(x.tolist(), y.tolist(), colours, strict=True)
            if not np.isnan(curve.delta):
                regions.append((x[fitted][0], x[fitted][-1], colour))
                ends = x[fitted][[0, -1]] + np.array([-0.6, 0.6])
                lines.append((ends, y[fitted].mean() + curve.delta * (ends - x[fitted].mean())))
        x, y = np.array([point[:2] for point in points]).reshape(-1, 2).T
        self.scaling.frame(_around(x, margin=0.04), _around(y))
        fill_rows(self._entropy, points)
        fill_rows(self._fitted, regions)
        fill_rows(self._fit, lines)


class CurvePlot(Canvas):
    def __init__(self) -> None:
        super().__init__(x_axis_label="scale", y_axis_label="sample entropy")
        self._curves = table("scale", "now", *CURVES)
        self._area = table("scale", "height")
        self._scales = FixedTicker(ticks=[])
        plot = self.figure
        plot.xaxis.ticker = plot.xgrid.ticker = self._scales
        plot.varea("scale", 0, "height", source=self._area, color=theme.INDEX, alpha=0.14)
        for name, (colour, dash) in CURVES.items():
            plot.line(
                "scale", name, source=self._curves, color=colour, line_dash=dash, line_width=2
            )
        plot.line("scale", "now", source=self._curves, color=theme.INDEX, line_width=2.5)
        plot.scatter("scale", "now", source=self._curves, color=theme.INDEX, size=7)

    def show(self, scales: int, curves: dict[str, Floats | None]) -> None:
        """`curves` has "now" and each of `CURVES`."""
        scale, absent = np.arange(1.0, scales + 1), np.full(scales, np.nan)
        lines = {k: absent if v is None or len(v) != scales else v for k, v in curves.items()}
        self.frame((0.8, scales + 0.2), (0, _around(*lines.values(), np.zeros(1))[1]))
        self._scales.ticks = scale[:: 1 + scales // 16].tolist()
        fill(self._curves, scale=scale, **lines)
        whole = slice(None if np.isfinite(lines["now"]).all() else 0)
        fill(self._area, scale=scale[whole], height=lines["now"][whole])
