"""Which column of plain numbers is the clock, and in what unit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.core.units import likely_interval_unit, seconds_per
from streamer.measures.kinds import BARE, BEAT_SERIES, KINDS, SLOWEST_WAVEFORM, WAVEFORMS
from streamer.sources.files import behaviour
from streamer.sources.files.options import TIME_UNITS
from streamer.sources.files.selection import Signal, typical_value
from streamer.sources.files.source import Source
from streamer.sources.files.table.names import split_unit
from streamer.sources.files.time_base import is_trend
from streamer.sources.housekeeping import CLOCK, RISING
from streamer.timing.arrays import Floats
from streamer.timing.rate import RateEstimate, estimate_rate

SPREADSHEET_EPOCH = -25_569 * TIME_UNITS["d"]
"""The Unix time of a spreadsheet's day 0."""
_UNIX_SECONDS = (9e8, 4.2e9)  # From 1998 to 2103.
_USUAL_BEAT = 0.8
_FASTEST = 5500.0
"""In Hz. Rows that seem faster may as well be stamped in minutes."""
_KEEPS_TIME = 0.01
"""A clock's pace is this certain, as a share. That of a distance or a running total is not."""
_TRIED = 4
"""So many signals are tried against a clock."""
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


def clock_among(
    source: Source, signals: Sequence[Signal], rate: float | None
) -> tuple[int, Clock] | None:
    """The position of a column that behaves as a clock does, whatever it is called."""
    if source.options.time_column:
        return None
    asked = [name.casefold() for name in source.options.channels]
    rising = [
        i
        for i, signal in enumerate(signals)
        if (signal.left_out in (CLOCK, RISING) or not (signal.left_out or signal.named_kind()))
        and signal.name.casefold() not in asked
        and _runs_on(signal.first_values)
    ]
    others = [s for i, s in enumerate(signals) if i not in rising and _is_read(source, s)]
    for i in sorted(rising, key=lambda i: -len(np.unique(signals[i].first_values)))[:_TRIED]:
        if others and (clock := number_clock(source, signals[i], others, rate, called_time=False)):
            source.note(f"{signals[i].name} runs as a clock does, so it is taken as the time.")
            return i, clock
    return None


def _is_read(source: Source, signal: Signal) -> bool:
    asked = map(str.casefold, source.options.channels)
    return not signal.left_out or signal.name.casefold() in asked


def _runs_on(values: Floats) -> bool:
    """Whether it rises, but for a little jitter or a reset, and does not just count."""
    values = values[np.abs(values) < 1e19]
    steps = np.diff(values)
    up, down = steps[steps > 0], steps[steps < 0]
    if len(up) < 10 or (np.median(up) == 1 and values[0] < _UNIX_SECONDS[0]):
        return False
    return bool(len(down) <= min(2, len(up) / 50) or -down.sum() < up.sum() / 10)


def number_clock(
    source: Source,
    column: Signal,
    signals: Sequence[Signal],
    rate: float | None,
    called_time: bool = True,
) -> Clock | None:
    """The clock of a `column`, in the one unit that the `signals` beside it bear out.

    None if it is not `called_time`, and nothing shows that it is.
    """
    options, title = source.options, column.name
    stamps = np.where(np.abs(column.first_values) < 1e19, column.first_values, np.nan)
    typical, pace = typical_value(stamps) or 0.0, estimate_rate(stamps)
    signals = [signal for signal in signals if _is_read(source, signal)]

    def clock(scale: float) -> Clock:
        epoch = SPREADSHEET_EPOCH if scale == TIME_UNITS["d"] else 0.0
        dated = _UNIX_SECONDS[0] < epoch + typical * scale < _UNIX_SECONDS[1]
        return Clock(scale, epoch if dated else None)

    named = (options.time_unit or column.unit or split_unit(title)[1] or title).lower()
    expected = _expected_step(options.rate or rate, signals)
    if scale := TIME_UNITS.get(_SPELLINGS.get(named, named)) or seconds_per(named):
        fits = not expected or scale in map(TIME_UNITS.get, _fitting(pace, expected, closely=True))
        return clock(scale) if called_time or fits else None
    units = [name for name in ("s", "ms", "us", "ns") if clock(TIME_UNITS[name]).epoch is not None]
    if expected:
        units = (_fitting(pace, expected, closely=not called_time) + units)[:1]
    elif pace and (called_time or units or pace.doubt < _KEEPS_TIME or _by_beats(stamps, signals)):
        if pace.rate > _FASTEST and clock(TIME_UNITS["d"]).epoch is not None:
            units = ["d"]
        units = _by_beats(stamps, signals) or _tried(
            source, column, signals, pace, units, called_time
        )
    if not (units or called_time):
        return None
    unit = units[0] if units else "s"
    found = clock(TIME_UNITS[unit])
    taken = f"Unix time in {unit}" if found.epoch == 0 else f"in {unit}"
    source.note(f"{title} names no unit: it is taken to be {taken}. --time-unit sets it.")
    return found


def _expected_step(rate: float | None, signals: Sequence[Signal]) -> float | None:
    """The seconds from row to row, as far as a stated rate or a column of beats tells."""
    if rate and any(signal.named_kind() in WAVEFORMS for signal in signals):
        return 1 / rate
    for signal in sorted(signals, key=lambda signal: signal.named_kind() != "rr"):
        kind, values = signal.named_kind(), signal.first_values
        if kind in BEAT_SERIES and np.mean(np.isfinite(values) & (values != 0)) > 0.8:
            typical = typical_value(values) or 0.0
            unit = likely_interval_unit(typical) if kind == "rr" and not 4 < typical < 300 else None
            return typical * TIME_UNITS[unit] if unit else _USUAL_BEAT
    return 1 / rate if rate else None


def _fitting(pace: RateEstimate | None, step: float, closely: bool) -> list[str]:
    """The units in which the rows are `step` seconds apart. Rare units must fit closely."""
    return [
        name
        for name, scale in TIME_UNITS.items()
        if pace and abs(math.log(scale / pace.rate / step)) < (0.1 if closely or scale > 1 else 0.9)
    ]


def _by_beats(stamps: Floats, signals: Sequence[Signal]) -> list[str]:
    """The unit in which the clock moves by a heartbeat, if a column holds each of its steps."""
    ticks = (behaviour.tick_by_clock(signal.first_values, stamps) for signal in signals[:_TRIED])
    if not any(tick and tick.exact for tick in ticks):
        return []
    step = float(np.nanmedian(np.diff(stamps)))
    return [name for name, scale in TIME_UNITS.items() if behaviour.is_heartbeat(step * scale)]


def _tried(
    source: Source,
    column: Signal,
    signals: Sequence[Signal],
    pace: RateEstimate,
    units: list[str],
    called_time: bool,
) -> list[str]:
    """The only unit that passes, if any. `units` are those in which the clock gives a date."""
    kind, step = source.options.kind, 1 / pace.rate
    signals = sorted(signals, key=lambda signal: signal.named_kind() not in WAVEFORMS)[:_TRIED]
    pulsing = (
        s for s in signals if KINDS[kind or s.named_kind() or "ecg"].detector or kind in BARE
    )
    cycle = next(filter(None, (behaviour.pulse_cycle(s.first_values) for s in pulsing)), 0.0)
    by_pulse = [
        name
        for name, scale in TIME_UNITS.items()
        if behaviour.is_heartbeat(cycle * step * scale) and step * scale <= 1 / SLOWEST_WAVEFORM
    ]
    fast = not units and 0.99 * SLOWEST_WAVEFORM <= pace.rate <= _FASTEST
    passing = list(dict.fromkeys(by_pulse + units + (["s"] if fast else [])))
    counts = abs(step - 1) < 1e-6 and not units  # It may count samples.
    if len(passing) == 1 and not counts:
        return passing
    is_slow = not passing and pace.rate < _FASTEST
    if kind == "series" or (is_slow and not any(_is_fast(s, kind, pace) for s in signals)):
        return units
    likely = passing or [
        name
        for name, scale in TIME_UNITS.items()
        if SLOWEST_WAVEFORM <= pace.rate / scale <= _FASTEST
    ]
    choices = " or ".join(
        f"{name} (for {pace.rate / TIME_UNITS[name]:.4g} Hz)"
        for name in dict.fromkeys([*likely[:1], *passing, "s"])
    )
    raise source.error(
        f"{column.name} moves by {step:g} a row, in no stated unit. Pass "
        f"{'' if called_time else f'--time-column {column.name!r} with '}--time-unit {choices}; "
        "or --rate HZ."
    )


def _is_fast(signal: Signal, kind: str | None, pace: RateEstimate) -> bool:
    """Whether the signal may be a fast waveform, although its rows are slow in seconds."""
    kind, values = kind or signal.named_kind(), signal.first_values
    if kind and kind not in BARE:
        return kind in WAVEFORMS and (kind != "resp" or pace.rate < 1.01)
    if is_trend(signal):
        return False
    # One row a second, and one a beat, are too common to doubt without a sure sign.
    if abs(pace.rate - 1) < 0.01 or (not pace.steady and behaviour.is_heartbeat(1 / pace.rate)):
        return behaviour.is_wave(values)
    return behaviour.follows(values) > 0.5 or behaviour.is_wave(values)
