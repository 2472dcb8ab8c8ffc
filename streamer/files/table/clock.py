"""The unit of a time column that holds plain numbers."""

import math

import numpy as np

from streamer.files.options import TIME_UNITS
from streamer.files.selection import Signal, typical_value
from streamer.files.source import Source
from streamer.files.table.names import split_unit
from streamer.files.timing import Floats, measure_pace
from streamer.kinds import WAVEFORMS
from streamer.units import likely_interval_unit, seconds_per

_UNIX_SECONDS = (9e8, 4.2e9)  # From 1998 to 2103.
_FRACTIONS = ("s", "ms", "us", "ns")
_SPELLINGS = {"µs": "us", "μs": "us", "millis": "ms", "micros": "us", "microseconds": "us"}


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
) -> tuple[float, bool]:
    """The seconds in one unit of `stamps`, and whether they are Unix times."""
    stamps = np.where(np.abs(stamps) < 1e19, stamps, np.nan)
    typical = typical_value(stamps) or 0.0

    def is_unix(scale: float) -> bool:
        return _UNIX_SECONDS[0] < typical * scale < _UNIX_SECONDS[1]

    named = (source.options.time_unit or unit or split_unit(title)[1] or title).lower()
    if scale := TIME_UNITS.get(_SPELLINGS.get(named, named)) or seconds_per(named):
        return scale, is_unix(scale)
    pace = measure_pace(stamps)
    step = 1 / pace.rate if pace else None
    expected = _expected_step(source.options.rate or rate, signals, values)
    fitting = [
        name
        for name in _FRACTIONS
        if step and expected and abs(math.log(step * TIME_UNITS[name] / expected)) < math.log(4)
    ]
    unix = [name for name in _FRACTIONS if is_unix(TIME_UNITS[name])]
    found = next(iter(fitting + unix), None)
    if found is None and step and step > 0.99:
        kinds = {source.options.kind or s.named_kind() for s in signals if not s.aside}
        if kinds & WAVEFORMS and not expected:
            raise source.error(
                f"{title} moves by {step:g} a row, in no stated unit. Pass --time-unit (such as "
                "ms) or --rate HZ."
            )
    found = found or "s"
    clock = f"Unix time in {found}" if found in unix else f"in {found}"
    source.note(f"{title} names no unit: it is taken to be {clock}. --time-unit sets it.")
    return TIME_UNITS[found], found in unix


def _expected_step(
    rate: float | None, signals: list[Signal], values: dict[int, Floats]
) -> float | None:
    """The seconds from row to row, as far as the other columns tell."""
    kinds = {i: signal.named_kind() for i, signal in enumerate(signals) if not signal.aside}
    beats = {i: kind for i, kind in kinds.items() if kind and kind not in WAVEFORMS}
    for i, kind in beats.items():
        typical = typical_value(values[i])
        if typical and np.isfinite(values[i]).mean() > 0.5:
            unit = likely_interval_unit(typical) if kind == "rr" else None
            return typical * TIME_UNITS[unit] if unit else 0.8
    return 1 / rate if rate else None
