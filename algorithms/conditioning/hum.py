"""Finds mains hum in a waveform that arrives in epochs, and removes it."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from algorithms.conditioning.filters import Band, Conditioner
from algorithms.jit import Floats, kernel
from algorithms.ring import RingBuffer
from algorithms.state import State

MAINS = (50.0, 60.0)
HARMONICS = (1, 2, 3)
EVIDENCE = ((1, 300.0), (2, 50.0), (4, 15.0), (8, 6.0))
"""Hum is a line that, throughout so many seconds, has so many times the power of the spectrum
beside it. Each pair is strict enough that noise all but never passes."""
LEAST_SHARE = 0.0025
"""Hum with less of the power that passes the band filter is left alone. Its RMS is then under a
quarter of the tolerance of sample entropy."""
HALF_WIDTH = 2.0
"""Hz on either side of a line, at which its band-stop is 3 dB down. At 0.2 Hz it is 80 dB down."""
MOST_LEFT = 0.1
"""Hum could not be removed if a line near the mains still has this share of the power."""

_ORDER = 4
_CONTEXT_SECONDS = 3.0
_SETTLING_SECONDS = 2.0
_LOWEST_ALIAS = 30.0
"""Hz. Where a low rate folds the mains below this, it cannot be told from the body's rhythms."""
_HARMONIC_POWER = 0.05
"""The share of a line's power that each harmonic is taken to have. At a low rate they can fold
into the pass band, and matter although the line itself does not."""
_ON, _BELOW, _ABOVE = slice(7, 10), slice(0, 5), slice(12, 17)
_OFFSETS = np.arange(-8, 9)
"""Hz around a line. The slices above pick those within 1 Hz, and those 4 to 8 Hz to each side."""
_STANDS_OUT = 10.0
"""Times the power beside it, from which a peak counts as a line once hum has been found."""

_Waves = NDArray[np.complex128]


def alias(hertz: float, rate: float) -> float:
    """The frequency at which a line appears in samples taken at `rate`."""
    return abs(hertz - rate * round(hertz / rate))


def can_hold_hum(rate: float) -> bool:
    return any(alias(mains, rate) >= _LOWEST_ALIAS for mains in MAINS)


@lru_cache(maxsize=64)
def _hann(size: int) -> Floats:
    return np.sin(np.pi * np.arange(size) / size) ** 2


def _power(x: Floats, padding: int = 1) -> Floats:
    """The spectrum under a Hann window, in arbitrary units."""
    spectrum = np.fft.rfft((x - x.sum() / len(x)) * _hann(len(x)), padding * len(x))
    return np.asarray(spectrum.real**2 + spectrum.imag**2)


def _bins_around(lines: list[float], rate: float) -> NDArray[np.intp]:
    """For each line, its `_OFFSETS` as bins of a second's spectrum.

    Where one would lie beyond half the rate, the bin as far below the line stands in for it.
    """
    size = round(rate)
    centres = np.round(np.array(lines) * size / rate).astype(np.intp).clip(max=size // 2)[:, None]
    return np.where(centres + _OFFSETS > size // 2, centres - _OFFSETS, centres + _OFFSETS)


def _beside(around: Floats) -> Floats:
    """The mean power on the stronger side of each line, so that a slope is no line."""
    return np.asarray(np.maximum(around[:, _BELOW].mean(axis=1), around[:, _ABOVE].mean(axis=1)))


@kernel
def _has_peak(spectrum: _Waves, bins: NDArray[np.intp], ratio: float) -> bool:
    """Whether any line has `ratio` times the power beside it. Most seconds need only this test."""
    for line in bins:
        around = spectrum[line].real ** 2 + spectrum[line].imag ** 2
        if around[_ON].max() > ratio * max(around[_BELOW].mean(), around[_ABOVE].mean()):
            return True
    return False


def _passed(hertz: float, rate: float, band: Band) -> float:
    """The share of a line's power that passes a `Conditioner` with this band."""
    (low, high), share = band, 1.0
    warped = math.tan(math.pi * max(hertz, 1e-3) / rate)
    if low:
        share /= 1 + (math.tan(math.pi * low / rate) / warped) ** (2 * _ORDER)
    if high and high < rate / 2:
        share /= 1 + (warped / math.tan(math.pi * high / rate)) ** (2 * _ORDER)
    return share


class HumFinder:
    """Looks for 50 or 60 Hz, or a harmonic, in the latest second. It remembers ten seconds."""

    _recent: State[RingBuffer]
    _held: State[Floats]
    """For how many seconds each line has kept each ratio."""

    def __init__(self, rate: float, band: Band) -> None:
        self._rate, self._band, self._second = rate, band, round(rate)
        self._lines = [
            (mains, alias(k * mains, rate))
            for mains in MAINS
            for k in HARMONICS
            if (k == 1 or k * mains < rate / 2) and alias(k * mains, rate) >= _LOWEST_ALIAS
        ]
        self._bins = _bins_around([hertz for _, hertz in self._lines], rate)
        self._passing = [
            _passed(hertz, rate, band)
            + _HARMONIC_POWER
            * sum(_passed(alias(k * mains, rate), rate, band) for k in HARMONICS[1:])
            for mains, hertz in self._lines
        ]
        self._recent = RingBuffer(round(_CONTEXT_SECONDS * rate))
        self._seconds, self._ratios = np.array(EVIDENCE).T[:, :, None]
        self._held = np.zeros((len(EVIDENCE), len(self._lines)))

    def restart(self) -> None:
        """The next epoch does not follow on from the last."""
        self._recent.clear()
        self._held[:] = 0

    def push(self, epoch: Floats) -> float | None:
        """The mains frequency, if there is hum that would change the channel's numbers."""
        self._recent.extend(epoch)
        x = self._recent.latest(self._second)
        if len(x) < self._second:
            return None
        if not _has_peak(np.fft.rfft(x * _hann(len(x))), self._bins, EVIDENCE[-1][1]):
            self._held.fill(0)
            return None
        around = _power(x)[self._bins]
        keeps = around[:, _ON].max(axis=1) > self._ratios * _beside(around)
        step = min(1.0, len(epoch) / self._rate)
        self._held = np.where(keeps, np.maximum(self._held + step, 1), 0)
        found = (self._held > self._seconds - 0.1).any(axis=0)
        if not found.any():
            return None
        variances = around[:, _ON].sum(axis=1) * 16 / (3 * len(x) ** 2)  # Parseval, under Hann.
        passing = found * variances * self._passing
        total = Conditioner(self._rate, self._band).push(self._recent.latest()).var()
        # What was found first may be a harmonic of the other mains, folded to near this one.
        excess = around[:, _ON].max(axis=1) - self._ratios[-1] * _beside(around)
        strongest, _ = self._lines[excess.argmax()]
        return strongest if passing.sum() > LEAST_SHARE * total else None


class HumFilter:
    """Removes one mains frequency with its harmonics, and says whether that has worked.

    Each line gets a band-stop. A harmonic that a low rate folds into the pass band is fitted and
    subtracted instead, since a band-stop there would take too much of the signal with it.
    """

    _recent: State[RingBuffer]
    _output: State[RingBuffer]
    _state: State[Floats | None]
    _offset: State[float]

    def __init__(self, rate: float, band: Band, mains: float, epoch: int) -> None:
        self._rate, self._mains = rate, mains
        top = min(band[1] or math.inf, mains) + HALF_WIDTH
        lines = {k: alias(k * mains, rate) for k in HARMONICS}
        self._stopped = stopped = [k for k, hertz in lines.items() if k == 1 or hertz > top]
        self._folded = [k for k, hertz in lines.items() if k not in stopped and hertz > 1]
        self._sections = np.vstack([_band_stop(lines[k], rate) for k in stopped])
        self._bins = _bins_around([lines[k] for k in stopped], rate)
        self._recent = RingBuffer(max(epoch, round(_CONTEXT_SECONDS * rate)))
        self._output = RingBuffer(round(rate))
        self._state = None
        self._offset = 0.0

    def restart(self) -> None:
        """The next epoch does not follow on from the last."""
        self._state = None
        self._recent.clear()
        self._output.clear()

    def push(self, epoch: Floats) -> Floats:
        """The epoch without the hum."""
        from scipy.signal import sosfilt

        self._recent.extend(epoch)
        if self._folded:
            epoch = epoch - self._folded_harmonics(len(epoch))
        if self._state is None:
            self._state = self._settled(epoch)
        clean, self._state = sosfilt(self._sections, epoch - self._offset, zi=self._state)
        return np.asarray(clean + self._offset)

    def is_left_in(self, filtered: Floats) -> bool:
        """Whether hum remains in the epoch after the band filter, as when it is far off 50 Hz."""
        self._output.extend(filtered)
        if len(self._output) < self._output.capacity:
            return False
        power = _power(self._output.latest())
        around = power[self._bins]
        near = around[:, _BELOW.stop : _ABOVE.start]
        is_line = near.max(axis=1) > _STANDS_OUT * _beside(around)
        return bool(near[is_line].sum() > MOST_LEFT * power.sum())

    def _settled(self, epoch: Floats) -> Floats:
        """The state after the hum as it would have been before `epoch`, so that nothing rings."""
        from scipy.signal import sosfilt

        before = round(_SETTLING_SECONDS * self._rate)
        cycles = self._frequency(epoch) / self._rate * np.arange(-before, len(epoch))
        shapes = np.exp(2j * np.pi * np.outer(self._stopped, cycles))
        hum = (_amounts(epoch, shapes[:, before:]) @ shapes).real
        self._offset = float(epoch[0] - hum[before])
        at_rest = np.zeros((len(self._sections), 2))
        return np.asarray(sosfilt(self._sections, hum[:before], zi=at_rest)[1])

    def _frequency(self, x: Floats) -> float:
        """The exact frequency of the mains, from the peak of a finely spaced spectrum."""
        padding, seen = 16, alias(self._mains, self._rate)
        level, step = np.log(_power(x, padding) + 1e-300), self._rate / (padding * len(x))
        first = max(1, round((seen - HALF_WIDTH) / step))
        last = min(len(level) - 2, round((seen + HALF_WIDTH) / step))
        peak = first + int(level[first : last + 1].argmax())
        before, on, after = level[peak - 1 : peak + 2]
        bend = before - 2 * on + after
        found = step * (peak + (np.clip((before - after) / (2 * bend), -1, 1) if bend < 0 else 0))
        return float(found if self._mains < self._rate / 2 else self._rate - found)

    def _folded_harmonics(self, size: int) -> Floats:
        """Those in the latest `size` samples that stand out, and are weaker than the mains.

        They follow the size and the phase of the mains itself, which is far easier to measure.
        """
        x = self._recent.latest()
        hertz, power = self._frequency(x), _power(x)
        carrier = np.exp(2j * np.pi * hertz / self._rate * np.arange(len(x)))
        slow = legvander(np.linspace(-1, 1, len(x)), round(2 * len(x) / self._rate)).T * carrier
        mains = _amounts(x, slow) @ slow
        shapes = np.abs(mains) * np.exp(1j * np.outer(self._folded, np.angle(mains)))
        frequencies, total = np.fft.rfftfreq(len(x), 1 / self._rate), np.zeros(size)
        for k, amount, shape in zip(self._folded, _amounts(x, shapes), shapes, strict=True):
            away = np.abs(frequencies - alias(k * hertz, self._rate))
            usual = np.median(power[away <= max(4 * HALF_WIDTH, away.min())])
            if power[away.argmin()] > _STANDS_OUT * usual and abs(amount) < 1:
                total += (amount * shape[-size:]).real
        return total


def _band_stop(hertz: float, rate: float) -> Floats:
    """Butterworth sections, with the upper edge placed so that the null is on the line."""
    from scipy.signal import butter

    low = hertz - HALF_WIDTH
    if hertz > rate / 2 - HALF_WIDTH / 4:
        return np.asarray(butter(_ORDER, low, "lowpass", fs=rate, output="sos"))
    warped = math.tan(math.pi * hertz / rate) ** 2 / math.tan(math.pi * low / rate)
    high = math.atan(warped) * rate / math.pi
    return np.asarray(butter(_ORDER, (low, high), "bandstop", fs=rate, output="sos"))


def _amounts(x: Floats, shapes: _Waves) -> _Waves:
    """The complex factors for which the real part of the sum of `shapes` fits `x` best."""
    taper = _hann(len(x)) ** 0.25  # It keeps slow waves from leaking into the fit.
    basis = np.concatenate((shapes.real, -shapes.imag)) * taper
    found = np.linalg.lstsq(basis @ basis.T, basis @ ((x - x.mean()) * taper), rcond=1e-6)[0]
    return np.asarray(found[: len(shapes)] + 1j * found[len(shapes) :])
