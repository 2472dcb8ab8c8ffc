"""Causal filters and decimation for a signal that arrives in pieces."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from algorithms.jit import Floats, kernel
from algorithms.state import State

Band = tuple[float | None, float | None]

_NOTCH_WIDTH = 2.0  # Hz at -3 dB: wider than the mains ever drifts.
_NOTCH_HARMONICS = (1, 2, 3)
_ALIAS_ORDER = 10
_ALIAS_REJECTION = 60.0  # dB, from the decimated signal's Nyquist frequency upwards.
_NEGLIGIBLE = 1e-150  # Left to decay further, a state turns subnormal and many times slower.


class Conditioner:
    """Band-pass, mains notch and decimation, with the same output however the input is cut.

    `band` holds the -3 dB edges in Hz of a Butterworth high-pass and low-pass of `order` each;
    None leaves that side open. `notch` is the mains frequency, which goes with its second and
    third harmonics. An upper edge or a notch that `rate` cannot represent is left out. The output
    is every `decimate`-th sample, starting with sample `phase`, after an anti-aliasing filter.

    The filters start as if the first sample had always been there, so an offset causes no step.

    >>> Conditioner(250, band=(0.7, 40), decimate=2).push([900.0] * 6)
    array([0., 0., 0.])
    """

    _state: State[Floats]
    _offset: State[float | None]
    _skip: State[int]

    def __init__(
        self,
        rate: float,
        band: Band = (None, None),
        notch: float | None = None,
        decimate: int = 1,
        phase: int = 0,
        order: int = 4,
    ) -> None:
        low, high = band
        if not 0 < rate < math.inf:
            raise ValueError(f"the rate must be a positive number of Hz, not {rate}")
        if any(hertz is not None and not hertz > 0 for hertz in (low, high, notch)):
            raise ValueError("filter frequencies must be above 0 Hz; use None for no filter")
        if decimate < 1 or not 0 <= phase < decimate:
            raise ValueError("decimate must be 1 or more, and phase from 0 to decimate - 1")
        if order < 1:
            raise ValueError(f"the order must be 1 or more, not {order}")
        top = min(high or math.inf, rate / decimate / 2)
        if low is not None and low >= top:
            raise ValueError(f"a band from {low:g} Hz passes nothing: start it below {top:g} Hz")
        self.rate = rate / decimate
        """Of the output."""
        self._sections = _design(rate, low, high, notch, decimate, order).copy()
        self._state = np.zeros((len(self._sections), 2))
        self._keeps_offset = low is None
        self._offset = None
        self._decimate = decimate
        self._skip = phase

    def push(self, samples: ArrayLike) -> Floats:
        """The output for these samples, which must be finite."""
        x = as_signal(samples)
        if len(self._sections) == 0 or len(x) == 0:
            return x.copy()
        if self._offset is None:
            self._offset = float(x[0])
        y = _cascade(self._sections, self._state, x, self._offset, self._skip, self._decimate)
        self._skip = (self._skip - len(x)) % self._decimate
        if self._keeps_offset:
            y += self._offset
        return y


def as_signal(samples: ArrayLike) -> Floats:
    """The samples as the kernels take them. One NaN would stay in a filter's state for good."""
    x = np.ascontiguousarray(samples, dtype=np.float64)
    if x.ndim != 1 or not _all_finite(x):
        raise ValueError("samples must be a row of finite numbers; start afresh after a gap")
    return x


@lru_cache(maxsize=64)
def _design(
    rate: float,
    low: float | None,
    high: float | None,
    notch: float | None,
    decimate: int,
    order: int,
) -> Floats:
    """Second-order sections in scipy's layout. Each but the high-pass has a gain of 1 at 0 Hz."""
    sections = [np.empty((0, 6))]
    if low is None and high is None and notch is None and decimate == 1:
        return sections[0]
    from scipy import signal

    if low is not None:
        sections.append(signal.butter(order, low, "highpass", fs=rate, output="sos"))
    if high is not None and high < rate / 2:
        sections.append(signal.butter(order, high, "lowpass", fs=rate, output="sos"))
    if notch is not None:
        for hum in (notch * k for k in _NOTCH_HARMONICS if notch * k < rate / 2):
            sections.append(np.concatenate(signal.iirnotch(hum, hum / _NOTCH_WIDTH, fs=rate)))
    if decimate > 1:
        sections.append(signal.cheby2(_ALIAS_ORDER, _ALIAS_REJECTION, 1 / decimate, output="sos"))
    return np.vstack(sections)


@kernel
def _all_finite(x: Floats) -> bool:
    finite = True
    for value in x:
        finite &= math.isfinite(value)
    return finite


@kernel
def _cascade(
    sections: Floats, state: Floats, x: Floats, offset: float, skip: int, decimate: int
) -> Floats:
    """Transposed direct form II, keeping outputs `skip`, `skip + decimate` and so on."""
    y = np.empty((len(x) - skip + decimate - 1) // decimate)
    kept = 0
    for i in range(len(x)):
        value = x[i] - offset
        for s in range(len(sections)):
            out = sections[s, 0] * value + state[s, 0]
            if abs(out) < _NEGLIGIBLE:
                out = 0.0
            state[s, 0] = sections[s, 1] * value - sections[s, 4] * out + state[s, 1]
            state[s, 1] = sections[s, 2] * value - sections[s, 5] * out
            value = out
        if i == skip + kept * decimate:
            y[kept] = value
            kept += 1
    return y
