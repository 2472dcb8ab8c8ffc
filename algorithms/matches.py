"""Counts the pairs of templates that match: B on m points, A on m + 1.

Once a series is sorted, the values that match any one value are a run of ranks, whose ends are
found with the true comparison of floats. From there on, matching is a test on small integers, and
only templates whose first points match are compared at all.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from algorithms.jit import Floats, at, kernel, signed
from algorithms.lanes import LANES, first_lanes, popcount, within

Ranks = NDArray[np.unsignedinteger[Any]]
Counts = NDArray[np.int64]


def rank_type(length: int) -> type[np.uint16 | np.uint32]:
    """Its greatest value stays free, to mark a sample that starts no template."""
    return np.uint16 if length < 2**16 - 1 else np.uint32


@kernel
def sort(y: Floats, order: Ranks, ordered: Floats) -> None:
    """Fill `order` with the indices of `y` by value, and `ordered` with those values.

    Dealing the values into buckets leaves an insertion sort almost nothing to do. If outliers crowd
    them into a few buckets, Shell's passes come first.
    """
    n = len(y)
    low = high = y[0]
    for value in y:
        low, high = min(low, value), max(high, value)
    scale = 4 * n / (high - low) if 1e-290 < high - low < math.inf else 0.0
    buckets, starts = np.empty(n, np.uint32), np.zeros(4 * n + 2, np.uint32)
    for i in range(n):
        buckets[i] = np.uint32((y[i] - low) * scale) if scale else 0
    crowding = 0
    for bucket in buckets:
        crowding += starts[bucket]
        starts[bucket] += 1
    total = 0
    for b in range(len(starts)):
        starts[b], total = total, total + starts[b]
    for i in range(n):
        place = starts[buckets[i]]
        starts[buckets[i]] += 1
        order[place], ordered[place] = i, y[i]
    gap = n // 3 + 1 if crowding > 32 * n else 1
    while gap:
        for i in range(gap, n):
            value, j = ordered[at(i)], i
            if value < ordered[at(i - gap)]:
                index = order[at(i)]
                while j >= gap and value < ordered[at(j - gap)]:
                    order[at(j)], ordered[at(j)] = order[at(j - gap)], ordered[at(j - gap)]
                    j -= gap
                order[at(j)], ordered[at(j)] = index, value
        gap = gap * 3 // 7 if gap != 2 else 1


@kernel
def resort(y: Floats, order: Ranks, ordered: Floats, hop: int) -> None:
    """As `sort`, given the `order` that `y` had before it moved on by `hop` values."""
    n, kept = len(y), 0
    for p in range(n):
        index = signed(order[p]) - hop
        order[at(kept)] = index
        kept += index >= 0
    fresh, fresh_values = np.empty(hop, order.dtype), np.empty(hop)
    sort(y[kept:], fresh, fresh_values)
    p = kept - 1
    for k in range(hop - 1, -1, -1):
        while p >= 0 and y[order[at(p)]] > fresh_values[k]:
            index = order[at(p)]
            order[at(p + k + 1)], ordered[at(p + k + 1)] = index, y[index]
            p -= 1
        order[p + k + 1], ordered[p + k + 1] = kept + fresh[k], fresh_values[k]
    for q in range(p + 1):
        ordered[q] = y[order[q]]


@kernel
def _step(ordered: Floats, tolerance: float, high: Ranks, p: int, q: int) -> tuple[int, int]:
    """Two pointers, with no branch on the data, which could not be predicted."""
    match = ordered[at(q)] - ordered[at(p)] < tolerance
    high[at(p)] = q
    return p + 1 - match, q + match


@kernel
def _runs(ordered: Floats, tolerance: float, low: Ranks, high: Ranks) -> None:
    """Rank p matches the ranks from ``low[p]`` up to ``high[p]``. `ordered` ends in an infinity."""
    n = len(ordered) - 1
    # Each step waits for the one before, so four quarters are walked abreast.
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
    # Matching is mutual: a rank's run starts after every rank whose own run ends before it.
    low[:] = 0
    for p in range(n):
        low[high[p]] = p + 1
    start = low[0]
    for p in range(n):
        low[p] = start = max(start, low[p])


@kernel
def _all_pairs(
    order: Ranks, ordered: Floats, m: int, delay: int, tolerance: float
) -> tuple[int, int]:
    n = len(ordered) - 1
    templates, row = n - m * delay, n + LANES
    low, high = np.empty(n + 1, order.dtype), np.empty(n + 1, order.dtype)
    _runs(ordered, tolerance, low, high)
    rank = np.empty(n, order.dtype)
    for p in range(n):
        rank[order[p]] = p
    # Row k: the rank of point k + 1 of each template, in the order of their first points.
    later = np.full(m * row, -1, order.dtype)
    for k in range(m):
        ahead, ranks = rank[(k + 1) * delay :], later[k * row :]
        for i in range(templates):
            ranks[rank[i]] = ahead[i]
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
        while m <= 2 and q + 4 * LANES < stop:  # The bulk of a long run needs no mask.
            for _ in range(4):
                bits = within(later, q, second_low, second_width)
                b += popcount(bits)
                a += popcount(bits & within(later, last + q, final_low, final_width))
                q += LANES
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
    """Of templates that are less than `gap` apart."""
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
def count(
    y: Floats, order: Ranks, hop: int, m: int, delay: int, gap: int, tolerance: float
) -> tuple[int, int]:
    """A and B, over templates at least `gap` apart. It leaves the order of `y` in `order`.

    With a `hop` above 0, `order` comes with the order of that many values ago.
    """
    if len(y) - m * delay <= gap:
        return 0, 0
    ordered = np.empty(len(y) + 1)
    if 0 < hop < len(y) // 2:
        resort(y, order, ordered, hop)
    else:
        sort(y, order, ordered)
    ordered[-1] = math.inf
    a, b = _all_pairs(order, ordered, m, delay, tolerance)
    close_a, close_b = _close_pairs(y, m, delay, gap, tolerance)
    return a - close_a, b - close_b


@kernel
def count_one(
    y: Floats, i: int, start: int, stop: int, m: int, delay: int, tolerance: float
) -> tuple[int, int]:
    """A and B of template `i` against those from `start` up to `stop`."""
    a = b = 0
    if m == 2:  # Written out, the usual case is vectorised.
        first, second, third = y[start:], y[start + delay :], y[start + 2 * delay :]
        u, v, w = y[i], y[i + delay], y[i + 2 * delay]
        for j in range(stop - start):
            match = (abs(first[j] - u) < tolerance) & (abs(second[j] - v) < tolerance)
            b += match
            a += match & (abs(third[j] - w) < tolerance)
        return a, b
    for j in range(start, stop):
        points = 0
        while points <= m and abs(y[i + points * delay] - y[j + points * delay]) < tolerance:
            points += 1
        b += points >= m
        a += points > m
    return a, b
