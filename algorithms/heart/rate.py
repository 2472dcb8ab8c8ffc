"""Heart rate from the latest intervals, where those can be believed."""

import math
from collections.abc import Sequence

import numpy as np

from algorithms.heart.rhythm import scatter

RATE_BEATS = 12
"""The rate is taken over this many intervals, less the shortest and the longest sixth of them."""
FEWEST_BEATS = 4
STEADY = 0.25
"""Intervals that agree within this share are believed. Missed and false beats seldom do."""
MOST_SCATTER = 0.25
"""Uneven intervals are believed up to this `scatter`, so fibrillation and ectopy keep a rate."""


def heart_rate(
    intervals: Sequence[float], steady: float = STEADY, most_scatter: float = MOST_SCATTER
) -> float:
    """Beats a minute at the end of about a minute of intervals in ms, or NaN."""
    if len(intervals) < FEWEST_BEATS:
        return math.nan
    latest = sorted(intervals[-RATE_BEATS:])
    trimmed = len(latest) // 6
    middle = latest[trimmed : len(latest) - trimmed]
    if middle[-1] > (1 + steady) * middle[0]:
        x = np.array(intervals, np.float64)
        if max(scatter(x), scatter(x[-RATE_BEATS:])) > most_scatter:
            return math.nan
    return 60_000 * len(middle) / sum(middle)
