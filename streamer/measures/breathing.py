"""The rate of breathing, from a filtered breathing waveform."""

import math

import numpy as np

from algorithms.jit import Floats
from streamer.measures.declaration import Measure, declare

SHORTEST_SECONDS = 20.0
LONGEST_SECONDS = 60.0
"""The rate is that of the latest minute, or of what there is of it."""
_STEP_SECONDS = 0.1
_SMOOTHING_STEPS = 4
"""A mean over 0.4 s weakens the heartbeat's ripple, and keeps breaths of up to 80 a minute."""
_SWING = 0.4
"""A breath goes from this many median deviations below the median to as many above."""
_FEWEST_BREATHS = 3


def breath_rate(x: Floats, rate: float) -> float:
    """Breaths a minute, from the median time between the starts of breaths. NaN with too few.

    >>> round(breath_rate(np.sin(2 * np.pi * 0.25 * np.arange(1500) / 25), 25))
    15
    """
    if len(x) < SHORTEST_SECONDS * rate:
        return math.nan
    step = max(1, round(_STEP_SECONDS * rate))
    x = x[-round(LONGEST_SECONDS * rate) :]
    coarse = x[len(x) % step :].reshape(-1, step).mean(axis=1)
    width = max(1, round(_SMOOTHING_STEPS * _STEP_SECONDS * rate / step))
    y = np.convolve(coarse, np.ones(width), "valid")
    y -= np.median(y)
    swing = _SWING * np.median(np.abs(y))
    outside = np.flatnonzero(np.abs(y) > swing)
    rises = outside[1:][(y[outside[1:]] > 0) & (y[outside[:-1]] < 0)]
    if len(rises) < _FEWEST_BREATHS:
        return math.nan
    times = rises - (y[rises] - swing) / (y[rises] - y[rises - 1])
    return float(60 * rate / step / np.median(np.diff(times)))


declare(
    Measure(
        "breath_rate",
        "breathing rate",
        ("resp",),
        "Breaths a minute, over the latest minute.",
        unit="/min",
        digits=0,
        grain=2.0,
        reads="delta",
        longest=LONGEST_SECONDS,
        decimals=1,
        function=breath_rate,
    )
)
