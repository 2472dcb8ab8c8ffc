"""Matplotlib figures of the methods' numbers. Importing this module imports matplotlib."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from algorithms.diffusion.kernels import Integers
from algorithms.diffusion.lags import lags_of
from algorithms.diffusion.slices import Slices
from algorithms.diffusion.stripes import Range, events_of
from algorithms.jit import Floats

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
"""Okabe and Ito's palette, which readers with a colour deficiency can tell apart."""
COLUMN, PAGE = 3.5, 7.2
"""Inches: the widths of one column of a journal, and of two."""
TEXT_SIZE = 8

_INK, _GREY = "#222222", "#aaaaaa"
_CLOSE_EVENTS = 50
"""The close view of the stripes holds about this many events."""
_MOST_STRIPES = 150
_MOST_SLICES = 40


class Scaling(NamedTuple):
    """The fitted points of S against ln L, and their line."""

    lags: Integers
    entropy: Floats
    delta: float
    interval: Range | None
    r2: float
    linear: bool


class _ShownOnce(Figure):
    """A notebook shows a cell's last value, and then every figure that pyplot still holds."""

    def _repr_html_(self) -> str | None:
        """A notebook calls this as it shows the figure, which pyplot may then forget."""
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return super()._repr_html_()


def new_figure(width: float, height: float, *, shown: bool = True) -> Figure:
    """An empty figure, in inches. If `shown`, pyplot knows it, so that ``plt.show()`` opens it."""
    if not shown:
        return Figure(figsize=(width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(
        figsize=(width, height), layout="constrained", dpi=130, FigureClass=_ShownOnce
    )


def label(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Give the axes their labels and the plain style that all figures share."""
    text: dict[str, Any] = {"fontsize": TEXT_SIZE, "parse_math": False}
    axes.set_xlabel(x, **text)
    axes.set_ylabel(y, **text)
    axes.set_title(title, loc="left", **text)
    axes.tick_params(labelsize=TEXT_SIZE - 1, length=2.5)
    axes.spines[["top", "right"]].set_visible(False)


def label_curve(axes: Axes, title: str) -> None:
    """Label axes that show entropy by scale."""
    label(axes, "Scale", "Sample entropy (nats)", title)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def legend(axes: Axes, **placement: Any) -> None:
    """A legend whose entries are shown as they are written, never as formulas."""
    for text in axes.legend(fontsize=TEXT_SIZE - 1, frameon=False, **placement).get_texts():
        text.set_parse_math(False)


def entropy_figure(curve: Floats, index: float, interval: Range | None) -> Figure:
    """The curve of entropy by scale, with the area that is the complexity index."""
    figure = new_figure(COLUMN + 0.5, 2.8)
    axes = figure.subplots()
    scales = np.arange(1, len(curve) + 1)
    axes.plot(scales, curve, "o-", color=COLOURS[0], markersize=3.5, linewidth=1.2)
    if math.isfinite(index):
        axes.fill_between(scales, curve, color=COLOURS[0], alpha=0.12, linewidth=0)
    axes.set_ylim(bottom=0)
    label_curve(axes, _estimate("Complexity index", index, interval, 2))
    return figure


def mdea_figure(
    scaling: Scaling, x: Floats | None, stripe: float, fixed: Range | None, title: str, shown: bool
) -> Figure:
    """MDEA in five panels: stripes, events, the trajectory, its slices, and S against ln L.

    With no series `x`, it is the last panel alone. `fixed` is the stripes' range, if one was given.
    """
    if x is None or not len(scaling.lags):
        figure = new_figure(COLUMN + 0.5, 2.8, shown=shown)
        _draw_scaling(figure.subplots(), scaling, "")
        return figure
    figure = new_figure(PAGE, 5.4, shown=shown)
    panels = figure.subplot_mosaic("AD;BD;CE", height_ratios=(1, 0.3, 1.3))
    bounds = fixed or (float(x.min()), float(x.max()))
    events = events_of(x, stripe, bounds)
    close = _close_view(events, len(x))
    _draw_stripes(panels["A"], x, close, bounds, stripe)
    _draw_events(panels["B"], events, close, len(x))
    trajectory = np.cumsum(np.bincount(events, minlength=len(x)))
    panels["C"].step(close, trajectory[close], where="post", color=COLOURS[0], linewidth=1)
    label(panels["C"], "Sample", "Events so far", "c  Diffusion trajectory")
    for name in "AB":
        panels[name].sharex(panels["C"])
        panels[name].tick_params(labelbottom=False)
    panels["C"].set_xlim(close[0], close[-1])
    panels["C"].ticklabel_format(useOffset=False, style="plain")
    _draw_slices(panels["D"], trajectory, events, int(scaling.lags[len(scaling.lags) // 2]))
    _draw_every_lag(panels["E"], scaling, Slices(events, len(x), "count", 0, False), len(x))
    _draw_scaling(panels["E"], scaling, "e  ")
    if title:
        figure.suptitle(title, fontsize=TEXT_SIZE + 1, parse_math=False)
    return figure


def _estimate(name: str, value: float, interval: Range | None, digits: int) -> str:
    if not math.isfinite(value):
        return f"{name}: none for this series"
    low, high = interval or (math.nan, math.nan)
    ends = f" (95 % interval {low:.{digits}f} to {high:.{digits}f})"
    return f"{name} = {value:.{digits}f}{ends if math.isfinite(low) else ''}"


def _close_view(events: Integers, length: int) -> Integers:
    """The samples around the middle event."""
    first = max(0, (len(events) - _CLOSE_EVENTS) // 2)
    near = events[first : first + _CLOSE_EVENTS] if len(events) else np.array([0, length])
    return np.arange(max(0, near[0] - 2), min(length, near[-1] + 3))


def _draw_stripes(
    axes: Axes, x: Floats, close: Integers, bounds: tuple[float, float], stripe: float
) -> None:
    axes.plot(close, x[close], color=_INK, linewidth=0.9)
    low, high = axes.get_ylim()
    height = stripe * (bounds[1] - bounds[0])
    first, last = (math.floor((level - bounds[0]) / height) for level in (low, high))
    if last - first <= _MOST_STRIPES:
        edges = bounds[0] + height * np.arange(first, last + 1, 2)
        width = close[-1] - close[0]
        axes.barh(edges, width, height, close[0], align="edge", color=COLOURS[0], alpha=0.13)
    axes.set_ylim(low, high)
    size = f"{height:.4g} high" if stripe == 1 else f"{stripe:g} of the range"
    label(axes, "", "Signal", f"a  Stripes, each {size}")


def _draw_events(axes: Axes, events: Integers, close: Integers, length: int) -> None:
    shown = events[(events >= close[0]) & (events <= close[-1])]
    axes.vlines(shown, 0, 1, color=COLOURS[0], linewidth=0.8)
    label(axes, title=f"b  Events: {len(events):,} in {length:,} samples")
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def _draw_slices(axes: Axes, trajectory: Integers, events: Integers, lag: int) -> None:
    """Some slices of one length, and beside them the distribution of the ends of them all."""
    starts = events[events + lag < len(trajectory)]
    along = np.unique(np.linspace(0, lag, 80).astype(np.int64))
    drawn = starts[:: 1 + len(starts) // _MOST_SLICES, None]
    slices = trajectory[drawn + along] - trajectory[drawn]
    if len(starts):
        axes.plot(along, slices.T, color=COLOURS[0], alpha=0.3, linewidth=0.7)
        ends, counts = np.unique(trajectory[starts + lag] - trajectory[starts], return_counts=True)
        axes.barh(ends, 0.35 * lag * counts / counts.max(), 1, 1.03 * lag, color=_GREY)
    ticks = MaxNLocator(5, integer=True).tick_values(0, lag)
    axes.set_xticks([tick for tick in ticks if 0 <= tick <= lag])
    axes.set_xlim(0, 1.42 * lag)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    label(axes, "Samples since an event", "Events", f"d  Slices of L = {lag}, and where they end")


def _draw_every_lag(axes: Axes, scaling: Scaling, slices: Slices, length: int) -> None:
    # Under another convention or walk the other lags would be of a different curve.
    if np.allclose(slices.entropies(scaling.lags), scaling.entropy, rtol=1e-9):
        lags = lags_of(length, (0.0, 1.0), None)
        axes.plot(np.log(lags), slices.entropies(lags), "o", color=_GREY, markersize=2.5)


def _draw_scaling(axes: Axes, scaling: Scaling, letter: str) -> None:
    ln_lag = np.log(scaling.lags)
    axes.plot(ln_lag, scaling.entropy, "o", color=COLOURS[0], markersize=3.5, label="Fitted lags")
    if math.isfinite(scaling.delta):
        line = scaling.entropy.mean() + scaling.delta * (ln_lag - ln_lag.mean())
        fit = f"R² = {scaling.r2:.2f}{'' if scaling.linear else ': no line, so δ is a trend only'}"
        axes.plot(ln_lag, line, color=COLOURS[1], linewidth=1.2, label=fit)
        legend(axes, loc="lower right")
    label(axes, "ln L", "S(L) (nats)", letter + _estimate("δ", scaling.delta, scaling.interval, 2))
