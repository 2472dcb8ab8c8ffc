"""QRS complexes in one lead of an ECG."""

import numpy as np

from algorithms.heart.beats.detector import FILTER_REACH, REACH, BeatDetector
from algorithms.heart.beats.selection import Wave
from algorithms.heart.beats.waves import (
    centroid,
    contrast,
    correlate,
    gaussian,
    outline,
    resolved,
    summits,
)
from algorithms.jit import Floats

_CENTRE = 15.0  # Hz. With the width below, the filter passes 8 to 22 Hz: QRS, but little of P or T.
# Seconds.
_WIDTH = 0.02
_SMOOTH = 0.008
_REFRACTORY = 0.18
_QRS = 0.12  # From a complex's highest point to either end, at most.
_PR = 0.28  # From a P wave to the highest point of its complex, at most.
_OUTLINE = 0.15
# Shares of the strongest wave within reach.
_NEGLIGIBLE, _BLUNT, _SHADOW, _COMPARABLE = 0.1, 0.3, 0.5, 0.7


class EcgBeats(BeatDetector):
    """Finds QRS complexes as peaks in the magnitude of a complex band-pass (Gabor) filter.

    The magnitude is blind to polarity and phase. A beat's position is the centroid of its peak,
    which does not jump between R and S when they are of about one size.
    """

    def __init__(self, rate: float) -> None:
        super().__init__(rate, early=_QRS)
        t, bell = gaussian(_WIDTH, rate, FILTER_REACH)
        even, odd = bell * np.cos(2 * np.pi * _CENTRE * t), bell * np.sin(2 * np.pi * _CENTRE * t)
        # Corrected so that neither an offset nor a drift gets through.
        self._even = even - bell * even.sum()
        self._odd = odd - bell * t * (odd @ t) / (bell @ t**2)
        self._smooth = gaussian(_SMOOTH, rate, FILTER_REACH)[1]

    def _filter(self, x: Floats) -> list[Floats]:
        envelope = np.sqrt(correlate(x, self._even) ** 2 + correlate(x, self._odd) ** 2)
        return [envelope, correlate(x, self._smooth)]

    def _peaks(self, feature: Floats, start: int, stop: int) -> list[int]:
        return list(summits(feature, start, stop, self._samples(_REFRACTORY)).tolist())

    def _describe(self, index: int, raw: Floats, traces: list[Floats]) -> Wave | None:
        envelope, smooth = traces
        middle, qrs = self._samples(REACH), self._samples(_QRS)
        height, highest = float(envelope[middle]), float(envelope.max())
        if height < _NEGLIGIBLE * highest or not resolved(raw, height):
            return None
        offset = centroid(envelope[middle - qrs : middle + qrs + 1]) - qrs
        at, half = middle + offset, _OUTLINE * self.rate
        # A T wave can be as high as its QRS complex, but not as sharp.
        bend = np.abs(smooth[2:] - 2 * smooth[1:-1] + smooth[:-2])
        before = slice(middle - qrs)
        blunt = (
            bend[middle - qrs : middle + qrs].max() < _BLUNT * bend[before].max()
            and envelope[before].max() > _COMPARABLE * height
        )
        return Wave(
            index,
            offset,
            height,
            contrast(envelope),
            shadowed=bool(blunt) or height < _SHADOW * highest,
            shape=outline(smooth, at - half, at + half),
            p_height=float(envelope[middle - self._samples(_PR) : middle - qrs].max()),
        )
