"""The conventional measures of many windows of beats, in one call of a kernel."""

import math

import numpy as np
from numpy.typing import NDArray

from algorithms.heart.companions import (
    BASIS,
    BandPowers,
    Variability,
    is_increasing,
    moments,
    powers,
    spectra_of,
)
from algorithms.heart.drift import drift, kurtosis
from algorithms.jit import Floats, kernel


def measures_of_each(
    times: Floats,
    values: Floats,
    follows: NDArray[np.bool_],
    lengths: NDArray[np.int64],
    detrend: bool,
) -> list[tuple[Variability, float, float, BandPowers]]:
    """The `variability`, `drift`, `kurtosis` and `band_powers` of windows that lie end to end.

    A window in which several beats have one time gets NaN for its powers.
    """
    rows = _measures_of_each(times, values, follows, lengths, detrend, BASIS)
    return [
        (Variability.of(mean, sd, rmssd), drifted, tails, BandPowers.of(lf, hf))
        for mean, sd, rmssd, drifted, lf, hf, tails in rows.tolist()
    ]


@kernel
def _measures_of_each(
    times: Floats,
    values: Floats,
    follows: NDArray[np.bool_],
    lengths: NDArray[np.int64],
    detrend: bool,
    basis: Floats,
) -> Floats:
    rows, start = np.full((len(lengths), 7), math.nan), 0
    for i in range(len(lengths)):
        stop = start + lengths[i]
        t, x = times[start:stop], values[start:stop]
        rows[i, 0], rows[i, 1], rows[i, 2] = moments(x, follows[start:stop])
        rows[i, 3], rows[i, 6] = drift(x, detrend), kurtosis(x, detrend)
        if is_increasing(t):
            rows[i, 4], rows[i, 5] = powers(spectra_of(t, x, basis))
        start = stop
    return rows
