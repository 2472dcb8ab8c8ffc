"""All of a subject's channels at once: a heat map, overlaid δ curves, and their synchrony."""

import numpy as np
from bokeh.models import HoverTool, Image, LinearColorMapper
from bokeh.palettes import interp_palette

from algorithms.jit import Floats
from dashboards.plots import theme
from dashboards.plots.theme import Canvas, TimeCanvas, fill_rows, table
from dashboards.plots.trend import TimeAxis
from streamer.core.records import Json
from streamer.measures import BUILT_IN
from streamer.session.views.trends import extent

HEAT_COLUMNS = 240
HEAT_PERCENT = 40
"""The change from baseline at which the colours are strongest."""
NUMBERED_CHANNELS = 8
"""With more, a matrix's cells are too small for numbers, and its curves for colours."""

# Orange and blue, which every kind of colour vision tells apart.
_DIVERGING = list(interp_palette(("#ffab5e", "#9a5a2e", "#202b3a", "#2f6aa3", "#7cc4ff"), 65))


def _colours(limit: float) -> LinearColorMapper:
    return LinearColorMapper(palette=_DIVERGING, low=-limit, high=limit, nan_color=theme.CARD)


def heat(lines: list[tuple[Floats, Floats]], start: float, end: float) -> Floats:
    """Each line's values in equal columns of time. NaN where it has none."""
    columns = start + (np.arange(HEAT_COLUMNS) + 0.5) * (end - start) / HEAT_COLUMNS
    rows = np.full((len(lines), HEAT_COLUMNS), np.nan)
    for row, (t, value) in zip(rows, lines, strict=True):
        t, value = t[np.isfinite(t)], value[np.isfinite(t)]
        if len(t):
            nearest = np.searchsorted((t[:-1] + t[1:]) / 2, columns)
            reach = np.median(np.diff(t)) if len(t) > 1 else (end - start) / HEAT_COLUMNS
            row[:] = np.where(np.abs(t[nearest] - columns) <= reach, value[nearest], np.nan)
    return rows


class HeatMap(TimeCanvas):
    def __init__(self) -> None:
        super().__init__(
            y_axis_location=None, min_border_left=12, min_border_top=0, min_border_bottom=28
        )
        self._image = table("change", "x", "width", "height")
        self.figure.grid.visible = False
        colours = _colours(HEAT_PERCENT)
        cells = Image(image="change", x="x", y=0, dw="width", dh="height", color_mapper=colours)
        self.figure.add_glyph(self._image, cells)
        self.figure.add_tools(HoverTool(tooltips="@change{+0} %"))

    def show(self, axis: TimeAxis, change: Floats) -> None:
        self.frame((axis.start, axis.end), (0, len(change)))
        self.label(axis.ticks(axis.pixels - 120))
        image = change[::-1].astype(np.float32)
        fill_rows(self._image, [(image, axis.start, axis.end - axis.start, len(change))])


class Overlay(TimeCanvas):
    def __init__(self) -> None:
        super().__init__()
        self._lines = table("t", "delta", "colour", "width", "alpha")
        self.figure.multi_line(
            "t", "delta", source=self._lines, color="colour", line_width="width", alpha="alpha"
        )

    def show(self, axis: TimeAxis, lines: list[tuple[Floats, Floats]], chosen: int) -> None:
        values = np.concatenate([delta for _, delta in lines])
        self.frame((axis.start, axis.end), extent(values, BUILT_IN["delta"]))
        self.label(axis.ticks(min(axis.pixels, 480)))
        few = len(lines) <= NUMBERED_CHANNELS
        rows = []
        for i, (t, delta) in sorted(enumerate(lines), key=lambda line: line[0] == chosen):
            colour = theme.SERIES[i] if few else theme.DELTA if i == chosen else theme.MUTED
            width, alpha = (2.4, 1.0) if i == chosen else (1.4, 0.8 if few else 0.25)
            rows.append((t, delta.astype(np.float32), colour, width, alpha))
        fill_rows(self._lines, rows)


class Matrix(Canvas):
    """Correlations below the diagonal. Those beyond chance are mirrored above it."""

    def __init__(self) -> None:
        super().__init__(axes=False)
        self._image = table("r", "size")
        cells = Image(image="r", x=0, y=0, dw="size", dh="size", color_mapper=_colours(1))
        self.figure.add_glyph(self._image, cells)
        self.figure.add_tools(HoverTool(tooltips="r = @r{0.00}"))

    def show(self, synchrony: Json) -> None:
        r, chance = (square(synchrony, field) for field in ("r", "chance"))
        r[np.triu(~(r > chance))] = np.nan
        self.frame((0, len(r)), (0, len(r)))
        fill_rows(self._image, [(r[::-1].astype(np.float32), len(r))])


def square(synchrony: Json, field: str) -> Floats:
    """One of a synchrony record's lists of pairs, as a symmetric matrix."""
    size = len(synchrony["channels"])
    matrix = np.full((size, size), np.nan)
    matrix[np.triu_indices(size, 1)] = np.array(synchrony[field], float)
    matrix.T[np.triu_indices(size, 1)] = matrix[np.triu_indices(size, 1)]
    return matrix
