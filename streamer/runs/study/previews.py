"""A small picture of a channel, for the report's table of quality."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from algorithms.jit import Floats

_COLUMNS = 300


@dataclass(frozen=True, slots=True)
class Preview:
    """Each array has a value for each column of the picture, from `start` to `end`."""

    start: float
    end: float
    low: Floats
    high: Floats
    """The extremes of what was kept. NaN where nothing was."""
    lost: Floats
    """The share that was lost or left out by the cleaning."""
    excluded: Sequence[tuple[float, float]]

    @classmethod
    def of(cls, kept: Floats, lost: Floats, excluded: Sequence[tuple[float, float]]) -> Self | None:
        """`kept` has rows of a time, a least and a greatest value. `lost` has the other times."""
        times = np.r_[kept[:, 0], lost]
        if len(times) < 2 or not np.ptp(times):
            return None
        start, end, columns = float(times.min()), float(times.max()), min(_COLUMNS, len(times))
        places = np.rint((times - start) / (end - start) * (columns - 1)).astype(np.intp)
        low, high = np.full((2, columns), np.nan)
        np.fmin.at(low, places[: len(kept)], kept[:, 1])
        np.fmax.at(high, places[: len(kept)], kept[:, 2])
        every = np.bincount(places, minlength=columns)
        share = np.bincount(places[len(kept) :], minlength=columns) / np.maximum(every, 1)
        return cls(start, end, low, high, share, excluded)
