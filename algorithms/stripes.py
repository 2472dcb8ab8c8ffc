"""Events for a given stripe, and the choice of stripe (Schizas et al., 2025)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from algorithms.arguments import as_series, ascending
from algorithms.diffusion import Integers
from algorithms.jit import Floats

Range = tuple[float, float]

STRIPES = np.arange(1, 101) / 1000
MUS = np.arange(20, 61) / 20
POINTS = 101
FEWEST_WAITS = 20


@dataclass(frozen=True, slots=True)
class StripeChoice:
    stripe: float
    mu: float
    distance: float
    """Kolmogorov-Smirnov's, between the waiting times' survival and the power law of that μ."""


def events_of(x: Floats, stripe: float, bounds: Range, as_in_2023: bool = False) -> Integers:
    """The samples that are events."""
    level = (x - bounds[0]) / (bounds[1] - bounds[0]) / stripe
    if as_in_2023:
        moved = (level[1:] < np.floor(level[:-1])) | (level[1:] > np.ceil(level[:-1]))
    else:
        moved = np.floor(level[1:]) != np.floor(level[:-1])
    return np.flatnonzero(moved) + 1


def choose_stripe(x: ArrayLike, range: Range | None = None) -> StripeChoice:
    """The stripe, from 0.001 to 0.1, whose waiting times come closest to a power law.

    Survival at τ is the share of waits of at least τ, so that it starts at 1 as the law does. All
    is NaN if no stripe gives twenty waits of more than one length.
    """
    series = as_series(x)
    best = StripeChoice(math.nan, math.nan, math.nan)
    if not (len(series) and np.isfinite(series).all() and series.min() < series.max()):
        return best
    bounds = (series.min(), series.max()) if range is None else ascending("range", range)
    for stripe in STRIPES.tolist():
        waits = np.sort(np.diff(events_of(series, stripe, bounds)))
        if len(waits) < FEWEST_WAITS or waits[0] == waits[-1]:
            continue
        tau = np.linspace(waits[0], waits[-1], POINTS)
        survival = 1 - np.searchsorted(waits, tau) / len(waits)
        distances = np.abs(survival - (tau / tau[0]) ** (1 - MUS[:, None])).max(axis=1)
        if not distances.min() >= best.distance:
            best = StripeChoice(stripe, float(MUS[distances.argmin()]), float(distances.min()))
    return best
