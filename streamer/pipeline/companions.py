"""The conventional measures that a reading of a beat series carries beside its index."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from algorithms.heart.beat_windows import measures_of_each
from algorithms.heart.companions import BandPowers, Variability
from algorithms.jit import Floats
from streamer.core.kinds import Kind
from streamer.core.records import known

Companions = dict[str, float | None]


class BeatWindow(NamedTuple):
    """A window of kept beats."""

    times: Floats
    values: Floats
    follows: NDArray[np.bool_]
    """False for a beat that comes after a lost one."""


def companions(kind: Kind, windows: Sequence[BeatWindow], detrend: bool) -> list[Companions]:
    """The measures of each window, by their names in a reading."""
    times, values, follows = zip(*windows, strict=True)
    rows = measures_of_each(
        np.concatenate(times),
        np.concatenate(values),
        np.concatenate(follows),
        np.array([*map(len, values)], np.int64),
        detrend,
    )
    return [_named(kind, *row) for row in rows]


def _named(kind: Kind, spread: Variability, drift: float, powers: BandPowers) -> Companions:
    measures = {"mean": spread.mean, "cv": spread.cv, "drift": drift}
    if kind == "rr":
        measures |= {"sdrr": spread.sd, "rmssd": spread.rmssd}
    measures |= {"lf": powers.lf, "hf": powers.hf, "lf_hf": powers.ratio}
    return {name: known(value) for name, value in measures.items()}
