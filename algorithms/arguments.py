"""Checks of what the library is given."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from algorithms.jit import Floats


def as_series(x: ArrayLike) -> Floats:
    """One contiguous row of float64, copied only if need be."""
    if type(x) is np.ndarray and x.dtype == np.float64 and x.ndim == 1 and x.flags.carray:
        return x
    try:
        if np.iscomplexobj(x):
            raise TypeError("they are complex")
        series = np.ma.filled(np.ma.array(x, np.float64, copy=True, order="C"), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the samples must be real numbers: {error}") from None
    if series.ndim != 1:
        raise ValueError(f"give one series at a time, not an array of shape {series.shape}")
    return np.asarray(series)


def whole(name: str, value: int, least: int = 1) -> int:
    if not (isinstance(value, int | Integral) and value >= least):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive(name: str, value: float) -> float:
    if not (isinstance(value, float | Real) and 0 < value < math.inf):
        raise ValueError(f"{name} must be a finite number above 0, not {value!r}")
    return float(value)


def ascending(name: str, pair: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise ValueError(f"{name} must be two finite numbers, the lower first, not {pair!r}")
    return low, high
