"""The methods written as their definitions read."""

import math

import numpy as np


def sample_entropy(x, m, delay, tolerance, strict=False):
    x = np.asarray(x, float)
    templates = len(x) - m * delay
    if templates < 2:
        return math.nan
    points = np.array([x[k * delay : k * delay + templates] for k in range(m + 1)])
    near = np.abs(points[:, :, None] - points[:, None, :]) < tolerance
    apart = np.triu(np.ones((templates, templates), bool), delay + strict)
    b, a = (near[:m].all(0) & apart).sum(), (near.all(0) & apart).sum()
    return -math.log(a / b) if a else math.nan


def moving_average(x, scale):
    return [sum(x[i : i + scale], np.float64(0)) / scale for i in range(len(x) - scale + 1)]


def modmse(x, m, tolerance, scales, strict=False):
    averages = (moving_average(x, scale) for scale in range(1, scales + 1))
    return [sample_entropy(y, m, s, tolerance, strict) for s, y in enumerate(averages, 1)]


def events(x, stripe, bounds=None):
    low, high = bounds or (min(x), max(x))
    k = [math.floor((value - low) / (high - low) / stripe) for value in x]
    return [i for i in range(1, len(x)) if k[i] != k[i - 1]]


def diffusion_entropy(trajectory, starts, lags):
    entropy = []
    for lag in lags:
        moves = [trajectory[e + lag] - trajectory[e] for e in starts if e + lag < len(trajectory)]
        shares = np.unique(moves, return_counts=True)[1] / max(len(moves), 1)
        entropy.append(-(shares * np.log(shares)).sum() if len(moves) >= 10 else math.nan)
    return entropy


def mdea(x, stripe, bounds=None):
    """The events, the fitted lags and their entropies."""
    starts = events(x, stripe, bounds)
    trajectory = np.cumsum(np.bincount(starts, minlength=len(x))) if starts else np.zeros(len(x))
    count = math.floor(math.log(len(x)) / math.log(1.2)) - 5
    first, last = (4 * count + 5) // 10, (8 * count + 5) // 10
    lags = [math.floor(1.2**q) for q in range(max(first, 1), last + 1)]
    return starts, lags, diffusion_entropy(trajectory, starts, lags)
