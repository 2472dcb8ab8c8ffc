"""Sample entropy, multiscale entropy (MSE) and modified multiscale entropy (ModMSE)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from algorithms.arguments import as_series, positive, whole
from algorithms.entropy.matches import count
from algorithms.entropy.ranks import rank_type
from algorithms.entropy.scales import area, count_scales, entropy_of, prepare
from algorithms.jackknife import entropy_intervals
from algorithms.jit import Floats
from algorithms.results import EntropyResult as EntropyResult
from algorithms.results import Estimate, with_details


@dataclass(frozen=True, slots=True)
class Matching:
    """The checked parameters of template matching."""

    m: int
    r: float
    tolerance: float
    """In the series' unit, or 0 where `r` gives the tolerance."""
    detrend: bool
    strict: bool


def matching(
    m: int, r: float, tolerance: float | None, detrend: bool, strict_separation: bool
) -> Matching:
    """Check the parameters that all three entropies share."""
    absolute = 0.0 if tolerance is None else positive("tolerance", tolerance)
    return Matching(
        whole("m", m), positive("r", r), absolute, bool(detrend), bool(strict_separation)
    )


def sample_entropy(
    x: ArrayLike,
    m: int = 2,
    r: float = 0.2,
    delay: int = 1,
    tolerance: float | None = None,
    *,
    detrend: bool = False,
    strict_separation: bool = False,
    interval: bool = False,
    seed: int = 0,
) -> float:
    """Compute the sample entropy of a series.

    ``SampEn = -ln(A / B)``. B counts the pairs of templates that match on `m` points, and A those
    that also match on the next point. Template i is ``x[i], x[i + delay], ...``.

    Parameters
    ----------
    x : array_like
        One series of real numbers.
    m : int, default 2
        The length of a template, in points.
    r : float, default 0.2
        The tolerance, in standard deviations (ddof 1) of the original series.
    delay : int, default 1
        The samples from one point of a template to the next.
    tolerance : float, optional
        An absolute tolerance in the series' unit, in place of `r`.
    detrend : bool, default False
        Remove the least-squares line first, before the tolerance is taken.
    strict_separation : bool, default False
        Compare only templates that are more than one delay apart, as Lee et al. print it. The
        default, at least one delay apart, follows Wu et al.'s program.
    interval : bool, default False
        Also give a 95 % interval, as ``.interval``. It comes from leaving out each fifth of the
        series in turn (a block jackknife), and takes about four times as long.
    seed : int, default 0
        Places the cuts between the fifths. The same seed gives the same interval.

    Returns
    -------
    float
        The entropy in nats. It is NaN, never infinity, if no templates match. It is also NaN if
        the series is too short, holds a value that is not finite, or is constant with no
        `tolerance` given. With `interval`, the float has ``.interval``, as ``(low, high)``.

    Notes
    -----
    Published descriptions differ in two details. Here, points match if they differ by *less than*
    the tolerance, and both template lengths use the same ``N - m * delay`` templates.

    References
    ----------
    Richman and Moorman (2000), Am. J. Physiol. Heart Circ. Physiol. 278:H2039.

    Examples
    --------
    >>> import entropulse as ep
    >>> round(ep.sample_entropy([1, 2, 1, 2, 1, 2, 2, 1, 2, 1]), 4)  # ln(3 / 2)
    0.4055
    >>> round(ep.sample_entropy(ep.white_noise(5000, seed=1)), 1)  # -ln erf(r / 2) is 2.19
    2.2
    """
    how = matching(m, r, tolerance, detrend, strict_separation)
    series, delay = as_series(x), whole("delay", delay)

    def measure(part: Floats) -> tuple[float]:
        y, limit = prepare(part, how.r, how.tolerance, how.detrend)
        return (_sample_entropy(y, how, delay, limit),)

    (entropy,) = measure(series)
    if not interval:
        return entropy
    return Estimate(entropy, *entropy_intervals(_level(series, how), measure, (entropy,), seed))


def mse(
    x: ArrayLike,
    m: int = 2,
    r: float = 0.2,
    scales: int = 10,
    tolerance: float | None = None,
    *,
    detrend: bool = False,
    strict_separation: bool = False,
    interval: bool = False,
    seed: int = 0,
) -> EntropyResult:
    """Compute multiscale entropy (MSE) and its complexity index.

    At scale τ, this is the `sample_entropy` of the means of non-overlapping blocks of τ samples.
    Only N / τ values are left at that scale, so prefer `modmse` for a short series.

    Parameters
    ----------
    x : array_like
        One series of real numbers.
    m : int, default 2
        The length of a template, in points.
    r : float, default 0.2
        The tolerance, in standard deviations (ddof 1) of the original series.
    scales : int, default 10
        The curve covers scales 1 to `scales`.
    tolerance : float, optional
        An absolute tolerance in the series' unit, in place of `r`.
    detrend : bool, default False
        Remove the least-squares line first, before the tolerance is taken.
    strict_separation : bool, default False
        Compare only templates that are more than one delay apart, as Lee et al. print it. The
        default, at least one delay apart, follows Wu et al.'s program.
    interval : bool, default False
        Also give a 95 % interval, as ``.interval``. It comes from leaving out each fifth of the
        series in turn (a block jackknife), and takes about four times as long.
    seed : int, default 0
        Places the cuts between the fifths. The same seed gives the same interval.

    Returns
    -------
    EntropyResult
        The entropy at each scale as `curve`, and the area under it as `index`. They are NaN where
        `sample_entropy` would be.

    Notes
    -----
    The tolerance comes from the original series, and is the same at every scale.

    References
    ----------
    Costa, Goldberger and Peng (2002), Phys. Rev. Lett. 89:068102.

    Examples
    --------
    The entropy of white noise falls with the scale, as ``-ln erf(r * sqrt(τ) / 2)``:

    >>> import entropulse as ep
    >>> ep.mse(ep.white_noise(20_000, seed=1), scales=3).curve.round(1)
    array([2.2, 1.8, 1.6])
    """
    how = matching(m, r, tolerance, detrend, strict_separation)
    return _multiscale(_mse, as_series(x), how, whole("scales", scales), interval, seed)


def modmse(
    x: ArrayLike,
    m: int = 2,
    r: float = 0.2,
    scales: int = 10,
    tolerance: float | None = None,
    *,
    detrend: bool = False,
    strict_separation: bool = False,
    interval: bool = False,
    seed: int = 0,
) -> EntropyResult:
    """Compute modified multiscale entropy (ModMSE) and its complexity index.

    At scale τ, this is the `sample_entropy`, at a delay of τ, of the moving average of τ samples.
    Every scale keeps N - τ + 1 values, so a few hundred samples are enough.

    Parameters
    ----------
    x : array_like
        One series of real numbers.
    m : int, default 2
        The length of a template, in points.
    r : float, default 0.2
        The tolerance, in standard deviations (ddof 1) of the original series.
    scales : int, default 10
        The curve covers scales 1 to `scales`.
    tolerance : float, optional
        An absolute tolerance in the series' unit, in place of `r`.
    detrend : bool, default False
        Remove the least-squares line first, before the tolerance is taken.
    strict_separation : bool, default False
        Compare only templates that are more than one delay apart, as Lee et al. print it. The
        default, at least one delay apart, follows Wu et al.'s program.
    interval : bool, default False
        Also give a 95 % interval, as ``.interval``. It comes from leaving out each fifth of the
        series in turn (a block jackknife), and takes about four times as long.
    seed : int, default 0
        Places the cuts between the fifths. The same seed gives the same interval.

    Returns
    -------
    EntropyResult
        The entropy at each scale as `curve`, and the area under it as `index`. They are NaN where
        `sample_entropy` would be.

    Notes
    -----
    The tolerance comes from the original series, and is the same at every scale. The index is the
    trapezoid area under the curve, as in Lee et al. NeuroKit2 divides that area by the number of
    scales, so compare curves with it and not indices.

    References
    ----------
    Wu et al. (2013), Physica A 392:5865.

    Lee, Mazzucco, Rothwell, Payne and Webb, "Blood Pressure Complexity Discriminates Pathological
    Beat-to-Beat Variability as a Marker of Vascular Aging".

    Examples
    --------
    1/f noise is more complex than white noise:

    >>> import entropulse as ep
    >>> round(ep.modmse(ep.white_noise(5000, seed=1)).index, 1)
    12.7
    >>> round(ep.modmse(ep.pink_noise(5000, seed=1)).index, 1)
    13.6
    """
    how = matching(m, r, tolerance, detrend, strict_separation)
    return _multiscale(_modmse, as_series(x), how, whole("scales", scales), interval, seed)


def _multiscale(
    compute: Callable[[Floats, Matching, int], EntropyResult],
    x: Floats,
    how: Matching,
    scales: int,
    interval: bool,
    seed: int,
) -> EntropyResult:
    result = compute(x, how, scales)
    if not interval:
        return result

    def numbers(found: EntropyResult) -> tuple[float, float]:
        return found.index, float(found.curve[0])

    of_index, of_sampen = entropy_intervals(
        _level(x, how), lambda part: numbers(compute(part, how, scales)), numbers(result), seed
    )
    return with_details(result, interval=of_index, sampen_interval=of_sampen)


def _level(x: Floats, how: Matching) -> Floats:
    """Remove the trend, if that was asked for, before blocks are cut out and would leave steps."""
    return prepare(x, how.r, how.tolerance, how.detrend)[0]


def _mse(x: Floats, how: Matching, scales: int) -> EntropyResult:
    y, limit = prepare(x, how.r, how.tolerance, how.detrend)
    curve = np.full(scales, math.nan)
    for scale in range(1, scales + 1) if limit else ():
        blocks = y[: len(y) // scale * scale].reshape(-1, scale)
        curve[scale - 1] = _sample_entropy(blocks.mean(axis=1), how, 1, limit)
    return EntropyResult(curve, area(curve))


def _modmse(x: Floats, how: Matching, scales: int) -> EntropyResult:
    orders = np.empty((1, len(x)), rank_type(len(x)))
    counts = np.empty((scales, 2), np.int64)
    curve, index, _ = count_scales(
        x, orders, 0, counts, how.m, how.r, how.tolerance, how.detrend, how.strict
    )
    return EntropyResult(curve, index)


def _sample_entropy(y: Floats, how: Matching, delay: int, tolerance: float) -> float:
    if not tolerance:
        return math.nan
    order = np.empty(len(y), rank_type(len(y)))
    return entropy_of(*count(y, order, 0, how.m, delay, delay + how.strict, tolerance))
