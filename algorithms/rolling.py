"""MDEA and ModMSE on a sliding window. Every result equals that of the one-shot function."""

from typing import Generic, Literal, TypeVar

from numpy.typing import ArrayLike

from algorithms.arguments import as_series, whole
from algorithms.diffusion.mdea import Convention, MDEAResult, method
from algorithms.diffusion.slices import Walk
from algorithms.diffusion.stripes import Range
from algorithms.entropy.multiscale import EntropyResult, matching
from algorithms.incremental import IncrementalWindow, MDEAWindow, ModMSEWindow

_Result = TypeVar("_Result")


class _Rolling(Generic[_Result]):
    def __init__(self, window: IncrementalWindow[_Result], hop: int) -> None:
        self._window = window
        self._hop = whole("hop", hop)
        self._needed = window.size

    def push(self, samples: ArrayLike) -> list[_Result]:
        """Add samples, and return the results that they complete.

        Parameters
        ----------
        samples : array_like
            The next samples of the series. How the series is cut into pushes changes no result.

        Returns
        -------
        list
            A result for each window completed, oldest first. The first comes after `window`
            samples, and then one every `hop`. Its `end` counts the samples up to the end of its
            window, which is ``x[result.end - window : result.end]``.

        Examples
        --------
        >>> import entropulse as ep
        >>> rolling = ep.RollingModMSE(window=500, hop=100)
        >>> rolling.push(ep.white_noise(499, seed=1))
        []
        >>> [result.end for result in rolling.push(ep.white_noise(251, seed=2))]
        [500, 600, 700]
        """
        x, results = as_series(samples), []
        while len(x) >= self._needed:
            self._window.extend(x[: self._needed])
            results.append(self._window.measure())
            x, self._needed = x[self._needed :], self._hop
        if len(x):
            self._window.extend(x)
            self._needed -= len(x)
        return results


class RollingMDEA(_Rolling[MDEAResult]):
    """Compute `mdea` of the last `window` samples of a stream, every `hop` samples.

    Give it samples with `push`, from one thread at a time. Each result equals that of `mdea` on
    the same window.

    Parameters
    ----------
    window : int
        The samples behind each result.
    hop : int
        The samples from one result to the next.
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
        Which of the authors' programs to follow. See the notes of `mdea`.
    walk : {"count", "step", "velocity"}, default "count"
        What the walker does at an event: it steps forward, steps by a random ±1, or takes a random
        velocity of ±1 and keeps it until the next event.
    seed : int, default 0
        The seed of the random walks.

    Notes
    -----
    While the window's minimum and maximum stay the same, as they always do with a fixed `range`,
    a hop only updates the slices at the window's ends. An automatic stripe, the 2023 convention
    and the random walks are computed afresh for each window, and an automatic fit is found for
    each. `mdea` has the method and its source.

    Examples
    --------
    >>> import entropulse as ep
    >>> x = ep.pink_noise(6000, seed=1)
    >>> results = ep.RollingMDEA(window=5000, hop=500).push(x)
    >>> len(results), results[-1].delta == ep.mdea(x[-5000:]).delta
    (3, True)
    """

    def __init__(
        self,
        window: int,
        hop: int,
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
    ) -> None:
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
        super().__init__(MDEAWindow(window, how), hop)


class RollingModMSE(_Rolling[EntropyResult]):
    """Compute `modmse` of the last `window` samples of a stream, every `hop` samples.

    Give it samples with `push`, from one thread at a time. Each result equals that of `modmse` on
    the same window.

    Parameters
    ----------
    window : int
        The samples behind each result.
    hop : int
        The samples from one result to the next.
    m : int, default 2
        The length of a template, in points.
    r : float, default 0.2
        The tolerance, in standard deviations (ddof 1) of the window.
    scales : int, default 10
        The curve covers scales 1 to `scales`.
    tolerance : float, optional
        An absolute tolerance in the series' unit, in place of `r`.
    detrend : bool, default False
        Remove the least-squares line first, before the tolerance is taken.
    strict_separation : bool, default False
        Compare only templates that are more than one delay apart, as Lee et al. print it. The
        default, at least one delay apart, follows Wu et al.'s program.

    Notes
    -----
    A short hop updates the counts of matches, and a longer one reuses the sorted order of the
    samples. With `detrend`, each window is computed afresh. `modmse` has the method and its source.

    Examples
    --------
    >>> import entropulse as ep
    >>> x = ep.pink_noise(600, seed=1)
    >>> results = ep.RollingModMSE(window=500, hop=50).push(x)
    >>> len(results), results[-1].index == ep.modmse(x[-500:]).index
    (3, True)
    """

    def __init__(
        self,
        window: int,
        hop: int,
        m: int = 2,
        r: float = 0.2,
        scales: int = 10,
        tolerance: float | None = None,
        *,
        detrend: bool = False,
        strict_separation: bool = False,
    ) -> None:
        how = matching(m, r, tolerance, detrend, strict_separation)
        super().__init__(ModMSEWindow(window, how, scales), hop)
