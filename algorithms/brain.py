"""The rhythms of an EEG."""

import math

import numpy as np

from algorithms.jit import Floats

ALPHA = (8.0, 13.0)
"""Hz. The rhythm of someone awake and at ease."""
WHOLE = (4.0, 45.0)
"""Hz. The band of which `alpha_share` is a share: that of an EEG's index."""
CYCLES = (2.5, 14.0)
"""Hz. The slowest and the fastest rhythm that `rhythm` looks for."""


def alpha_share(x: Floats, rate: float) -> float:
    """The share of the power in `WHOLE` that lies in `ALPHA`. NaN if there is none.

    >>> t = np.arange(1250) / 125
    >>> round(alpha_share(np.sin(2 * np.pi * 10 * t) + np.sin(2 * np.pi * 20 * t), 125), 2)
    0.5
    """
    power, hertz = np.abs(np.fft.rfft(x - x.mean())) ** 2, np.fft.rfftfreq(len(x), 1 / rate)
    alpha, whole = (power[slice(*np.searchsorted(hertz, band))].sum() for band in (ALPHA, WHOLE))
    return float(alpha / whole) if whole > 0 else math.nan


def rhythm(x: Floats, rate: float) -> tuple[float, float]:
    """How well a filtered stretch correlates with itself a cycle later, and its chief frequency.

    Only lags after the correlation has first turned negative count: a slow drift has no cycle.

    >>> likeness, hertz = rhythm(np.sin(2 * np.pi * 5 * np.arange(500) / 125), 125)
    >>> round(likeness, 2), round(hertz)
    (0.95, 5)
    """
    size = 2 * len(x)  # Padded, so that no lag wraps round.
    power = np.abs(np.fft.rfft(x, size)) ** 2
    by_lag = np.fft.irfft(power)[: round(rate / CYCLES[0]) + 1]
    cycles = np.where(np.minimum.accumulate(by_lag) < 0, by_lag, 0)[round(rate / CYCLES[1]) :]
    likeness = cycles.max() / by_lag[0] if by_lag[0] > 0 else 0.0
    return float(likeness), float(power.argmax() * rate / size)
