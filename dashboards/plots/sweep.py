"""A live signal as a bedside monitor draws it: it stands still, and a gap sweeps across it."""

import math

import numpy as np

from dashboards.plots.signal import Track, steady_scale
from streamer.core.events import Channel
from streamer.core.units import seconds_per
from streamer.session.reader import Session, StoredChannel
from streamer.session.views.signals import Trace, samples

_WIDTH, _HEIGHT = 1000, 200
_GAP = 0.03
"""The share of the width that is blank ahead of the newest sample."""


class Sweep:
    """Holds the samples on show, so that each drawing reads only the new ones."""

    def __init__(self, channel: Channel, seconds: float) -> None:
        nothing = np.empty(0)
        self.track = Track(channel, Trace(*[nothing] * 4), -math.inf, -math.inf, "")
        """Intervals are in ms."""
        self._seconds = seconds
        self._scale: tuple[float, float] | None = None
        self._path = ""

    def advance(self, session: Session, stored: StoredChannel, pixels: int) -> str:
        """The path of an SVG drawing of 1000 by 200."""
        channel, old, end = stored.channel, self.track.trace, stored.last_t or 0.0
        if end == self.track.end:
            return self._path
        start = end - (1 - _GAP) * self._seconds
        kept = (old.t >= start) & (old.t <= end)
        after = old.t[kept][-1] + 1e-6 if kept.any() else start
        t, value = samples(session, stored, after, end)
        if channel.kind == "rr":
            value = value * 1000 * (seconds_per(channel.unit) or 1e-3)
        t, value = np.r_[old.t[kept], t], np.r_[old.value[kept], value]
        self.track = Track(channel, Trace(t, value, t[:0], t[:0]), start, end, "")
        self._scale = steady_scale(self.track, self._scale)
        self._path = self._drawn(self._scale, min(pixels, _WIDTH)) if len(t) else ""
        return self._path

    def _drawn(self, scale: tuple[float, float], columns: int) -> str:
        """Each column's extremes. Columns are fixed in time, so what is drawn does not shimmer."""
        (bottom, top), trace = scale, self.track.trace
        column = np.floor(trace.t / self._seconds * columns)
        firsts = np.flatnonzero(np.diff(column, prepend=-math.inf))
        y = np.rint(_HEIGHT * (top - trace.value) / (top - bottom))
        least, most = np.minimum.reduceat(y, firsts), np.maximum.reduceat(y, firsts)
        rising = y[firsts] == least
        x = np.rint(column[firsts] % columns * _WIDTH / columns)
        known = np.isfinite(least)
        joined = np.r_[False, known[:-1] & (np.diff(x) > 0)]
        points = np.c_[joined, x, np.where(rising, least, most), np.where(rising, most, least)]
        return "".join(
            f"{'ML'[join]}{across} {a}" + (f"V{b}" if a != b else "")
            for join, across, a, b in points[known].astype(int).tolist()
        )
