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
