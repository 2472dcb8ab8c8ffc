"""Moves ModMSE's counts on by a short hop, without counting the window again.

Under the old tolerance, the templates that leave take their pairs with them, and those that come
bring theirs. If the tolerance has moved, the only other pairs to change are those with two points
whose difference lies between the old and the new one, and the sorted order shows those few.
"""

import numpy as np

from algorithms.entropy.matches import Counts, run_ends
from algorithms.entropy.ranks import Ranks, in_order
from algorithms.entropy.scales import count_scales, curve_of, is_usable, next_averages, prepare
from algorithms.jit import Floats, at, kernel, signed

MOST_CHANGE = 0.05
"""If the tolerance changes by more than this share, counting every pair again is quicker."""


@kernel
def _count_one(
    y: Floats, i: int, start: int, stop: int, m: int, delay: int, tolerance: float
) -> tuple[int, int]:
    """A and B of template `i` against those from `start` up to `stop`."""
    a = b = 0
    if m == 2:  # Written out, the usual case is vectorised.
        u, v, w = y[i], y[i + delay], y[i + 2 * delay]
        for j in range(start, stop):
            distance = max(abs(y[at(j)] - u), abs(y[at(j + delay)] - v))
            b += distance < tolerance
            a += max(distance, abs(y[at(j + 2 * delay)] - w)) < tolerance
        return a, b
    for j in range(start, stop):
        points = 0
        while points <= m and abs(y[i + points * delay] - y[j + points * delay]) < tolerance:
            points += 1
        b += points >= m
        a += points > m
    return a, b


@kernel
def _between(
    y: Floats, order: Ranks, hop: int, m: int, delay: int, gap: int, narrow: float, wide: float
) -> tuple[int, int]:
    """What A and B gain when the tolerance widens from `narrow` to `wide`."""
    ordered, high = in_order(y, order, hop), np.empty(len(y), order.dtype)
    run_ends(ordered, wide, high)
    templates = len(y) - m * delay
    a = b = 0
    for p in range(len(y)):
        q = signed(high[p]) - 1
        while ordered[at(q)] - ordered[p] >= narrow:
            i, lag = signed(min(order[p], order[q])), abs(signed(order[p]) - signed(order[q]))
            q -= 1
            # These two may be any point k of two templates. A pair counts at its first such point.
            for k in range(m + 1 if lag >= gap else 0):
                first = i - k * delay
                if first < 0 or first + lag >= templates:
                    continue
                points = 0
                while points <= m:
                    here = first + points * delay
                    if abs(y[at(here)] - y[at(here + lag)]) >= (narrow if points < k else wide):
                        break
                    points += 1
                b += points >= m and k < m
                a += points > m
    return a, b


@kernel
def recount_scales(
    both: Floats,
    orders: Ranks,
    hop: int,
    counts: Counts,
    m: int,
    r: float,
    fixed: float,
    old: float,
    strict: bool,
) -> tuple[Floats, float, float]:
    """As `count_scales` of ``both[hop:]``, given what it left for ``both[:-hop]`` and that
    window's tolerance, `old`. With a `fixed` tolerance, the orders are not needed."""
    detrend = hop < 0  # False, but not as a constant, for which numba would compile a copy.
    x, new = prepare(both[hop:], r, fixed, detrend)
    if not (is_usable(both) and abs(new - old) <= MOST_CHANGE * old):
        return count_scales(x, orders, 0 if fixed else hop, counts, m, r, fixed, detrend, strict)
    sums, averages = np.zeros(len(both)), np.empty(len(both))
    for s in range(len(counts)):
        delay = s + 1
        y = next_averages(both, delay, sums, averages)
        gap, templates = delay + strict, len(y) - hop - m * delay
        if templates <= gap:
            break
        for leaving in range(hop):
            coming = leaving + templates
            lost_a, lost_b = _count_one(y, leaving, leaving + gap, coming, m, delay, old)
            won_a, won_b = _count_one(y, coming, leaving + 1, coming - gap + 1, m, delay, old)
            counts[s, 0] += won_a - lost_a
            counts[s, 1] += won_b - lost_b
        if not fixed:
            a, b = _between(y[hop:], orders[s], hop, m, delay, gap, min(old, new), max(old, new))
            counts[s, 0] += a if new > old else -a
            counts[s, 1] += b if new > old else -b
    curve, index = curve_of(counts)
    return curve, index, new
