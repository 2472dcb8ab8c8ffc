"""QRS complexes in one lead of an ECG."""

import numpy as np

from algorithms.beats.detector import BeatDetector
from algorithms.beats.selection import Rules, Wave
from algorithms.beats.waves import (
    correlate,
    gaussian,
    contrast,
    outline,
    resolved,
    summits,
    vertex,
)
from algorithms.jit import Floats

_RULES = Rules(wake=0.5, distinct=4.0, alike=0.9)
_CENTRE = 14.0
_WIDTH = 0.025
_SMOOTH = 0.008
_SMEAR = 0.09
_REACH = 0.36
_REFRACTORY = 0.18
_QRS = 0.06
_OUTLINE = 0.12


class EcgBeats(BeatDetector):
    def __init__(self, rate: float) -> None:
        super().__init__(rate, _RULES, _SMEAR, _REACH, 0.0)
        t, bell = gaussian(_WIDTH, rate, _SMEAR)
        even, odd = bell * np.cos(2 * np.pi * _CENTRE * t), bell * np.sin(2 * np.pi * _CENTRE * t)
        self._even = even - bell * even.sum()
        self._odd = odd - bell * t * (odd @ t) / (bell @ t**2)
        self._smooth = gaussian(_SMOOTH, rate, _SMEAR)[1]

    def _filter(self, x: Floats) -> list[Floats]:
        envelope = np.sqrt(correlate(x, self._even) ** 2 + correlate(x, self._odd) ** 2)
        return [envelope, correlate(x, self._smooth), x[self._smear : -self._smear]]

    def _peaks(self, feature: Floats, start: int, stop: int) -> list[int]:
        return list(summits(feature, start, stop, round(_REFRACTORY * self.rate)).tolist())

    def _describe(self, index: int, traces: list[Floats]) -> Wave | None:
        envelope, smooth, raw = traces
        middle, half = self._reach, _OUTLINE * self.rate
        height, highest = float(envelope[middle]), float(envelope.max())
        if height < 0.1 * highest or not resolved(raw):
            return None
        at = vertex(envelope, middle)
        shape = outline(smooth, at - half, at + half)
        herald = float(envelope[middle - round(0.28 * self.rate) : middle - round(0.12 * self.rate)].max())
        return Wave(index, at - middle, height, contrast(envelope), height < 0.5 * highest, shape, herald)
