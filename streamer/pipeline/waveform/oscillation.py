"""Tests each epoch of an ECG for fast waves in place of beats."""

from algorithms.conditioning.filters import Conditioner
from algorithms.heart.oscillation import BAND, SECONDS, oscillation
from algorithms.jit import Floats
from algorithms.ring import RingBuffer
from algorithms.state import State
from streamer.core.events import Channel
from streamer.core.records import known
from streamer.measures.oscillation import POSITIVE

LOWEST_RATE = 40.0
"""Hz. Below this an ordinary beat is no sharper than a wave."""
LASTING = 10.0
"""Seconds. A test that has been positive for this long stays so until it has failed for as long."""


class OscillationTest:
    """It reads the raw samples, since these rhythms are often judged noisy, clipped or faint."""

    value: State[float | None]
    _filter: State[Conditioner]
    _filtered: State[RingBuffer]
    _lasting: State[bool]
    _against: State[float]
    """Seconds of tests that disagree with `_lasting`. Each that agrees takes away twice its own."""

    def __init__(self, rate: float) -> None:
        self.value = None
        self._rate = rate
        self._every = max(1, int(rate // 100))  # The filter leaves nothing that needs more.
        self._filter = Conditioner(rate, BAND, order=2)
        self._filtered = RingBuffer(round(SECONDS * rate))
        self._lasting, self._against = False, 0.0

    @property
    def is_positive(self) -> bool:
        return self._lasting or (self.value or 0.0) > POSITIVE

    def push(self, samples: Floats) -> None:
        """Take in an epoch. Missing samples hold the value before."""
        window, self.value = self._filtered, None
        window.extend(self._filter.push(samples))
        if len(window) == window.capacity and samples.min() < samples.max():
            found = oscillation(window.latest()[:: self._every], self._rate / self._every)
            self.value = known(round(found, 3))
        agrees = ((self.value or 0.0) > POSITIVE) == self._lasting
        seconds = len(samples) / self._rate
        self._against = max(0.0, self._against + (-2 * seconds if agrees else seconds))
        if round(self._against, 4) >= LASTING:
            self._lasting, self._against = not self._lasting, 0.0


def oscillation_test(channel: Channel) -> OscillationTest | None:
    rate = channel.rate or 0
    return OscillationTest(rate) if channel.kind == "ecg" and rate >= LOWEST_RATE else None
