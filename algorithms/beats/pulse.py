"""Pulses in arterial pressure and in the photoplethysmogram."""

from algorithms.beats.detector import BeatDetector
from algorithms.beats.selection import Rules, Wave, beat_height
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

_RULES = Rules(wake=0.5, distinct=4.0, alike=0.95)
_WIDTH = 0.025
_SMOOTH = 0.008
_SMEAR = 0.09
_REACH = 0.36
_REFRACTORY = 0.18
_OUTLINE = (0.15, 0.25)


class PulseBeats(BeatDetector):
    _INVERTED = 1.1

    def __init__(self, rate: float) -> None:
        super().__init__(rate, _RULES, _SMEAR, _REACH, 0.0)
        t, bell = gaussian(_WIDTH, rate, _SMEAR)
        self._slope = bell * t / (bell @ t**2)
        self._smooth = gaussian(_SMOOTH, rate, _SMEAR)[1]

    def _filter(self, x: Floats) -> list[Floats]:
        raw = x[self._smear : -self._smear]
        return [correlate(x, self._slope), correlate(x, self._smooth), raw]

    def _peaks(self, feature: Floats, start: int, stop: int) -> list[int]:
        apart = round(_REFRACTORY * self.rate)
        rises, falls = summits(feature, start, stop, apart), summits(-feature, start, stop, apart)
        return sorted(rises.tolist() + falls.tolist())

    def _describe(self, index: int, traces: list[Floats]) -> Wave | None:
        slope, smooth, raw = traces
        if not resolved(raw):
            return None
        middle = self._reach
        at = vertex(slope, middle)
        shape = outline(smooth, at - _OUTLINE[0] * self.rate, at + _OUTLINE[1] * self.rate)
        height = float(slope[middle])
        wave = Wave(index, at - middle, abs(height), contrast(slope), abs(height) < 0.6 * (slope * (1 if height > 0 else -1)).max(), shape, upward=height > 0)
        wave.top, wave.foot = (
            float(smooth[middle:].max()),
            float(smooth[middle // 2 : middle].min()),
        )
        return wave

    def _rivals(self, wave: Wave, waves: list[Wave]) -> list[Wave]:
        rises, falls = [w for w in waves if w.upward], [w for w in waves if not w.upward]
        inverted = beat_height(falls, self.rate) > self._INVERTED * beat_height(rises, self.rate)
        if wave.upward == inverted:
            return []
        return falls if inverted else rises


class PressureBeats(PulseBeats):
    _INVERTED = 1.5

    def _pressures(self, wave: Wave) -> tuple[float | None, float | None]:
        return wave.top, wave.foot
