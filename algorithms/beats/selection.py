"""Which waves are beats. Each is judged once, among its neighbours of the last seconds."""

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np

from algorithms.jit import Floats


@dataclass(slots=True, eq=False)
class Wave:
    """A peak of a detector's feature: a beat, or a T wave, a dicrotic wave, noise."""

    index: int
    offset: float
    """From `index` to the fiducial point, in samples."""
    height: float
    floor: float
    """The feature's typical size around the wave."""
    shape: Floats
    upward: bool = True
    top: float = math.nan
    foot: float = math.nan


@dataclass(frozen=True, slots=True)
class Rules:
    clear: float
    faint: float
    shadow: float
    contrast: float
    alike: float = 0.9


@dataclass(frozen=True, slots=True)
class Verdict:
    likeness: float
    size: float
    contrast: float


SLOWEST = 2.5


def judge(
    wave: Wave, waves: list[Wave], last: Wave | None, rate: float, rules: Rules
) -> Verdict | None:
    shadow = rules.shadow * rate
    at = waves.index(wave)
    for other in waves[max(at - 2, 0) : at + 3]:
        if abs(other.index - wave.index) < shadow and wave.height < 0.3 * other.height:
            return None
    span = (waves[-1].index - waves[0].index) / rate
    heights = sorted((w.height for w in waves), reverse=True)
    tall = heights[min(int(span / SLOWEST), len(heights) - 1)]
    big = [w for w in waves if w.height >= rules.clear * tall]
    sure = [big[0]] + [
        b for a, b in pairwise(big) if b.index - a.index > shadow or b.height > 0.6 * a.height
    ]
    level = median([w.height for w in sure])
    size = wave.height / level
    others = [w for w in sure if w is not wave]
    likeness = 0.0
    if others:
        scores = np.sort(np.array([w.shape for w in others]) @ wave.shape)
        likeness = float(scores[-min(2, len(scores))])
    contrast = wave.height / median([w.floor for w in waves])
    if level / median([w.floor for w in waves]) < rules.contrast and likeness < 0.97:
        return None
    usual = median([b.index - a.index for a, b in pairwise(sure)]) if len(sure) > 1 else rate
    ahead = [w for w in waves[at + 1 :]]
    following = next((w for w in ahead if w.height >= rules.clear * level), None)
    since = wave.index - last.index if last else math.inf
    until = following.index - wave.index if following else math.inf
    if last and since < shadow and wave.height < 0.6 * last.height and likeness < rules.alike:
        return None
    due = since + until > 1.5 * usual
    if size >= rules.clear:
        beat = due or likeness >= rules.alike or size > 0.7
    else:
        rivals = [w for w in ahead if w.index - wave.index < min(until - shadow, 0.6 * usual)]
        beat = (
            due
            and since > max(shadow, 0.5 * usual)
            and until > shadow
            and all(w.height < wave.height for w in rivals)
            and (size >= rules.faint or likeness >= rules.alike)
        )
    return Verdict(likeness, size, contrast) if beat else None
