"""Decides what a table's rows are: samples at a rate, beats, or the times of beats.

A time base is never guessed. Values that look like a waveform, and have no rate, are refused.
"""

import re
from dataclasses import replace

import numpy as np

from streamer.core.units import seconds_per
from streamer.measures.kinds import BEAT_SERIES, KINDS, SLOWEST_WAVEFORM, WAVEFORMS, words_of
from streamer.sources.files import beat_columns, behaviour
from streamer.sources.files.rows import FASTEST_BEATS, Rows
from streamer.sources.files.selection import Signal, typical_value
from streamer.sources.files.source import Source
from streamer.sources.housekeeping import FEWEST_VALUES, FLAG
from streamer.timing.arrays import Floats
from streamer.timing.rate import RateEstimate, estimate_rate

_TREND = re.compile(r"\b(hr|heart ?rate|bpm|map|mean|beat|intervals?|stride|s[ap]o2|eda|gsr)\b")
"""Words in the name of a series that may be as smooth as a waveform, yet is slow."""
_BEAT_FLAG = re.compile(r"(.* )?(r ?peaks?|beats?|qrs)( .*)?|peaks?|r")
_VOLTS = re.compile(r"[mµμun]?v|(milli|micro)?volts?", re.I)
_SHORTEST_WAVEFORM = 10.0
"""In seconds: a waveform's first reading takes that long."""


def describe_table(
    source: Source, columns: list[Signal], head: Rows, rate: float | None, unnamed: bool = False
) -> list[Signal]:
    """As `describe_columns`, for columns that are all that a file holds."""
    first = head.values[0]
    rest = first[1:][np.isfinite(first[1:])]
    if len(rest) >= FEWEST_VALUES and 1e9 < first[0] < 4e9 and np.abs(rest).max() < 1e7:
        raise source.error(  # A device's header may be bare numbers.
            f"{columns[0].name} begins with {first[0]:.0f}, which is a start time and no sample. "
            "Read the file as the device wrote it, or remove its header and pass --rate HZ."
        )
    if len(columns) == 1 and (beat_times := beat_columns.as_beat_times(source, columns[0], head)):
        return [beat_times]
    return describe_columns(source, columns, head, rate, unnamed)


def describe_columns(
    source: Source, columns: list[Signal], head: Rows, rate: float | None, unnamed: bool = False
) -> list[Signal]:
    """Decide from the `head` rows whether each column is a waveform or a beat series.

    `rate` is the rate that the file states, if any.
    """
    options = source.options
    pace = None if head.stamps is None else estimate_rate(head.stamps)
    fast = pace is not None and pace.nominal >= SLOWEST_WAVEFORM
    stated = options.rate or rate
    signals = [
        replace(signal, head=head.values[i], typical=typical_value(head.values[i]))
        for i, signal in enumerate(columns)
    ]
    signals = _without_idle(source, signals, stated or (pace and pace.nominal))
    signals = [
        s if s.flags_beats else beat_columns.as_intervals(source, s, head.stamps, stated)
        for s in signals
    ]
    used = [i for i, signal in enumerate(signals) if not (signal.left_out or signal.flags_beats)]
    if len(used) == 1 and not (signals[used[0]].named_kind() or fast or options.rate):
        signals[used[0]] = _lone_column(source, signals[used[0]], head.stamps, pace, rate, unnamed)
    unknown = options.kind if options.kind in BEAT_SERIES else None
    kinds = {i: signal.named_kind() or unknown for i, signal in enumerate(signals)}
    waves = [i for i in used if kinds[i] in WAVEFORMS]
    beats = [i for i in used if kinds[i] and kinds[i] not in WAVEFORMS]
    if pace and pace.steady and pace.rate >= FASTEST_BEATS:
        signals = [_as_resampled(signal, pace.nominal) for signal in signals]
    if beats and not (fast or (stated and waves)) and options.kind not in WAVEFORMS:
        return [replace(s, kind="series") if i in waves else s for i, s in enumerate(signals)]
    if stated is None and pace and (fast or (pace.steady and (waves or options.kind in WAVEFORMS))):
        stated = pace.nominal
        source.note(f"The rate of {stated:g} Hz is measured from the time stamps. --rate sets it.")
    if stated is None:
        return signals if pace else [_as_untimed(signal) for signal in signals]
    for i, signal in enumerate(signals):
        if i not in beats or options.kind in WAVEFORMS:
            stride = _stride(head.values[i], signal.stride)
            signals[i] = replace(signal, rate=stated, stride=stride or 1)
            if stride is None:
                signals[i] = replace(signals[i], left_out="at a lower rate than its rows")
        elif len(beats) < len(used) and options.kind != kinds[i]:
            signals[i] = replace(signal, left_out="beat values among waveforms")
    return signals


def is_trend(signal: Signal) -> bool:
    """Whether its name says that it is slow, and its values have no pulse to say otherwise."""
    named = _TREND.search(words_of(signal.name))
    return bool(named) and behaviour.pulse_cycle(signal.first_values) is None


def _without_idle(source: Source, signals: list[Signal], rate: float | None) -> list[Signal]:
    """Leave out constants and codes, but read a column of 0 and 1 that is the file's heartbeat."""
    idle = [i for i, signal in enumerate(signals) if behaviour.is_idle(signal.first_values)]
    live = [signal for i, signal in enumerate(signals) if i not in idle and not signal.left_out]
    kinds = [KINDS[kind] for signal in live if (kind := signal.named_kind())]
    has_heart = any(kind.detector or not kind.waveform for kind in kinds)
    asked = [name.casefold() for name in source.options.channels]
    signals = list(signals)
    for i in idle:
        signal = signals[i]
        wanted = signal.name.casefold() in asked or not (
            asked or has_heart or (live and not _BEAT_FLAG.fullmatch(words_of(signal.name)))
        )
        spacing = beat_columns.flag_spacing(signal.first_values)
        if (
            spacing
            and wanted
            and signal.left_out in ("", FLAG)
            and source.options.kind in (None, "rr")
        ):
            signals[i] = beat_columns.as_flags(source, signal, spacing, rate)
        elif live and not (signal.left_out or signal.named_kind() or any(signal.hints)):
            signals[i] = replace(signal, left_out="constant, or nearly so")
    return signals


def _lone_column(
    source: Source,
    signal: Signal,
    stamps: Floats | None,
    pace: RateEstimate | None,
    rate: float | None,
    unnamed: bool,
) -> Signal:
    """The only signal of a table, whose name says nothing, may hold intervals."""
    values = signal.first_values
    beats = values[values != 0] if np.mean(values == 0) > 0.2 else values
    if _VOLTS.fullmatch(signal.unit) or not behaviour.are_intervals(beats):
        return signal
    if not rate and (unnamed or seconds_per(source.options.unit or "")):
        if not source.options.kind:
            source.note(
                "The column's values look like heartbeat intervals, so they are read as rr; "
                "--kind series takes them bare."
            )
        name = "rr" if unnamed else signal.name
        signal = replace(signal, name=name, kind="rr", aliases=(signal.name, *signal.aliases))
        return beat_columns.as_intervals(source, signal, stamps, None)
    if rate:  # It may be that of the ECG in which the beats were found.
        may_be_beats = len(values) < _SHORTEST_WAVEFORM * rate and rate >= SLOWEST_WAVEFORM
    else:
        may_be_beats = not pace or (not pace.steady and behaviour.is_heartbeat(1 / pace.rate))
    if not may_be_beats or len(beats) < FEWEST_VALUES or re.search(r"stride", signal.name, re.I):
        return signal
    doubt = (
        f"the values of {signal.name} look like heartbeat intervals, but its name does not say so. "
        "Pass --kind rr if they are, --kind series for other values without a rate, or a "
        "waveform's --kind with --rate HZ."
    )
    return replace(signal, doubt=doubt)


def _as_resampled(signal: Signal, rate: float) -> Signal:
    """A pressure that fills rows which come evenly, and faster than beats, is not one a beat."""
    if signal.kind not in ("sbp", "dbp") or np.isnan(signal.first_values).mean() > 0.5:
        return signal
    doubt = (
        f"{signal.name} has {rate:g} values a second, so they are not one for each beat. Pass "
        f"--kind series to read them bare, or --kind {signal.kind}."
    )
    return replace(signal, doubt=doubt)


def _as_untimed(signal: Signal) -> Signal:
    """Without a clock, values are one second apart, unless they may be a waveform."""
    values = signal.first_values
    if signal.named_kind() or signal.doubt or len(values) < FEWEST_VALUES or is_trend(signal):
        return signal
    is_wave = behaviour.may_be_wave(values) and not behaviour.are_intervals(values)
    if not (is_wave or _VOLTS.fullmatch(signal.unit)):
        return signal
    doubt = (
        f"{signal.name} looks like a waveform, but the file gives no sample rate or times. Pass "
        f"--rate HZ{signal.rate_hint()} and --kind; or --kind rr for intervals, or --kind series "
        "for values without a rate."
    )
    return replace(signal, doubt=doubt)


def _stride(values: Floats, declared: int) -> int | None:
    """The rows for each sample of a column that is slower than its table.

    Its other rows are empty, or, if the file `declared` a stride, may repeat the sample. None if
    the values do not bear the declared stride out.
    """
    steps = np.diff(np.flatnonzero(np.isfinite(values)))
    if len(steps) >= 10 and (usual := int(np.median(steps))) > 1 and np.mean(steps == usual) > 0.9:
        return usual
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    return None if (changes % declared).any() else declared
