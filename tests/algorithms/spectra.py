"""The spectral companions by way of scipy, and a circulation with a known baroreflex."""

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

BANDS = ((0.04, 0.15), (0.15, 0.4))
WELCH = {"fs": 2, "nperseg": 128, "detrend": "linear"}


def resampled(t, x):
    y = CubicSpline(t, x, bc_type="natural")(np.arange(t[-1], t[0], -0.5)[::-1])
    return y[len(y) % 64 :]


def naive_powers(t, x):
    f, density = signal.welch(resampled(t, x), **WELCH)
    return [density[(f >= low) & (f < high)].sum() * f[1] for low, high in BANDS]


def naive_baroreflex(t, pressure, intervals):
    x, y = resampled(t, pressure), resampled(t, intervals)
    f, power = signal.welch(x, **WELCH)
    cross, coherence = signal.csd(x, y, **WELCH)[1], signal.coherence(x, y, **WELCH)[1]
    gains = []
    for low, high in BANDS:
        band = (f >= low) & (f < high)
        used = band & (coherence >= 0.5)
        coherent = np.average(coherence[band], weights=power[band]) >= 0.5
        gains.append(np.abs(cross[used]).sum() / power[used].sum() if coherent else np.nan)
    return gains


def reflex(lf_gain, hf_gain, rng, beats=500):
    """Times, pressures and intervals in ms, which follow the pressure of the beat before."""
    waves = []
    for low, high in ((0.07, 0.12), (0.22, 0.3)):
        turns = np.outer(rng.uniform(low, high, 20), 0.85 * np.arange(beats + 1))
        waves.append(0.8 * np.sin(2 * np.pi * (turns + rng.random((20, 1)))).sum(axis=0))
    slow, fast = waves
    intervals = 850 + lf_gain * slow[:-1] + hf_gain * fast[:-1] + rng.normal(0, 5, beats)
    return np.cumsum(intervals) / 1000, 120 + slow[1:] + fast[1:], intervals
