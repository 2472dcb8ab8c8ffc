"""The entropy and the rise in rate of the last minute or so of a series of beat intervals."""

import math

from algorithms.jit import Floats, brief_kernel

SHORT_BEATS = 60
"""About a minute at rest, and half a minute at the rates of a seizure."""
EARLIER_BEATS = (100, 300)
"""The rate is compared with that of the beats from this many to that many before the latest."""
TOLERANCE = 0.2
"""In standard deviations of the short window."""


@brief_kernel
def short_entropy(intervals: Floats) -> float:
    """Sample entropy of the last `SHORT_BEATS` intervals, with m = 2 and no detrending.

    It equals `sample_entropy` of them, and is NaN if there are fewer, or no templates match.
    Comparing every pair is several times faster than sorting for so few.
    """
    if len(intervals) < SHORT_BEATS:
        return math.nan
    x = intervals[len(intervals) - SHORT_BEATS :]
    tolerance = TOLERANCE * x.std() * math.sqrt(SHORT_BEATS / (SHORT_BEATS - 1))
    pairs = triples = 0
    for i in range(SHORT_BEATS - 2):
        for j in range(i):
            match = (abs(x[i] - x[j]) < tolerance) & (abs(x[i + 1] - x[j + 1]) < tolerance)
            pairs += match
            triples += match & (abs(x[i + 2] - x[j + 2]) < tolerance)
    return math.log(pairs / triples) if triples else math.nan


@brief_kernel
def heart_rate_rise(intervals: Floats) -> float:
    """By what share the rate of the last `SHORT_BEATS` intervals exceeds that of `EARLIER_BEATS`.

    It is NaN if there are too few intervals.
    """
    n = len(intervals)
    if n < EARLIER_BEATS[1]:
        return math.nan
    earlier = intervals[n - EARLIER_BEATS[1] : n - EARLIER_BEATS[0]].mean()
    now = intervals[n - SHORT_BEATS :].mean()
    return float(earlier / now - 1) if now > 0 else math.nan
