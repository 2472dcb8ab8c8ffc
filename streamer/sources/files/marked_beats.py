"""Beats in an evenly sampled signal that is zero between them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from streamer.core.events import Channel, Chunk
from streamer.core.units import seconds_per
from streamer.timing.arrays import Floats
from streamer.timing.file_beats import FileBeatTimer

_NO_INTERVAL = 0.001
"""In seconds. A converter's zero is not always exactly 0."""


class MarkedBeats:
    """Picks the intervals out of a signal that holds one at each beat, or only `flags` the beats.

    The thread that reads the recording runs it.
    """

    def __init__(self, channel: Channel, flags: bool = False) -> None:
        self._channel, self._flags = channel, flags
        self._timer: FileBeatTimer | None = None
        self._was_up = False
        self._last_flag = np.empty(0)

    def chunks(self, samples: Floats, times: Floats) -> Iterator[Chunk]:
        """The intervals that end among the next samples."""
        unit = seconds_per(self._channel.unit) or 1e-3
        up = samples * unit >= _NO_INTERVAL
        values, stamps = samples[up], times[up]
        if self._flags:
            flags = np.r_[self._last_flag, times[up & ~np.r_[self._was_up, up[:-1]]]]
            self._was_up, self._last_flag = bool(up[-1]), flags[-1:]
            values, stamps = np.diff(flags).round(6), flags[1:]
        if not len(values):
            return
        self._timer = self._timer or FileBeatTimer(stamps, values * unit)
        placed, lost = self._timer.place(len(values), stamps, values * unit)
        for start, stop in pairwise(sorted({0, *np.flatnonzero(lost).tolist(), len(values)})):
            part, missing = slice(start, stop), int(lost[start])
            yield Chunk(self._channel, values[part], float(placed[start]), placed[part], missing)
