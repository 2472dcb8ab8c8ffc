"""The beat intervals of a FIT file from a sports watch, through fitdecode."""

import warnings
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from streamer.core.errors import require
from streamer.sources.files.recording import Contents
from streamer.sources.files.source import Source
from streamer.sources.files.streams import interval_stream, stream_contents

_LONGEST_LAG = 10.0
"""In seconds. Intervals carry no times. If their sum falls further than this behind the stamps of
the other messages, beats were lost or the timer was paused."""
_WRAP = 1 << 12
"""In 1/1024 s."""


def read(source: Source) -> Contents:
    intervals: list[float] = []
    times: list[float] = []
    markers: list[tuple[float, str]] = []
    origin: float | None = None
    strap = _StrapBeats()
    stamp = first_stamp = clock = 0.0
    for message in _messages(source):
        moment = message.get_value("timestamp", fallback=None)
        if isinstance(moment, datetime) and message.name in ("record", "event", "lap"):
            if origin is None:  # Any intervals before the first stamp came before it.
                origin = moment.timestamp() - clock
            stamp = moment.timestamp() - origin
            if message.name == "lap":
                markers.append((stamp, f"End of lap {len(markers) + 1}"))
        elif message.name == "hr":
            strap.add(message)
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
    beats = np.unique(strap.times)
    whole = np.diff(beats) < _WRAP / 1024  # Any longer step is a pause.
    if intervals:
        stream = interval_stream("hrv.time", np.array(intervals, float), np.array(times, float))
    elif whole.any():
        markers = [(t + (origin or 0) - beats[0], text) for t, text in markers]
        origin, ends = float(beats[0]), beats[1:] - beats[0]
        stream = interval_stream("hr.event_timestamp", np.diff(beats)[whole], ends[whole])
    else:
        raise source.error(
            "this FIT file has no beat intervals, only averaged heart rates at most. Turn on "
            "Log HRV on the watch, and record with a chest strap."
        )
    return stream_contents(source, "FIT", [stream], markers, origin)


class _StrapBeats:
    """The times of the beats that a strap stores while swimming, in ``hr`` messages."""

    def __init__(self) -> None:
        self.times: list[float] = []
        """As Unix times."""
        self._ticks = 0
        self._epoch: float | None = None

    def add(self, message: Any) -> None:
        """A message ties the strap's clock to the date, or has its last 12 bits at each beat."""
        moment = message.get_value("timestamp", fallback=None)
        packed = message.get_raw_value("event_timestamp_12", fallback=None)
        if isinstance(packed, tuple) and self._epoch is not None:
            bits = int.from_bytes(bytes(255 if b is None else b for b in packed), "little")
            for place in range(len(packed) * 8 // 12):
                self._ticks += ((bits >> 12 * place) - self._ticks) % _WRAP
                self.times.append(self._epoch + self._ticks / 1024)
        elif isinstance(moment, datetime):
            ticks = message.get_raw_value("event_timestamp", fallback=None)
            if isinstance(ticks, int):
                fraction = message.get_value("fractional_timestamp", fallback=None) or 0.0
                self._ticks, self._epoch = ticks, moment.timestamp() + fraction - ticks / 1024
                self.times.append(self._epoch + ticks / 1024)


def _messages(source: Source) -> Iterator[Any]:
    fitdecode = require("fitdecode", extra="formats", purpose="Reading FIT files")
    try:
        with warnings.catch_warnings(action="ignore"):
            frames = fitdecode.FitReader(source.stream, check_crc=fitdecode.CrcCheck.RAISE)
            yield from (f for f in frames if f.frame_type == fitdecode.FIT_FRAME_DATA)
    except Exception as error:  # fitdecode raises exceptions of any type for a damaged file.
        source.cut_short(str(error)[:100] or type(error).__name__)
