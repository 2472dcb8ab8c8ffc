"""The figures of a recording and of its analysis. Importing this module imports matplotlib."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from algorithms import plots
from algorithms.jit import Floats
from entropulse._beat_marks import Beats, tabled_beats
from streamer.core.records import Marker

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_CHANNELS = 8
_COLUMNS = 2000
_MOST_MARKERS = 200
_LABELS_ACROSS = 9
_MOST_MARKED = 200
"""Up to so many beats each get a dot."""
_KEPT: dict[str, Any] = {
    "marker": "o",
    "markersize": 2.5,
    "linestyle": "",
    "color": plots.COLOURS[2],
}
_LEFT_OUT = _KEPT | {"marker": "x", "markersize": 3.5, "color": plots.COLOURS[1], "mew": 0.8}
_ABOUT_BEATS = "A cross is a beat that was left out."
_ABOUT_BAD = "Hatched: marked as bad."
_ALERT_COLOURS = {"physiological": plots.COLOURS[1], "technical": plots.COLOURS[7]}


class _Trace(Protocol):
    name: str
    unit: str
    rate: float | None

    @property
    def times(self) -> Floats: ...
    @property
    def samples(self) -> Floats: ...


def recording_figure(
    name: str,
    traces: Sequence[_Trace],
    beats_of: Callable[[int], list[Beats]],
    markers: Sequence[Marker],
    span: tuple[float, float],
) -> Figure:
    """Draw the first channels one under another, and below them the beats found in those."""
    channels = traces[:_MOST_CHANNELS]
    beats = [beats_of(i) for i in range(len(channels))]
    found = [each for c, own in zip(channels, beats, strict=True) if c.rate for each in own]
    figure = plots.new_figure(plots.PAGE, 0.9 + 1.0 * (len(channels) + len(found)))
    column = figure.subplots(max(1, len(channels) + len(found)), sharex=True, squeeze=False)[:, 0]
    scale, time_label = _time_axis(span[1] - span[0])
    for axes, channel, own in zip(column, channels, beats, strict=False):
        if own and not channel.rate:
            _draw_beats(axes, own[0], span, scale)
        else:
            _draw_trace(axes, channel, own[0] if own else None, span, scale)
        unit = own[0].unit if own and not channel.rate else channel.unit
        plots.label(axes, "", channel.name + f"\n({unit})" * bool(unit))
    for axes, each in zip(column[len(channels) :], found, strict=False):
        _draw_beats(axes, each, span, scale)
        plots.label(axes, "", each.name + f"\n({each.unit})" * bool(each.unit))
    column[-1].set_xlabel(time_label)
    if span[0] < span[1]:
        column[-1].set_xlim(span[0] / scale, span[1] / scale)
    _draw_markers(list(column), [m for m in markers if m.t + m.duration >= span[0]], scale)
    _title(figure, name, len(channels), len(traces))
    notes = [_ABOUT_BEATS] * any(beats) + [_ABOUT_BAD] * any(m.is_bad for m in markers)
    figure.supxlabel(" ".join(notes), fontsize=plots.TEXT_SIZE - 1)
    return figure


def _draw_trace(
    axes: Axes, channel: _Trace, beats: Beats | None, span: tuple[float, float], scale: float
) -> None:
    """Draw a waveform, with its beats if they are few enough to be told apart."""
    times = channel.times
    shown = (span[0] <= times) & (times <= span[1])
    times, samples = times[shown], channel.samples[shown]
    across, up = _envelope(times, samples)
    axes.plot(across / scale, up, color=plots.COLOURS[0], linewidth=0.6)
    if beats is None or not len(times):
        return
    shown = (span[0] <= beats.times) & (beats.times <= span[1])
    for kept, style in ((True, _KEPT), (False, _LEFT_OUT)) if shown.sum() <= _MOST_MARKED else ():
        t = beats.times[shown & (beats.kept == kept)]
        axes.plot(t / scale, np.interp(t, times, samples), **style)


def _draw_beats(axes: Axes, beats: Beats, span: tuple[float, float], scale: float) -> None:
    """Draw the kept beats as a line. A left-out beat that is far off is drawn at the edge."""
    shown = (span[0] <= beats.times) & (beats.times <= span[1])
    times, values, kept = beats.times[shown], beats.values[shown], beats.kept[shown]
    across, up = _envelope(times, np.where(kept, values, np.nan))
    dots = "." if len(times) <= _MOST_MARKED else ""
    axes.plot(across / scale, up, marker=dots, color=plots.COLOURS[0], linewidth=0.6, markersize=3)
    off = values[~kept]
    if kept.any():
        low, high = values[kept].min(), values[kept].max()
        reach = max(high - low, 0.5 * abs(low))
        off = np.clip(np.nan_to_num(off, nan=low), low - reach, high + reach)
    axes.plot(times[~kept] / scale, off, rasterized=len(off) > _COLUMNS, **_LEFT_OUT)
    if len(times):
        _remark(axes, f"{len(off):,} of {len(times):,} left out")


def analysis_figure(
    name: str,
    readings: "DataFrame",
    alerts: "DataFrame",
    beats: "DataFrame",
    markers: "DataFrame",
    channels: Sequence[str] | None,
) -> Figure:
    """Draw a row for each channel: the index, δ, and the beats of a beat series."""
    if unknown := set(channels or ()) - set(readings["channel"]):
        known = ", ".join(readings["channel"].unique())
        raise ValueError(f"{min(unknown)!r} has no readings. These have: {known}.")
    chosen = readings[readings["channel"].isin(channels)] if channels else readings
    groups = list(chosen.groupby(["subject", "channel"]))
    drawn = groups if channels else groups[:_MOST_CHANNELS]
    series = [next(tabled_beats(beats, s, c, own["kind"].iloc[0]), None) for (s, c), own in drawn]
    rows, columns = max(1, len(drawn)), 3 if any(series) else 2
    figure = plots.new_figure(plots.PAGE + 2 * columns - 3, 1.1 + 1.0 * rows)
    places = figure.add_gridspec(rows, columns)
    first = figure.add_subplot(places[0, 0])
    others = (places[i, j] for i in range(rows) for j in range(2) if i or j)
    grid = np.reshape([first, *(figure.add_subplot(p, sharex=first) for p in others)], (rows, 2))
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
            axes.tick_params(labelbottom=row[0] is grid[-1, 0])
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
    marks = [Marker("", m.t, m.text, duration=m.duration) for m in markers.itertuples()]
    panels = {"Complexity index": list(grid[:, 0]), "Scaling index δ": list(grid[:, 1])}
    for i, each in enumerate(series):
        if each:
            axes = figure.add_subplot(places[i, 2], sharex=first)
            _draw_beats(axes, each, (-np.inf, np.inf), scale)
            plots.label(axes, "" if any(series[i + 1 :]) else time_label, each.unit)
            axes.tick_params(labelbottom=not any(series[i + 1 :]))
            panels.setdefault("Beats", []).append(axes)
    for title, column in panels.items():
        _draw_markers(column, marks, scale)
        column[0].set_title(title, fontsize=plots.TEXT_SIZE, pad=14 if marks else 6)
    _title(figure, name, len(drawn), len(groups))
    figure.supxlabel(
        "Pale: provisional. Shaded: a physiological alert in orange, a technical one in grey."
        + f" {_ABOUT_BEATS}" * any(series)
        + f" {_ABOUT_BAD}" * any(m.is_bad for m in marks),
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


def _draw_markers(column: Sequence[Axes], every: Sequence[Marker], scale: float) -> None:
    """Draw a line at each, and its text above the top axes where there is room."""
    left, right = column[0].get_xlim()
    points = [(m.t / scale, m.text) for m in every if left <= m.t / scale <= right and not m.is_bad]
    markers = points[:: 1 + len(points) // _MOST_MARKERS]
    for axes in column:
        for t, _ in markers:
            axes.axvline(t, color="#555555", linewidth=0.5, linestyle=":")
        for bad in (marker for marker in every if marker.is_bad):
            ends = bad.t / scale, (bad.t + bad.duration) / scale
            axes.axvspan(*ends, facecolor="none", edgecolor="#999999", hatch="////", linewidth=0)
    column[0].set_xlim(left, right)
    top, free = column[0], -np.inf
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
