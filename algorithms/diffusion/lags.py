"""MDEA's lags, and the choice of those that δ is fitted over."""

import functools
import math

import numpy as np

from algorithms.diffusion.kernels import Integers
from algorithms.diffusion.stripes import Range
from algorithms.jit import Floats

DEFAULT_FIT = (0.4, 0.8)

SHORTEST_LAG = 4
"""A shorter slice holds so few different counts that S(L) bends for that reason alone."""
FEWEST_LAGS = 6
"""The different lags in a linear region. They span a factor of about 2.5."""
CHANGE_PENALTY = 0.05
"""The squared error, in nats², that a change point must save. It is that of Schizas et al."""
FEW_SLICES = 500
"""A lag counts half in the search where the series holds this many slices end to end. Longer lags
count less still: their entropy is noisy and too low, and that bend is no property of the signal."""
_SHORTEST_SEGMENT = 3


@functools.lru_cache(maxsize=256)
def lags_of(length: int, fit: Range, fit_lags: Range | None = None) -> Integers:
    """The fitted lags of a series of that length. The array is shared: copy it to hand it on."""
    count = math.floor(math.log(max(length, 1)) / math.log(1.2)) - 5
    lags = [math.floor(1.2**q) for q in range(1, count + 1)]
    if fit_lags:
        lags = [lag for lag in lags if fit_lags[0] - 1e-9 <= lag <= fit_lags[1] + 1e-9]
    else:
        first, last = (math.floor(share * count + 0.5 + 1e-9) for share in fit)
        lags = lags[max(first - 1, 0) : max(last, 0)]
    return np.array(lags, np.int64)


def linear_region(lags: Integers, entropy: Floats, length: int) -> tuple[int, int] | None:
    """The least and the greatest lag to fit, from the curve S(L) of a series of `length` samples.

    Change points cut the curve into straight segments. The region ends where the first rising
    segment of `FEWEST_LAGS` does. δ describes long lags, so like the default fit it covers the
    upper half of the way there, in ln L. It is None if no segment will do.
    """
    lags, first = np.unique(lags, return_index=True)
    usable = (lags >= SHORTEST_LAG) & np.isfinite(entropy[first])
    lags, entropy = lags[usable], entropy[first][usable]
    if len(lags) < FEWEST_LAGS:
        return None
    weights = 1 / (1 + FEW_SLICES * lags / length)
    for start, stop in straight_segments(np.log(lags), entropy, weights):
        if stop - start >= FEWEST_LAGS and entropy[stop - 1] > entropy[start]:
            end, default = int(lags[stop - 1]), lags_of(length, DEFAULT_FIT)
            if end == default[-1]:
                return int(max(lags[start], default[0])), end
            halfway = min(int(np.searchsorted(lags, math.sqrt(end))), stop - FEWEST_LAGS)
            return int(lags[max(start, halfway)]), end
    return None


def straight_segments(x: Floats, y: Floats, weights: Floats) -> list[tuple[int, int]]:
    """The starts and stops of the lines with the least weighted squared error plus penalties.

    The optimum is exact: the best cut of the first j points extends that of some fewer.
    """
    terms = np.array([np.ones(len(x)), x, y, x * x, x * y, y * y]) * weights
    sums = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))
    cost, last_start = np.full(len(x) + 1, math.inf), np.zeros(len(x) + 1, np.int64)
    cost[0] = 0
    for stop in range(_SHORTEST_SEGMENT, len(x) + 1):
        starts = stop - _SHORTEST_SEGMENT + 1
        w, sx, sy, xx, xy, yy = sums[:, stop, None] - sums[:, :starts]
        errors = yy - sy * sy / w - (xy - sx * sy / w) ** 2 / (xx - sx * sx / w)
        totals = cost[:starts] + errors + CHANGE_PENALTY
        cost[stop], last_start[stop] = totals.min(), totals.argmin()
    segments, stop = [], len(x)
    while stop:
        segments.append((int(last_start[stop]), stop))
        stop = segments[-1][0]
    return segments[::-1]
