"""Lempel-Ziv complexity (the count of 1976), of a window cut in two at its median."""

import math

import numpy as np
from numpy.typing import NDArray

from algorithms.jit import Floats, deferred_kernel
from streamer.measures.plugins import measure

_FEWEST_SAMPLES = 30


@measure(title="Lempel-Ziv complexity", digits=2)
def lempel_ziv(x: Floats, rate: float | None) -> float | None:
    """How often the runs above and below the median form a new pattern: about 1 for white noise."""
    n = len(x)
    if n < _FEWEST_SAMPLES or not np.isfinite(x).all():
        return None
    ordered = np.sort(x)  # Quicker than np.median, for windows of these lengths.
    median = (ordered[(n - 1) // 2] + ordered[n // 2]) / 2
    if median == ordered[-1]:  # Nothing is above it, so the bits would say nothing of the window.
        return None
    return _phrases((x > median).view(np.uint8)) * math.log2(n) / n


@deferred_kernel
def _phrases(bits: NDArray[np.uint8]) -> int:
    """Count the phrases. Each ends as soon as it is a string that has not occurred before.

    A suffix automaton tells that in linear time, where a search takes quadratic time. Each of its
    states stands for the substrings that end at the same places, and state 0 for the empty one.
    """
    most = 2 * len(bits) + 1
    after = np.zeros((most, 2), np.int32)  # The state that each bit leads to, or 0 for none.
    suffix = np.zeros(most, np.int32)  # That of the longest suffix which ends at more places.
    longest = np.zeros(most, np.int32)
    first_end = np.zeros(most, np.int32)
    suffix[0], whole, states = -1, 0, 1
    for i, bit in enumerate(bits):
        state, whole, states = whole, states, states + 1
        longest[whole], first_end[whole] = i + 1, i
        while state >= 0 and not after[state, bit]:
            after[state, bit], state = whole, suffix[state]
        if state < 0:
            continue
        known = suffix[whole] = after[state, bit]
        if longest[known] > longest[state] + 1:  # Only its shorter strings end here: split it.
            split, states = states, states + 1
            after[split, 0], after[split, 1] = after[known, 0], after[known, 1]
            suffix[split], first_end[split] = suffix[known], first_end[known]
            longest[split] = longest[state] + 1
            suffix[known] = suffix[whole] = split
            while state >= 0 and after[state, bit] == known:
                after[state, bit], state = split, suffix[state]
    phrases = state = 0
    for i, bit in enumerate(bits):
        state = after[state, bit]
        if first_end[state] == i:
            phrases, state = phrases + 1, 0
    return phrases + 1 if state else phrases
