"""`surrogate_test`: the bare methods, against shuffled and phase-randomised copies of a series."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from algorithms.arguments import as_series, whole
from algorithms.diffusion.mdea import mdea
from algorithms.entropy.multiscale import modmse
from algorithms.jit import Floats
from algorithms.surrogates import COPIES, trial

if TYPE_CHECKING:
    from pandas import DataFrame


def surrogate_test(
    x: ArrayLike,
    n: int = 99,
    measures: Mapping[str, Callable[[Floats], float]] | None = None,
    *,
    seed: int = 0,
) -> "DataFrame":
    """Ask whether the index and δ of a clean series differ from those of its surrogate copies.

    A shuffled copy has the series' values and no memory. A phase-randomised copy has its values
    and nearly its spectrum, so a difference from those points to more than linear correlations.

    Parameters
    ----------
    x : array_like
        One series. It is neither filtered nor cleaned: for that, use ``study(surrogates=n)``.
    n : int, default 99
        How many copies of each sort. A p of 0.05 needs at least 39.
    measures : dict of functions, optional
        By name, each takes a series and gives a number. By default, ``ci`` and ``delta``.
    seed : int, default 0
        The same seed gives the same copies.

    Returns
    -------
    DataFrame
        A row for each ``measure`` and sort of ``copies``, with the series' ``value``, the copies'
        ``median``, the ``excess`` of one over the other, and a two-sided ``p``.

    Examples
    --------
    >>> import entropulse as ep
    >>> found = ep.surrogate_test(ep.pink_noise(1000, seed=1), 39)
    >>> found[["measure", "copies", "p"]].head(1)
      measure    copies     p
    0      ci  shuffled  0.05
    """
    import pandas as pd

    series, n, seed = as_series(x), whole("n", n), whole("seed", seed, 0)
    usual = {"ci": lambda y: modmse(y).index, "delta": lambda y: mdea(y).delta}
    trials = (
        (name, copy, trial(series, measure, copy, n, seed))
        for name, measure in (measures or usual).items()
        for copy in COPIES
    )
    rows = [(name, copy, t.value, t.usual, t.value - t.usual, t.p) for name, copy, t in trials]
    return pd.DataFrame(rows, columns=["measure", "copies", "value", "median", "excess", "p"])
