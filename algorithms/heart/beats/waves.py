"""The work on samples: finite filters, their peaks, and the shape of the wave under a peak."""

import math

import numpy as np
from numpy.typing import NDArray

from algorithms.jit import Floats, kernel

SHAPE_POINTS = 32
_STARKEST = 100.0
_LEAKAGE = 0.002


def gaussian(width: float, rate: float, reach: float) -> tuple[Floats, Floats]:
    """The times of the taps out to ±`reach` s, and a bell on them of SD `width` s and sum 1."""
    half = math.ceil(reach * rate)
    t = np.arange(-half, half + 1) / rate
    bell = np.exp(-0.5 * (t / width) ** 2)
    return t, bell / bell.sum()


@kernel
def correlate(x: Floats, taps: Floats) -> Floats:
    """As numpy's in "valid" mode, but each sum is taken in one order, wherever `x` was cut."""
    y = np.zeros(max(len(x) - len(taps) + 1, 0))
    for k in range(len(taps)):
        tap, shifted = taps[k], x[k:]
        for i in range(len(y)):
            y[i] += tap * shifted[i]
    return y


@kernel
def summits(y: Floats, start: int, stop: int, reach: int) -> NDArray[np.int64]:
    """Where in `start:stop` `y` is positive and the highest within `reach`; the first of equals."""
    found = np.empty(max(stop - start, 0) // reach + 1, np.int64)
    count = 0
    for i in range(start, stop):
        k = 1
        while k <= reach and y[i - k] < y[i] and y[i + k] <= y[i]:
            k += 1
        if k > reach and y[i] > 0:
            found[count] = i
            count += 1
    return found[:count]


@kernel
def vertex(y: Floats, i: int) -> float:
    """The turning point of the parabola through `y` around `i`, within half a sample of `i`."""
    bend = y[i - 1] - 2 * y[i] + y[i + 1]
    if bend == 0:
        return float(i)
    return float(i + min(max(0.5 * (y[i - 1] - y[i + 1]) / bend, -0.5), 0.5))


@kernel
def centroid(y: Floats) -> float:
    """The centre of the part of `y` that lies above half of the value at its middle."""
    half = y[len(y) // 2] / 2
    mass = moment = 0.0
    for i in range(len(y)):
        weight = max(y[i] - half, 0.0) ** 2
        mass += weight
        moment += weight * i
    return moment / mass


@kernel
def outline(y: Floats, start: float, stop: float) -> Floats:
    """`y` from `start` to `stop` at fixed points, without its trend, as a vector of length 1.

    The dot product of two outlines is their correlation.
    """
    shape = np.empty(SHAPE_POINTS)
    middle = (SHAPE_POINTS - 1) / 2
    mean = trend = spread = energy = 0.0
    for k in range(SHAPE_POINTS):
        at = start + (stop - start) * k / (SHAPE_POINTS - 1)
        i = int(at)
        shape[k] = y[i] + (at - i) * (y[i + 1] - y[i])
        mean += shape[k] / SHAPE_POINTS
        trend += shape[k] * (k - middle)
        spread += (k - middle) ** 2
    for k in range(SHAPE_POINTS):
        shape[k] -= mean + trend / spread * (k - middle)
        energy += shape[k] ** 2
    for k in range(SHAPE_POINTS):
        shape[k] = shape[k] / math.sqrt(energy) if energy > 0 else 0.0
    return shape


@kernel
def resolved(x: Floats, height: float) -> bool:
    """Whether `x` can hold a wave, of which a filter let `height` through.

    It must rise and fall by several of its own smallest steps, unlike a flat line, a drift, a jump
    or a converter's last bit toggling. And `height` must be more than leakage, as from hum.
    """
    low = high = x[0]
    rise = fall = 0.0
    step = math.inf
    for i in range(1, len(x)):
        low, high = min(low, x[i]), max(high, x[i])
        rise, fall = max(rise, x[i] - low), max(fall, high - x[i])
        if x[i] != x[i - 1]:
            step = min(step, abs(x[i] - x[i - 1]))
    return bool(min(rise, fall) > 2.5 * step and height > _LEAKAGE * (high - low))


def contrast(feature: Floats) -> float:
    """The size of `feature` at its middle over its median size, at most `_STARKEST`."""
    size = np.abs(feature)
    middle = len(size) // 2
    height = float(size[middle])
    size.partition(middle)
    return height / max(float(size[middle]), height / _STARKEST)
