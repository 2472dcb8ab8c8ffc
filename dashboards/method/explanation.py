"""The working behind one reading. The server only unpickles this; a `Worker` computes it."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from algorithms.jit import Floats
from streamer.session.reader import Session
from streamer.session.views.signals import thin

if TYPE_CHECKING:
    from streamer.pipeline import Windows

Fit = tuple[float, float] | Literal["auto"]

_COLUMNS = 600
_CLOSE_EVENTS = 60
"""The close view holds about this many events,"""
_CLOSE_SAMPLES = (80, 1200)
"""within these numbers of samples."""
_MOST_STRIPES = 400
_SLICES = 50
_NOISES = 8


@dataclass(frozen=True, slots=True)
class Question:
    path: Path
    channel: int
    t: float
    used_stripe: float | None
    stripe: float | None
    """This and the next two are tried in place of the monitor's, where they are given."""
    fit_from: float | None
    fit_to: float | None


@dataclass(frozen=True, slots=True)
class Diffusion:
    samples: int
    events: int
    delta: float
    r2: float
    height: float
    """Of a stripe, in the signal's unit."""
    # A close view of a few samples: their places, values, events, and the trajectory.
    i: Floats
    value: Floats
    is_event: NDArray[np.bool_]
    count: Floats
    edges: Floats
    # Some slices at one lag, and the histogram of the ends of them all.
    lag: int
    slice_i: Floats
    slices: Floats
    displacements: Floats
    shares: Floats
    ln_lag: Floats
    entropy: Floats
    fitted: NDArray[np.bool_]
    interval: tuple[float, float] | None
    """The 95 % interval of δ."""


@dataclass(frozen=True, slots=True)
class WithinCycle:
    """S(L) of the short window, and the line through its lags within one cycle."""

    delta: float
    r2: float
    interval: tuple[float, float] | None
    seconds: tuple[float, float]
    """The least and the greatest fitted lag."""
    ln_lag: Floats
    entropy: Floats
    fitted: NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Explanation:
    problem: str | None = None
    delta_window: tuple[Floats, Floats] | None = None
    index_window: tuple[Floats, Floats] | None = None
    index_samples: int = 0
    stripe: float = math.nan
    fit: tuple[float, float] | None = None
    """None where the monitor has chosen the lags itself."""
    trial: bool = False
    diffusion: Diffusion | None = None
    within_cycle: WithinCycle | None = None
    index_interval: tuple[float, float] | None = None
    scales: int = 10
    white: Floats | None = None
    pink: Floats | None = None


@functools.lru_cache(maxsize=8)
def _replayed(path: Path, channel: int, t: float) -> "Windows | None":
    from streamer.runs.replay import windows_at

    with Session(path) as session:
        return windows_at(session, next(c for c in session.channels() if c.id == channel), t)


@functools.lru_cache(maxsize=16)
def _noise_curves(length: int, m: int, r: float, scales: int) -> tuple[Floats, Floats]:
    """White noise's by its formula, and the mean of a few 1/f noises as long as the window."""
    from algorithms.entropy.multiscale import modmse
    from algorithms.generators import pink_noise

    white = [-math.log(math.erf(r * math.sqrt(scale) / 2)) for scale in range(1, scales + 1)]
    noises = (pink_noise(min(length, 4000), seed=seed) for seed in range(_NOISES))
    return np.array(white), np.mean([modmse(x, m, r, scales).curve for x in noises], axis=0)


def explain(question: Question) -> Iterator[Explanation]:
    from algorithms.diffusion.lags import DEFAULT_FIT
    from algorithms.entropy.multiscale import modmse

    windows = _replayed(question.path, question.channel, question.t)
    if windows is None:
        yield Explanation("No samples are kept for this moment, so the steps cannot be shown.")
        return
    analysis, x = windows.analysis, windows.delta
    used = (
        question.used_stripe or 0.01,
        *(DEFAULT_FIT if analysis.fit == "auto" else analysis.fit),
    )
    tried = (question.stripe, question.fit_from, question.fit_to)
    stripe, low, high = (old if new is None else new for old, new in zip(used, tried, strict=True))
    problem = None
    if not (1e-6 <= stripe <= 1 and 0 <= low < high <= 1):
        problem = "Try a stripe above 0 and up to 1, and a fit that rises between 0 and 1."
        stripe, low, high = used
    own_fit = problem is not None or tried[1:] == (None, None)
    automatic = analysis.fit == "auto" and own_fit
    fit: Fit = "auto" if automatic and not windows.fit_lags else (low, high)
    delta_window, index_window = (
        thin(np.arange(float(len(w))), w, _COLUMNS) for w in (x, windows.index)
    )
    found = Explanation(
        problem=problem,
        delta_window=delta_window,
        index_window=index_window,
        index_samples=len(windows.index),
        stripe=stripe,
        fit=None if automatic else (low, high),
        trial=(stripe, low, high) != used or (analysis.fit == "auto" and not own_fit),
        diffusion=diffusion(
            x, stripe, fit, analysis.range, windows.fit_lags if automatic else None
        ),
        within_cycle=_within_cycle(windows),
        scales=analysis.scales,
    )
    spread = float(np.std(windows.index))
    r = analysis.tolerance / spread if analysis.tolerance and spread else analysis.r
    white, pink = _noise_curves(len(windows.index), analysis.m, r, analysis.scales)
    ends = None
    if spread:
        ends = modmse(windows.index, analysis.m, r, analysis.scales, interval=True).interval
    yield replace(found, white=white, pink=pink, index_interval=_known(ends))


def _known(interval: tuple[float, float] | None) -> tuple[float, float] | None:
    return interval if interval and all(map(math.isfinite, interval)) else None


def _within_cycle(windows: "Windows") -> WithinCycle | None:
    from algorithms.diffusion.mdea import mdea

    x, rate, seconds = windows.fast, windows.rate, windows.analysis.fast_fit
    if x is None or not (len(x) and rate and seconds):
        return None
    stripe = windows.analysis.fast_stripe
    result = mdea(x, stripe, fit_seconds=seconds, rate=rate, interval=True)
    if math.isnan(result.delta):
        return None
    whole = mdea(x, stripe, (0.0, 1.0))
    return WithinCycle(
        delta=result.delta,
        r2=result.r2,
        interval=_known(result.interval),
        seconds=(result.lags[0] / rate, result.lags[-1] / rate),
        ln_lag=np.log(whole.lags),
        entropy=whole.entropy,
        fitted=np.isin(whole.lags, result.lags),
    )


def diffusion(
    x: Floats,
    stripe: float,
    fit: Fit,
    limits: tuple[float, float] | None,
    fit_lags: tuple[float, float] | None = None,
) -> Diffusion | None:
    """None for a window without events."""
    from algorithms.diffusion.mdea import mdea
    from algorithms.diffusion.stripes import events_of

    if len(x) < 2 or np.ptp(x) == 0:
        return None
    bottom, top = limits or (float(x.min()), float(x.max()))
    events = events_of(x, stripe, (bottom, top))
    result = mdea(x, stripe, fit, fit_lags=fit_lags, range=limits, interval=True)
    whole = mdea(x, stripe, (0.0, 1.0), range=limits)
    if not len(events) or not len(whole.lags):
        return None
    is_event = np.zeros(len(x), np.bool_)
    is_event[events] = True
    trajectory = np.cumsum(is_event, dtype=np.float64)

    length = int(np.clip(_CLOSE_EVENTS * len(x) / len(events), *_CLOSE_SAMPLES))
    stop = min(len(x), max(length, events[-1] + length // 10))
    close = np.arange(max(0, stop - length), stop)
    height = stripe * (top - bottom)
    # From an even stripe, so that every other one can be shaded.
    first = 2 * math.floor((x[close].min() - bottom) / height / 2)
    last = first + 2 * math.ceil(((x[close].max() - bottom) / height - first) / 2) + 1
    stripes = np.arange(first, last + 1) if last - first < _MOST_STRIPES else np.empty(0)

    lags = result.lags if len(result.lags) else whole.lags
    lag = int(lags[len(lags) // 2])
    starts = events[events + lag < len(x)]
    displacements, counts = np.unique(
        trajectory[starts + lag] - trajectory[starts], return_counts=True
    )
    drawn = starts[:: 1 + len(starts) // _SLICES, None]
    along = np.unique(np.linspace(0, lag, 80).astype(np.int64))
    return Diffusion(
        samples=len(x),
        events=result.events,
        delta=result.delta,
        r2=result.r2,
        height=height,
        i=close.astype(np.float64),
        value=x[close],
        is_event=is_event[close],
        count=trajectory[close],
        edges=bottom + height * stripes.astype(np.float64),
        lag=lag,
        slice_i=along.astype(np.float64),
        slices=trajectory[drawn + along] - trajectory[drawn],
        displacements=displacements,
        shares=counts / max(1, len(starts)),
        ln_lag=np.log(whole.lags),
        entropy=whole.entropy,
        fitted=np.isin(whole.lags, result.lags),
        interval=_known(result.interval),
    )
