"""MDEA's slices in plain numpy: for the forms that have no kernel, and for δ's interval."""

import math
from typing import Literal

import numpy as np

from algorithms.diffusion.kernels import FEWEST_SLICES, Integers, line
from algorithms.jackknife import DELTA_BLOCKS, blocks_of
from algorithms.jit import Floats

Walk = Literal["count", "step", "velocity"]


class Slices:
    """The walker's trajectory, and its displacement over a lag from each event."""

    def __init__(self, events: Integers, length: int, walk: Walk, seed: int, old: bool) -> None:
        """`old` follows the convention of 2023."""
        self.events, self._old = events, old
        steps = np.zeros(length, np.int64)
        steps[events] = 1
        if walk != "count":
            signs = np.random.default_rng(seed).choice((-1, 1), len(events) + 1)
            in_force = signs[np.cumsum(steps)]
            steps = in_force * steps if walk == "step" else in_force
        self._trajectory = np.cumsum(steps)

    def entropies(self, lags: Integers) -> Floats:
        """S at each lag."""
        return np.array([_entropy(np.bincount(self._at(lag)[1])) for lag in lags.tolist()])

    def deltas_without_blocks(self, lags: Integers, seed: int) -> Floats:
        """δ without the slices that start in each block. The events stay, so no join is made."""
        block = blocks_of(len(self._trajectory), DELTA_BLOCKS, seed)
        entropy = np.empty((DELTA_BLOCKS, len(lags)))
        for k, lag in enumerate(lags.tolist()):
            starts, moves = self._at(lag)
            bins = int(moves.max(initial=0)) + 1
            counts = np.bincount(block[starts] * bins + moves, minlength=DELTA_BLOCKS * bins)
            counts = counts.reshape(DELTA_BLOCKS, bins)
            entropy[:, k] = [_entropy(rest, fewest=1) for rest in counts.sum(axis=0) - counts]
        return np.array([line(lags, row)[0] for row in entropy])

    def _at(self, lag: int) -> tuple[Integers, Integers]:
        """The starts of the slices, and their displacements counted from the least."""
        starts = self.events[:-1] if self._old else self.events
        starts = starts[starts + lag < len(self._trajectory) - self._old]
        moves = self._trajectory[starts + lag] - self._trajectory[starts]
        if self._old:
            starts, moves = starts[moves != 0], moves[moves != 0]
        return starts, moves - moves.min() if len(moves) else moves


def _entropy(counts: Integers, fewest: int = FEWEST_SLICES) -> float:
    if (total := counts.sum()) < fewest:
        return math.nan
    shares = counts[counts > 0] / total
    return float(-(shares * np.log(shares)).sum())
