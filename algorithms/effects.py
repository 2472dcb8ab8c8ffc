"""Rank tests with their effect sizes and 95 % intervals. Each value is one person's."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from algorithms.jit import Floats

_Z = 1.959964
_MOST_EXACT = 8
"""Up to so many people, every order of a correlation's ranks is counted."""

Estimate = tuple[float, float, float]
"""A value, and the ends of its interval."""
_NONE = (math.nan,) * 3


class Effect(NamedTuple):
    test: str
    p: float
    """Two-sided."""
    name: str
    size: Estimate
    null: float
    """The size where there is no effect."""
    difference: Estimate = _NONE
    """Hodges and Lehmann's estimate of a − b."""


def between(a: Floats, b: Floats) -> Effect:
    """Two groups. The AUC is the chance that someone in `a` is higher than someone in `b`."""
    m, n = len(a), len(b)
    test = stats.mannwhitneyu(a, b)
    auc, half = float(test.statistic) / (m * n), (m + n) / 2 - 1

    def beyond(t: float) -> float:
        """Newcombe's score interval. Unlike DeLong's, it keeps a width where groups are apart."""
        variance = t * (1 - t) * (1 + half * (1 - t) / (2 - t) + half * t / (1 + t)) / (m * n)
        return abs(t - auc) - _Z * math.sqrt(variance)

    inside = min(max(auc, 1e-12), 1 - 1e-12)
    low, high = (end if auc == end else optimize.brentq(beyond, end, inside) for end in (0.0, 1.0))
    difference = _middle(np.subtract.outer(a, b).ravel(), m * n * (m + n + 1) / 12)
    p = float(test.pvalue) if np.ptp(np.r_[a, b]) else 1.0
    return Effect("Mann-Whitney", p, "AUC", (auc, low, high), 0.5, difference)


def paired(a: Floats, b: Floats) -> Effect:
    """The same people twice. The size is the share of them who are higher in `a`."""
    steps, n = a - b, len(a)
    share, changed = (0.5, 0.0, 1.0), int(np.count_nonzero(steps))
    if changed:
        count = stats.binomtest(int((steps > 0).sum()), changed)
        share = (count.statistic, *count.proportion_ci(method="wilson"))
    means = np.add.outer(steps, steps)[np.triu_indices(n)] / 2
    difference = _middle(means, n * (n + 1) * (2 * n + 1) / 24)
    p = float(stats.wilcoxon(steps).pvalue) if changed else 1.0
    return Effect("Wilcoxon signed-rank", p, "share higher", share, 0.5, difference)


def correlation(x: Floats, y: Floats) -> Effect:
    """Spearman's ρ, with Bonett and Wright's interval. Neither series may be constant."""
    exact = stats.PermutationMethod(np.inf) if len(x) <= _MOST_EXACT else None
    test = stats.pearsonr(stats.rankdata(x), stats.rankdata(y), method=exact)
    rho, ends = float(test.statistic), [math.nan] * 2
    if len(x) > 3 and abs(rho) < 1 - 1e-9:
        reach = _Z * math.sqrt((1 + rho**2 / 2) / (len(x) - 3))
        ends = [math.tanh(math.atanh(rho) + step) for step in (-reach, reach)]
    return Effect("Spearman", float(test.pvalue), "ρ", (rho, ends[0], ends[1]), 0.0)


def _middle(values: Floats, variance: float) -> Estimate:
    """Their median, and the range that a rank test with this variance would not reject."""
    ordered = np.sort(values)
    outside = math.floor(len(values) / 2 + 0.5 - _Z * math.sqrt(variance))
    low, high = (ordered[outside - 1], ordered[-outside]) if outside > 0 else (math.nan,) * 2
    return float(np.median(ordered)), float(low), float(high)


def holm(p: Floats) -> Floats:
    """Corrected so that the chance of any false finding among them all is at most the level.

    >>> holm(np.array([0.04, 0.01, 0.03]))
    array([0.06, 0.03, 0.06])
    """
    order, corrected = np.argsort(p), np.empty(len(p))
    corrected[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(corrected, 1.0)
