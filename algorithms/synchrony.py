"""Complexity synchronization: how alike channels' δ series are, and how alike chance makes them."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from algorithms.jit import Floats


@dataclass(frozen=True, slots=True)
class Correlations:
    r: Floats
    chance: Floats
    mean: float
    mean_chance: float


def synchrony(deltas: ArrayLike, alpha: float = 0.05) -> Correlations:
    x = np.asarray(deltas, dtype=np.float64)
    n = x.shape[1]
    pairs = np.triu_indices(len(x), 1)
    known = np.isfinite(x).astype(float)
    with np.errstate(all="ignore"):
        z = np.where(known, x - np.nansum(x, 1, keepdims=True) / known.sum(1, keepdims=True), 0)
        z /= np.linalg.norm(z, axis=1, keepdims=True)
        r = np.where(known @ known.T >= n / 2, z @ z.T, np.nan)[pairs]
        power = np.abs(np.fft.fft(z)) ** 2 / n
    variance = (power @ power.T)[pairs]
    quantile = NormalDist().inv_cdf(1 - alpha)
    ok = np.isfinite(r)
    chance = np.where(ok, np.minimum(quantile * np.sqrt(variance), 1), np.nan)
    if not ok.any():
        return Correlations(r, chance, np.nan, np.nan)
    return Correlations(
        r, chance, float(r[ok].mean()), float(np.linalg.norm(chance[ok]) / ok.sum())
    )
