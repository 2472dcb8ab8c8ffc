"""Counts matching templates as sets of bits, which pays where each has hundreds of candidates.

The templates, in the order of their first points, are cut into blocks. For each point, row j of a
table is the set of the block's j lowest templates. Those that match a given template on that point
are then the difference of two rows.
"""

import numpy as np
from numpy.typing import NDArray

from algorithms.entropy.ranks import Ranks
from algorithms.entropy.simd import WORDS, overlaps, popcount
from algorithms.jit import at, kernel, signed

Words = NDArray[np.int64]

BLOCK = 64 * WORDS


@kernel
def _below(marks: Words, rank: int) -> int:
    """How many of the block's ranks are lower. For each 64 ranks, `marks` has a word with a bit for
    each that the block holds, and then the count of all before them."""
    word = 2 * (rank >> 6)
    return signed(marks[at(word + 1)]) + popcount(marks[at(word)] & ((1 << (rank & 63)) - 1))


@kernel
def _tabulate(ranks: Ranks, n: int) -> tuple[Words, Words]:
    """The marks of a block's `ranks`, and its table. A rank of `n` or more is no template's."""
    marks, table = np.zeros(2 * (n // 64 + 1), np.int64), np.zeros((BLOCK + 1) * WORDS, np.int64)
    for rank in ranks:
        if rank < n:
            marks[at(2 * (rank >> 6))] |= 1 << (signed(rank) & 63)
    total = 0
    for word in range(0, len(marks), 2):
        marks[at(word + 1)], total = total, total + popcount(marks[at(word)])
    for q in range(len(ranks)):
        if ranks[q] < n:
            row = _below(marks, ranks[q]) + 1
            table[at(row * WORDS + (q >> 6))] = 1 << (q & 63)
    for word in range(total * WORDS):
        table[at(word + WORDS)] |= table[at(word)]
    return marks, table


@kernel
def count_in_blocks(seconds: Ranks, thirds: Ranks, low: Ranks, high: Ranks) -> tuple[int, int]:
    """A and B for m = 2, from the ranks of each template's second and third points. Rank p matches
    the ranks from ``low[p]`` up to ``high[p]``."""
    n = len(high)
    _, by_first = _tabulate(np.arange(BLOCK).astype(high.dtype), n)
    a = b = 0
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        second_marks, by_second = _tabulate(seconds[start:stop], n)
        third_marks, by_third = _tabulate(thirds[start:stop], n)
        for p in range(low[start], stop):
            second, third = seconds[at(p)], thirds[at(p)]
            if second >= n:
                continue
            c, d = max(p + 1 - start, 0), min(signed(high[at(p)]) - start, BLOCK)
            e, f = _below(second_marks, low[second]), _below(second_marks, high[second])
            g, h = _below(third_marks, low[third]), _below(third_marks, high[third])
            two, three = overlaps((by_first, c, d), (by_second, e, f), (by_third, g, h))
            a, b = a + three, b + two
    return a, b
