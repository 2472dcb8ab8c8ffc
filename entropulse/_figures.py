"""The figures of a recording and of its analysis. Importing this module imports matplotlib."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from algorithms import plots
from algorithms.jit import Floats
from streamer.core.records import Marker

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_CHANNELS = 8
_COLUMNS = 2000
_MOST_MARKERS = 200
_LABELS_ACROSS = 9
_ALERT_COLOURS = {"physiological": plots.COLOURS[1], "technical": plots.COLOURS[7]}


class _Trace(Protocol):
    name: str
    unit: str

    @property
    def times(self) -> Floats: ...
    @property
    def samples(self) -> Floats: ...


def recording_figure(
    name: str, traces: Sequence[_Trace], markers: Sequence[Marker], duration: float
) -> Figure:
    """Draw the first channels, one under another."""
    channels = traces[:_MOST_CHANNELS]
    figure = plots.new_figure(plots.PAGE, 0.8 + 1.0 * len(channels))
    column = figure.subplots(max(1, len(channels)), sharex=True, squeeze=False)[:, 0]
    scale, time_label = _time_axis(duration)
    for axes, channel in zip(column, channels, strict=False):
        times, samples = _envelope(channel.times, channel.samples)
        axes.plot(times / scale, samples, color=plots.COLOURS[0], linewidth=0.6)
        unit = f"\n({channel.unit})" if channel.unit else ""
        plots.label(axes, time_label if axes is column[-1] else "", channel.name + unit)
    _draw_markers(list(column), [(marker.t / scale, marker.text) for marker in markers])
    _title(figure, name, len(channels), len(traces))
    return figure


def analysis_figure(
    name: str,
    readings: "DataFrame",
    alerts: "DataFrame",
    markers: "DataFrame",
    channels: Sequence[str] | None,
) -> Figure:
    """Draw a row for each channel: the index on the left, and δ on the right."""
    if unknown := set(channels or ()) - set(readings["channel"]):
        known = ", ".join(readings["channel"].unique())
        raise ValueError(f"{min(unknown)!r} has no readings. These have: {known}.")
    chosen = readings[readings["channel"].isin(channels)] if channels else readings
    groups = list(chosen.groupby(["subject", "channel"]))
    drawn = groups if channels else groups[:_MOST_CHANNELS]
    figure = plots.new_figure(plots.PAGE + 1, 1.1 + 1.0 * max(1, len(drawn)))
    grid = figure.subplots(max(1, len(drawn)), 2, sharex=True, squeeze=False)
    scale, time_label = _time_axis(readings["t"].max() if len(readings) else 0.0)
    several = readings["subject"].nunique() > 1
    for row, ((subject, channel), own) in zip(grid, drawn, strict=False):
        for axes, metric, quality in zip(
            row, ("ci", "delta"), ("quality", "delta_quality"), strict=True
        ):
            t, trusted = own["t"] / scale, own[quality] == "ok"
            colour = plots.COLOURS[0 if metric == "ci" else 2]
            axes.plot(t, own[metric], color=colour, linewidth=0.8, alpha=0.3)
            axes.plot(t, own[metric].where(trusted), color=colour, linewidth=0.9)
            bottom = time_label if row[0] is grid[-1, 0] else ""
            label = f"{subject}\n{channel}" if several else channel
            plots.label(axes, bottom, label if metric == "ci" else "")
            if own[metric].isna().all():
                axes.set_yticks([])
                _remark(axes, f"none: {own[quality].mode()[0]}")
        if own["delta_linear"].eq(False).sum() > own["delta_linear"].eq(True).sum():
            _remark(row[1], "a trend only: its fit is no line")
        raised = alerts[(alerts["subject"] == subject) & (alerts["channel"] == channel)]
        for _, steps in raised.groupby("id"):
            end = steps["t"].max() if steps["state"].eq("cleared").any() else own["t"].max()
            colour = _ALERT_COLOURS[steps["class"].iloc[0]]
            for axes in row:
                axes.axvspan(steps["t"].min() / scale, end / scale, color=colour, alpha=0.2)
    marks = list(zip(markers["t"] / scale, markers["text"], strict=True))
    for column, title in zip(grid.T, ("Complexity index", "Scaling index δ"), strict=True):
        _draw_markers(column, marks)
        column[0].set_title(title, fontsize=plots.TEXT_SIZE, pad=14 if marks else 6)
    _title(figure, name, len(drawn), len(groups))
    figure.supxlabel(
        "Pale: provisional. Shaded: a physiological alert in orange, a technical one in grey.",
        fontsize=plots.TEXT_SIZE - 1,
    )
    return figure


def _time_axis(seconds: float) -> tuple[float, str]:
    if seconds > 3 * 3600:
        return 3600.0, "Time (h)"
    return (60.0, "Time (min)") if seconds > 3 * 60 else (1.0, "Time (s)")


def _envelope(times: Floats, samples: Floats) -> tuple[Floats, Floats]:
    """Keep the least and the greatest sample of each of some columns, which look the same."""
    if len(samples) <= 10 * _COLUMNS:
        return times, samples
    starts = np.linspace(0, len(samples), _COLUMNS, endpoint=False).astype(np.int64)
    extremes = np.c_[np.fmin.reduceat(samples, starts), np.fmax.reduceat(samples, starts)]
    return np.repeat(times[starts], 2), extremes.ravel()


def _draw_markers(column: Sequence[Axes], markers: Sequence[tuple[float, str]]) -> None:
    """Draw a line at each, and its text above the top axes where there is room."""
    markers = markers[:: 1 + len(markers) // _MOST_MARKERS]
    for axes in column:
        for t, _ in markers:
            axes.axvline(t, color="#555555", linewidth=0.5, linestyle=":")
    top, free = column[0], -np.inf
    left, right = top.get_xlim()
    for t, text in markers:
        if t >= free:
            place = top.get_xaxis_transform()
            top.text(t, 1.02, text[:14], transform=place, fontsize=6, parse_math=False)
            free = t + (right - left) * (len(text[:14]) + 2) / (7 * _LABELS_ACROSS)


def _remark(axes: Axes, text: str) -> None:
    box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
    axes.text(0.99, 0.04, text, transform=axes.transAxes, ha="right", fontsize=7, bbox=box)


def _title(figure: Figure, name: str, drawn: int, channels: int) -> None:
    part = f" (the first {drawn} of {channels} channels)" if drawn < channels else ""
    figure.suptitle(name + part, fontsize=plots.TEXT_SIZE + 1, parse_math=False)
