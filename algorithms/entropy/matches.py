"""Counts the pairs of templates that match: B on m points, A on m + 1.

Once a series is sorted, the values that match any one value are a run of ranks, whose ends are
found with the true comparison of floats. From there on, matching is a test on small integers, and
only templates whose first points match are compared at all.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from algorithms.entropy.bitsets import BLOCK, count_in_blocks
from algorithms.entropy.ranks import PADDING, Ranks, in_order
from algorithms.entropy.simd import LANES, first_lanes, popcount, within
from algorithms.jit import Floats, at, kernel, signed

Counts = NDArray[np.int64]

LONG_RUN = 450
"""The mean number of candidates from which sets of bits are quicker."""


@kernel
def _step(ordered: Floats, tolerance: float, high: Ranks, p: int, q: int) -> tuple[int, int]:
    """Two pointers, with no branch on the data, which could not be predicted."""
    value, found = ordered[at(p)], 0
    for ahead in range(PADDING):
        found += ordered[at(q + ahead)] - value < tolerance
    high[at(p)] = q + found
    return p + (found < PADDING), q + found


@kernel
def run_ends(ordered: Floats, tolerance: float, high: Ranks) -> None:
    """Rank p matches the later ranks below ``high[p]``. `ordered` is from `in_order`."""
    n = len(ordered) - PADDING
    # Each step waits for the one before, so four quarters are walked in the same loop.
    ends = n // 4, n // 2, 3 * n // 4, n
    a = e = 0
    b, c, d = f, g, h = ends[:3]
    while a < ends[0] and b < ends[1] and c < ends[2] and d < n:
        a, e = _step(ordered, tolerance, high, a, e)
        b, f = _step(ordered, tolerance, high, b, f)
        c, g = _step(ordered, tolerance, high, c, g)
        d, h = _step(ordered, tolerance, high, d, h)
    for p, q, end in ((a, e, ends[0]), (b, f, ends[1]), (c, g, ends[2]), (d, h, n)):
        while p < end:
            p, q = _step(ordered, tolerance, high, p, q)


@kernel
def _run_starts(high: Ranks) -> Ranks:
    """Matching is mutual: a rank's run starts after every rank whose own run ends before it."""
    low = np.zeros(len(high) + 1, high.dtype)
    for p in range(len(high)):
        low[high[p]] = p + 1
    start = low[0]
    for p in range(len(high)):
        low[p] = start = max(start, low[p])
    return low


@kernel
def _all_pairs(
    order: Ranks, ordered: Floats, m: int, delay: int, tolerance: float
) -> tuple[int, int]:
    n = len(ordered) - PADDING
    templates, row = n - m * delay, n + LANES
    high = np.empty(n, order.dtype)
    run_ends(ordered, tolerance, high)
    low = _run_starts(high)
    rank = np.empty(n, order.dtype)
    for p in range(n):
        rank[order[p]] = p
    # Row k: the rank of point k + 1 of each template, in the order of their first points.
    later = np.full(m * row, -1, order.dtype)
    for k in range(m):
        ahead, ranks = rank[(k + 1) * delay :], later[k * row :]
        for i in range(templates):
            ranks[rank[i]] = ahead[i]
    if m == 2 and n > BLOCK and signed(high.sum()) - n * (n + 1) // 2 > n * LONG_RUN:
        return count_in_blocks(later[:row], later[row:], low, high)
    a = b = 0
    last = (m - 1) * row
    for p in range(n):
        if order[p] >= templates:
            continue
        second, final = later[p], later[at(last + p)]
        # With one point to match, any template will do; only what starts none is left out.
        second_low = low[second] if m > 1 else low[0]
        second_width = (high[second] if m > 1 else high[n - 1]) - second_low
        final_low, final_width = low[final], high[final] - low[final]
        q, stop = p + 1, signed(high[p])
        while q < stop:
            bits = within(later, q, second_low, second_width) & first_lanes(stop - q)
            k = row
            while k < last:
                own = later[k + p]
                bits &= within(later, k + q, low[own], high[own] - low[own])
                k += row
            b += popcount(bits)
            a += popcount(bits & within(later, last + q, final_low, final_width))
            q += LANES
    return a, b


@kernel
def _close_pairs(y: Floats, m: int, delay: int, gap: int, tolerance: float) -> tuple[int, int]:
    """A and B of the templates that are less than `gap` apart."""
    templates = len(y) - m * delay
    near = np.zeros(len(y) + LANES, np.uint8)
    a = b = 0
    for lag in range(1, min(gap, templates)):
        ahead = y[lag:]
        for i in range(len(ahead)):
            near[i] = abs(y[i] - ahead[i]) < tolerance
        for i in range(0, templates - lag, LANES):
            bits = first_lanes(templates - lag - i)
            for k in range(m):
                bits &= within(near, i + k * delay, 1, 1)
            b += popcount(bits)
            a += popcount(bits & within(near, i + m * delay, 1, 1))
    return a, b


@kernel
def _count_by_ranks(
    y: Floats, order: Ranks, hop: int, m: int, delay: int, gap: int, tolerance: float
) -> tuple[int, int]:
    """A and B, over templates at least `gap` apart. It leaves the order of `y` in `order`.

    With a `hop` above 0, `order` comes with the order of that many values ago.
    """
    if len(y) - m * delay <= gap:
        return 0, 0
    a, b = _all_pairs(order, in_order(y, order, hop), m, delay, tolerance)
    close_a, close_b = _close_pairs(y, m, delay, gap, tolerance)
    return a - close_a, b - close_b


def _count_by_lags(
    y: Floats, order: Ranks, hop: int, m: int, delay: int, gap: int, tolerance: float
) -> tuple[int, int]:
    """The same in numpy, for ``NUMBA_DISABLE_JIT=1``: vector instructions cannot be interpreted."""
    order[: len(y)] = np.argsort(y)
    templates = len(y) - m * delay
    a = b = 0
    for lag in range(gap, templates):
        near = np.abs(y[lag:] - y[:-lag]) < tolerance
        points = [near[k * delay :][: templates - lag] for k in range(m + 1)]
        matching = np.logical_and.reduce(points[:m])
        b += int(matching.sum())
        a += int((matching & points[m]).sum())
    return a, b


count = _count_by_lags if numba.config.DISABLE_JIT else _count_by_ranks
