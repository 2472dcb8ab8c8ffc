"""Decides what a table's rows are: samples at a rate, beats, or the times of beats.

A time base is never guessed. Values that look like a waveform, and have no rate, are refused.
"""

import re
from dataclasses import replace

import numpy as np

from streamer.core.units import look_like_intervals, seconds_per
from streamer.measures.kinds import SLOWEST_WAVEFORM, WAVEFORMS, words_of
from streamer.sources.files.rows import Rows
from streamer.sources.files.selection import Signal, typical_value
from streamer.sources.files.source import Source
from streamer.sources.housekeeping import CLOCK, FEWEST_VALUES, RISING, by_behaviour
from streamer.timing.arrays import Floats
from streamer.timing.rate import estimate_rate

_ONE_A_BEAT = re.compile(r"\b(hr|heart ?rate|bpm|map|mean|beat|intervals?|stride)\b")
"""Words in the name of a series that is as smooth as a waveform, yet has no rate."""
_VOLTS = re.compile(r"[mµμun]?v|(milli|micro)?volts?", re.I)
_UNIX_MS = 9e11
_FEWEST_PULSES = 8
_SHORTEST_CYCLE = 30
"""In samples. An ECG has more than this from beat to beat."""


def describe_columns(
    source: Source, columns: list[Signal], head: Rows, rate: float | None, unnamed: bool = False
) -> list[Signal]:
    """Decide from the `head` rows whether each column is a waveform or a beat series.

    `rate` is the rate that the file states, if any.
    """
    options = source.options
    pace = None if head.stamps is None else estimate_rate(head.stamps)
    signals = [replace(s, typical=typical_value(head.values[i])) for i, s in enumerate(columns)]
    _refuse_start_time_as_data(source, signals[0], head.values[0])
    if len(signals) == 1 and (beat_times := _as_beat_times(source, signals[0], head)):
        return [beat_times]
    used = [i for i, signal in enumerate(signals) if not signal.left_out]
    kinds = {i: signal.named_kind() for i, signal in enumerate(signals)}
    waves = [i for i in used if kinds[i] in WAVEFORMS]
    beats = [i for i in used if kinds[i] and kinds[i] not in WAVEFORMS]
    fast = pace is not None and pace.nominal >= SLOWEST_WAVEFORM
    stated = options.rate or rate
    if beats and not (fast or (stated and waves)) and options.kind not in WAVEFORMS:
        return [replace(s, kind="series") if i in waves else s for i, s in enumerate(signals)]
    if stated is None and pace and (fast or (pace.steady and (waves or options.kind in WAVEFORMS))):
        stated = pace.nominal
        source.note(f"The rate of {stated:g} Hz is measured from the time stamps. --rate sets it.")
    if stated is None:
        if unnamed and len(used) == 1 and _holds_intervals(head.values[used[0]]):
            only = signals[used[0]]
            signals[used[0]] = replace(only, name="rr", kind="rr", aliases=(only.name,))
            if not options.kind:
                source.note(
                    "The column has no name. Its values look like heartbeat intervals, so they are "
                    "read as rr; --kind series takes them bare."
                )
        elif pace is None:
            return [
                replace(s, needs_rate=is_waveform(s, head.values[i])) for i, s in enumerate(signals)
            ]
        return signals
    for i, signal in enumerate(signals):
        if i not in beats or options.kind in WAVEFORMS:
            stride = _stride(head.values[i], signal.stride)
            signals[i] = replace(signal, rate=stated, stride=stride or 1)
            if stride is None:
                signals[i] = replace(signals[i], left_out="at a lower rate than its rows")
        elif len(beats) < len(used) and options.kind != kinds[i]:
            signals[i] = replace(signal, left_out="beat values among waveforms")
    return signals


def _refuse_start_time_as_data(source: Source, signal: Signal, values: Floats) -> None:
    """A device's header may be bare numbers, of which the first is its start as a Unix time."""
    rest = values[1:][np.isfinite(values[1:])]
    if len(rest) >= FEWEST_VALUES and 1e9 < values[0] < 4e9 and np.abs(rest).max() < 1e7:
        raise source.error(
            f"{signal.name} begins with {values[0]:.0f}, which is a start time and no sample. Read "
            "the file as the device wrote it, or remove its header and pass --rate HZ."
        )


def _as_beat_times(source: Source, signal: Signal, head: Rows) -> Signal | None:
    """The intervals of a lone column that only rises. None if it does not, or is asked for bare."""
    options, values = source.options, head.values[0][np.abs(head.values[0]) < 1e19]
    steps = np.diff(values)
    if options.kind not in (None, "rr") or signal.named_kind() in WAVEFORMS or len(steps) < 20:
        return None
    strictly = (steps > 0).all() and len(values) >= FEWEST_VALUES
    if (steps < 0).any() or not (strictly or by_behaviour(values, None) in (RISING, CLOCK)):
        return None
    unit = options.unit or options.time_unit or signal.unit
    whole = bool((values == np.rint(values)).all())
    if options.rate and whole:
        seconds = 1 / options.rate
    else:  # Whole numbers may count samples as well as milliseconds.
        scales = (1e-3,) if values[0] > _UNIX_MS else () if whole else (1.0, 1e-3)
        fitting = (scale for scale in scales if 0.3 <= np.median(steps) * scale <= 2)
        seconds = seconds_per(unit) or next(fitting, 0.0)
    intervals = steps * seconds
    varies = np.ptp(np.quantile(intervals, (0.1, 0.9))) > 0.003
    called_intervals = signal.named_kind() and not (options.unit or "time" in signal.name.lower())
    if head.stamps is not None or called_intervals or not (varies or options.kind):
        seconds = 0.0
    if not 0.3 <= np.median(steps) * seconds <= 2:
        raise source.error(
            f"{signal.name} only ever rises, so it is a clock, a counter or the times of beats, "
            "and no signal. For beat times alone in a file, pass --unit s or ms, or --rate HZ if "
            "they count samples. Otherwise save the differences."
        )
    source.note(
        f"{signal.name} only ever rises, by about a heartbeat: it is read as the times of beats, "
        "and rr is their differences."
    )
    typical = float(np.median(intervals))
    return Signal("rr", "s", kind="rr", aliases=(signal.name,), typical=typical, tick=seconds)


def _holds_intervals(values: Floats) -> bool:
    """An ECG in a converter's counts has values like intervals in ms, but also regular spikes."""
    values = values[np.abs(values) < 1e9]
    return look_like_intervals(values) and not _has_regular_spikes(values)


def _has_regular_spikes(values: Floats) -> bool:
    distances = np.abs(values - np.median(values))
    spikes = np.flatnonzero(distances > 0.6 * np.quantile(distances, 0.998))
    spacing = np.diff(spikes)
    cycles = np.diff(spikes[1:][spacing > _SHORTEST_CYCLE / 2])
    if len(cycles) < _FEWEST_PULSES or (usual := np.median(cycles)) < _SHORTEST_CYCLE:
        return False
    return bool(np.mean(np.abs(cycles / usual - 1) < 0.2) > 0.8)


def is_waveform(signal: Signal, values: Floats, surely: bool = False) -> bool:
    """Whether it is in volts, has a pulse, or has values that follow closely from one another.

    A slow trend's values do so too. To be `surely` a waveform, its steps must as well.
    """
    values = values[np.abs(values) < 1e100]
    if len(values) < FEWEST_VALUES or _ONE_A_BEAT.search(words_of(signal.name)):
        return False
    if _holds_intervals(values) and not _VOLTS.fullmatch(signal.unit):
        return False
    alike, steps_alike = _follows(values), _follows(np.diff(values))
    # 1/f noise and beat-to-beat pressures reach 0.6 to 0.9, but their steps alternate.
    smooth = steps_alike > 0.5 if surely else alike > 0.9 or (alike > 0.5 and steps_alike > 0)
    return bool(smooth or _VOLTS.fullmatch(signal.unit) or _has_regular_spikes(values))


def _follows(values: Floats) -> float:
    """The correlation of each value with the next."""
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred or 1.0))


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
