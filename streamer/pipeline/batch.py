"""Measures the windows of many beat series in one call of each kernel.

A window takes about a tenth of a millisecond. That is too short for another thread to make use of
the GIL meanwhile, but a batch is long enough: so the second core takes this work.
"""

import math

import numpy as np

from algorithms.entropy.multiscale import Matching
from algorithms.entropy.ranks import rank_type
from algorithms.entropy.scales import count_scales_of_each
from algorithms.jit import Floats
from streamer.core.records import Reading, known
from streamer.measures.companions import BeatWindow, companions
from streamer.measures.kinds import Kind

_MOST_WAITING = 500
"""Windows of one setting. It bounds the memory that a long recording takes."""


def fill_in_index(reading: Reading, curve: list[float], index: float, window: Floats) -> None:
    """Give a reading what ModMSE found in `window`, or the reason why it found nothing."""
    if math.isfinite(index):
        reading.ci = index
    elif np.ptp(window) == 0:
        reading.quality = "flat"
        return
    elif reading.quality == "ok":
        reading.quality = "few_events"
    reading.curve = [known(value) for value in curve]
    reading.sampen = reading.curve[0]


class WindowBatch:
    """Readings that lack their index and their companions until `measure` is called.

    Windows are copied, so the caller may go on filling them. One thread at a time uses it.
    """

    def __init__(self) -> None:
        self._indices: dict[tuple[Matching, int], list[tuple[Reading, Floats]]] = {}
        self._companions: dict[tuple[Kind, bool], list[tuple[Reading, BeatWindow]]] = {}

    def add_index(self, reading: Reading, window: Floats, how: Matching, scales: int) -> None:
        alike = self._indices.setdefault((how, scales), [])
        alike.append((reading, window.copy()))
        if len(alike) >= _MOST_WAITING:
            self._measure_indices()

    def add_companions(self, reading: Reading, window: BeatWindow, detrend: bool) -> None:
        times, values, follows = window
        alike = self._companions.setdefault((reading.kind, detrend), [])
        alike.append((reading, BeatWindow(times.copy(), values.copy(), follows.copy())))
        if len(alike) >= _MOST_WAITING:
            self._measure_companions()

    def measure(self) -> None:
        """Complete the readings."""
        self._measure_indices()
        self._measure_companions()

    def _measure_companions(self) -> None:
        for (kind, detrend), alike in self._companions.items():
            results = companions(kind, [window for _, window in alike], detrend)
            for (reading, _), measures in zip(alike, results, strict=True):
                reading.companions = measures | reading.companions
        self._companions.clear()

    def _measure_indices(self) -> None:
        for (how, scales), alike in self._indices.items():
            windows = [window for _, window in alike]
            lengths = [len(window) for window in windows]
            curves, indices = count_scales_of_each(
                np.concatenate(windows),
                np.array(lengths, np.int64),
                np.empty((1, max(lengths)), rank_type(max(lengths))),
                np.empty((scales, 2), np.int64),
                *(how.m, how.r, how.tolerance, how.detrend, how.strict),
            )
            results = zip(alike, curves.tolist(), indices.tolist(), strict=True)
            for (reading, window), curve, index in results:
                fill_in_index(reading, curve, index, window)
        self._indices.clear()
