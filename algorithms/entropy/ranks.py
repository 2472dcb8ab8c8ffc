"""Sorts a series, afresh or from the order that it had a few samples ago."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from algorithms.jit import Floats, at, kernel, signed

Ranks = NDArray[np.unsignedinteger[Any]]

PADDING = 3
"""Infinities after the sorted values, so that a search can look that far ahead."""


def rank_type(length: int) -> type[np.uint16 | np.uint32]:
    """Its greatest value stays free, to mark a sample that starts no template."""
    return np.uint16 if length < 2**16 - 1 else np.uint32


@kernel
def _sort(y: Floats, order: Ranks, ordered: Floats) -> None:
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
def _resort(y: Floats, order: Ranks, ordered: Floats, hop: int) -> None:
    """As `_sort`, given the `order` that `y` had before it moved on by `hop` values."""
    n, kept = len(y), 0
    for p in range(n):
        index = signed(order[p]) - hop
        order[at(kept)] = index
        kept += index >= 0
    fresh, fresh_values = np.empty(hop, order.dtype), np.empty(hop)
    _sort(y[kept:], fresh, fresh_values)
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
def in_order(y: Floats, order: Ranks, hop: int) -> Floats:
    """The sorted values and then the padding. Their indices are left in `order`, which with a
    `hop` above 0 comes with those of that many values ago."""
    ordered = np.empty(len(y) + PADDING)
    if 0 < hop < len(y) // 2:
        _resort(y, order, ordered, hop)
    else:
        _sort(y, order, ordered)
    ordered[len(y) :] = math.inf
    return ordered
