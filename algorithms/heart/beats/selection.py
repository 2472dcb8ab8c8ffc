"""Which waves are beats. Each is judged once, among the waves before it and just after it.

Every rule compares a wave with its neighbours, so none depends on gain, offset or rate.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np

from algorithms.jit import Floats

# Heights, as shares of a beat's. P, T and dicrotic waves seldom reach the first.
_CLEAR, _WEAK, _SMALL, _FAINT = 1 / 3, 0.25, 0.15, 0.1
# Contrasts. The peaks of Gaussian noise typically have 2.3, and seldom more than 4.
_NOISE, _DISTINCT, _STARK = 2.8, 4.0, 8.0
# Correlations between shapes.
_SIMILAR, _SAME = 0.9, 0.95
_SAME_HEIGHT = 1.4  # Breathing changes the height of one form of beat by less than this factor.
# Shares of the usual interval.
_ON_TIME, _ROOM, _GAP = 0.8, 1.3, 1.5
# Seconds.
_SLOWEST = 3.0  # Over many seconds, a heart beats at least this often.
_CROWDED = 0.28  # Only a tachycardia brings beats closer, and it repeats one form.
_T_WAVE_END = (
    0.45  # To the end of the T wave at 60 a minute. It goes with the interval's root (Bazett).
)
_RECENT = 15  # The waves that say whether the signal is noise at present.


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
    """Whether a much stronger wave is so near that this one may be a part of that beat."""
    shape: Floats
    p_height: float = 0.0
    """The feature's height just before the wave: for a QRS complex, that of its P wave."""
    upward: bool = True
    lean: int = 0
    """1 if the signal around it rises much faster than it falls, -1 if the reverse."""
    systolic: float | None = None
    diastolic: float | None = None


def _beat_height(waves: list[Wave], rate: float) -> float:
    """A height that only beats reach so often. A few artefacts or a pause do not move it."""
    if not waves:
        return 0.0
    heights = sorted([wave.height for wave in waves], reverse=True)
    rank = int((waves[-1].index - waves[0].index) / rate / _SLOWEST)
    return heights[min(rank, len(heights) - 1)]


class Neighbourhood:
    """The waves around one that is to be judged, and what they say of the beats there.

    A first pass picks the likely beats by height and contrast alone. They give the usual height,
    interval and shapes. No earlier verdict enters these, so a mistake cannot perpetuate itself.
    """

    def __init__(self, waves: list[Wave], rate: float) -> None:
        self._rate = rate
        self._free = free = [wave for wave in waves if not wave.shadowed] or waves
        tall = _beat_height(free, rate)
        # A long burst of noise is tall, but not distinct.
        distinct = [wave for wave in free if wave.contrast >= _DISTINCT]
        tall = min(tall, _beat_height(distinct, rate) or tall)
        p_heights = sorted([wave.p_height for wave in free if wave.height >= _CLEAR * tall])
        self._p_height = p_heights[len(p_heights) // 4]

        # Small distinct waves count too: they are the normal beats between tall ectopic ones.
        clear, small = _CLEAR * tall, max(_SMALL * tall, 2 * self._p_height)
        self._likely: list[Wave] = []
        t_wave_ends = -math.inf
        for wave in free:
            if wave.height >= clear or (
                wave.height >= small and wave.contrast >= _DISTINCT and wave.index > t_wave_ends
            ):
                self._likely.append(wave)
                t_wave_ends = wave.index + _T_WAVE_END * rate

        self.height = median([wave.height for wave in self._likely])
        intervals = [b.index - a.index for a, b in pairwise(self._likely)]
        self._interval = median(intervals) if intervals else rate
        self._shapes = np.array([wave.shape for wave in self._likely])

    def likeness(self, wave: Wave, spread: float = math.inf) -> float:
        """The second best correlation with a likely beat within a factor of `spread` in height.

        The best of many could be luck.
        """
        low, high = wave.height / spread, wave.height * spread
        pairs = zip(self._likely, (self._shapes @ wave.shape).tolist(), strict=True)
        scores = sorted(
            [r for other, r in pairs if other is not wave and low < other.height < high]
        )
        return float(scores[-min(2, len(scores))]) if scores else 0.0

    def is_beat(self, wave: Wave, last: Wave | None) -> bool:
        """The verdict on `wave`, where `last` is the beat before it."""
        following = next((other for other in self._likely if other.index > wave.index), None)
        since = wave.index - last.index if last else math.inf
        until = following.index - wave.index if following else math.inf
        recurs = self._recurs(wave)
        if not recurs and wave.contrast < _STARK and self._is_noise():
            return False
        if last and since < _CROWDED * self._rate and wave.shape @ last.shape < _SIMILAR:
            return recurs and not self._recurs(last) and wave.height > last.height / 2
        if following and until < _CROWDED * self._rate and not recurs and self._recurs(following):
            return False

        on_time = since > _ON_TIME * self._interval
        ordinary = recurs and wave.height * _SAME_HEIGHT**2 > self.height
        if wave in self._likely or (wave.height >= _CLEAR * self.height and not wave.shadowed):
            # An extra wave inside one ordinary interval is noise unless it shows otherwise.
            has_room = on_time or since + until > _ROOM * self._interval
            return has_room or ordinary or wave.contrast >= _STARK
        return (on_time and ordinary) or self._fills_gap(wave, since, until)

    def _recurs(self, wave: Wave) -> bool:
        return self.likeness(wave, _SAME_HEIGHT) >= _SAME

    def _is_noise(self) -> bool:
        """Whether the latest waves hardly stand out, or do so a little and none recurs."""
        recent = self._likely[-_RECENT:]
        standing = median([wave.contrast for wave in recent])
        return standing < _NOISE or (standing < _DISTINCT and not any(map(self._recurs, recent)))

    def _fills_gap(self, wave: Wave, since: float, until: float) -> bool:
        """Whether a low wave is a beat that the rhythm lacks: other methods' search back."""
        t_wave = _T_WAVE_END * math.sqrt(self._interval * self._rate)
        if since + until < _GAP * self._interval or since < t_wave:
            return False
        margin = min(self._interval / 2, _T_WAVE_END * self._rate)
        rivals = (other for other in self._free if 0 < other.index - wave.index < margin)
        if any(other.height > wave.height for other in rivals):
            return False
        size = wave.height / self.height
        if size >= _WEAK and wave.contrast >= _DISTINCT / 2:
            return True
        # A blocked P wave is no higher than the conducted ones.
        if size >= _FAINT and wave.height >= 1.5 * self._p_height and wave.contrast >= _DISTINCT:
            return True
        # When the gain drops, a beat keeps its shape, and the noise shrinks with it.
        usual_contrast = median([other.contrast for other in self._likely])
        return wave.contrast >= usual_contrast / 2 and self.likeness(wave) >= _SIMILAR
