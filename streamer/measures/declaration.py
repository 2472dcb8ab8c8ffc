"""What a measure's declaration says, and how its function is called."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Literal, Self

import numpy as np

from algorithms.jit import Floats
from streamer.core.records import Json

Function = Callable[[Floats, Any], Any]
"""Takes a window and its rate in Hz, or None for a beat series. Gives a number, or None."""

NAME = re.compile(r"[a-z][a-z0-9_]{0,39}")
"""A name becomes a field of a record, a column of a table and part of an address."""
_GREATEST = 1e100
"""Sums and squares of greater values would overflow."""


class MeasureError(Exception):
    """A measure's function raised, or gave something that is no value. The message says which."""


@dataclass(frozen=True, slots=True)
class Measure:
    """One number that a reading can carry."""

    name: str
    """Its field in a record."""
    title: str
    """What it is called within a sentence."""
    kinds: tuple[str, ...]
    """The kinds of channel that have it. Empty for a measure of a whole subject."""
    about: str = ""
    """What it is, in a sentence for the manual."""
    unit: str = ""
    """``{unit}`` stands for the channel's own."""
    digits: int | None = 2
    """The decimals that a page shows. None, for a value of unknown size, shows three figures."""
    share: bool = False
    """Whether it is a share of 1, which pages write as a percentage."""
    grain: float | None = 0.05
    """The least change that is worth seeing on a trend. None takes it from the values."""
    trust: Literal["quality", "delta_quality", "own"] = "quality"
    """The field of a reading that must be ``ok``. With ``own``, it is null unless it is sound."""
    baseline: bool = True
    """False for one that is usually 0, so that no share of a baseline could describe its change."""
    companion: bool = False
    """Whether pages list it beside the index."""
    optional: bool = False
    """Whether it is computed only where the settings ask for it."""
    reads: Literal["index", "delta"] = "index"
    """The window that `function` is given, at every reading that has an index."""
    longest: float = math.inf
    """Seconds. A study cuts a longer waveform into parts, and gives their median."""
    decimals: int | None = None
    """To which a reading's value is rounded."""
    provisional_below: int = 0
    """Until a reading's ``<name>_beats`` reach this, pages call it provisional and rules wait."""
    function: Function | None = field(default=None, compare=False)
    """None where the pipeline computes it together with others, or where it is only described."""

    @property
    def heading(self) -> str:
        return self.title[:1].upper() + self.title[1:]

    @property
    def precision(self) -> int:
        """The decimals to which its baseline is kept."""
        return 30 if self.digits is None else max(4, self.digits + 2)

    def value_of(self, window: Floats, rate: float | None) -> float | None:
        """Call the function on a copy of the window. None and NaN both mean "no value here"."""
        assert self.function
        try:
            value = self.function(np.array(window), rate)
        except (Exception, SystemExit) as error:
            raise MeasureError(f"it raised {type(error).__name__}: {error}"[:300]) from error
        if isinstance(value, np.ndarray | np.bool_) and not value.shape:
            value = value.item()
        if value is not None and not isinstance(value, Real):
            raise MeasureError(f"it returned a {type(value).__name__}, and not one number")
        if value is None or value != value:
            return None
        if not -_GREATEST < value < _GREATEST:  # type: ignore[operator]
            raise MeasureError("it returned infinity, or a number too large to store")
        return float(value)

    def description(self) -> Json:
        """All that a session file keeps of it, which is all but its code."""
        left_out = ("function", "longest")
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in left_out}

    @classmethod
    def described(cls, description: Json) -> Self:
        """The inverse of `description`. Keys that a later version has added are passed over."""
        known = {f.name for f in fields(cls)} - {"function"}
        given = {key: value for key, value in description.items() if key in known}
        return cls(**given | {"kinds": tuple(given["kinds"])})


DECLARED: dict[str, Measure] = {}
"""Every measure that this process has declared, but for those in the files of ``plugins``."""


def declare(*measures: Measure) -> tuple[Measure, ...]:
    DECLARED.update((each.name, each) for each in measures)
    return measures
