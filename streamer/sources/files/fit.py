"""The beat intervals of a FIT file from a sports watch, through fitdecode."""

import warnings
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from streamer.core.errors import require
from streamer.sources.files.intervals import interval_contents
from streamer.sources.files.recording import Contents
from streamer.sources.files.source import Source

_LONGEST_LAG = 10.0
"""In seconds. Intervals carry no times. If their sum falls further than this behind the stamps of
the other messages, beats were lost or the timer was paused."""


def read(source: Source) -> Contents:
    intervals: list[float] = []
    times: list[float] = []
    markers: list[tuple[float, str]] = []
    origin: float | None = None
    stamp = first_stamp = clock = 0.0
    for message in _messages(source):
        moment = message.get_value("timestamp", fallback=None)
        if isinstance(moment, datetime) and message.name in ("record", "event", "lap"):
            if origin is None:  # Any intervals before the first stamp came before it.
                origin = moment.timestamp() - clock
            stamp = moment.timestamp() - origin
            if message.name == "lap":
                markers.append((stamp, f"End of lap {len(markers) + 1}"))
        elif message.name == "hrv":
            found = message.get_value("time", fallback=None)
            for value in found if isinstance(found, tuple) else (found,):
                if isinstance(value, float | int) and 0 < value < 65:
                    # Some programs write all of the intervals last, so the first has no stamp.
                    lags = intervals and stamp - clock > _LONGEST_LAG and stamp != first_stamp
                    first_stamp = first_stamp if intervals else stamp
                    clock = stamp if lags else clock + value
                    intervals.append(value)
                    times.append(clock)
    if not intervals:
        raise source.error(
            "this FIT file has no beat intervals, only averaged heart rates at most. Turn on "
            "Log HRV on the watch, and record with a chest strap."
        )
    series = np.array(intervals, np.float64), np.array(times, np.float64)
    return interval_contents(source, "FIT", "hrv.time", *series, markers, origin)


def _messages(source: Source) -> Iterator[Any]:
    fitdecode = require("fitdecode", extra="formats", purpose="Reading FIT files")
    try:
        with warnings.catch_warnings(action="ignore"):
            frames = fitdecode.FitReader(source.stream, check_crc=fitdecode.CrcCheck.RAISE)
            yield from (f for f in frames if f.frame_type == fitdecode.FIT_FRAME_DATA)
    except Exception as error:  # fitdecode raises exceptions of any type for a damaged file.
        source.cut_short(str(error)[:100] or type(error).__name__)
