"""Surrogate data: copies of a series that keep some of its properties, and lose the rest."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from algorithms.jit import Floats

_MOST_ROUNDS = 20


def shuffled(x: Floats, random: np.random.Generator) -> Floats:
    """The same values in a random order, and so with no memory."""
    return random.permutation(x)


def phase_randomised(x: Floats, random: np.random.Generator) -> Floats:
    """The same values, in a random order that has nearly the same spectrum (IAAFT).

    The values are kept, since a copy that was merely smooth would differ from any series that is
    skewed, or rounded to a recorder's steps.
    """
    values, amplitudes = np.sort(x), np.abs(fft.rfft(x))
    copy = random.permutation(x)
    for _ in range(_MOST_ROUNDS):
        spectrum = fft.rfft(copy)
        spectrum *= amplitudes / np.maximum(np.abs(spectrum), np.finfo(float).eps)
        copy[np.argsort(fft.irfft(spectrum, len(x)))] = values
    return copy


COPIES = {"shuffled": shuffled, "phase_randomised": phase_randomised}


@dataclass(frozen=True, slots=True)
class Trial:
    """A measure of a series, and of each of its copies."""

    value: float
    copies: Floats

    @property
    def usual(self) -> float:
        """The median of the copies."""
        return _median(self.copies)

    @property
    def p(self) -> float:
        """Two-sided, from the value's rank. With n copies it is at least 2 / (n + 1)."""
        known = self.copies[np.isfinite(self.copies)]
        if not (len(known) and math.isfinite(self.value)):
            return math.nan
        beyond = min((known <= self.value).sum(), (known >= self.value).sum())
        return min(1.0, 2 * (int(beyond) + 1) / (len(known) + 1))


def trial(x: Floats, measure: Callable[[Floats], float], copy: str, n: int, seed: int) -> Trial:
    """Measure `x`, and `n` copies of the sort that `copy` names in `COPIES`."""
    random = np.random.default_rng(seed)
    return Trial(measure(x), np.array([measure(COPIES[copy](x, random)) for _ in range(n)]))


def median_trial(trials: Sequence[Trial]) -> Trial:
    """The trial of a median over windows: each copy's value is a median over them too."""
    value, *copies = map(_median, np.array([[each.value, *each.copies] for each in trials]).T)
    return Trial(value, np.array(copies))


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else math.nan
