"""The kernels of ModMSE: the tolerance, the moving averages, and the entropy at each scale."""

import math

import numpy as np
from numpy.typing import NDArray

from algorithms.entropy.matches import Counts, count
from algorithms.entropy.ranks import Ranks
from algorithms.jit import Floats, kernel, signed


@kernel
def entropy_of(a: int, b: int) -> float:
    return math.log(b / a) if a > 0 else math.nan


@kernel
def area(curve: Floats) -> float:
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
        curve[s] = entropy_of(counts[s, 0], counts[s, 1])
    return curve, area(curve)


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


@kernel
def count_scales_of_each(
    series: Floats,
    lengths: NDArray[np.int64],
    orders: Ranks,
    counts: Counts,
    m: int,
    r: float,
    tolerance: float,
    detrend: bool,
    strict: bool,
) -> tuple[Floats, Floats]:
    """ModMSE's curves and indices of several series that lie end to end."""
    curves, indices, start = np.empty((len(lengths), len(counts))), np.empty(len(lengths)), 0
    for i in range(len(lengths)):
        x = series[start : start + lengths[i]]
        curve, indices[i], _ = count_scales(
            x, orders, signed(0), counts, m, r, tolerance, detrend, strict
        )
        for s in range(len(curve)):
            curves[i, s] = curve[s]
        start += lengths[i]
    return curves, indices
