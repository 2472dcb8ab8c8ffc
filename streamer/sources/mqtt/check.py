"""Checks on the values in a message. Each returns the value, or refuses the message."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.settings.inputs import HIGHEST_RATE, LOWEST_RATE
from streamer.sources.roster import RefusedError, printable

_SAMPLE_TYPES = frozenset({int, float, str, type(None)})
LATEST_STAMP = 1e11
"""Seconds: the year 5138. Unix time in milliseconds is beyond it."""
COUNTS_BELOW = 2**53
"""Up to here a float holds every whole number."""


def malformed(text: str) -> RefusedError:
    return RefusedError("malformed", text)


def as_samples(values: Any, what: str) -> NDArray[np.float64]:
    """A number or a flat list of them. Null is a missing sample, and sketches quote numbers."""
    if not isinstance(values, list):
        values = [values]
    try:
        if _SAMPLE_TYPES.issuperset(map(type, values)):
            return np.array(values, np.float64)
    except (ValueError, OverflowError):
        pass
    raise malformed(f"{what} must be numbers.")


def as_number(value: Any, what: str, low: float, high: float, scale: float = 1) -> float | None:
    """In units `scale` times the size of the value's."""
    if value is None:
        return None
    if type(value) not in (int, float) or not low * scale <= value <= high * scale:
        raise malformed(f"{what} must be a number from {low * scale:g} to {high * scale:g}.")
    return float(value / scale)


def as_stamp(value: Any, what: str, per_second: float = 1) -> float | None:
    return as_number(value, what, -LATEST_STAMP, LATEST_STAMP, per_second)


def as_stamps(values: Any, what: str, count: int, per_second: float = 1) -> NDArray[np.float64]:
    stamps = as_samples(values, what) / per_second
    if len(stamps) != count or not (np.abs(stamps) <= LATEST_STAMP).all():
        raise malformed(f"{what} must hold a time for each sample.")
    return stamps


def as_rate(value: Any, what: str) -> float | None:
    """A rate of 0 is none, as in LSL."""
    return as_number(value or None, what, LOWEST_RATE, HIGHEST_RATE)


def as_count(value: Any, what: str) -> int | None:
    if value is None:
        return None
    if type(value) not in (int, float) or not 0 <= value < COUNTS_BELOW or value != int(value):
        raise malformed(f"{what} must be a whole number, from 0 up.")
    return int(value)


def as_text(value: Any, what: str) -> str:
    if value is None:
        return ""
    if type(value) not in (str, int):
        raise malformed(f"{what} must be text.")
    return printable(str(value))
