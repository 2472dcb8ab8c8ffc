"""The kernels of MDEA: events, the histograms of their slices, and the line through S(L).

A trajectory is the running count of events, so sample i is an event where it differs from the one
before. All lags' histograms lie in one array, that of lag k from ``offsets[k]``.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from algorithms.jit import Floats, at, brief_kernel, kernel, signed

Integers = NDArray[np.int64]
Tallies = NDArray[np.int32]

FEWEST_SLICES = 10
"""The slices that every fitted lag needs. With fewer, the entropy mostly reflects their number."""

_C_LN_C = np.arange(4096) * np.log(np.arange(4096).clip(1))


@kernel
def extremes(x: Floats) -> tuple[float, float]:
    """The least and the greatest value, or NaN if any is not finite."""
    # A float's bits, with the lower ones flipped if it is negative, are ordered as the float is;
    # and unlike floats, integers can be reduced many at a time.
    keys, magnitude = np.empty(2, np.int64), 2**63 - 1
    low, high, bits = magnitude, -magnitude, x.view(np.int64)
    for i in range(len(bits)):
        key = bits[i] ^ ((bits[i] >> 63) & magnitude)
        low, high = min(low, key), max(high, key)
    keys[0], keys[1] = low ^ ((low >> 63) & magnitude), high ^ ((high >> 63) & magnitude)
    least, greatest = keys.view(np.float64)
    return (least, greatest) if math.isfinite(greatest - least) else (math.nan, math.nan)


@kernel
def walk(x: Floats, low: float, high: float, stripe: float, trajectory: Tallies) -> None:
    """Carry on `trajectory`, whose first value belongs to the first sample."""
    stripes = np.empty(len(x))
    for i in range(len(x)):
        stripes[i] = np.floor((x[i] - low) / (high - low) / stripe)
    events = trajectory[0]
    for i in range(1, len(x)):
        events += stripes[at(i)] != stripes[at(i - 1)]
        trajectory[at(i)] = events


@kernel
def tally_starts(
    trajectory: Tallies, last: int, lags: Integers, offsets: Integers, bins: Tallies, sign: int
) -> None:
    """Add or remove the slices that start at the events up to sample `last`."""
    starts, found = np.empty(last + 1, np.uint32), 0
    for i in range(1, last + 1):
        starts[at(found)] = i
        found += trajectory[at(i)] != trajectory[at(i - 1)]
    # Neighbouring slices fall in the same bin, and would wait for each other's stores. Taking the
    # lags in the inner loop spreads them over the histograms.
    whole = len(lags)
    for start in starts[:found]:
        while whole and start + lags[whole - 1] >= len(trajectory):
            whole -= 1
        before = trajectory[start]
        for k in range(whole):
            bins[at(offsets[k] + trajectory[at(start + lags[k])] - before)] += sign


@kernel
def tally_ends(
    trajectory: Tallies, first: int, lags: Integers, offsets: Integers, bins: Tallies
) -> None:
    """Add the slices that end at sample `first` or later."""
    for end in range(first, len(trajectory)):
        after = trajectory[at(end)]
        for k in range(len(lags)):
            start = end - lags[k]
            if start >= 1:
                before = trajectory[at(start)]
                bins[at(offsets[k] + after - before)] += before - trajectory[at(start - 1)]


@kernel
def entropies(bins: Tallies, offsets: Integers) -> Floats:
    """The Shannon entropy of each lag's histogram in nats, as ln M - Σ c ln c / M for M slices."""
    result = np.empty(len(offsets) - 1)
    for k in range(len(result)):
        counts, slices, most, total = bins[offsets[k] : offsets[k + 1]], 0, 0, 0.0
        first, last = len(counts), 0
        for i in range(len(counts)):
            slices += counts[i]
            most = max(most, counts[i])
            first, last = min(first, i if counts[i] else first), max(last, i if counts[i] else 0)
        for c in counts[first : last + 1]:
            total += _C_LN_C[at(c)] if c < len(_C_LN_C) else c * math.log(c)
        if slices < FEWEST_SLICES:
            result[k] = math.nan
        else:
            result[k] = 0.0 if most == slices else math.log(slices) - total / slices
    return result


@kernel
def line(lags: Integers, entropy: Floats) -> tuple[float, float]:
    """The least-squares slope of the entropy against ln L, and its R²."""
    if len(lags) < 2 or lags[0] == lags[-1]:
        return math.nan, math.nan
    mean_x = mean_y = xx = xy = yy = 0.0
    for k in range(len(lags)):
        dx, dy = math.log(lags[k]) - mean_x, entropy[k] - mean_y
        mean_x += dx / (k + 1)
        mean_y += dy / (k + 1)
        weight = k / (k + 1)
        xx, xy, yy = xx + weight * dx * dx, xy + weight * dx * dy, yy + weight * dy * dy
    return xy / xx, min(1.0, xy * xy / (xx * yy)) if yy > 0 else math.nan


@kernel
def diffuse(
    x: Floats,
    hop: int,
    stripe: float,
    fixed: bool,
    bounds: Floats,
    trajectory: Tallies,
    lags: Integers,
    offsets: Integers,
    bins: Tallies,
) -> tuple[float, float, int, Floats]:
    """δ, R², the events and the entropies of `x`.

    `bounds`, `trajectory` and `bins` are left as they are for `x`. With a `hop` above 0 they come
    as they were that many samples ago, and are only moved on if the stripes have stayed put.
    ``bounds[2]`` says whether they are valid.
    """
    n = len(x)
    low, high = extremes(x[n - hop :] if fixed and hop and bounds[2] else x)
    if fixed and math.isfinite(low):
        low, high = bounds[0], bounds[1]
    if not low < high:
        bounds[2] = False
        return math.nan, math.nan, 0, np.full(len(lags), math.nan)
    if hop and bounds[2] and low == bounds[0] and high == bounds[1]:
        # The new first sample has none before it, and so ceases to be an event.
        tally_starts(trajectory, hop, lags, offsets, bins, signed(-1))
        staying, passed = trajectory[hop:].copy(), trajectory[hop]
        for i in range(n - hop):
            trajectory[i] = staying[i] - passed
        walk(x[n - hop - 1 :], low, high, stripe, trajectory[n - hop - 1 :])
        tally_ends(trajectory, n - hop, lags, offsets, bins)
    else:
        bounds[0], bounds[1], bounds[2] = low, high, True
        trajectory[0] = 0
        bins[:] = 0
        walk(x, low, high, stripe, trajectory)
        tally_starts(trajectory, n - 1, lags, offsets, bins, signed(1))
    entropy = entropies(bins, offsets)
    delta, r2 = line(lags, entropy)
    return delta, r2, int(trajectory[-1]), entropy


@brief_kernel
def diffuse_briefly(
    x: Floats, hop: int, stripe: float, fixed: bool, *state: Any
) -> tuple[float, float, int, Floats]:
    """`diffuse` for a series as short as a window of beats, without giving up the GIL."""
    return diffuse(x, hop, stripe, fixed, *state)
