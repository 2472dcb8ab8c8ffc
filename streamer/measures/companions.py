"""The conventional measures that a reading of a beat series carries beside its index."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from algorithms.jit import Floats
from streamer.core.records import known
from streamer.measures.declaration import Measure, declare
from streamer.measures.kinds import BEAT_SERIES


def companion(name: str, title: str, kinds: tuple[str, ...], unit: str, about: str) -> Measure:
    return Measure(name, title, kinds, about, unit, digits=None, grain=None, companion=True)


_OF_ONE_SERIES = declare(
    companion("mean", "mean", BEAT_SERIES, "{unit}", "The mean of the window."),
    companion("cv", "CV", BEAT_SERIES, "%", "The window's SD, as a percentage of its mean."),
    Measure("drift", "drift", BEAT_SERIES, "How far the window is from stationary.", share=True),
    companion("sdrr", "SDRR", ("rr",), "ms", "The SD of the normal intervals."),
    companion("rmssd", "RMSSD", ("rr",), "ms", "The RMS of the steps between normal intervals."),
    companion("lf", "LF power", BEAT_SERIES, "{unit}²", "The power from 0.04 to 0.15 Hz."),
    companion("hf", "HF power", BEAT_SERIES, "{unit}²", "The power from 0.15 to 0.4 Hz."),
    companion("lf_hf", "LF/HF", BEAT_SERIES, "", "The ratio of those two powers."),
    Measure(
        "kurtosis", "kurtosis", ("rr",), "How much of the variance lies in a few beats.", digits=1
    ),
)

Companions = dict[str, float | None]


class BeatWindow(NamedTuple):
    """A window of kept beats."""

    times: Floats
    values: Floats
    follows: NDArray[np.bool_]
    """False for a beat that comes after a lost one."""


def companions(kind: str, windows: Sequence[BeatWindow], detrend: bool) -> list[Companions]:
    """The measures of each window, by their names in a reading."""
    from algorithms.heart.beat_windows import measures_of_each

    times, values, follows = map(np.concatenate, zip(*windows, strict=True))
    lengths = np.array([len(window.values) for window in windows], np.int64)
    own = [(i, each.name) for i, each in enumerate(_OF_ONE_SERIES) if kind in each.kinds]
    rows = (
        (s.mean, s.cv, drift, s.sd, s.rmssd, power.lf, power.hf, power.ratio, round(kurtosis, 2))
        for s, drift, kurtosis, power in measures_of_each(times, values, follows, lengths, detrend)
    )
    return [{name: known(row[i]) for i, name in own} for row in rows]
