"""How far an ECG is one unbroken fast wave, as in ventricular flutter or fibrillation.

An ordinary ECG is still for most of its cycle, and its sharp beats spread their power over many
harmonics. Noise is never still, but is spread out too. Only a fast wave is neither. Both tests are
shares, so they need no baseline and no gain.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from algorithms.jit import Floats

BAND = (1.0, 15.0)
"""Hz. The ECG is first filtered to this, which takes out wander, muscle and hum."""
SECONDS = 4.0
MOVING = 0.2
"""A step counts as movement above this share of the steepest steps, their 98th percentile."""
FAST = (2.5, 10.0)
"""Hz: waves of 150 to 600 a minute. Slower ones count for less, down to nothing at the foot of
`BAND`, since broad but ordinary beats have their power there."""


def oscillation(x: Floats, rate: float) -> float:
    """The share of the time that `x` moves, times the share of its power in one fast octave.

    `x` is `SECONDS` of an ECG, filtered to `BAND`. A sine gives nearly 0.9, and a constant NaN.

    >>> t = np.arange(1000) / 250
    >>> round(oscillation(np.sin(2 * np.pi * 4 * t), 250), 1)
    0.9
    """
    steps = np.abs(np.diff(x))
    rank = int(0.98 * len(steps))
    moving = np.count_nonzero(steps > MOVING * np.partition(steps, rank)[rank]) / len(steps)
    taper, weights, starts = _layout(len(x), rate)
    power = np.abs(np.fft.rfft(x * taper)) ** 2
    total = power[starts[0] :].sum()
    if not (moving and total > 0):
        return math.nan
    below = np.cumsum(power * weights)
    return float(moving * (below[2 * starts - 1] - below[starts - 1]).max() / total)


@lru_cache(maxsize=16)
def _layout(size: int, rate: float) -> tuple[Floats, Floats, NDArray[np.int_]]:
    """A window's taper, the weight of each frequency, and the bins at which an octave may start."""
    from scipy.signal.windows import tukey

    weights = np.interp(np.fft.rfftfreq(size, 1 / rate), (BAND[0], FAST[0]), (0, 1))
    first, last = (round(hertz * size / rate) for hertz in (BAND[0], FAST[1] / 2))
    return tukey(size, 0.25), weights, np.arange(first, last + 1)
