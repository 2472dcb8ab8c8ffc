"""XDF, as LabRecorder writes it. pyxdf puts the streams on one clock, and loads them whole."""

import io
import logging
import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from typing import IO, Any

import numpy as np
import pyxdf

from streamer.measures.kinds import SLOWEST_WAVEFORM, WAVEFORMS
from streamer.sources.files.identify import HEAD_VALUES, identify
from streamer.sources.files.options import is_rate
from streamer.sources.files.recording import Contents
from streamer.sources.files.rows import Rows
from streamer.sources.files.selection import MOST_SIGNALS, Signal, typical_value
from streamer.sources.files.source import Source
from streamer.sources.files.streams import Stream, stream_contents
from streamer.sources.housekeeping import TRIGGER, by_words
from streamer.timing.arrays import Floats
from streamer.timing.rate import RATE_TOLERANCE, estimate_rate

_HEADER, _SAMPLES = 2, 3
_FLOAT_COUNT = re.compile(rb"(_count>\s*\d+)\.0*(?=\s*</(?:sample|channel)_count>)")
_FASTEST_BEATS = 2.0
"""In Hz. Some senders declare a rate of about 1 Hz for a stream of beats."""


@dataclass(frozen=True, slots=True)
class _Stream:
    name: str
    info: Any
    stamps: Floats
    values: Any
    """A row for each stamp: a list of strings, or an array."""


def read(source: Source) -> Contents:
    streams, header = _load(source)
    described: list[Stream] = []
    markers: list[tuple[float, str]] = []
    for stream in streams:
        signals = [] if isinstance(stream.values, list) else _signals(source, stream)
        is_marker = by_words(_field(stream.info, "type")) == TRIGGER
        if not signals or (is_marker and not any(s.rate or s.named_kind() for s in signals)):
            markers += [
                (t, " ".join(cell if isinstance(cell, str) else f"{cell:.10g}" for cell in row))
                for t, row in zip(stream.stamps.tolist(), stream.values, strict=True)
            ]
            signals = [replace(signal, left_out="read as markers") for signal in signals]
        values = {column: _column(stream, column) for column in range(len(signals))}
        described.append(Stream(signals, Rows(len(stream.stamps), values, stream.stamps)))
    names = Counter(signal.name for signals, _ in described for signal in signals)
    for stream, (signals, _) in zip(streams, described, strict=True):
        for i, signal in enumerate(signals):
            if names[signal.name] > 1 and signal.name != stream.name:
                signals[i] = replace(signal, name=f"{stream.name} {signal.name}")
    zero = min((float(stream.stamps[0]) for stream in streams), default=0.0)
    return stream_contents(source, "XDF", described, markers, _origin(header), zero)


def _column(stream: _Stream, column: int) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.array(stream.values[:, column], np.float64)


def _field(node: Any, *path: str) -> str:
    """pyxdf gives XML as dictionaries of lists."""
    for key in path:
        node = _children(node, key)[0] if _children(node, key) else None
    return node.strip() if isinstance(node, str) else ""


def _children(node: Any, key: str) -> list[Any]:
    return list(node.get(key) or []) if isinstance(node, dict) else []


def _signals(source: Source, stream: _Stream) -> list[Signal]:
    count = stream.values.shape[1]
    described = [
        channel
        for description in _children(stream.info, "desc")
        for channels in _children(description, "channels")
        for channel in _children(channels, "channel")
    ]
    nominal = float(_field(stream.info, "nominal_srate"))
    signals = []
    for column, channel in enumerate((described + [None] * count)[:count]):
        label, head = _field(channel, "label") or _field(channel, "name"), _column(stream, column)
        signals.append(
            Signal(
                label,
                _field(channel, "unit"),
                nominal if is_rate(nominal) else None,
                hints=(_field(channel, "type"),),
                aliases=(stream.name, label),
                typical=typical_value(head[:10_000]),
                head=head[:HEAD_VALUES].copy(),
            )
        )
    signals = identify(signals, _field(stream.info, "type"), stream.name)
    rate = _rate(source, stream, signals)
    names = [f"{stream.name} {n + 1}" for n in range(count)] if count > 1 else [stream.name]
    return [replace(s, name=s.name or names[i], rate=rate) for i, s in enumerate(signals)]


def _rate(source: Source, stream: _Stream, signals: list[Signal]) -> float | None:
    nominal, pace = float(_field(stream.info, "nominal_srate")), estimate_rate(stream.stamps)
    kinds = {signal.named_kind() for signal in signals}
    if is_rate(nominal):
        if nominal <= _FASTEST_BEATS and kinds - WAVEFORMS - {None}:
            return None
        if pace is None or pace.agrees_with(nominal, RATE_TOLERANCE):
            return nominal
    elif pace is None or not (pace.rate >= SLOWEST_WAVEFORM or (pace.steady and kinds & WAVEFORMS)):
        return None
    if not source.options.rate:
        declared = f"{nominal:g} Hz" if nominal else "no rate"
        source.note(
            f"{stream.name} declares {declared}, but its stamps give {pace.nominal:g} Hz, which is "
            "used. --rate sets it."
        )
    return pace.nominal


def _origin(header: Any) -> float | None:
    try:
        began = datetime.fromisoformat(_field((header or {}).get("info"), "datetime"))
    except ValueError:
        return None
    return began.timestamp() if began.tzinfo else None


class _ErrorCounter(logging.Handler):
    """Counts pyxdf's logged errors: it skips a damaged chunk without raising."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.count = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.count += 1


def _load(source: Source) -> tuple[list[_Stream], Any]:
    file, size = source.seekable()
    if (intact := _intact_length(file, size)) < size:
        source.cut_short(f"only {intact:,} of its {size:,} bytes are whole chunks")
    file.seek(0)
    # Some senders write a count as 3900.0. Spaces keep the chunk's length.
    content = _FLOAT_COUNT.sub(lambda found: found[1].ljust(len(found[0])), file.read(intact))
    logger, errors = logging.getLogger("pyxdf"), _ErrorCounter()
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(errors)
    try:
        with warnings.catch_warnings(action="ignore"):
            # Its dejittering would hide short dropouts.
            found, header = pyxdf.load_xdf(io.BytesIO(content), dejitter_timestamps=False)
    except Exception as error:  # pyxdf answers damage with exceptions of any type.
        raise source.error(f"not a readable XDF file ({error}). Copy it again.") from None
    finally:
        logger.removeHandler(errors)
        logger.propagate = propagate
    if errors.count:
        source.cut_short(f"{errors.count} of its chunks cannot be read")
    streams = []
    for stream in found:
        name = _field(stream["info"], "name") or "stream"
        stamps = np.asarray(stream["time_stamps"], np.float64)
        if not (np.abs(stamps) < 1e11).all() or len(stamps) != len(stream["time_series"]):
            raise source.error(f"the time stamps of {name} are damaged. Copy the file again.")
        if len(stamps):
            streams.append(_Stream(name, stream["info"], stamps, stream["time_series"]))
        else:
            source.note(f"Left out (no samples): {name}.")
    return streams, header


def _intact_length(file: IO[bytes], size: int) -> int:
    """How far the chunks are whole. pyxdf allocates whatever a damaged count asks for."""
    position, widths = 4, {}
    while position < size:
        file.seek(position)
        length = _read_varint(file)
        end = file.tell() + length
        if length < 2 or end > size:
            break
        tag, stream = int.from_bytes(file.read(2), "little"), file.read(4)
        if tag == _HEADER:
            count = re.search(
                rb"<channel_count>\s*(\d{1,9})[\s.0]*<", file.read(max(0, length - 6))
            )
            widths[stream] = int(count[1]) if count else 0
            if not count or widths[stream] > MOST_SIGNALS:
                break
        elif tag == _SAMPLES and (
            stream not in widths or not 0 <= _read_varint(file) * (widths[stream] + 1) <= length
        ):
            break
        position = end
    return position


def _read_varint(file: IO[bytes]) -> int:
    """A number that is preceded by its size in bytes, or -1."""
    size = file.read(1)
    return int.from_bytes(file.read(size[0]), "little") if size in (b"\1", b"\4", b"\x08") else -1
