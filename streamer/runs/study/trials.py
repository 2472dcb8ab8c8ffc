"""``--surrogates``: whether a row's index and δ differ from those of its surrogate copies."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.fft import prev_fast_len

from algorithms.jit import Floats
from algorithms.surrogates import COPIES, median_trial, trial
from streamer.measures.delta import delta_of
from streamer.measures.index import index_of
from streamer.runs.study.measuring import Measurement

MOST_WINDOWS = 16
"""Of a long segment, only so many windows are copied, spread over its length."""
FEWEST_COPIES = 39
"""With fewer, no two-sided p can reach 0.05."""
_MOST_UNTRIMMED = 20_000
"""A longer series loses a few per cent of its end, for a length whose FFT is quick."""


def try_surrogates(
    into: Measurement, n: int, for_index: Sequence[Floats], for_delta: Sequence[Floats]
) -> None:
    """Make `n` copies of each sort, for each number that the row has."""
    ways: dict[str, tuple[Callable[[Floats], float], Sequence[Floats]]] = {
        "ci": (lambda x: index_of(x, into.analysis).index, for_index),
        "delta": (lambda x: delta_of(x, into.analysis).delta, for_delta),
    }
    for name, (measure, windows) in ways.items():
        if n and len(windows) and name in into.numbers:
            for copy in COPIES:
                each = [trial(x, measure, copy, n, i) for i, x in enumerate(_spread(windows))]
                into.trials[f"{name}_{copy}"] = median_trial(each)


def _spread(windows: Sequence[Floats]) -> Iterator[Floats]:
    places = np.linspace(0, len(windows) - 1, min(len(windows), MOST_WINDOWS))
    for x in (windows[round(place)] for place in places):
        yield x[: prev_fast_len(len(x), True)] if len(x) > _MOST_UNTRIMMED else x


class WindowSample:
    """Keeps at most `most` of a waveform's windows, evenly spread, however long it grows."""

    def __init__(self, size: int, most: int) -> None:
        self.windows: list[Floats] = []
        self._size, self._most = size, most
        self._open: list[Floats] = []
        self._seen, self._every = 0, 1

    def extend(self, samples: Floats, *, afresh: bool) -> None:
        """With `afresh`, they do not follow those before, and so start a new window."""
        if not self._most:
            return
        self._open = [*([] if afresh else self._open), samples.copy()]
        if sum(map(len, self._open)) < self._size:
            return
        if self._seen % self._every == 0:
            self.windows.append(np.concatenate(self._open)[: self._size])
        self._open, self._seen = [], self._seen + 1
        if len(self.windows) > self._most:
            self.windows, self._every = self.windows[::2], 2 * self._every
