"""A subject's δ curves on one grid of times, and their correlations."""

import math

import numpy as np

from algorithms.diffusion.synchrony import synchrony
from streamer.core.records import Synchrony, known
from streamer.settings.analysis import SynchronySettings

POINTS = 120
"""The grid points in a span. With the defaults, they are a twelfth of a δ window apart."""


def _rounded(value: float) -> float | None:
    return known(round(value, 4))


class DeltaCurves:
    """Collects a subject's δ and makes its synchrony records, on the thread that steps it."""

    def __init__(self, subject: str, settings: SynchronySettings) -> None:
        self.done = -math.inf
        """The time of the latest record."""
        self._subject, self._settings = subject, settings
        self._step = settings.span / POINTS
        self._curves: dict[str, dict[int, float]] = {}

    def takes(self, delta_window: float) -> bool:
        return self._settings.takes(delta_window)

    def add(self, channel: str, t: float, delta: float | None) -> None:
        """A point has the latest δ of the step that it ends."""
        if delta is not None:
            self._curves.setdefault(channel, {})[math.ceil(t / self._step - 1e-9)] = delta

    def is_due(self, until: float) -> bool:
        return bool(self._curves) and until >= self.done + self._settings.hop

    def advance(self, until: float) -> list[Synchrony]:
        """The records up to `until`, which every channel has reached."""
        records = []
        hop = self._settings.hop
        while self.is_due(until):
            earliest = min(next(iter(curve)) for curve in self._curves.values()) * self._step
            t = hop * max(
                round(max(self.done, earliest - hop) / hop) + 1, math.ceil(earliest / hop)
            )
            if t > until:
                break
            self.done = t
            if record := self._correlate(t):
                records.append(record)
        return records

    def _correlate(self, t: float) -> Synchrony | None:
        last = math.floor(t / self._step + 1e-9)
        points = range(last - POINTS + 1, last + 1)
        rows = {}
        for name, curve in sorted(self._curves.items()):
            while curve and (oldest := next(iter(curve))) < points.start:
                del curve[oldest]
            if not curve:
                del self._curves[name]
            elif len(self._curves) > 1 and next(iter(curve)) <= last:
                rows[name] = [curve.get(point, math.nan) for point in points]
        if len(rows) < 2:
            return None
        settings = self._settings
        result = synchrony(np.array(list(rows.values())), settings.alpha)
        if not np.isfinite(result.r).any():
            return None
        return Synchrony(
            self._subject,
            round(t, 6),
            settings.span,
            list(rows),
            [_rounded(r) for r in result.r.tolist()],
            [_rounded(r) for r in result.chance.tolist()],
            _rounded(result.mean),
            _rounded(result.mean_chance),
            settings.alpha,
        )
