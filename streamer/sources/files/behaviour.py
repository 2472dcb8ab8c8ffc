"""What a column's values show by themselves. Every guess about a file is tried against these.

No test depends on the rate, the gain or the offset, except that intervals must be a heart's.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamer.core.units import look_like_intervals
from streamer.sources.housekeeping import FEWEST_VALUES
from streamer.timing.arrays import Floats

_CYCLE = (10, 80)
"""In rows. A slower pulse is found after the rows have been averaged in twos, fours and so on."""
_FEWEST_BEATS = 8
_STEADY = 0.65
"""The share of a pulse's cycles that are near the usual one. Noise gives under half."""
_ECHO = 0.4
"""The correlation of one beat's changes with the next one's. Noise gives about 0.2."""
_COARSEST, _FEWEST_MEANS = 16, 400
"""Noise may hide a wave's smoothness, so up to 16 rows are averaged, while 400 means are left."""
_FEWEST_FOR_SLOW, _LONG_RUN = 1500, 500
"""In rows: how many show slow change, and over how many it is slow."""
_LONG_SERIES = 4000
"""In rows: an hour of beats, but only seconds of a waveform."""
_SUMMED = 30
"""So many intervals are added up, which evens out stamps in whole seconds."""


def is_heartbeat(seconds: float) -> bool:
    """Whether it lasts as a human heartbeat does, at 30 to 200 a minute."""
    return 0.3 <= seconds <= 2


def pulse_cycle(values: Floats) -> float | None:
    """The rows from beat to beat, if the values rise steeply at steady distances.

    A sine wave, such as mains hum or paced breathing, has no pulse.
    """
    best, cycle, echo = _STEADY, None, None
    for size, means in _averaged(_numbers(values), 2 * _CYCLE[1]):
        steps = np.diff(means[: 100 * _CYCLE[1]])
        steps -= np.median(steps)
        scores = steps / (steps.std() or 1.0)
        if abs(np.mean(scores**3)) < 0.5 and np.mean(scores**4) < 4:  # Neither steep nor spiky.
            continue
        echo = echo or size * _echo(steps)
        for rising in (steps, -steps):
            cycles = np.diff(_upstrokes(rising))
            if len(cycles) < _FEWEST_BEATS:
                continue
            usual = float(np.median(cycles))
            near = np.mean((cycles > 0.7 * usual) & (cycles < 1.4 * usual))
            share = float(near - len(cycles) ** -0.5)  # Less what chance may give.
            if _CYCLE[0] <= usual <= _CYCLE[1] and share > best:
                best, cycle = share, usual * size
    return cycle or echo or None


def _upstrokes(steps: Floats) -> np.ndarray:
    """The rows at which the rise passes half of the steepest nearby."""
    rise, width = np.convolve(np.maximum(steps, 0), np.ones(3), "same"), _CYCLE[1]
    tops = rise[: len(rise) // width * width].reshape(-1, width).max(axis=1)
    steep = rise > np.interp(np.arange(len(rise)), (np.arange(len(tops)) + 0.5) * width, tops) / 2
    return np.flatnonzero(steep[1:] & ~steep[:-1])


def _echo(steps: Floats) -> float:
    """The rows after which bursts of change recur, or 0. It finds spikes of uneven height."""
    width, sizes = 3 * _CYCLE[1], np.abs(steps)
    if len(sizes) < 2 * width:
        return 0.0
    change = np.convolve(np.minimum(sizes, np.quantile(sizes, 0.95)), np.ones(3), "same")
    runs = change[: len(change) // width * width].reshape(-1, width)
    spectra = np.fft.rfft(runs - runs.mean(axis=1, keepdims=True), 2 * width)
    sums = np.fft.irfft(np.abs(spectra) ** 2)[:, : _CYCLE[1] + 1]
    after_dip = np.minimum.accumulate(sums, axis=1) < 0
    correlations = after_dip * sums / np.maximum(sums[:, :1], 1e-300)
    lags = correlations.argmax(axis=1)
    strength = np.median(correlations.max(axis=1) * (lags >= 2 * _CYCLE[0]))
    return float(np.median(lags)) if strength > _ECHO else 0.0


def is_wave(values: Floats, finest: int = 1) -> bool:
    """Whether the values are surely a waveform's: smooth, or filtered, or with a pulse.

    Smoothness is judged in the means of `finest` rows and more.
    """
    values = _numbers(values)
    if len(values) < FEWEST_VALUES:
        return False
    # The steps of intervals, of 1/f noise and even of a random walk do not follow one another.
    if any(alike > 0.5 for size, alike in _smoothness(values).items() if size >= finest):
        return True
    return _lacks_slow_change(values) or pulse_cycle(values) is not None


def _smoothness(values: Floats) -> dict[int, float]:
    """How closely each step follows the last, by the number of rows that were averaged first."""
    averaged = _averaged(values, min(len(values), _FEWEST_MEANS))
    return {size: follows(np.diff(means)) for size, means in averaged if size <= _COARSEST}


def _lacks_slow_change(values: Floats) -> bool:
    """An amplifier filters slow change out. A heart, and any 1/f series, changes most slowly."""
    if len(values) < _FEWEST_FOR_SLOW or follows(values) < 0.5:
        return False
    values = _tamed(values)

    def share(rows: int) -> float:
        runs = values[: len(values) // rows * rows].reshape(-1, rows)
        return float(runs.mean(axis=1).std() / (values.std() or 1.0))

    eighth = len(values) // 8
    return share(eighth) < 0.1 or (eighth >= _LONG_RUN and share(_LONG_RUN) < 0.25)


def may_be_wave(values: Floats) -> bool:
    """Whether they are a waveform's, or are smoother than 1/f noise, as a slow trend also is."""
    values = _numbers(values)
    if len(values) < FEWEST_VALUES:
        return False
    alike, smoothness = follows(values), list(_smoothness(values).values())
    # 1/f noise looks the same at every scale, while an EEG has its rhythms.
    has_rhythm = len(values) >= _LONG_SERIES and np.ptp(smoothness) > 0.25
    return alike > 0.9 or (alike > 0.5 and (smoothness[0] > 0 or has_rhythm)) or is_wave(values)


def are_intervals(values: Floats) -> bool:
    """Whether they are like a heart's intervals in s or ms, and unlike a waveform in counts."""
    # Slow breathing makes intervals nearly smooth from one to the next, but not over several.
    return look_like_intervals(values) and not is_wave(values, finest=2)


def is_idle(values: Floats) -> bool:
    """Whether they are constant, or take only two or three levels, as a code or a flicker does."""
    values = _numbers(values)
    return len(values) >= FEWEST_VALUES and len(np.unique(values)) <= 3


def follows(values: Floats) -> float:
    """The correlation of each value with the next."""
    if len(values := _numbers(values)) < FEWEST_VALUES - 1:
        return 0.0
    centred = _tamed(values)
    centred -= centred.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred or 1.0))


class Tick(NamedTuple):
    """What a clock says of the unit of the intervals beside it."""

    seconds: float
    exact: bool
    """Each step of the clock is an interval. Otherwise they only agree in the sum."""


def tick_by_clock(intervals: Floats, stamps: Floats) -> Tick | None:
    """The seconds in the unit in which the intervals add up to their stamps. None for a few."""
    known = np.isfinite(stamps) & (intervals > 1e-9) & (intervals < 1e12)
    intervals, stamps = intervals[known], stamps[known]
    if len(intervals) < FEWEST_VALUES:
        return None
    steps = np.diff(stamps)
    for beside in (intervals[1:], intervals[:-1]):  # A stamp is an interval's end, or its start.
        usual = float(np.median(ratios := steps / beside))
        if np.median(np.abs(ratios - usual)) < min(0.002, _spread(intervals) / 4) * usual:
            return Tick(usual, True)
    # Stamps may be shared by a minute's rows, so only whole bursts are summed.
    ends = np.flatnonzero(steps > 0)
    ends = ends[np.unique(ends // _SUMMED, return_index=True)[1]]
    if len(ends) < 2:
        return None
    sums = np.diff(np.cumsum(np.minimum(intervals, 3 * np.median(intervals)))[ends])
    seconds = float(np.median(np.diff(stamps[ends]) / sums))
    return Tick(seconds, False) if seconds > 0 else None


def _spread(values: Floats) -> float:
    """How far positive values usually are from their median, as a share of it."""
    return float(np.median(np.abs(values / np.median(values) - 1)))


def _numbers(values: Floats) -> Floats:
    return values[np.abs(values) < 1e50]


def _tamed(values: Floats) -> Floats:
    """Without the outliers that a few artefacts make."""
    return np.asarray(np.clip(values, *np.quantile(values, (0.01, 0.99))))


def _averaged(values: Floats, fewest: int) -> Iterator[tuple[int, Floats]]:
    """The means of each 1, 2, 4… rows, while there are the `fewest` of them."""
    size = 1
    while len(values) >= fewest:
        yield size, values
        size, values = 2 * size, (values[:-1:2] + values[1::2]) / 2
