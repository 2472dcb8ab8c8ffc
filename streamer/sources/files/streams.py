"""The contents of a file that is loaded whole, and holds streams of rows with their own times."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamer.sources.files.recording import Contents, Piece
from streamer.sources.files.rows import Rows, RowTimer
from streamer.sources.files.selection import Selection, Signal, typical_value
from streamer.sources.files.source import Source
from streamer.sources.housekeeping import TRIGGER
from streamer.timing.arrays import Floats

_HEAD_ROWS = 1_000_000


class Stream(NamedTuple):
    """Signals that share their rows. The rows' values are numbered as the signals are, from 0."""

    signals: list[Signal]
    rows: Rows


def stream_contents(
    source: Source,
    format_name: str,
    streams: Sequence[Stream],
    markers: Iterable[tuple[float, str]] = (),
    origin: float | None = None,
    zero: float = 0.0,
) -> Contents:
    """The stamps and the `markers` are on one clock, which reads `zero` at t = 0."""
    selection = Selection(source, [signal for stream in streams for signal in stream.signals])
    events: Piece = [selection.marker(t - zero, text) for t, text in markers]
    first, seconds = 0, 0.0
    for signals, rows in streams:
        own = dict(enumerate(signals, first))
        if any(i in selection.channels or s.left_out == TRIGGER for i, s in own.items()):
            rows = replace(rows, values={first + i: values for i, values in rows.values.items()})
            head = rows.part(0, min(rows.count, _HEAD_ROWS))
            timer = RowTimer(source, selection, own, head, zero=zero)
            events += [event for block in timer.blocks([rows]) for event in block]
        if rows.stamps is not None:
            seconds = max(seconds, float(np.nan_to_num(rows.stamps - zero).max()))
        first += len(signals)
    channels = list(selection.channels.values())
    return Contents(format_name, channels, iter([events]), origin, seconds or None)


def interval_stream(name: str, intervals: Floats, times: Floats, unit: str = "s") -> Stream:
    """One series of beat intervals. An interval's time is its end, in seconds."""
    signal = Signal(name, unit, kind="rr", aliases=("rr",), typical=typical_value(intervals))
    return Stream([signal], Rows(len(intervals), {0: intervals}, times))
