"""The delay between the same beats at two sites."""

import math

import numpy as np

from algorithms.jit import Floats

STEADY = 0.025
"""Seconds. Breathing and changes of pressure keep most beats' delays this near their median."""
LEAST_STEADY = 0.75
"""The share of beats that must be so near."""
SHIFTS = 5
"""Pairings are tried that are up to this many beats earlier or later than the nearest."""
RIVALS = 2
"""The right pairing must be clearly better than those up to this many beats from it. Steady
breathing repeats the intervals, so one that is further off may be as good."""
CLEARLY = 1.25
"""One pairing is clearly better than another whose delay jitters this many times as much."""
FEWEST_BEATS = 50
"""Over fewer, one pairing is too often clearly better by chance."""
_FINEST = 0.0005
"""Seconds. Jitter below this is the detectors' own, and tells no pairing from another."""


def steady_delay(times: Floats, reference: Floats, shortest: float, longest: float) -> float:
    """The median seconds by which beats follow the same beats of `reference`, or NaN.

    The beat before need not be the same beat: at a high rate, behind a monitor's filters or on
    another clock, it is not. But only under the right pairing does the delay stay the same while
    the intervals change. So the delay must jitter clearly least, be steady, and lie from
    `shortest` to `longest`. A heart whose intervals hardly change gives none.

    >>> r_waves = np.cumsum(0.4 + 0.02 * np.sin(np.arange(100) ** 2))
    >>> round(steady_delay(r_waves + 0.5, r_waves, 0.08, 0.6), 3)
    0.5
    >>> steady_delay(r_waves + 0.7, r_waves, 0.08, 0.6)
    nan
    """
    if len(times) < FEWEST_BEATS:
        return math.nan
    beat = _middle(np.diff(times))
    reference = reference[np.searchsorted(reference, times[0] - (SHIFTS + 1) * beat) :]
    if len(reference) < 2:
        return math.nan
    halfway = (reference[1:] + reference[:-1]) / 2

    def delays_near(guess: float) -> Floats:
        delays = times - reference[np.searchsorted(halfway, times - guess)]
        return delays[np.abs(delays - guess) < beat / 2]  # The others' beats were lost.

    if not len(nearest := delays_near(0.0)):
        return math.nan
    guesses = _middle(nearest) + beat * np.arange(-SHIFTS, SHIFTS + 1)
    pairings = [delays_near(guess) for guess in guesses]
    jitters = np.array([_jitter(each, len(times)) for each in pairings])
    for i, delays in enumerate(pairings):
        rivals = jitters[max(0, i - RIVALS) : i + RIVALS + 1]
        stands_out = np.count_nonzero(rivals <= CLEARLY * jitters[i]) == 1
        if stands_out and jitters[i] <= CLEARLY * jitters.min():
            delay = _middle(delays)
            steady = np.count_nonzero(np.abs(delays - delay) <= STEADY)
            if shortest <= delay <= longest and steady >= LEAST_STEADY * len(times):
                return delay
    return math.nan


def _jitter(delays: Floats, beats: int) -> float:
    """The median step from one delay to the next. Infinite if most of the beats have none."""
    return max(_FINEST, _middle(np.abs(np.diff(delays)))) if len(delays) > beats / 2 else math.inf


def _middle(values: Floats) -> float:
    """The upper median. Unlike the mean of the middle two, it never falls between two clusters."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
