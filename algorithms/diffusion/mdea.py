"""Modified diffusion entropy analysis (MDEA): the scaling index δ."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from algorithms.arguments import as_series, ascending, positive
from algorithms.diffusion.kernels import diffuse, diffuse_briefly, extremes, line
from algorithms.diffusion.lags import DEFAULT_FIT, lags_of, linear_region
from algorithms.diffusion.slices import Slices, Walk
from algorithms.diffusion.stripes import Range, choose_stripe, events_of
from algorithms.jackknife import NO_INTERVAL, around
from algorithms.jit import Floats
from algorithms.results import MDEAResult as MDEAResult
from algorithms.results import with_details

Convention = Literal["corrected", "2023"]

_LONGEST_BRIEF = 4000
"""Samples. Up to here a measurement takes less time than handing the GIL over and back."""


@dataclass(frozen=True, slots=True)
class Method:
    """The checked parameters of `mdea`."""

    stripe: float | None
    """None where it is chosen for each series."""
    fit: Range | None
    """None where the linear region is found for each series."""
    fit_lags: Range | None
    range: Range | None
    convention: Convention
    walk: Walk
    seed: int

    @property
    def is_plain(self) -> bool:
        """Whether the incremental kernel can compute this form."""
        return bool(self.stripe) and self.convention == "corrected" and self.walk == "count"


def method(
    stripe: float | Literal["auto"] = 0.01,
    fit: Range | Literal["auto"] = (0.4, 0.8),
    *,
    fit_lags: Range | None = None,
    fit_seconds: Range | None = None,
    rate: float | None = None,
    range: Range | None = None,
    stripe_size: float | None = None,
    convention: Convention = "corrected",
    walk: Walk = "count",
    seed: int = 0,
) -> Method:
    """Check the parameters of `mdea`."""
    if stripe_size is not None:  # Stripes go on beyond the range, so one of them can be the range.
        stripe, range = 1.0, (0.0, positive("stripe_size", stripe_size))
    width = None if stripe == "auto" else positive('stripe, unless it is "auto",', stripe)
    if width and width > 1:
        raise ValueError(f"stripe is a share of the range, up to 1, not {stripe}; see stripe_size")
    if isinstance(fit, str) and fit != "auto":
        raise ValueError(f'fit must be "auto" or two shares such as (0.4, 0.8), not {fit!r}')
    shares = None if isinstance(fit, str) else ascending("fit", fit)
    if shares is None and not (fit_lags is None and fit_seconds is None):
        raise ValueError('fit="auto" finds the lags itself: leave out fit_lags and fit_seconds')
    if shares and (shares[0] < 0 or shares[1] > 1):
        raise ValueError(f"fit is in shares from 0 to 1, not {fit}; see fit_lags and fit_seconds")
    if fit_seconds is not None:
        if rate is None or fit_lags is not None:
            raise ValueError("give fit_seconds with the rate in Hz, and without fit_lags")
        low, high = ascending("fit_seconds", fit_seconds)
        fit_lags = low * positive("rate", rate), high * rate
    if convention not in ("corrected", "2023"):
        raise ValueError(f'convention must be "corrected" or "2023", not {convention!r}')
    if walk not in ("count", "step", "velocity"):
        raise ValueError(f'walk must be "count", "step" or "velocity", not {walk!r}')
    fit_lags = None if fit_lags is None else ascending("fit_lags", fit_lags)
    range = None if range is None else ascending("range", range)
    return Method(width, shares, fit_lags, range, convention, walk, seed)


def mdea(
    x: ArrayLike,
    stripe: float | Literal["auto"] = 0.01,
    fit: Range | Literal["auto"] = (0.4, 0.8),
    *,
    fit_lags: Range | None = None,
    fit_seconds: Range | None = None,
    rate: float | None = None,
    range: Range | None = None,
    stripe_size: float | None = None,
    convention: Convention = "corrected",
    walk: Walk = "count",
    seed: int = 0,
    interval: bool = False,
) -> MDEAResult:
    """Compute the scaling index δ by modified diffusion entropy analysis (MDEA).

    The range of the series is cut into stripes, and a sample that lies in another stripe than the
    one before is an event. For a lag L, S(L) is the Shannon entropy of the number of events in
    the L samples that follow each event. δ is the slope of the line ``S(L) = A + δ ln L``.

    Parameters
    ----------
    x : array_like
        One series of real numbers.
    stripe : float or "auto", default 0.01
        The height of a stripe, as a share of the range. ``"auto"`` takes that of `choose_stripe`.
    fit : (float, float) or "auto", default (0.4, 0.8)
        The part of the list of lags that is fitted, as shares of its length. ``"auto"`` finds the
        linear region of S against ln L; the result's `fit_lags` has its ends.
    fit_lags : (float, float), optional
        The least and the greatest fitted lag in samples, in place of `fit`.
    fit_seconds : (float, float), optional
        The same in seconds. It needs `rate`.
    rate : float, optional
        The sampling rate in Hz.
    range : (float, float), optional
        Fixed values for the stripes to span, in place of the series' minimum and maximum.
    stripe_size : float, optional
        The height of a stripe in the signal's own unit, in place of `stripe` and `range`. The
        stripes' edges are its multiples. For heartbeats in ms, 1/30 s is ``1000 / 30``.
    convention : {"corrected", "2023"}, default "corrected"
        Which of the authors' programs to follow. See the notes.
    walk : {"count", "step", "velocity"}, default "count"
        What the walker does at an event: it steps forward, steps by a random ±1, or takes a random
        velocity of ±1 and keeps it until the next event.
    seed : int, default 0
        The seed of the random walks, and of the cuts between the blocks of `interval`.
    interval : bool, default False
        Also give a 95 % interval of δ, as ``.interval``. It comes from leaving out the slices that
        start in each eighth of the series in turn (a block jackknife). It takes the stripe and
        the fitted lags as given, even where they were chosen automatically.

    Returns
    -------
    MDEAResult
        δ, with the R² and the points of its line. δ is NaN if the series is too short, is constant,
        holds a value that is not finite, or has fewer than ten slices at a fitted lag.

    Notes
    -----
    The lags are ``floor(1.2 ** q)`` for q from 1 to ``floor(ln N / ln 1.2) - 5``. Entropies are in
    nats. The authors advise at least 20,000 samples.

    The default departs from the paper: it follows the authors' later, corrected program.
    ``convention="2023"`` follows the program behind the paper, in which:

    - with d the level in stripes, an event is ``d[i] < floor(d[i-1])`` or ``d[i] > ceil(d[i-1])``;
    - no slice starts at the last event, or ends at the last sample;
    - slices with no displacement are left out.

    ``fit="auto"`` cuts S(L) into straight segments at change points, as Schizas et al. do, and
    takes the first that rises and is long enough. It departs from their program in three ways,
    which keep it as unbiased as the default fit: long lags, whose entropy is less certain, weigh
    less; it looks no further than the default fit; and it fits from about the square root of the
    segment's last lag. Where it finds no knee, it gives the default fit.

    References
    ----------
    Mahmoodi, Kerick, Grigolini, Franaszczuk and West (2023), Sci. Rep. 13:11433.

    Schizas et al. (2025), Front. Netw. Physiol. 5:1570530.

    Examples
    --------
    Waiting times with a power law of index μ from 2 to 3 give ``δ = 1 / (μ - 1)``:

    >>> import numpy as np
    >>> import entropulse as ep
    >>> round(ep.mdea(ep.renewal_events(30_000, mu=2.5, seed=1)).delta, 1)
    0.7

    A periodic signal has a line only within its cycle, here of 200 samples:

    >>> wave = np.sin(np.arange(20_000) * 2 * np.pi / 200) + 0.01 * ep.white_noise(20_000, seed=1)
    >>> ep.mdea(wave, stripe=0.05).linear
    False
    >>> result = ep.mdea(wave, stripe=0.05, fit="auto", interval=True)
    >>> result.linear, result.fit_lags[1] < 200, result.interval[0] < result.delta
    (True, True, True)
    """
    how = method(
        stripe,
        fit,
        fit_lags=fit_lags,
        fit_seconds=fit_seconds,
        rate=rate,
        range=range,
        stripe_size=stripe_size,
        convention=convention,
        walk=walk,
        seed=seed,
    )
    series = as_series(x)
    result = Diffusion(len(series), how).measure(series)
    ends = _interval(series, how, result) if interval else None
    return with_details(result, interval=ends, series=series.copy(), range=how.range)


class Diffusion:
    """The histograms of a series of one length, which can follow it as it slides."""

    def __init__(self, length: int, how: Method) -> None:
        self._how = how
        # An automatic fit needs every lag that it might choose.
        self._lags = lags_of(length, how.fit or (0.0, DEFAULT_FIT[1]), how.fit_lags)
        self._offsets = np.zeros(len(self._lags) + 1, np.int64)
        np.cumsum(self._lags + 1, out=self._offsets[1:])
        self._bounds = np.array([*(how.range or (0.0, 0.0)), 0.0])
        self._trajectory = np.empty(length, np.int32)
        self._bins = np.empty(self._offsets[-1], np.int32)

    def measure(self, x: Floats, hop: int = 0, end: int | None = None) -> MDEAResult:
        """Measure `x`, which has moved on by `hop` samples since the last call (0 if unknown)."""
        how, lags = self._how, self._lags
        if how.is_plain and how.stripe and len(x):
            state = self._bounds, self._trajectory, lags, self._offsets, self._bins
            hop = hop if hop < len(x) // 3 else 0  # Beyond that, starting afresh is less work.
            stripe = how.stripe
            run = diffuse_briefly if len(x) <= _LONGEST_BRIEF else diffuse
            delta, r2, events, entropy = run(x, hop, stripe, how.range is not None, *state)
        else:
            stripe = how.stripe or choose_stripe(x, how.range).stripe
            slices = _slices(x, how, stripe)
            entropy = slices.entropies(lags) if slices else np.full(len(lags), math.nan)
            delta, r2, events = *line(lags, entropy), len(slices.events) if slices else 0
        if how.fit is None:
            fitted = lags_of(len(x), DEFAULT_FIT, linear_region(lags, entropy, len(x)))
            lags, entropy = fitted, entropy[np.searchsorted(lags, fitted)]
            delta, r2 = line(lags, entropy)
        result = MDEAResult(delta, r2, events, lags.copy(), entropy, stripe)
        return with_details(result, samples=len(x), end=end)


def _slices(x: Floats, how: Method, stripe: float) -> Slices | None:
    """Return None for a series that cannot be cut into stripes."""
    low, high = extremes(x) if len(x) else (math.nan, math.nan)
    if math.isfinite(low) and how.range:
        low, high = how.range
    if not (low < high and math.isfinite(stripe)):
        return None
    old = how.convention == "2023"
    return Slices(events_of(x, stripe, (low, high), old), len(x), how.walk, how.seed, old)


def _interval(x: Floats, how: Method, result: MDEAResult) -> Range:
    slices = _slices(x, how, result.stripe) if math.isfinite(result.delta) else None
    if slices is None:
        return NO_INTERVAL
    return around(result.delta, slices.deltas_without_blocks(result.lags, how.seed))
