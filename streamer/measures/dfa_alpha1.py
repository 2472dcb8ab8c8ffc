"""The short-term exponent α1 of detrended fluctuation analysis (DFA)."""

import math

import numpy as np

from algorithms.jit import Floats, deferred_kernel
from streamer.measures.kinds import BEAT_SERIES
from streamer.measures.plugins import measure

_SMALLEST, _LARGEST = 4, 16
"""The sizes of the boxes, in beats."""
_FEWEST_BEATS = 4 * _LARGEST
_FLAT = 1e-8
"""As in NeuroKit2, a box with under this share of the greatest box's variance is left out."""


@measure(title="DFA α1", kinds=(*BEAT_SERIES, "series"), digits=2)
def dfa_alpha1(x: Floats, rate: float | None) -> float | None:
    """How fluctuations grow from 4 to 16 beats: about 0.6 for white noise, and 1 for 1/f."""
    if len(x) < _FEWEST_BEATS or not np.isfinite(x).all():
        return None
    slope = _slope(x)
    return slope if math.isfinite(slope) else None


@deferred_kernel
def _slope(x: Floats) -> float:
    log_sizes = np.log(np.arange(_SMALLEST, _LARGEST + 1))
    log_sizes -= log_sizes.mean()
    slope = 0.0
    for size in range(_SMALLEST, _LARGEST + 1):
        variances = np.empty(len(x) // size)
        middle, spread = (size - 1) / 2, size * (size * size - 1) / 12
        for box in range(len(variances)):
            # The running sum starts afresh, from the box's second value. That takes away only a
            # line, which the fit would remove anyway, and makes a run of equal values exactly 0.
            first = box * size
            level = total = moment = squares = 0.0
            for i in range(1, size):
                level += x[first + i] - x[first + 1]
                total += level
                moment += level * (i - middle)
                squares += level * level
            variances[box] = (squares - total * total / size - moment * moment / spread) / size
        kept = variances[variances > _FLAT * variances.max()]
        if not len(kept):
            return math.nan
        slope += log_sizes[size - _SMALLEST] * math.log(kept.mean()) / 2
    return float(slope / (log_sizes * log_sizes).sum())
