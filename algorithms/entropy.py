"""Sample entropy, multiscale entropy (MSE) and modified multiscale entropy (ModMSE).

Richman and Moorman (2000); Costa et al. (2002); Wu et al. (2013). Where descriptions differ:

- Points match if they differ by *less than* the tolerance.
- Templates of both lengths are the same ``N - m * delay``.
- Templates must be at least `delay` apart, as in Wu et al.'s program. Lee et al. print "more than",
  which ``strict_separation=True`` gives.
- The tolerance comes from the original series, and is the same at every scale.
- With no match the entropy is NaN, never infinity. So it is for a series that is too short, holds
  a value that is not finite, or is constant while the tolerance is relative.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from algorithms.arguments import as_series, positive, whole
from algorithms.jit import Floats, kernel
from algorithms.matches import Counts, count
from algorithms.ranks import Ranks, rank_type


@dataclass(frozen=True, slots=True, eq=False)
class EntropyResult:
    curve: Floats
    """Sample entropy in nats, at scales 1, 2 and so on."""
    index: float
    """The complexity index: the trapezoid area under the curve. NaN if any scale is."""


@dataclass(frozen=True, slots=True)
class Matching:
    """Checked parameters."""

    m: int
    r: float
    tolerance: float
    """0 where it is relative."""
    detrend: bool
    strict: bool


def matching(m: int, r: float, tolerance: float | None, detrend: bool, strict: bool) -> Matching:
    absolute = 0.0 if tolerance is None else positive("tolerance", tolerance)
    return Matching(whole("m", m), positive("r", r), absolute, bool(detrend), bool(strict))


def sample_entropy(
    x: ArrayLike,
    m: int = 2,
    r: float = 0.2,
    delay: int = 1,
    tolerance: float | None = None,
    *,
    detrend: bool = False,
    strict_separation: bool = False,
) -> float:
    """-ln of the chance that templates which match on `m` points match on the next one too.

    The tolerance is `r` standard deviations, unless an absolute `tolerance` is given. `detrend`
    first removes the least-squares line.

    >>> round(sample_entropy([1, 2, 1, 2, 1, 2, 2, 1, 2, 1]), 4)
    0.4055
    """
    how = matching(m, r, tolerance, detrend, strict_separation)
    y, limit = prepare(as_series(x), how.r, how.tolerance, how.detrend)
    return _entropy_of(y, how, whole("delay", delay), limit)


def mse(
    x: ArrayLike,
    m: int = 2,
    r: float = 0.2,
    scales: int = 10,
    tolerance: float | None = None,
    *,
    detrend: bool = False,
    strict_separation: bool = False,
) -> EntropyResult:
    """Sample entropy of the means of blocks of 1, 2, … `scales` samples."""
    how = matching(m, r, tolerance, detrend, strict_separation)
    y, limit = prepare(as_series(x), how.r, how.tolerance, how.detrend)
    curve = np.full(whole("scales", scales), math.nan)
    for scale in range(1, scales + 1) if limit else ():
        blocks = y[: len(y) // scale * scale].reshape(-1, scale)
        curve[scale - 1] = _entropy_of(blocks.mean(axis=1), how, 1, limit)
    return EntropyResult(curve, _area(curve))


def modmse(
    x: ArrayLike,
    m: int = 2,
    r: float = 0.2,
    scales: int = 10,
    tolerance: float | None = None,
    *,
    detrend: bool = False,
    strict_separation: bool = False,
) -> EntropyResult:
    """Sample entropy of the moving averages of 1, 2, … `scales` samples, each at that delay.

    >>> round(modmse(np.random.default_rng(1).normal(size=500)).index, 1)
    12.0
    """
    how, series = matching(m, r, tolerance, detrend, strict_separation), as_series(x)
    orders = np.empty((1, len(series)), rank_type(len(series)))
    counts = np.empty((whole("scales", scales), 2), np.int64)
    curve, index, _ = count_scales(
        series, orders, 0, counts, how.m, how.r, how.tolerance, how.detrend, how.strict
    )
    return EntropyResult(curve, index)


def _entropy_of(y: Floats, how: Matching, delay: int, tolerance: float) -> float:
    if not tolerance:
        return math.nan
    order = np.empty(len(y), rank_type(len(y)))
    return _entropy(*count(y, order, 0, how.m, delay, delay + how.strict, tolerance))


@kernel
def _entropy(a: int, b: int) -> float:
    return math.log(b / a) if a > 0 else math.nan


@kernel
def _area(curve: Floats) -> float:
    total = 0.0
    for value in curve:
        total += value
    return float(total - (curve[0] + curve[-1]) / 2)


@kernel
def detrended(x: Floats) -> Floats:
    n, middle = len(x), (len(x) - 1) / 2
    total = moment = size = 0.0
    for i in range(n):
        total += x[i] - x[0]
        moment += (i - middle) * (x[i] - x[0])
        size = max(size, abs(x[i]))
    mean, slope = total / n, moment / (n * (float(n) ** 2 - 1) / 12)
    y, left = np.empty(n), 0.0
    for i in range(n):
        y[i] = x[i] - x[0] - mean - slope * (i - middle)
        left = max(left, abs(y[i]))
    if left < 1e-14 * size:  # A straight line leaves only rounding errors.
        y[:] = 0.0
    return y


@kernel
def is_usable(x: Floats) -> bool:
    unusable = 0
    for i in range(len(x)):
        unusable += not abs(x[i]) < 1e150  # NaN too. Beyond it, squares would overflow.
    return len(x) > 2 and not unusable


@kernel
def prepare(x: Floats, r: float, tolerance: float, detrend: bool) -> tuple[Floats, float]:
    """The series to measure and its absolute tolerance, which is 0 if there is no result."""
    if not is_usable(x):
        return x, 0.0
    y = detrended(x) if detrend else x
    if tolerance:
        return y, tolerance
    total = squares = 0.0
    for value in y:
        total += value - y[0]
    mean = y[0] + total / len(y)
    for value in y:
        squares += (value - mean) ** 2
    return y, r * math.sqrt(squares / (len(y) - 1))


@kernel
def next_averages(x: Floats, scale: int, sums: Floats, averages: Floats) -> Floats:
    """Each is summed afresh from its own samples, so it is the same wherever the window starts."""
    ahead = x[scale - 1 :]
    for i in range(len(ahead)):
        sums[i] += ahead[i]
        averages[i] = sums[i] / scale
    return averages[: len(ahead)]


@kernel
def curve_of(counts: Counts) -> tuple[Floats, float]:
    curve = np.empty(len(counts))
    for s in range(len(counts)):
        curve[s] = _entropy(counts[s, 0], counts[s, 1])
    return curve, _area(curve)


@kernel
def count_scales(
    x: Floats,
    orders: Ranks,
    hop: int,
    counts: Counts,
    m: int,
    r: float,
    tolerance: float,
    detrend: bool,
    strict: bool,
) -> tuple[Floats, float, float]:
    """ModMSE's curve, index and tolerance. It leaves A and B of each scale in `counts`, and with a
    row of `orders` for each scale, its order: see `in_order` for `hop`."""
    x, tolerance = prepare(x, r, tolerance, detrend)
    sums, averages = np.zeros(len(x)), np.empty(len(x))
    for s in range(len(counts)):
        a = b = 0
        if tolerance:
            y = next_averages(x, s + 1, sums, averages)
            a, b = count(y, orders[s % len(orders)], hop, m, s + 1, s + 1 + strict, tolerance)
        counts[s, 0], counts[s, 1] = a, b
    curve, index = curve_of(counts)
    return curve, index, tolerance
