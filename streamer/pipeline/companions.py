"""The conventional measures that a reading of a beat series carries beside its index."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from algorithms.beat_windows import measures_of_each
from algorithms.jit import Floats
from streamer.core.kinds import Kind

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
    return [_named(kind, row) for row in rows.tolist()]


def _named(kind: Kind, row: list[float]) -> Companions:
    mean, sd, rmssd, drift, lf, hf = row
    measures = {"mean": mean, "cv": 100 * sd / mean if mean > 0 else math.nan, "drift": drift}
    if kind == "rr":
        measures |= {"sdrr": sd, "rmssd": rmssd}
    measures |= {"lf": lf, "hf": hf, "lf_hf": lf / hf if hf > 0 else math.nan}
    return {name: value if math.isfinite(value) else None for name, value in measures.items()}
