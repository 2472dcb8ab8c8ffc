"""The unit of a time column that holds plain numbers."""

import math
from typing import NamedTuple

import numpy as np

from streamer.core.units import likely_interval_unit, seconds_per
from streamer.measures.kinds import WAVEFORMS
from streamer.sources.files.options import TIME_UNITS
from streamer.sources.files.selection import Signal, typical_value
from streamer.sources.files.source import Source
from streamer.sources.files.table.names import split_unit
from streamer.sources.files.time_base import is_waveform
from streamer.timing.arrays import Floats
from streamer.timing.rate import estimate_rate

SPREADSHEET_EPOCH = -25_569 * TIME_UNITS["d"]
"""The Unix time of a spreadsheet's day 0."""
_UNIX_SECONDS = (9e8, 4.2e9)  # From 1998 to 2103.
_USUAL_BEAT = 0.8
_SPELLINGS = {"µs": "us", "μs": "us", "millis": "ms", "micros": "us", "microseconds": "us"}


class Clock(NamedTuple):
    scale: float = 1.0
    """The seconds in one unit."""
    epoch: float | None = None
    """The Unix time of its zero, if it is a calendar's."""

    def origin(self, zero: float) -> float | None:
        return None if self.epoch is None else round(self.epoch + zero, 6)


def rises(values: Floats, always: bool = False) -> bool:
    """Whether a column moves as time does: forwards, but for jitter and a few resets."""
    steps = np.diff(values[np.abs(values) < 1e19])
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    return up > 0 and (down == 0 and up >= len(steps) / 20 if always else down <= up / 4)


def number_clock(
    source: Source,
    title: str,
    stamps: Floats,
    signals: list[Signal],
    values: dict[int, Floats],
    rate: float | None,
    unit: str = "",
) -> Clock:
    """From the first `stamps`, and the first `values` of the signals beside them."""
    stamps = np.where(np.abs(stamps) < 1e19, stamps, np.nan)
    typical = typical_value(stamps) or 0.0

    def clock(scale: float) -> Clock:
        epoch = SPREADSHEET_EPOCH if scale == TIME_UNITS["d"] else 0.0
        dated = _UNIX_SECONDS[0] < epoch + typical * scale < _UNIX_SECONDS[1]
        return Clock(scale, epoch if dated else None)

    named = (source.options.time_unit or unit or split_unit(title)[1] or title).lower()
    if scale := TIME_UNITS.get(_SPELLINGS.get(named, named)) or seconds_per(named):
        return clock(scale)
    pace = estimate_rate(stamps)
    step = 1 / pace.rate if pace else None
    expected = _expected_step(source.options.rate or rate, signals, values)
    # Minutes, hours and days are rare, so they must fit closely.
    fitting = [
        name
        for name, scale in TIME_UNITS.items()
        if step
        and expected
        and abs(math.log(step * scale / expected)) < (0.9 if scale <= 1 else 0.1)
    ]
    unix = [name for name in ("s", "ms", "us", "ns") if clock(TIME_UNITS[name]).epoch is not None]
    found = next(iter(fitting + unix), None)
    if found is None and step and step > 0.99:
        kinds = {source.options.kind or s.named_kind() for s in signals if not s.left_out}
        unknown = (i for i, s in enumerate(signals) if not (s.left_out or s.named_kind()))
        wavy = None in kinds and any(
            is_waveform(signals[i], values[i], surely=True) for i in unknown
        )
        if (wavy or kinds & WAVEFORMS) and not expected:
            raise source.error(
                f"{title} moves by {step:g} a row, in no stated unit. Pass --time-unit (such as "
                "ms) or --rate HZ."
            )
    found = found or "s"
    taken = f"Unix time in {found}" if found in unix else f"in {found}"
    source.note(f"{title} names no unit: it is taken to be {taken}. --time-unit sets it.")
    return clock(TIME_UNITS[found])


def _expected_step(
    rate: float | None, signals: list[Signal], values: dict[int, Floats]
) -> float | None:
    """The seconds from row to row, as far as the other columns tell."""
    kinds = {i: signal.named_kind() for i, signal in enumerate(signals) if not signal.left_out}
    if rate and set(kinds.values()) & WAVEFORMS:
        return 1 / rate
    for i in sorted(kinds, key=lambda i: kinds[i] != "rr"):
        typical = typical_value(values[i])
        if kinds[i] in ("rr", "sbp", "dbp") and typical and np.isfinite(values[i]).mean() > 0.5:
            unit = likely_interval_unit(typical) if kinds[i] == "rr" else None
            return typical * TIME_UNITS[unit] if unit else _USUAL_BEAT
    return 1 / rate if rate else None
