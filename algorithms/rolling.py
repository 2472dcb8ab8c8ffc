"""MDEA and ModMSE on a sliding window. Every result equals that of the one-shot function."""

from abc import ABC, abstractmethod
from typing import Any, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from algorithms.arguments import as_series, whole
from algorithms.entropy import EntropyResult, count_scales, matching
from algorithms.jit import Floats
from algorithms.mdea import Diffusion, MDEAResult, method
from algorithms.ranks import rank_type
from algorithms.recount import recount_scales
from algorithms.ring import RingBuffer
from algorithms.stripes import Range

_Result = TypeVar("_Result")


class Sliding(ABC, Generic[_Result]):
    """A window that is measured when asked, by moving on what the last measurement left."""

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
        """Of the window, or of what there is of it."""
        before, self._measured_at = self._measured_at, self._ring.total
        return self._measure(self._measured_at - before if before >= self.size else 0)

    @abstractmethod
    def _measure(self, hop: int) -> _Result:
        """`hop` is how far a full window has moved since it was last measured, or 0."""


class SlidingMDEA(Sliding[MDEAResult]):
    def __init__(self, window: int, **parameters: Any) -> None:
        super().__init__(window)
        self._how = method(**parameters)
        self._diffusion = Diffusion(self.size, self._how)

    def _measure(self, hop: int) -> MDEAResult:
        x = self.window()
        return (self._diffusion if len(x) == self.size else Diffusion(len(x), self._how)).measure(
            x, hop
        )


class SlidingModMSE(Sliding[EntropyResult]):
    """Over a short hop it carries the counts, and over a longer one the sorted orders.
    Detrending changes every value of the window, so then nothing can be carried."""

    def __init__(
        self,
        window: int,
        m: int = 2,
        r: float = 0.2,
        scales: int = 10,
        tolerance: float | None = None,
        *,
        detrend: bool = False,
        strict_separation: bool = False,
    ) -> None:
        self._how = how = matching(m, r, tolerance, detrend, strict_separation)
        # Past this hop, comparing each template that comes or goes costs more than counting anew.
        self._longest_hop = 0 if detrend else whole("window", window) // 100 + 10
        super().__init__(window, self._longest_hop)
        self._counts = np.zeros((whole("scales", scales), 2), np.int64)
        self._carries_orders = not (how.tolerance or detrend)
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
        return EntropyResult(curve, index)


class _Rolling(Generic[_Result]):
    def __init__(self, sliding: Sliding[_Result], hop: int) -> None:
        self._sliding = sliding
        self._hop = whole("hop", hop)
        self._needed = sliding.size

    def push(self, samples: ArrayLike) -> list[_Result]:
        """The results that these samples complete: the first at `window`, then one every `hop`."""
        x, results = as_series(samples), []
        while len(x) >= self._needed:
            self._sliding.extend(x[: self._needed])
            results.append(self._sliding.measure())
            x, self._needed = x[self._needed :], self._hop
        if len(x):
            self._sliding.extend(x)
            self._needed -= len(x)
        return results


class RollingMDEA(_Rolling[MDEAResult]):
    """`mdea` of the last `window` samples, every `hop` samples. It takes the same keywords.

    While the window's extremes stand, a hop only adds and removes the slices at its ends. An
    automatic stripe, the 2023 convention and the random walks are computed afresh each time.
    """

    def __init__(
        self,
        window: int,
        hop: int,
        stripe: float | Literal["auto"] = 0.01,
        fit: Range = (0.4, 0.8),
        **keywords: Any,
    ) -> None:
        super().__init__(SlidingMDEA(window, stripe=stripe, fit=fit, **keywords), hop)


class RollingModMSE(_Rolling[EntropyResult]):
    """`modmse` of the last `window` samples, every `hop` samples. It takes the same keywords."""

    def __init__(
        self,
        window: int,
        hop: int,
        m: int = 2,
        r: float = 0.2,
        scales: int = 10,
        tolerance: float | None = None,
        **keywords: bool,
    ) -> None:
        super().__init__(SlidingModMSE(window, m, r, scales, tolerance, **keywords), hop)
