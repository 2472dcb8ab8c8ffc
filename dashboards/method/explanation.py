"""The working behind one reading. The server only unpickles this; a `Worker` computes it."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from algorithms.jit import Floats
from streamer.measures.analysis import DEFAULT_STRIPE, Analysis
from streamer.measures.delta import delta_of, fast_delta_of
from streamer.measures.index import index_of
from streamer.session.reader import Session
from streamer.session.views.signals import thin

if TYPE_CHECKING:
    from streamer.pipeline import Windows

_COLUMNS = 600
_CLOSE_EVENTS = 60
"""The close view holds about this many events,"""
_CLOSE_SAMPLES = (80, 1200)
"""within these numbers of samples."""
_MOST_STRIPES = 400
_SLICES = 50
_NOISES = 8
_EVERY_LAG = (0.0, 1.0)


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
    index: float = math.nan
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
def _noise_curves(length: int, a: Analysis) -> tuple[Floats, Floats]:
    """White noise's by its formula, and the mean of a few 1/f noises as long as the window."""
    from algorithms.generators import pink_noise

    white = [-math.log(math.erf(a.r * math.sqrt(scale + 1) / 2)) for scale in range(a.scales)]
    noises = (pink_noise(min(length, 4000), seed=seed) for seed in range(_NOISES))
    return np.array(white), np.mean([index_of(x, a).curve for x in noises], axis=0)


def _for_noise(x: Floats, a: Analysis) -> Analysis:
    """A fixed tolerance is in the signal's unit, so a noise gets the same share of its own SD."""
    from algorithms.entropy.scales import prepare

    spread = prepare(x, 1.0, 0.0, a.detrend)[1]
    return replace(a, r=a.tolerance / spread if a.tolerance and spread else a.r, tolerance=None)


def explain(question: Question) -> Iterator[Explanation]:
    from algorithms.diffusion.lags import DEFAULT_FIT

    windows = _replayed(question.path, question.channel, question.t)
    if windows is None:
        yield Explanation("No samples are kept for this moment, so the steps cannot be shown.")
        return
    analysis, x = windows.analysis, windows.delta
    used = (
        _as_share(analysis.stripe_size, x) or question.used_stripe or DEFAULT_STRIPE,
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
    size = analysis.stripe_size if stripe == used[0] else None
    shown = replace(analysis, stripe=stripe, stripe_size=size, fit=(low, high))
    index = index_of(windows.index, analysis, interval=True)
    white, pink = _noise_curves(len(windows.index), _for_noise(windows.index, analysis))
    delta_window, index_window = (
        thin(np.arange(float(len(w))), w, _COLUMNS) for w in (x, windows.index)
    )
    yield Explanation(
        problem=problem,
        delta_window=delta_window,
        index_window=index_window,
        index_samples=len(windows.index),
        stripe=stripe,
        fit=None if automatic else (low, high),
        trial=(stripe, low, high) != used or (analysis.fit == "auto" and not own_fit),
        diffusion=diffusion(x, shown, windows.fit_lags if automatic else None),
        within_cycle=_within_cycle(windows),
        index=index.index,
        index_interval=_known(index.interval),
        scales=analysis.scales,
        white=white,
        pink=pink,
    )


def _as_share(size: float | None, x: Floats) -> float | None:
    """A stripe that was given in the signal's unit, as a share of this window's range."""
    return float(f"{min(1.0, size / np.ptp(x)):.2g}") if size and len(x) and np.ptp(x) else None


def _known(interval: tuple[float, float] | None) -> tuple[float, float] | None:
    return interval if interval and all(map(math.isfinite, interval)) else None


def _within_cycle(windows: "Windows") -> WithinCycle | None:
    x, rate, a = windows.fast, windows.rate, windows.analysis
    if x is None or not (len(x) and rate):
        return None
    result = fast_delta_of(x, a, rate, interval=True)
    if math.isnan(result.delta):
        return None
    fast = replace(a, stripe=a.fast_stripe, stripe_size=a.fast_stripe_size, fit=_EVERY_LAG)
    whole = delta_of(x, fast)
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
    x: Floats, a: Analysis, fit_lags: tuple[float, float] | None = None
) -> Diffusion | None:
    """None for a window without events."""
    from algorithms.diffusion.stripes import events_of

    if len(x) < 2 or np.ptp(x) == 0:
        return None
    result = delta_of(x, a, fit_lags, interval=True)
    whole = delta_of(x, replace(a, fit=_EVERY_LAG))
    bottom, top = result.range or (float(x.min()), float(x.max()))
    events = events_of(x, result.stripe, (bottom, top))
    if not len(events) or not len(whole.lags):
        return None
    is_event = np.zeros(len(x), np.bool_)
    is_event[events] = True
    trajectory = np.cumsum(is_event, dtype=np.float64)

    length = int(np.clip(_CLOSE_EVENTS * len(x) / len(events), *_CLOSE_SAMPLES))
    stop = min(len(x), max(length, events[-1] + length // 10))
    close = np.arange(max(0, stop - length), stop)
    height = result.stripe * (top - bottom)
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
