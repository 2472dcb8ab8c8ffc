"""How far a window is from being stationary."""

import math

from algorithms.entropy.scales import detrended
from algorithms.jit import Floats, brief_kernel

PARTS = 5


@brief_kernel
def drift(x: Floats, detrend: bool) -> float:
    """The share of the variance that lies between the means of the window's fifths.

    A shift of level inflates the SD, and with it the tolerance, so that entropy falls although
    nothing has become more regular.
    """
    y = detrended(x) if detrend else x
    mean, between, total = y.mean(), 0.0, 0.0
    for part in range(PARTS):
        values = y[part * len(y) // PARTS : (part + 1) * len(y) // PARTS]
        between += len(values) * (values.mean() - mean) ** 2
    for value in y:
        total += (value - mean) ** 2
    return between / total if total else math.nan


@brief_kernel
def kurtosis(x: Floats, detrend: bool) -> float:
    """The mean fourth power of the window in SDs: 3 for normal noise, and 1.5 for a sine.

    It is high where a brief burst, as on turning over in bed, holds most of the variance. That
    inflates the tolerance just as a shift of level does.
    """
    y = detrended(x) if detrend else x
    mean, squares, fourths = y.mean(), 0.0, 0.0
    for value in y:
        square = (value - mean) ** 2
        squares, fourths = squares + square, fourths + square * square
    return len(y) * fourths / squares**2 if squares**2 else math.nan
