"""Finds the columns of a table that hold beats: as intervals, as times, or as a flag at each.

A reading that the values or the clock contradict gets a `doubt`, for which it is refused.
"""

import re
from dataclasses import replace

import numpy as np

from streamer.core.units import likely_interval_unit, seconds_per
from streamer.measures.kinds import WAVEFORMS, words_of
from streamer.sources.files import behaviour
from streamer.sources.files.behaviour import Tick, is_heartbeat
from streamer.sources.files.rows import Rows
from streamer.sources.files.selection import Signal, typical_value
from streamer.sources.files.source import Source
from streamer.sources.housekeeping import CLOCK, FEWEST_VALUES, RISING, by_behaviour
from streamer.timing.arrays import Floats

_UNIX_MS = 9e11
_LONGEST_BREATH = 25
"""In beats. Intervals may swing steadily with the breath, but never more slowly."""
_VARIABILITY = re.compile(r"hrv|heart rate variability")
"""The name of intervals on some recorders, and of a summary of them on others."""


def as_intervals(
    source: Source, signal: Signal, stamps: Floats | None, rate: float | None
) -> Signal:
    """The column as intervals, if its name says so or they add up to the clock."""
    values, kind, stated = signal.first_values, signal.named_kind(), source.options.kind
    if kind not in (None, "rr") or stated not in (None, "rr"):
        return signal
    present = np.isfinite(values) & (values != 0)
    if stamps is None and rate and present.mean() < 0.8:
        stamps = np.arange(len(values)) / rate
    beats, stamps = values[present], None if stamps is None else stamps[present]
    tick = None if stamps is None else behaviour.tick_by_clock(beats, stamps)
    typical, unit = typical_value(beats), _unit_by_clock(tick)
    zeros = bool(np.mean(values == 0) > 0.2 and likely_interval_unit(typical or 0))
    if not kind and not signal.left_out:
        if tick and unit and stamps is not None and _time_beats(beats, stamps, tick):
            source.note(f"{signal.name} adds up to the clock, so it is read as beat intervals.")
            kind = "rr"
        elif zeros and _VARIABILITY.fullmatch(words_of(signal.name)):
            kind = "rr"
    if not (kind or stated):
        return signal
    signal = replace(signal, kind=kind, typical=typical, zero_between_beats=zeros)
    if seconds_per(source.options.unit or "") or seconds_per(signal.unit):
        return replace(signal, doubt=_against_clock(source, signal, tick, stamps))
    if unit and unit != likely_interval_unit(typical or 0):
        source.note(f"{signal.name} has no unit: in {unit} it adds up to the clock.")
        return replace(signal, unit=unit)
    doubt = _against_clock(source, signal, tick, stamps)
    return replace(signal, doubt=doubt or ("" if unit else _against_values(signal, beats)))


def _time_beats(values: Floats, stamps: Floats, tick: Tick) -> bool:
    """Whether values that add up to their clock are a heart's, and do not do so by chance."""
    seconds = values * tick.seconds
    if tick.exact:
        return is_heartbeat(float(np.median(seconds)))
    # An air pressure of 1,000 hPa adds up to a clock of one row a second.
    spreads = (np.ptp(np.nanquantile(one, (0.1, 0.9))) for one in (seconds, np.diff(stamps)))
    return all(spread > 0.02 for spread in spreads) and behaviour.are_intervals(seconds)


def _unit_by_clock(tick: Tick | None) -> str:
    """The unit of intervals that add up to the clock. Only exact stamps tell 1/1024 s from ms."""
    for unit in ("s", "ms", "1/256s", "1/1024s") if tick else ():
        assert tick
        if abs(tick.seconds / (seconds_per(unit) or 1.0) - 1) < (0.01 if tick.exact else 0.05):
            return unit
    return ""


def _against_clock(source: Source, signal: Signal, tick: Tick | None, stamps: Floats | None) -> str:
    """Why the rows cannot be one for each beat. A strap may lose beats, but it cannot add any."""
    units = (source.options.unit, signal.unit, likely_interval_unit(signal.typical or 0))
    seconds = next(filter(None, (seconds_per(unit or "") for unit in units)), None)
    if not (tick and seconds and signal.typical) or stamps is None:
        return ""
    if likely_interval_unit(signal.typical * seconds) != "s":  # The unit is at fault.
        return ""
    share = seconds / tick.seconds
    steps = np.diff(stamps)  # Averages and samples come too seldom or too evenly to be beats.
    is_sampled = np.median(steps) > 5 * signal.typical * seconds or np.ptp(steps) < 0.002
    if abs(share - 1) < 0.05 or not (tick.exact or share > 1.2 or is_sampled):
        return ""
    return (
        f"the intervals of {signal.name} add up to {share:.0%} of the time that passes, so either "
        "the rows are not one for each beat or the clock has another unit. Pass --kind series for "
        "resampled or averaged values, --time-column none to go without the clock, or --kind rr."
    )


def _against_values(signal: Signal, beats: Floats) -> str:
    """Why a column that has the name of intervals, but no unit, may be something else."""
    if 150 <= (signal.typical or 0) < 300:
        return (
            f"{signal.name} is typically {signal.typical:g}, in no stated unit. Pass --unit "
            "1/256s, or --unit ms for a heart that beats over 200 times a minute."
        )
    if (cycle := behaviour.pulse_cycle(beats) or 0) >= _LONGEST_BREATH:
        return (
            f"{signal.name} has a pulse every {cycle:.0f} rows, as a waveform has. Pass --kind "
            "with --rate HZ, or --kind rr if it does hold intervals."
        )
    return ""


def flag_spacing(values: Floats) -> float | None:
    """The usual rows from beat to beat, if the values are 0 but for a 1 at each beat."""
    values = values[np.isfinite(values)]
    if not np.isin(values, (0, 1)).all():
        return None
    cycles = np.diff(np.flatnonzero(np.diff(values) > 0))
    if len(cycles) < 8 or np.ptp(cycles) < 2:  # A machine's pulses come evenly.
        return None
    usual = float(np.median(cycles))
    return (
        usual if np.mean((cycles > usual / 2) & (cycles < 2 * usual)) > 0.8 and usual > 5 else None
    )


def as_flags(source: Source, signal: Signal, spacing: float, rate: float | None) -> Signal:
    """A column with a flag every `spacing` rows, as the intervals between the flags."""
    if rate is None:
        raise source.error(
            f"{signal.name} marks beats with 1, but the file gives no sample rate or times. Pass "
            f"--rate HZ{signal.rate_hint(spacing)}."
        )
    if not (is_heartbeat(spacing / rate) or source.options.kind):
        doubt = (
            f"{signal.name} holds only 0 and 1, with a 1 every {spacing / rate:.3g} s. Pass --kind "
            "rr if those are beats, or --kind signal."
        )
        return replace(signal, doubt=doubt)
    source.note(f"{signal.name} marks beats with 1: the intervals between them are read.")
    return replace(
        signal,
        kind="rr",
        unit="s",
        rate=rate,
        typical=spacing / rate,
        flags_beats=True,
        left_out="",
    )


def as_beat_times(source: Source, signal: Signal, head: Rows) -> Signal | None:
    """The intervals of a lone column that only rises. None if it does not, or is asked for bare."""
    options, values = source.options, head.values[0][np.abs(head.values[0]) < 1e19]
    steps = np.diff(values)
    if options.kind not in (None, "rr") or signal.named_kind() in WAVEFORMS or len(steps) < 20:
        return None
    strictly = (steps > 0).all() and len(values) >= FEWEST_VALUES
    if (steps < 0).any() or not (strictly or by_behaviour(values, None) in (RISING, CLOCK)):
        return None
    unit = options.unit or options.time_unit or signal.unit
    whole, step = bool((values == np.rint(values)).all()), float(np.median(steps))
    if options.rate and whole:
        seconds = 1 / options.rate
    else:  # Whole numbers may count samples as well as milliseconds.
        scales = (1e-3,) if values[0] > _UNIX_MS else () if whole else (1.0, 1e-3)
        seconds = seconds_per(unit) or next((s for s in scales if is_heartbeat(step * s)), 0.0)
    varies = np.ptp(np.quantile(steps * seconds, (0.1, 0.9))) > 0.003
    called_intervals = signal.named_kind() and not (options.unit or "time" in signal.name.lower())
    if head.stamps is not None or called_intervals or not (varies or options.kind):
        seconds = 0.0
    if not is_heartbeat(step * seconds):
        raise source.error(
            f"{signal.name} only ever rises, so it is a clock, a counter or the times of beats, "
            "and no signal. For beat times alone in a file, pass --unit s or ms, or --rate HZ if "
            "they count samples. Otherwise save the differences."
        )
    source.note(
        f"{signal.name} only ever rises, by about a heartbeat: it is read as the times of beats, "
        "and rr is their differences."
    )
    return Signal(
        "rr", "s", kind="rr", aliases=(signal.name,), typical=step * seconds, tick=seconds
    )
