"""Estimates a sample rate from time stamps, for files and live streams alike.

Stamps are rounded, jittered, and often shared by a burst of samples. The rate is the least-squares
slope of sample count against time, through all the stretches between gaps. A *residual* is how much
later a sample is stamped than its count accounts for.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.measures.kinds import SLOWEST_WAVEFORM
from streamer.timing.arrays import Flags, Floats

RATE_TOLERANCE = 0.005
"""The share by which stamps and a declared rate may differ while both are believed."""
DRIFT_SECONDS = 0.05
"""How far a waveform's grid may stray from its stamps before it is moved."""
SET_BACK_SECONDS = 1.0
"""Stamps that step back by more than this come from a clock that was set, and are not jitter."""
MOST_STEP_BACK = 0.9
"""In samples. A grid moves back by less than one at a time, so that times still rise."""
LONG_STEP = 1.5
"""A step between stamps may be a gap if it is this many times the usual step."""

_USUAL_RATES = sorted(
    {
        rate * multiple
        for rate in (10, 20, 25, 32, 50, 64, 100, 125, 128, 130, 200, 250, 256, 360, 400, 500, 512)
        for multiple in (1, 4, 8)
    }
)
_OSCILLATOR_ERROR = 1e-3
"""A rate within this share of a usual one is that rate, kept by a sensor's imperfect clock."""
_CRYSTAL_ERROR = 1e-4
"""Likewise for any other whole number."""
_ROUNDING_ERROR = 1e-6
_MOST_DOUBT = 0.02
"""However poor the stamps, a rate is not rounded by a greater share than this."""
_INSTANT = 1e-9
"""Seconds. Stamps that are closer than this are equal."""
_LONGEST_BURST = 2.0
"""The most seconds for which a sender is taken to collect samples before it sends them."""
_RARE_STEPS = 3
"""This many of the longest steps are left out of the usual step, since they may be gaps."""
_WITHIN_BURST = 0.25
"""A step of less than this share of the usual step lies inside a burst."""
_EVEN_STEP, _EVEN_SHARE = 0.02, 0.8
"""Slow rows are a waveform if this share of their steps are within 2% of the period."""
_REGULAR_STEP, _REGULAR_SHARE, _REGULAR_TIME = 0.6, 0.7, 0.4
"""Stamps are regular if 70% of their steps, taking 40% of the time, are within 60% of the median.
The steps inside bursts are alike too, but take little of the time."""
_FASTEST_CATCH_UP = 1e4
"""In Hz. It bounds the rows that are held in order to judge a gap."""


class RateEstimate(NamedTuple):
    """What the stamps of a file or a stream say of its rate."""

    rate: float
    """Samples a second, gaps aside."""
    doubt: float
    """The share by which the true rate may differ from `rate`."""
    step: float
    """How far the stamps usually move when they do: one period, or one burst."""
    wander: float
    """How far the residuals move in a few seconds although nothing is lost."""
    steady: bool
    """The rows are samples of a waveform. Beats never come so evenly or so fast."""
    regular: bool
    """The stamps advance in proportion to the samples, so that a few seconds tell the rate."""

    @property
    def nominal(self) -> float:
        """The roundest rate that the stamps allow."""
        if max(abs(round(self.rate) / self.rate - 1), self.doubt) <= _ROUNDING_ERROR:
            return float(round(self.rate))  # Exact stamps of a whole rate, however unusual.
        usual = min(_USUAL_RATES, key=lambda rate: abs(rate - self.rate))
        for rounded, slack in (
            (usual, _OSCILLATOR_ERROR),
            (round(self.rate), _CRYSTAL_ERROR),
            (round(self.rate, 1), _ROUNDING_ERROR),
            (round(self.rate, 2), _ROUNDING_ERROR),
        ):
            if abs(rounded - self.rate) <= self.rate * max(min(self.doubt, _MOST_DOUBT), slack):
                return float(rounded)
        return float(f"{self.rate:.6g}")

    def agrees_with(self, rate: float, within: float = RATE_TOLERANCE) -> bool:
        """Whether `rate` is within that share of the estimate, or within its doubt."""
        return abs(self.rate / rate - 1) <= max(within, min(self.doubt, _MOST_DOUBT))

    @property
    def catch_up_rows(self) -> int:
        """How many rows it takes for late stamps to be on time again."""
        return _catch_up_rows(self.rate, self.step)


def estimate_rate(stamps: Floats) -> RateEstimate | None:
    """From one stamp for each sample, NaN where it has none. None if no time passes in them."""
    rows = np.flatnonzero(np.isfinite(stamps))
    times = stamps[rows]
    steps = np.diff(times)
    if not (steps > _INSTANT).any():
        return None
    step = _usual_step(steps)
    long = np.abs(steps) > LONG_STEP * step
    line = _fit_period(rows, times, step, long)
    if line is None:
        return None
    period, doubt = line
    rate = 1 / period
    even = np.mean(np.abs(steps / np.diff(rows) - period) < _EVEN_STEP * period) > _EVEN_SHARE
    shares_stamps = np.median(steps == 0) > 0
    fast = rate > (1 - 2 * RATE_TOLERANCE) * SLOWEST_WAVEFORM
    wander = _wander(times - rows * period, long, _catch_up_rows(rate, step))
    steady = bool(fast or even or shares_stamps)
    return RateEstimate(rate, doubt, step, wander, steady, _is_regular(rows, times))


def _usual_step(steps: Floats) -> float:
    """The step in which most time passes: a burst's, even if its stamps differ a little."""
    moves = np.sort(steps[steps > _INSTANT])
    if np.median(steps) < 1 / SLOWEST_WAVEFORM and np.median(moves) <= _LONGEST_BURST:
        moves = moves[moves <= _LONGEST_BURST]
    recurring = moves[: max(1, len(moves) - _RARE_STEPS)]
    elapsed = np.cumsum(recurring)
    step = float(recurring[np.searchsorted(elapsed, elapsed[-1] / 2)])
    if step > _LONGEST_BURST:  # Among slow rows, such steps are gaps.
        step = 0.0
    return max(step, float(np.quantile(recurring, 0.9, method="lower")))


def _fit_period(
    rows: np.ndarray, times: Floats, step: float, long: Flags
) -> tuple[float, float] | None:
    """The seconds from sample to sample, and their doubt as a share. `long` steps are left out.

    Of each burst only the last sample counts, since it waited least for its stamp.
    """
    moved = np.diff(times) > _WITHIN_BURST * step
    last = np.r_[moved, moved[-1]]  # A burst at the very end may have been cut short.
    if last.sum() < 2:
        last[-1] = True
    stretch = np.r_[0, np.cumsum(long)][last]
    sizes = np.maximum(np.bincount(stretch), 1)
    x, y = (
        values - (np.bincount(stretch, values) / sizes)[stretch]
        for values in (rows[last].astype(float), times[last] - times[0])
    )
    if x @ y <= _INSTANT * (x @ x):
        return None
    period = float(x @ y / (x @ x))
    standard_error = math.sqrt(float(np.mean((y - period * x) ** 2) / (x @ x))) / period
    # Delays are not independent, so the slope may be off by their whole range over the whole
    # span. For evenly spread delays and samples, that is the standard error times sqrt(n).
    return period, standard_error * max(3.0, math.sqrt(len(x)))


def _is_regular(rows: np.ndarray, times: Floats) -> bool:
    """Samples that share a stamp count as one step."""
    distinct = np.flatnonzero(np.diff(times, append=np.inf))
    steps = np.diff(times[distinct])
    periods = steps / np.diff(rows[distinct])
    usual = float(np.median(periods))
    alike = np.abs(periods - usual) < _REGULAR_STEP * usual
    return bool(alike.mean() > _REGULAR_SHARE and steps[alike].sum() > _REGULAR_TIME * steps.sum())


def _catch_up_rows(rate: float, step: float) -> int:
    return math.ceil(max(_LONGEST_BURST, 4 * step) * min(rate, _FASTEST_CATCH_UP))


def _wander(residuals: Floats, long: Flags, rows: int) -> float:
    """How far the lowest residual moves from so many `rows` to the next, gaps aside.

    It is large for a sender that keeps its pace by a software timer.
    """
    size = len(long) // rows * rows
    lows = residuals[1 : size + 1].reshape(-1, rows).min(axis=1)
    broken = long[:size].reshape(-1, rows).max(axis=1)
    moves = np.abs(np.diff(lows))[~(broken[1:] | broken[:-1])]
    return float(np.quantile(moves, 0.99)) if len(moves) else 0.0
