"""Which waves are beats. Each is judged once, among the waves before it and just after it."""

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np

from algorithms.jit import Floats

SLOWEST = 3.0
"""Seconds. Over many seconds a heart beats at least this often, so that many waves are beats."""


@dataclass(slots=True, eq=False)
class Wave:
    """A peak of a detector's feature: a beat, or a P, T or dicrotic wave, or noise."""

    index: int
    offset: float
    """From `index` to the fiducial point, in samples."""
    height: float
    contrast: float
    """`height` over the feature's median size around the wave."""
    shadowed: bool
    """Whether a much higher wave is so near that this one may be a part of that beat."""
    shape: Floats
    herald: float = 0.0
    """The feature's height just before the wave: of a QRS complex, its P wave."""
    upward: bool = True
    top: float = math.nan
    foot: float = math.nan


@dataclass(frozen=True, slots=True)
class Rules:
    """What differs between kinds of signal."""

    wake: float
    """Seconds after a beat in which a low wave is taken for its T wave or dicrotic wave."""
    distinct: float
    """The contrast that noise seldom reaches."""
    alike: float
    """The correlation of shapes that noise seldom reaches."""


class P:
    clear=0.4; small=0.15; faint=0.1; due=1.3; ontime=0.8; twin=0.95; clean=2.0; gap=1.5; her=1.5; nb=0.75; fc=0.5


def beat_height(waves: list[Wave], rate: float) -> float:
    """A height that only beats reach often enough: a few artefacts or a pause do not move it."""
    if not waves:
        return 0.0
    heights = sorted([wave.height for wave in waves], reverse=True)
    rank = int((waves[-1].index - waves[0].index) / rate / SLOWEST)
    return heights[min(rank, len(heights) - 1)]


class Scene:
    """The waves around one that is to be judged, and what they say of the beats there."""

    def __init__(self, waves: list[Wave], rate: float, rules: Rules) -> None:
        self._waves, self._rate, self._rules = waves, rate, rules
        self._wake = rules.wake * rate
        free = [w for w in waves if not w.shadowed] or waves
        tall = beat_height(free, rate)
        tall = min(tall, beat_height([w for w in free if w.contrast >= rules.distinct], rate) or tall)
        self._herald = median([w.herald for w in free if w.height >= tall])
        self._likely: list[Wave] = []
        previous = -math.inf
        small = max(P.small * tall, 2 * self._herald)
        for w in free:
            if w.height >= P.clear * tall or (w.height >= small and w.contrast >= rules.distinct and w.index - previous > self._wake):
                self._likely.append(w)
                previous = w.index
        self.level = median([w.height for w in self._likely])
        intervals = [b.index - a.index for a, b in pairwise(self._likely)]
        self._usual = median(intervals[-9:]) if intervals else rate
        self._shapes = np.array([w.shape for w in self._likely])

    def likeness(self, wave: Wave, spread: float = math.inf) -> float:
        scores = sorted(s for s, w in zip((self._shapes @ wave.shape).tolist(), self._likely, strict=True) if w is not wave and w.height / spread < wave.height < w.height * spread)
        return float(scores[-min(2, len(scores))]) if scores else 0.0

    def is_beat(self, wave: Wave, last: Wave | None) -> bool:
        rules, usual = self._rules, self._usual
        likely = wave in self._likely or (wave.height >= P.clear * self.level and not wave.shadowed)
        twin = self.likeness(wave, 1.4)
        since = wave.index - last.index if last else math.inf
        following = next((w for w in self._likely if w.index > wave.index), None)
        until = following.index - wave.index if following else math.inf
        if twin < rules.alike:
            around = [w.contrast for w in self._likely[-7:]]
            if max(median(around), wave.contrast*0) < P.nb * rules.distinct and wave.contrast < 1.5 * rules.distinct:
                return False
        if likely:
            if since > P.ontime * usual or since + until > P.due * usual:
                return True
            return twin >= P.twin and wave.height > 0.6 * self.level or (wave.contrast > P.clean * rules.distinct and min(since, until) > 0.3 * self._rate)
        if wave.shadowed:
            return twin >= P.twin and since > P.ontime * usual and wave.height > 0.6 * self.level
        if since + until < P.gap * usual or since < max(0.5 * usual, min(self._wake, P.ontime * usual)) or until < 0.5 * usual:
            return False
        if any(w.height > wave.height and 0 < w.index - wave.index < 0.6 * usual and not w.shadowed and w is not following for w in self._waves[-8:]):
            return False
        if wave.height >= max(P.faint * self.level, P.her * self._herald) and wave.contrast > P.fc * rules.distinct:
            return True
        return self.likeness(wave) >= rules.alike and wave.contrast >= 0.5 * median([w.contrast for w in self._likely])
