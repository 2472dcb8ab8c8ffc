"""The conventional measures that are read beside the complexity index, for one window of beats.

Results are in the units of the input, and NaN where the window cannot give one.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from algorithms.jit import Floats, brief_kernel, kernel

LF = (0.04, 0.15)
HF = (0.15, 0.4)
RESAMPLE_RATE = 2.0
"""Hz. A cubic spline through the beats is read at this rate."""
SEGMENT = 128
"""Points in one of Welch's segments: 64 s, which puts the bands' edges between two bins."""
LONGEST_BRIDGE = 5.0
"""Seconds without a beat that the spline bridges. No segment spans a longer gap."""
SHORTEST_STEP = 0.05
"""Seconds. No heart beats this fast, so closer times were squeezed together, and are not the
beats' own. A spline through them swings wildly."""
MIN_COHERENCE = 0.5
MIN_SEGMENTS = 2
MIN_COHERENCE_SEGMENTS = 5
"""Over fewer, unrelated series too often reach `MIN_COHERENCE`; over one they always reach 1."""

_BIN = RESAMPLE_RATE / SEGMENT
_FIRST, _SPLIT, _END = (math.ceil(edge / _BIN) for edge in (*LF, HF[1]))
_BINS, _LF_BINS = _END - _FIRST, _SPLIT - _FIRST


@dataclass(frozen=True, slots=True)
class Variability:
    mean: float
    sd: float
    """With ddof 1. Of RR intervals, this is SDRR."""
    cv: float
    """The coefficient of variation, in %."""
    rmssd: float

    @classmethod
    def of(cls, mean: float, sd: float, rmssd: float) -> Self:
        return cls(mean, sd, 100 * sd / mean if mean > 0 else math.nan, rmssd)


@dataclass(frozen=True, slots=True)
class BandPowers:
    """In the square of the series' unit."""

    lf: float
    hf: float
    ratio: float

    @classmethod
    def of(cls, lf: float, hf: float) -> Self:
        return cls(lf, hf, lf / hf if hf > 0 else math.nan)


@dataclass(frozen=True, slots=True)
class Baroreflex:
    """Gains in interval per pressure, such as ms/mmHg, and the squared coherence behind each."""

    lf: float
    hf: float
    lf_coherence: float
    hf_coherence: float


def variability(values: ArrayLike, follows: ArrayLike | None = None) -> Variability:
    """Mean, SD, CV and RMSSD. `follows[i]` is false where beats are missing before `values[i]`;
    RMSSD takes no difference across such a place.

    >>> variability([800, 810, 700, 690], follows=[False, True, False, True]).rmssd
    10.0
    """
    x = _row(values)
    joined = np.ones(len(x), np.bool_) if follows is None else np.ascontiguousarray(follows, bool)
    if joined.shape != x.shape:
        raise ValueError("follows needs one entry for each value")
    return Variability.of(*moments(x, joined))


def pulse_pressure(systolic: ArrayLike, diastolic: ArrayLike) -> float:
    """The mean difference between the two pressures of the same beats."""
    high, low = _rows(systolic, diastolic)
    return float((high - low).sum()) / len(high) if len(high) else math.nan


def band_powers(times: ArrayLike, values: ArrayLike) -> BandPowers:
    """Welch power in the LF and HF bands, of beats at `times` in seconds.

    Segments overlap by half, are laid out from the last beat back, and are each linearly
    detrended and Hann-windowed. There is no power if two beats are under `SHORTEST_STEP` apart.
    """
    t, x = _rows(times, values)
    return BandPowers.of(*powers(spectra_of(t, x, BASIS)))


def baroreflex(times: ArrayLike, systolic: ArrayLike, intervals: ArrayLike) -> Baroreflex:
    """The modulus of the transfer function from systolic pressure to the interval, by band.

    Frequencies count by the power that pressure has at them, since a reflex shows only where it
    is driven. A band has a gain if its coherence reaches `MIN_COHERENCE`, and the gain is taken
    over the frequencies that reach it too. A delay of a beat between the series changes nothing.
    """
    t, pressure, interval = _rows(times, systolic, intervals)
    cause, effect = spectra_of(t, pressure, BASIS), spectra_of(t, interval, BASIS)
    lf, lf_coherence = _transfer(cause, effect, 0, _LF_BINS)
    hf, hf_coherence = _transfer(cause, effect, _LF_BINS, _BINS)
    return Baroreflex(lf, hf, lf_coherence, hf_coherence)


def _row(values: ArrayLike) -> Floats:
    x = np.ascontiguousarray(values, dtype=np.float64)
    if x.ndim != 1:
        raise ValueError(f"a beat series is one row of numbers, not an array of shape {x.shape}")
    return x


def _rows(*series: ArrayLike) -> list[Floats]:
    rows = [_row(values) for values in series]
    if len({len(row) for row in rows}) > 1:
        raise ValueError("the series differ in length: give each one value for every beat")
    return rows


def _basis() -> Floats:
    """Detrending, window and Fourier transform in one matrix: cosine columns, then sine columns.

    It is scaled so that a bin's squared modulus is its one-sided power.
    """
    k = np.arange(SEGMENT)
    hann = 0.5 - 0.5 * np.cos(2 * np.pi * k / SEGMENT)
    angle = 2 * np.pi * np.outer(k, np.arange(_FIRST, _END)) / SEGMENT
    basis = hann[:, None] * np.hstack((np.cos(angle), np.sin(angle)))
    ramp = k - k.mean()
    basis -= basis.mean(axis=0) + np.outer(ramp, ramp @ basis) / (ramp @ ramp)
    return np.asarray(basis * math.sqrt(2 / (SEGMENT * (hann @ hann))))


BASIS = _basis()


@brief_kernel
def moments(x: Floats, follows: NDArray[np.bool_]) -> tuple[float, float, float]:
    if len(x) < 2:
        return x[0] if len(x) else math.nan, math.nan, math.nan
    mean = x.sum() / len(x)
    squares, steps, pairs = (x[0] - mean) ** 2, 0.0, 0
    for i in range(1, len(x)):
        squares += (x[i] - mean) ** 2
        if follows[i]:
            steps += (x[i] - x[i - 1]) ** 2
            pairs += 1
    return mean, math.sqrt(squares / (len(x) - 1)), math.sqrt(steps / pairs) if pairs else math.nan


@kernel
def _curvatures(t: Floats, x: Floats) -> Floats:
    """A sixth of the natural cubic spline's second derivative at each beat (Thomas's algorithm)."""
    bend, carry = np.zeros(len(t)), np.zeros(len(t))
    for i in range(1, len(t) - 1):
        before, after = t[i] - t[i - 1], t[i + 1] - t[i]
        turn = (x[i + 1] - x[i]) / after - (x[i] - x[i - 1]) / before
        pivot = 1 / (2 * (before + after) - before * carry[i - 1])
        carry[i] = after * pivot
        bend[i] = (turn - before * bend[i - 1]) * pivot
    for i in range(len(t) - 2, 0, -1):
        bend[i] -= carry[i] * bend[i + 1]
    return bend


@kernel
def _resample(t: Floats, x: Floats) -> Floats:
    """The spline at even steps back from the last beat, less that beat's value."""
    bend = _curvatures(t, x)
    y = np.empty(int((t[-1] - t[0]) * RESAMPLE_RATE) + 1)
    i = len(t) - 2
    for k in range(len(y)):
        at = t[-1] - k / RESAMPLE_RATE
        while i > 0 and t[i] > at:
            i -= 1
        width = t[i + 1] - t[i]
        b = (at - t[i]) / width
        a = 1 - b
        sag = a * b * ((1 + a) * bend[i] + (1 + b) * bend[i + 1]) * width**2
        y[len(y) - 1 - k] = x[i] - x[-1] + b * (x[i + 1] - x[i]) - sag
    return y


@kernel
def is_increasing(t: Floats) -> bool:
    wrong = 0
    for i in range(1, len(t)):
        wrong += not 0 < t[i] - t[i - 1] < math.inf
    return not wrong


@kernel
def spectra_of(t: Floats, x: Floats, basis: Floats) -> Floats:
    """A row of Fourier coefficients for each segment, from every run of beats between long gaps."""
    if not is_increasing(t):
        raise ValueError("the times of beats must be finite and increasing")
    step = SEGMENT // 2
    covered = 0.0
    for i in range(1, len(t)):
        if t[i] - t[i - 1] < SHORTEST_STEP:
            return np.zeros((0, basis.shape[1]))
        covered += min(t[i] - t[i - 1], LONGEST_BRIDGE)
    spectra = np.zeros((int(covered * RESAMPLE_RATE) // step + 1, basis.shape[1]))
    found = first = 0
    for end in range(1, len(t) + 1):
        if end < len(t) and t[end] - t[end - 1] <= LONGEST_BRIDGE:
            continue
        if end - first > 2:
            y = _resample(t[first:end], x[first:end])
            for start in range(len(y) % step, len(y) - SEGMENT + 1, step):
                _project(y[start : start + SEGMENT], basis, spectra[found])
                found += 1
        first = end
    return spectra[:found]


@kernel
def _project(segment: Floats, basis: Floats, out: Floats) -> None:
    # Four points a pass: the loop is bound by its stores, not by its arithmetic.
    for k in range(0, SEGMENT, 4):
        a, b, c, d = segment[k], segment[k + 1], segment[k + 2], segment[k + 3]
        for j in range(len(out)):
            out[j] += (
                a * basis[k, j] + b * basis[k + 1, j] + c * basis[k + 2, j] + d * basis[k + 3, j]
            )


@brief_kernel
def powers(spectra: Floats) -> tuple[float, float]:
    if len(spectra) < MIN_SEGMENTS:
        return math.nan, math.nan
    lf = hf = 0.0
    for row in spectra:
        for j in range(_LF_BINS):
            lf += row[j] ** 2 + row[_BINS + j] ** 2
        for j in range(_LF_BINS, _BINS):
            hf += row[j] ** 2 + row[_BINS + j] ** 2
    return lf / len(spectra), hf / len(spectra)


@kernel
def _transfer(cause: Floats, effect: Floats, first: int, end: int) -> tuple[float, float]:
    """The gain and the coherence over bins `first:end`."""
    if len(cause) < MIN_COHERENCE_SEGMENTS:
        return math.nan, math.nan
    power = explained = coherent_power = coherent_cross = 0.0
    for j in range(first, end):
        pxx, pyy, pxy = 0.0, 0.0, 0j
        for s in range(len(cause)):
            x = complex(cause[s, j], cause[s, _BINS + j])
            y = complex(effect[s, j], effect[s, _BINS + j])
            pxx += x.real**2 + x.imag**2
            pyy += y.real**2 + y.imag**2
            pxy += x.conjugate() * y
        if pxx * pyy > 0:
            coherence = (pxy.real**2 + pxy.imag**2) / (pxx * pyy)
            power += pxx
            explained += pxx * coherence
            if coherence >= MIN_COHERENCE:
                coherent_power += pxx
                coherent_cross += abs(pxy)
    if not power > 0:
        return math.nan, math.nan
    coherent = explained / power >= MIN_COHERENCE and coherent_power > 0
    return coherent_cross / coherent_power if coherent else math.nan, explained / power
