"""ISHNE Holter recordings: a header, and then 16-bit samples of each lead in turn."""

import contextlib
import struct
from datetime import UTC, datetime

import numpy as np

from streamer.sources.files.recording import Contents
from streamer.sources.files.sampled import Track, track_contents
from streamer.sources.files.selection import Signal
from streamer.sources.files.source import Source

_HEADER = struct.Struct("<14xi4xi112x3h6x3hh12h24x12h42xh")
"""The count and the place of the samples, the date, the time, the leads, and the rate."""
_LEADS = dict(enumerate("X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI".split(), 2))  # noqa: SIM905
_LEAD_OFF = -32768


def read(source: Source) -> Contents:
    path = source.on_disk()
    fields = _HEADER.unpack(source.head[: _HEADER.size].ljust(_HEADER.size, b"\0"))
    stated, start, day, month, year, hour, minute, second, count = fields[:9]
    leads, nanovolts, rate = fields[9:21], fields[21:33], fields[33]
    if not 0 < count <= len(leads) or not _HEADER.size <= start < path.stat().st_size - 2 * count:
        raise source.error("its ISHNE header is damaged, or no samples follow it. Copy it again.")
    length = (path.stat().st_size - start) // (2 * count)
    if length < stated != length * count:  # Some recorders count the samples of all leads.
        source.cut_short(f"it holds {length:,} of {stated:,} samples")
    samples = np.memmap(path, "<i2", "r", start, (length, count))

    def track(i: int) -> Track:
        unit, scale = ("mV", nanovolts[i] / 1e6) if nanovolts[i] > 0 else ("", 1.0)
        return Track(
            Signal(_LEADS.get(leads[i], "ECG"), unit, float(rate), "ecg"),
            length,
            lambda a, b: np.where(samples[a:b, i] == _LEAD_OFF, np.nan, samples[a:b, i] * scale),
        )

    origin = None
    with contextlib.suppress(ValueError):
        origin = datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
        source.note_no_zone()
    return track_contents(source, "ISHNE", [track(i) for i in range(count)], origin=origin)
