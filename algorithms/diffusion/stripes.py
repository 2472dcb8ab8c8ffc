"""Events for a given stripe, and the choice of stripe (Schizas et al., 2025)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from algorithms.arguments import as_series, ascending
from algorithms.diffusion.kernels import Integers
from algorithms.jit import Floats

Range = tuple[float, float]

STRIPES = np.arange(1, 101) / 1000
MUS = np.arange(20, 61) / 20
POINTS = 101
FEWEST_WAITS = 20


@dataclass(frozen=True, slots=True)
class StripeChoice:
    """What `choose_stripe` returns.

    Attributes
    ----------
    stripe : float
        The chosen stripe, as a share of the range.
    mu : float
        The index μ of the power law that its waiting times come closest to.
    distance : float
        The Kolmogorov-Smirnov distance between their survival function and that law.

    Examples
    --------
    >>> import entropulse as ep
    >>> x = ep.pink_noise(5000, seed=1)
    >>> choice = ep.choose_stripe(x)
    >>> ep.mdea(x, stripe="auto").stripe == choice.stripe
    True
    """

    stripe: float
    mu: float
    distance: float


def events_of(x: Floats, stripe: float, bounds: Range, as_in_2023: bool = False) -> Integers:
    """Return the indices of the samples that are events."""
    level = (x - bounds[0]) / (bounds[1] - bounds[0]) / stripe
    if as_in_2023:
        moved = (level[1:] < np.floor(level[:-1])) | (level[1:] > np.ceil(level[:-1]))
    else:
        moved = np.floor(level[1:]) != np.floor(level[:-1])
    return np.flatnonzero(moved) + 1


def choose_stripe(x: ArrayLike, range: Range | None = None) -> StripeChoice:
    """Find the stripe whose waiting times between events come closest to a power law.

    It tries stripes from 0.001 to 0.1 in steps of 0.001, and μ from 1 to 3 in steps of 0.05. The
    best pair has the least Kolmogorov-Smirnov distance between the survival function of the
    waiting times τ and ``(τ / τ_min) ** (1 - μ)``, on 101 evenly spaced τ.

    Parameters
    ----------
    x : array_like
        One series of real numbers.
    range : (float, float), optional
        Fixed values for the stripes to span, in place of the series' minimum and maximum.

    Returns
    -------
    StripeChoice
        The stripe, μ and their distance. All are NaN unless some stripe gives twenty waiting
        times that are not all equal.

    Notes
    -----
    Survival at τ is the share of waits of *at least* τ, so that it starts at 1 as the law does.

    References
    ----------
    Schizas et al. (2025), Front. Netw. Physiol. 5:1570530.

    Examples
    --------
    >>> import entropulse as ep
    >>> 0.001 <= ep.choose_stripe(ep.pink_noise(5000, seed=1)).stripe <= 0.1
    True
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
