"""95 % intervals by the block jackknife.

The series is cut into equal blocks, and the estimate is made again without each in turn. A
bootstrap would not do: a block that is drawn twice matches itself, which lowers sample entropy.
"""

import math
from collections.abc import Callable

import numpy as np

from algorithms.arguments import whole
from algorithms.diffusion.kernels import Integers
from algorithms.diffusion.stripes import Range
from algorithms.jit import Floats

ENTROPY_BLOCKS = 5
"""Few and long, since the slowest waves of a series move its SD, and so the tolerance."""
DELTA_BLOCKS = 8
NO_INTERVAL = (math.nan, math.nan)

_STUDENT = {ENTROPY_BLOCKS: 2.7764, DELTA_BLOCKS: 2.3646}
"""The 97.5 % point of Student's t, with one degree of freedom fewer than there are blocks."""


def blocks_of(length: int, blocks: int, seed: int) -> Integers:
    """The block of each sample. The seed places the cuts; one block wraps around the ends."""
    shift = np.random.default_rng(whole("seed", seed, 0)).integers(max(length, 1))
    return (np.arange(length) + shift) % max(length, 1) * blocks // max(length, 1)


def around(estimate: float, replicates: Floats) -> Range:
    """The interval of an estimate, given its value without each block."""
    if not (math.isfinite(estimate) and np.isfinite(replicates).all()):
        return NO_INTERVAL
    half = _STUDENT[len(replicates)] * math.sqrt((len(replicates) - 1) * replicates.var())
    return estimate - half, estimate + half


def entropy_intervals(
    x: Floats,
    measure: Callable[[Floats], tuple[float, ...]],
    estimates: tuple[float, ...],
    seed: int,
) -> list[Range]:
    """An interval for each of the `estimates` that `measure` gave for `x`. None goes below 0."""
    block = blocks_of(len(x), ENTROPY_BLOCKS, seed)
    replicates = np.array([measure(x[block != k]) for k in range(ENTROPY_BLOCKS)])
    found = map(around, estimates, replicates.T)
    return [(0.0 if low < 0 else low, high) for low, high in found]
