"""The pulse or the breathing that a Siemens scanner logs: one line of numbers, and a footer."""

import re
from collections.abc import Iterator

import numpy as np

from streamer.sources.files.recording import Contents
from streamer.sources.files.sampled import array_track, track_contents
from streamer.sources.files.selection import Signal
from streamer.sources.files.source import Source
from streamer.sources.files.table.text import Lines

_SETTINGS = 4
"""So many numbers come before the samples."""
_FIRST_CODE = 5000
"""Numbers from here up are no samples, but the scanner's triggers and other marks."""
_KINDS = {"PULS": "ppg", "RESP": "resp"}


def read(source: Source, blocks: Iterator[Lines]) -> Contents:
    text = "\n".join(line for block in blocks for line in block.lines)
    data = re.split(r"ECG +Freq", text, flags=re.I)[0]
    stated = re.search(r"LOGVERSION_([A-Z]+)", data, re.I)
    name = (stated[1] if stated else source.suffix[1:]).upper()
    if name == "ECG":
        raise source.error("it is a Siemens ECG log, which is not read. Name the .puls beside it.")
    words = re.sub(r"(?s)\b5002\b.*?(\b6002\b|\Z)", "", data).split()[_SETTINGS:]  # Remarks.
    values = np.array([word for word in words if re.fullmatch("[0-9]{1,9}", word)], np.float64)
    values = values[values < _FIRST_CODE]
    times = [int(ms) for ms in re.findall(r"Log(?:Start|Stop)MDHTime: *(\d{1,9})", text, re.I)]
    seconds = (times[1] - times[0]) / 1000 % 86_400 if len(times) == 2 else 0
    if not (rate := len(values) / seconds if seconds else source.options.rate):
        raise source.error("its footer lacks the times of its start and stop. Pass --rate HZ.")
    rate = next((usual for usual in (50.0, 200.0, 400.0) if abs(rate / usual - 1) < 0.01), rate)
    track = array_track(Signal(name, "", rate, _KINDS.get(name)), values)
    return track_contents(source, "Siemens physiological log", [track])
