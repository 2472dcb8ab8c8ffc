"""Tests each epoch of an EEG for a rhythm that is much louder than the channel usually is."""

import math
from bisect import bisect_right
from collections import deque

import numpy as np

from algorithms.brain import ALPHA, rhythm
from algorithms.conditioning.filters import Conditioner
from algorithms.conditioning.quality import LEARNING_SECONDS
from algorithms.jit import Floats
from algorithms.ring import RingBuffer
from algorithms.state import State
from streamer.core.events import Channel
from streamer.core.records import Quality
from streamer.pipeline.meter import INSTANT

BAND = (3.0, 10.0)
"""Hz. Blinks and movement lie mostly below it, and muscle above. Its edges are gentle."""
SECONDS = 4.0
USUAL_SECONDS = 480.0
"""The usual amplitude is the median of this long, which the tail kept for a restart must cover."""
LOUD = 2.5
"""Times the usual amplitude. From the alpha band up it is twice this, since closing the eyes makes
a loud rhythm there."""
RHYTHMIC = 0.3
"""The least correlation with itself a cycle later. Noise in this band seldom reaches it."""
LOWEST_RATE = 40.0
_REMEMBERED = 1000
"""Loud epochs by which a channel may run ahead of those that it is counted with."""


def is_loud_rhythm(loudness: float, likeness: float, hertz: float) -> bool:
    return likeness > RHYTHMIC and loudness > LOUD * (2 if hertz >= ALPHA[0] else 1)


class LoudRhythmTest:
    """It reads the raw samples, since the judge leaves out what is loud."""

    loudness: State[float | None]
    hertz: State[float | None]
    """Of the latest window, if that is loud and rhythmic."""
    _filter: State[Conditioner]
    _filtered: State[RingBuffer]
    _amplitudes: State[RingBuffer]
    """One for each epoch: 0 where there was no signal."""
    _found: State[deque[float]]
    """The ends of the latest windows that had a loud rhythm."""

    def __init__(self, rate: float, epoch: int) -> None:
        self.loudness = self.hertz = None
        self._rate, self._seconds = rate, epoch / rate
        self._filter = Conditioner(rate, BAND, order=2)
        self._filtered = RingBuffer(round(SECONDS * rate))
        self._amplitudes = RingBuffer(math.ceil(USUAL_SECONDS / self._seconds))
        self._found = deque(maxlen=_REMEMBERED)

    def push(self, t: float, samples: Floats, verdict: Quality) -> None:
        """Take in the epoch that ends at `t`."""
        window, self.loudness, self.hertz = self._filtered, None, None
        window.extend(self._filter.push(samples))
        if verdict in ("flat", "gap"):
            window.clear()
        x, before = window.latest(), self._amplitudes.latest()
        amplitude = math.sqrt(np.square(x).mean()) if len(x) == window.capacity else 0.0
        before = before[before > 0]
        self._amplitudes.extend(np.array([amplitude]))
        if not amplitude or len(before) * self._seconds < LEARNING_SECONDS:
            return
        before.partition(middle := len(before) // 2)
        self.loudness = round(amplitude / float(before[middle]), 2)
        if self.loudness > LOUD:
            likeness, hertz = rhythm(x, self._rate)
            if is_loud_rhythm(self.loudness, likeness, hertz):
                self.hertz = round(hertz, 2)
                self._found.append(t)

    def was_found(self, t: float) -> bool:
        """Whether the last window that had ended by `t` had a loud rhythm."""
        count = bisect_right(self._found, t + INSTANT)
        return bool(count) and t - self._found[count - 1] < self._seconds - INSTANT

    def measures(self) -> dict[str, float | None]:
        """`rhythmic_channels` counts only this channel, until the subject's others are added."""
        count = None if self.loudness is None else float(self.hertz is not None)
        return {"loudness": self.loudness, "loud_rhythm": self.hertz, "rhythmic_channels": count}


def loud_rhythm_test(channel: Channel, epoch: int) -> LoudRhythmTest | None:
    rate = channel.rate or 0
    return LoudRhythmTest(rate, epoch) if channel.kind == "eeg" and rate >= LOWEST_RATE else None
