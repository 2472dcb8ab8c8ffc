"""Pulses in arterial pressure and in the photoplethysmogram."""

from algorithms.heart.beats.detector import FILTER_REACH, REACH, BeatDetector
from algorithms.heart.beats.selection import Wave
from algorithms.heart.beats.waves import (
    contrast,
    correlate,
    gaussian,
    outline,
    resolved,
    summits,
    vertex,
)
from algorithms.jit import Floats

# Seconds.
_WIDTH = 0.025  # The slope is taken over about the length of an upstroke.
_SMOOTH = 0.006  # Takes hum and rounding off the pressures, and under 1 % off the pulse.
_REFRACTORY = 0.18
_FOOT = 0.18  # From the trough to the steepest point, at most.
_BEFORE, _AFTER = 0.15, 0.25  # The outline, around the steepest point.
# Shares of the steepest wave within reach.
_NEGLIGIBLE, _SHADOW = 0.05, 0.6
_MAJORITY = 0.25  # Of the votes. Noise and symmetric pulses stay upright.
_DRIFT = 1.2  # The contrast of a steady drift is 1, and that of a sine wave 1.41.


class PulseBeats(BeatDetector):
    """Finds the pulses of a photoplethysmogram at the steepest points of their upstrokes.

    A pulse rises faster than it falls, which tells which way up the sensor gives it.
    """

    _INVERTED = 1.1
    """How much steeper one direction must be than the other to count as a vote."""

    def __init__(self, rate: float) -> None:
        super().__init__(rate, early=0.0)
        t, bell = gaussian(_WIDTH, rate, FILTER_REACH)
        self._slope = _WIDTH * bell * t / (bell @ t**2)
        self._smooth = gaussian(_SMOOTH, rate, FILTER_REACH)[1]

    def _filter(self, x: Floats) -> list[Floats]:
        return [correlate(x, self._slope), correlate(x, self._smooth)]

    def _peaks(self, feature: Floats, start: int, stop: int) -> list[int]:
        apart = self._samples(_REFRACTORY)
        rises, falls = summits(feature, start, stop, apart), summits(-feature, start, stop, apart)
        return sorted(rises.tolist() + falls.tolist())

    def _describe(self, index: int, raw: Floats, traces: list[Floats]) -> Wave | None:
        middle = self._samples(REACH)
        upward = bool(traces[0][middle] > 0)
        slope, smooth = traces if upward else (-trace for trace in traces)
        height, steepest = float(slope[middle]), float(slope.max())
        if height < _NEGLIGIBLE * steepest or not resolved(raw, height):
            return None
        if (standing := contrast(slope)) < _DRIFT:
            return None
        at = vertex(slope, middle)
        shape = outline(smooth, at - _BEFORE * self.rate, at + _AFTER * self.rate)
        shadowed = height < _SHADOW * steepest
        wave = Wave(index, at - middle, height, standing, shadowed, shape, upward=upward)
        rise, fall = traces[0].max(), -traces[0].min()
        wave.lean = int(rise > self._INVERTED * fall) - int(fall > self._INVERTED * rise)
        self._measure(wave, smooth, middle)
        return wave

    def _measure(self, wave: Wave, smooth: Floats, middle: int) -> None:
        """A photoplethysmogram has no pressures."""

    def _comparable(self, wave: Wave, waves: list[Wave]) -> list[Wave]:
        # One vote a wave, whatever its height: an artefact or a change of gain cannot turn it.
        votes = [other.lean for other in waves if not other.shadowed]
        inverted = -sum(votes) > _MAJORITY * len(votes)
        if wave.upward == inverted:
            return []
        return [other for other in waves if other.upward == wave.upward]


class PressureBeats(PulseBeats):
    """Finds the pulses of arterial pressure, with the systolic and diastolic pressure of each.

    The pressures of a signal that is upside down are those of its negative.
    """

    _INVERTED = 1.3  # Pressure is hardly ever upside down, so it takes more evidence.

    def _measure(self, wave: Wave, smooth: Floats, middle: int) -> None:
        # At a fast rate the next pulse is within reach too: stop where this one has fallen back.
        pulse = smooth[middle:]
        end = int((pulse < pulse[0]).argmax()) or len(pulse)
        wave.systolic = float(pulse[:end].max())
        wave.diastolic = float(smooth[middle - self._samples(_FOOT) : middle].min())
