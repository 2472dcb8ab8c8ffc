"""What the library's methods return."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np

from algorithms.diffusion.kernels import FEWEST_SLICES, Integers
from algorithms.diffusion.stripes import Range
from algorithms.jit import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LINEAR_R2 = 0.9
"""Under this R², S against ln L is no line, and δ is no scaling index."""
NEARLY_ALL_EVENTS = 0.9
"""From this share of the samples being events, δ rests on the few that are not."""


def _interval_text(interval: Range | None, digits: int) -> str:
    return f", interval=({interval[0]:.{digits}f}, {interval[1]:.{digits}f})" if interval else ""


def _end_text(end: int | None) -> str:
    return "" if end is None else f", end={end}"


class Estimate(float):
    """What `sample_entropy` returns with ``interval=True``: a float that has an `interval`.

    Attributes
    ----------
    interval : (float, float)
        The 95 % interval. Both ends are NaN if there is none.

    Examples
    --------
    >>> import entropulse as ep
    >>> entropy = ep.sample_entropy(ep.white_noise(1000, seed=1), interval=True)
    >>> entropy.interval[0] < entropy < entropy.interval[1]
    True
    """

    interval: Range

    def __new__(cls, value: float, interval: Range = (math.nan, math.nan)) -> Self:
        """Make the float, and attach the interval."""
        estimate = super().__new__(cls, value)
        estimate.interval = interval
        return estimate

    def __repr__(self) -> str:
        """Show the interval too."""
        return f"Estimate({self:.3f}{_interval_text(self.interval, 3)})"

    def __str__(self) -> str:
        """Show the plain number, as a table or a file needs it."""
        return repr(float(self))


class _Details:
    """The attributes of a result that are not dataclass fields.

    ``dataclasses.astuple`` and ``asdict`` therefore give the measurement alone, which is the same
    for a rolling result as for the one-shot function.
    """

    end: int | None = None
    interval: Range | None = None


class _EntropyDetails(_Details):
    sampen_interval: Range | None = None


class _MDEADetails(_Details):
    samples: int = 0
    series: Floats | None = None
    range: Range | None = None


_Result = TypeVar("_Result", bound=_Details)


def with_details(result: _Result, **details: object) -> _Result:
    """Set those attributes of a result that has just been made, and return it."""
    vars(result).update(details)
    return result


@dataclass(frozen=True, eq=False, repr=False)
class EntropyResult(_EntropyDetails):
    """What `modmse` and `mse` return.

    Attributes
    ----------
    curve : ndarray
        Sample entropy in nats, at scales 1, 2 and so on. NaN at a scale with no match.
    index : float
        The complexity index: the trapezoid area under `curve`. NaN if any scale is NaN.
    interval : (float, float) or None
        With ``interval=True``, the 95 % interval of `index`. NaN if there is none.
    sampen_interval : (float, float) or None
        The same for ``curve[0]``, the sample entropy.
    end : int or None
        From `RollingModMSE`, the samples pushed up to the end of this result's window.

    Examples
    --------
    >>> import entropulse as ep
    >>> ep.modmse(ep.white_noise(500, seed=1))
    EntropyResult(index=11.98, sampen=2.18, scales=10)
    """

    curve: Floats
    index: float

    def __repr__(self) -> str:
        """Show the main numbers on one line."""
        return (
            f"EntropyResult(index={self.index:.2f}{_interval_text(self.interval, 2)}, "
            f"sampen={self.curve[0]:.2f}, scales={len(self.curve)}{_end_text(self.end)})"
        )

    def plot(self) -> "Figure":
        """Draw the entropy by scale, with the area that is the index.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with ``savefig``, or open it with ``matplotlib.pyplot.show()``.

        Examples
        --------
        >>> import entropulse as ep
        >>> figure = ep.modmse(ep.pink_noise(500, seed=1)).plot()
        """
        from algorithms.plots import entropy_figure

        return entropy_figure(self.curve, self.index, self.interval)


@dataclass(frozen=True, eq=False, repr=False)
class MDEAResult(_MDEADetails):
    """What `mdea` returns.

    Attributes
    ----------
    delta : float
        The scaling index δ: the slope of the entropy against the logarithm of the lag. It is 0.5
        for events with no memory. Where it is NaN, `note` says why.
    r2 : float
        The R² of that line. Where it is low, as for a periodic signal, δ describes no scaling.
    events : int
        The number of events.
    lags : ndarray
        The fitted lags, in samples.
    entropy : ndarray
        The entropy S at each of those lags, in nats.
    stripe : float
        The stripe that was used, as a share of the range.
    samples : int
        The length of the series.
    end : int or None
        From `RollingMDEA`, the samples pushed up to the end of this result's window.
    interval : (float, float) or None
        With ``interval=True``, the 95 % interval of δ. NaN if there is none.
    series : ndarray or None
        A copy of the series, for `plot`. Rolling results hold none.
    range : (float, float) or None
        The fixed range of the stripes, if one was given. With `stripe_size` it is the one stripe
        from 0 to that size, and `stripe` is 1.
    intercept : float
        A in the line ``S = A + δ ln L``.
    fit_lags : (int, int) or None
        The least and the greatest fitted lag: with ``fit="auto"``, the region that was found.
    event_share : float
        The share of the samples that are events.
    linear : bool
        Whether R² is at least 0.9. If not, read δ as a trend only.
    note : str or None
        Why there is no δ, or what limits its meaning.

    Examples
    --------
    >>> import entropulse as ep
    >>> result = ep.mdea(ep.renewal_events(30_000, mu=2.5, seed=1))
    >>> round(result.delta, 1), result.linear, result.fit_lags, result.note
    (0.7, True, (38, 1763), None)
    """

    delta: float
    r2: float
    events: int
    lags: Integers
    entropy: Floats
    stripe: float

    def __repr__(self) -> str:
        """Show the main numbers on one line, and the note if there is one."""
        note = f", note={self.note!r}" if self.note else ""
        return (
            f"MDEAResult(delta={self.delta:.3f}{_interval_text(self.interval, 3)}, "
            f"r2={self.r2:.3f}, events={self.events}, fit_lags={self.fit_lags}, "
            f"stripe={self.stripe:g}{_end_text(self.end)}{note})"
        )

    @property
    def mu(self) -> tuple[float, float]:
        """The two waiting-time indices μ that δ can stand for.

        δ alone cannot tell which of the two holds.

        Returns
        -------
        tuple of float
            ``1 + 1 / δ``, which holds for μ from 2 to 3, and ``1 + δ``, which holds for μ under 2.

        Examples
        --------
        >>> import entropulse as ep
        >>> round(ep.mdea(ep.renewal_events(30_000, mu=2.5, seed=1)).mu[0], 1)
        2.5
        """
        return 1 + 1 / self.delta if self.delta else math.nan, 1 + self.delta

    @property
    def intercept(self) -> float:
        """A in the line ``S = A + δ ln L``, in nats."""
        if math.isnan(self.delta):
            return math.nan
        return float(self.entropy.mean() - self.delta * np.log(self.lags).mean())

    @property
    def fit_lags(self) -> tuple[int, int] | None:
        """The least and the greatest fitted lag, in samples."""
        return (int(self.lags[0]), int(self.lags[-1])) if len(self.lags) else None

    @property
    def event_share(self) -> float:
        """The share of the samples that are events. The first cannot be one, and is not counted."""
        return self.events / (self.samples - 1) if self.samples > 1 else math.nan

    @property
    def linear(self) -> bool:
        """Whether S against ln L is a line, with an R² of at least 0.9."""
        return self.r2 >= LINEAR_R2

    @property
    def note(self) -> str | None:
        """Why there is no δ, or what limits its meaning. None if there is nothing to say."""
        if math.isnan(self.delta):
            return f"No δ: {self._why_none()}."
        notes = []
        if not self.linear:
            notes.append("S(L) is no line here, so δ is a trend only, and no scaling index.")
        if self.event_share >= NEARLY_ALL_EVENTS:
            notes.append(
                f"Nearly all samples are events ({self.event_share:.0%}), so δ rests on the few "
                "that are not. A wider stripe gives fewer events."
            )
        return " ".join(notes) or None

    def _why_none(self) -> str:
        if self.series is not None and not np.isfinite(self.series).all():
            return "the series holds a value that is not finite"
        if len(set(self.lags.tolist())) < 2:
            return f"the fit covers under two lags of a series of {self.samples} samples"
        if math.isnan(self.stripe):
            return "no stripe gives enough events to choose one by"
        if not self.events and self.series is None:
            return "the window stays within one stripe, or holds a value that is not finite"
        if not self.events:
            return "the series is constant, or stays within one stripe"
        return f"too few events, as a fitted lag has under {FEWEST_SLICES} slices"

    def plot(self) -> "Figure":
        """Draw the stripes, the events, the trajectory, its slices, and S against ln L.

        A rolling result holds no series, and gets the last panel alone.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with ``savefig``, or open it with ``matplotlib.pyplot.show()``.

        Examples
        --------
        >>> import entropulse as ep
        >>> figure = ep.mdea(ep.pink_noise(5000, seed=1)).plot()
        """
        return figure_of(self)


def figure_of(result: MDEAResult, title: str = "", *, shown: bool = True) -> "Figure":
    """Draw what `MDEAResult.plot` draws, under a title. If `shown`, pyplot knows the figure."""
    from algorithms.plots import Scaling, mdea_figure

    scaling = Scaling(
        result.lags, result.entropy, result.delta, result.interval, result.r2, result.linear
    )
    series = result.series if result.events else None
    return mdea_figure(scaling, series, result.stripe, result.range, title, shown)
