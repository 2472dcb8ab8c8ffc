"""Windows that are measured on request, reusing the work of the measurement before.

The public `Rolling*` classes ask one for a result at a fixed hop. The pipeline asks whenever a
reading is due and the window can be trusted.
"""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from algorithms.arguments import whole
from algorithms.diffusion.mdea import Diffusion, MDEAResult, Method
from algorithms.entropy.matches import Counts
from algorithms.entropy.multiscale import EntropyResult, Matching
from algorithms.entropy.ranks import Ranks, rank_type
from algorithms.entropy.recount import recount_scales
from algorithms.entropy.scales import count_scales
from algorithms.jit import Floats
from algorithms.results import with_details
from algorithms.ring import RingBuffer
from algorithms.state import State, Transient

_Result = TypeVar("_Result")


class IncrementalWindow(ABC, Generic[_Result]):
    """The latest `window` samples of a series. It has no lock: one thread at a time may use it."""

    _ring: State[RingBuffer]
    _measured_at: Transient[int]
    """While it is 0, the next measurement starts afresh and rebuilds every cache."""

    def __init__(self, window: int, history: int = 0) -> None:
        self.size = whole("window", window)
        self._ring = RingBuffer(self.size + history)
        self._measured_at = 0

    def extend(self, samples: Floats) -> None:
        self._ring.extend(samples)

    def clear(self) -> None:
        self._ring.clear()
        self._measured_at = 0

    def window(self) -> Floats:
        return self._ring.latest(self.size)

    def measure(self) -> _Result:
        """Measure the window, or the samples so far if it is not yet full."""
        before, self._measured_at = self._measured_at, self._ring.total
        return self._measure(self._measured_at - before if before >= self.size else 0)

    @abstractmethod
    def _measure(self, hop: int) -> _Result:
        """`hop` is how far a full window has moved since it was last measured, or 0."""


class MDEAWindow(IncrementalWindow[MDEAResult]):
    """While the window's extremes stay the same, it updates only the slices at its ends."""

    _diffusion: Transient[Diffusion]

    def __init__(self, window: int, how: Method) -> None:
        super().__init__(window)
        self._how = how
        self._diffusion = Diffusion(self.size, self._how)

    def _measure(self, hop: int) -> MDEAResult:
        x = self.window()
        diffusion = self._diffusion if len(x) == self.size else Diffusion(len(x), self._how)
        return diffusion.measure(x, hop, self._ring.total)


class ModMSEWindow(IncrementalWindow[EntropyResult]):
    """Over a short hop it carries the counts, and over a longer one the sorted orders.
    Detrending changes every value of the window, so then nothing can be carried."""

    _counts: Transient[Counts]
    _orders: Transient[Ranks]
    _tolerance: Transient[float]

    def __init__(self, window: int, how: Matching, scales: int) -> None:
        self._how = how
        # Past this hop, comparing each template that comes or goes costs more than counting anew.
        self._longest_hop = 0 if how.detrend else whole("window", window) // 100 + 10
        super().__init__(window, self._longest_hop)
        self._counts = np.zeros((whole("scales", scales), 2), np.int64)
        self._carries_orders = not (how.tolerance or how.detrend)
        self._orders = np.empty((scales if self._carries_orders else 1, window), rank_type(window))
        self._tolerance = 0.0

    def _measure(self, hop: int) -> EntropyResult:
        how, orders, counts, old = self._how, self._orders, self._counts, self._tolerance
        hop = hop if old else 0
        if 0 < hop <= self._longest_hop:
            both = self._ring.latest(self.size + hop)
            curve, index, self._tolerance = recount_scales(
                both, orders, hop, counts, how.m, how.r, how.tolerance, old, how.strict
            )
        else:
            x, hop = self.window(), hop * self._carries_orders
            curve, index, self._tolerance = count_scales(
                x, orders, hop, counts, how.m, how.r, how.tolerance, how.detrend, how.strict
            )
        return with_details(EntropyResult(curve, index), end=self._ring.total)
