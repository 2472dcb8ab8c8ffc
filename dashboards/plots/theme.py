"""The look of the figures. The colours are those of assets/monitor.css."""

from typing import Any

import numpy as np
from bokeh.models import BasicTicker, ColumnDataSource, FixedTicker, Range1d
from bokeh.plotting import figure
from bokeh.themes import Theme

CARD = "#10161f"
GRID = "#1d2735"
TEXT = "#dde6f0"
MUTED = "#8b9bb0"
STALE = "#66717f"
INDEX = "#4fdcbf"
DELTA = "#ab9dff"
WITHIN_CYCLE = "#5fd3ee"
CAUTION = "#ffbb55"
TONES = {"high": "#ff5563", "medium": "#ffd84a", "low": "#4fe3f0", "technical": "#8fa8ff"}
FONT = "Inter, system-ui, sans-serif"

SERIES = ("#ab9dff", "#5fd3ee", "#e9d672", "#f2958a", "#63dd8b", "#f09ad8", "#8fbcff", "#c9d3df")

THEME = Theme(
    json={
        "attrs": {
            "Model": {"syncable": False},  # The server has no use for what a browser lays out.
            "Plot": {
                "background_fill_color": CARD,
                "border_fill_color": CARD,
                "outline_line_color": None,
            },
            "Grid": {"grid_line_color": GRID},
            "Axis": {
                "axis_line_color": None,
                "major_tick_line_color": None,
                "minor_tick_line_color": None,
                "major_tick_out": 0,
                "major_label_standoff": 8,
                "major_label_text_color": MUTED,
                "major_label_text_font": FONT,
                "major_label_text_font_size": "12px",
                "axis_label_text_color": MUTED,
                "axis_label_text_font": FONT,
                "axis_label_text_font_size": "12px",
                "axis_label_text_font_style": "normal",
            },
            "Text": {"text_font": {"value": FONT}, "text_font_size": "12px"},
        }
    }
)


class Canvas:
    """A figure that fills its element, whose ranges the server sets."""

    def __init__(self, *, axes: bool = True, **options: Any) -> None:
        self.x, self.y = Range1d(start=1, end=10), Range1d(start=0, end=1)
        borders = {"min_border_left": 46, "min_border_right": 24, "min_border_top": 8}
        bare = {"min_border": 0, "x_axis_location": None, "y_axis_location": None}
        self.figure = figure(
            x_range=self.x,
            y_range=self.y,
            sizing_mode="stretch_both",
            tools="",
            toolbar_location=None,
            context_menu=None,
            **(borders if axes else bare) | options,
        )
        self.figure.grid.visible = axes
        for axis in self.figure.yaxis:
            axis.ticker = self.figure.ygrid.ticker = BasicTicker(desired_num_ticks=4)

    def frame(self, x: tuple[float, float], y: tuple[float, float]) -> None:
        self.x.update(start=float(x[0]), end=float(x[1]))
        self.y.update(start=float(y[0]), end=float(y[1]))


class TimeCanvas(Canvas):
    """One whose horizontal axis is the session's time line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._ticker = FixedTicker(ticks=[])
        self.figure.xaxis.ticker = self.figure.xgrid.ticker = self._ticker

    def label(self, ticks: dict[float, str]) -> None:
        self._ticker.ticks = list(ticks)
        self.figure.xaxis.major_label_overrides = dict(ticks.items())


def table(*columns: str) -> ColumnDataSource:
    return ColumnDataSource({name: [] for name in columns})


def fill(source: ColumnDataSource, **columns: Any) -> None:
    """Replace a source's data. What has not changed is not sent again."""

    def same(old: Any, new: Any) -> bool:
        if isinstance(new, np.ndarray) or isinstance(old, np.ndarray):
            return np.array_equal(old, new, equal_nan=True)
        return not any(isinstance(cell, np.ndarray) for cell in (*new[:1], *old[:1])) and old == new

    if not all(same(source.data[name], column) for name, column in columns.items()):
        source.data = columns


def fill_rows(source: ColumnDataSource, rows: list[tuple[Any, ...]]) -> None:
    """As `fill`, from rows in the order of the source's columns."""
    fill(source, **{name: [row[i] for row in rows] for i, name in enumerate(source.data)})
