"""Permutation entropy, of order 3 and delay 1."""

import math

import numpy as np

from algorithms.jit import Floats, deferred_kernel
from streamer.measures.plugins import measure

_ORDERS = 6
"""In which three values can stand."""
_FEWEST_SAMPLES = 5 * _ORDERS


@measure(title="permutation entropy", digits=3)
def perm_entropy(x: Floats, rate: float | None) -> float | None:
    """How evenly three successive values take their six orders, from 0 to 1 for white noise."""
    if len(x) < _FEWEST_SAMPLES or not np.isfinite(x).all():
        return None
    return _entropy(x) / math.log(_ORDERS)


@deferred_kernel
def _entropy(x: Floats) -> float:
    """In nats. Of two equal values, the earlier counts as the smaller."""
    counts = np.zeros(8, np.int64)
    for i in range(len(x) - 2):
        a, b, c = x[i], x[i + 1], x[i + 2]
        counts[4 * (a <= b) + 2 * (a <= c) + (b <= c)] += 1
    shares = counts[counts > 0] / (len(x) - 2)
    return float((shares * np.log(1 / shares)).sum())
