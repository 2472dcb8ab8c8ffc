"""VitalRecorder's files and Empatica's Avro, which store each waveform as stamped packets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamer.sources.files import isolated
from streamer.sources.files.identify import HEAD_VALUES, identify
from streamer.sources.files.options import is_rate
from streamer.sources.files.recording import Contents
from streamer.sources.files.rows import Rows
from streamer.sources.files.selection import Signal
from streamer.sources.files.source import Source
from streamer.sources.files.streams import Stream, interval_stream, stream_contents

_LONGEST_INTERVAL = 3.0
"""In seconds. After longer, the wristband had lost the pulse."""


def read(source: Source) -> Contents:
    if source.head.startswith(b"VITA"):
        name, found = "VitalRecorder", isolated.load(source, "Vital file", "vital", "vitaldb")
    else:
        name, found = "Empatica Avro", isolated.load(source, "Empatica file", "avro", "fastavro")
    streams = [_stream(*track) for track in found["tracks"] if track[-1]]
    beats = np.unique(found.get("beats", ()))
    if (whole := np.diff(beats) < _LONGEST_INTERVAL).any():
        intervals = np.diff(beats)[whole].round(6)
        streams.append(interval_stream("systolicPeaks", intervals, beats[1:][whole]))
    stamps = [rows.stamps for _, rows in streams if rows.stamps is not None and rows.count]
    if not stamps or not all((np.abs(times) < 1e11).all() for times in stamps):
        raise source.error("it holds no samples, or their times are damaged. Copy it again.")
    zero = min(float(times[0]) for times in stamps)
    streams = [stream for stream in streams if stream.rows.count]
    markers = [(t, text) for t, text in found["markers"] if abs(t) < 1e11]
    return stream_contents(source, name, streams, markers, zero, zero)


def _stream(label: str, unit: str, rate: float, packets: Sequence[tuple[float, Any]]) -> Stream:
    """Each packet is a Unix time and its samples. Without a rate, it is one number of a trend."""
    packets = sorted(packets, key=lambda packet: packet[0])
    values = np.concatenate([samples for _, samples in packets], dtype=np.float64)
    step = 1 / rate if is_rate(rate) else 0.0
    stamps = np.concatenate([t + step * np.arange(len(samples)) for t, samples in packets])
    if step:  # A label is a device, a slash and a track. Only the track says what it is.
        (signal,) = identify([Signal(label.split("/")[-1], unit, rate, head=values[:HEAD_VALUES])])
        signal = replace(signal, name=label, aliases=(signal.name,))
    else:
        signal = Signal(label, unit, kind="series", left_out="a monitor's trend")
    return Stream([signal], Rows(len(values), {0: values}, stamps))
