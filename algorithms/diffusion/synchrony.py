"""Complexity synchronization: how alike channels' δ series are, and how alike chance makes them.

δ comes from overlapping windows, so 120 points may hold only ten independent values, and a
textbook p-value would call many unrelated pairs synchronized. The chance level comes
from time-shifted copies instead. A span has too few distinct shifts for their upper tail to be
read off directly, so only their variance is taken, and turned into the number of independent
values that would give it (Bartlett's formula, by way of the spectra).
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike, NDArray

from algorithms.jit import Floats

MIN_SHARED = 0.5
"""The share of the grid on which both channels of a pair must have a δ."""
MIN_POINTS = 8
_ROUNDING = 1e-10  # A share of a series' variance below which a part of it counts as constant.


@dataclass(frozen=True, slots=True)
class Correlations:
    """Channels are synchronized where a correlation exceeds its chance level."""

    r: Floats
    """Pearson's, for each pair in the order of ``itertools.combinations``; NaN if there is none."""
    chance: Floats
    """The correlation that unrelated series like these exceed with probability `alpha`."""
    mean: float
    """Over the pairs that have a correlation."""
    mean_chance: float


def synchrony(deltas: ArrayLike, alpha: float = 0.05) -> Correlations:
    """Correlate the rows of `deltas`: a channel each, on one even grid of times, NaN for no δ.

    The grid should span ten δ windows or more, with about ten points in a window.
    """
    x = np.asarray(deltas, dtype=np.float64)
    if x.ndim != 2:
        raise ValueError(f"give a row of δ for each channel, not an array of shape {x.shape}")
    if not 0 < alpha < 0.5:
        raise ValueError(f"alpha must be above 0 and below 0.5, not {alpha}")
    pairs = np.triu_indices(len(x), 1)
    points = x.shape[1]
    known = np.isfinite(x).astype(np.float64)
    shared = known @ known.T
    z = _standardised(x)
    r = _pearson(z, known, shared)
    r[shared < max(MIN_SHARED * points, MIN_POINTS)] = np.nan
    np.fill_diagonal(r, np.nan)
    valid = np.isfinite(r)
    if not valid.any():
        return Correlations(r[pairs], r[pairs], math.nan, math.nan)

    power, mirrored = _spectra(z, known)
    thinning = np.where(valid, points / np.maximum(shared, 1), 0.0)
    low, high = power @ power.T * thinning, mirrored @ mirrored.T * thinning
    chance = np.where(valid, np.interp(np.sqrt((low + high) / 2), *_critical(alpha)), np.nan)
    if valid[pairs].sum() == 1:
        mean_chance = float(chance[valid][0])
    else:
        # The tail of a mean over few pairs is heavier than its moments say: take the larger.
        mean_chance = _chance_of_mean(np.maximum(low, high), mirrored, alpha)
    return Correlations(r[pairs], chance[pairs], float(r[valid].mean()), mean_chance)


def _standardised(x: Floats) -> Floats:
    """Rows with a mean of 0 and a length of 1. Missing values, and constant rows, are zeros."""
    z = np.zeros_like(x)
    for row, out in zip(x, z, strict=True):
        known = np.isfinite(row)
        values = row[known]
        if (values != values[:1]).any():
            values -= values.sum() / len(values)
            out[known] = values / math.sqrt(values @ values)
    return z


def _pearson(z: Floats, known: Floats, shared: Floats) -> Floats:
    """The matrix of correlations, each over the points that both rows have."""
    sums = z @ known.T
    means = sums / np.maximum(shared, 1)
    squares = z**2 @ known.T - sums * means
    squares[squares < _ROUNDING] = np.nan
    return np.asarray(np.clip((z @ z.T - sums * means.T) / np.sqrt(squares * squares.T), -1, 1))


def _spectra(z: Floats, known: Floats) -> tuple[Floats, Floats]:
    """Each row's share of power by frequency: as it is, and continued by its mirror image.

    By Parseval's theorem, the dot product of two is the variance of their rows' correlation over
    all circular shifts. But a drifting row jumps where its ends are joined, and so looks less
    smooth than it is. Its mirror image joins without a jump, and errs the other way, for it puts
    every row's waves in phase. Holes are bridged: as zeros they would be jumps too.
    """
    z = z.copy()
    grid = np.arange(z.shape[1])
    for i in np.flatnonzero(~known.all(axis=1) & known.any(axis=1)):
        present = np.flatnonzero(known[i])
        z[i] = np.interp(grid, present, z[i, present], left=0, right=0)
    return _shares(np.fft.fft(z)), _shares(np.fft.rfft(np.hstack((z, z[:, ::-1]))))


def _shares(coefficients: NDArray[np.complex128]) -> Floats:
    power = np.abs(coefficients[:, 1:]) ** 2
    return np.asarray(power / np.maximum(power.sum(axis=1, keepdims=True), _ROUNDING))


@lru_cache(maxsize=8)
def _critical(alpha: float) -> tuple[Floats, Floats]:
    """A table from the SD of a chance correlation to its upper `alpha` quantile.

    Over n independent values, r has the variance 1 / (n - 1), and its angle, arccos r, the density
    sin^(n - 3). Integrating that here saves the second that importing scipy's statistics takes.
    """
    sd = np.linspace(0.01, math.sqrt(0.5), 200)
    edges = np.linspace(0, np.pi, 2001)
    mass = np.cumsum(np.sin((edges[1:] + edges[:-1]) / 2) ** (1 / sd[:, None] ** 2 - 2), axis=1)
    quantiles = np.cos([np.interp(alpha * row[-1], row, edges[1:]) for row in mass])
    return np.array([0, *sd, 1]), np.array([0, *quantiles, 1])


def _chance_of_mean(variance: Floats, power: Floats, alpha: float) -> float:
    """Under independent shifts the pairs are uncorrelated, but not independent: if A is like B and
    B like C, then A is like C. Those triangles skew the mean to the right."""
    pairs = int(np.count_nonzero(variance)) // 2  # Each is in the matrix twice.
    total = variance.sum() / 2
    if total == 0:  # No two rows have a frequency in common.
        return 0.0
    usual = power[variance.any(axis=1)].mean(axis=0)
    # A triangle's third moment, at the usual spectrum, for sides of variance 1.
    moment = (usual**3).sum() / (usual @ usual) ** 1.5
    sd = np.sqrt(variance)
    skew = moment * ((sd @ sd) * sd).sum() / total**1.5
    normal = NormalDist().inv_cdf(1 - alpha)
    correction = skew * max(normal**2 - 1, 0) / 6  # Cornish and Fisher's first term.
    return float(min((normal + correction) * math.sqrt(total) / pairs, 1.0))
