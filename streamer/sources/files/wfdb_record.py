"""WFDB records: each signal at its own rate, one segment after another."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from streamer.sources.files import wfdb_beats, wfdb_header
from streamer.sources.files.recording import BLOCK_SAMPLES, Contents, Piece
from streamer.sources.files.sampled import SampledSignals
from streamer.sources.files.selection import Signal
from streamer.sources.files.source import Source

_BITS = {"8": 8, "80": 8, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32, "212": 12}
_BITS_IN_THREES = {"310": 32 / 3, "311": 32 / 3}
_MOST_SKEW = 1_000_000


@dataclass(frozen=True, slots=True)
class _Segment:
    path: Path
    """Without an extension."""
    header: Any
    start: int
    """In frames, as is `length`."""
    length: int


def read(source: Source) -> Contents:
    assert source.path
    path = source.path.absolute().with_suffix("")
    if source.path.suffix != ".hea" and not source.path.with_suffix(".hea").exists():
        raise source.error("a WFDB header must end in .hea, in small letters. Rename it.")
    with source.path.open("rb") as file:
        top = file.read(256)
    if not top.strip() or b"\0" in top:
        raise source.error("its header is empty, or not plain text. Save it again as ASCII.")
    readable, header = wfdb_header.read(source, path)
    if not header.fs or header.fs <= 0:
        raise source.error("its header gives no sample rate. Mend its first line.")
    several = isinstance(header, wfdb.MultiRecord)
    if not header.n_sig:
        return wfdb_beats.read_beside_header(source)
    if several:
        segments = _segments(source, path, header)
    else:
        segments = [_segment(source, readable, header, 0)]
    # The first segment names every signal. In a variable layout it holds no samples.
    signals = _signals(segments[0].header, header.fs) if segments else []
    by_name = several and header.layout == "variable"
    if by_name:
        signals = [_as_recorded(signal, segments[1:], header.fs) for signal in signals]
    sampled = SampledSignals(source, signals)
    selection = sampled.selection
    frames = max(segment.start + segment.length for segment in segments)
    if not frames:
        raise source.error("it holds no samples. Copy the record again.")
    return Contents(
        f"WFDB, {len(segments) - by_name} segments" if several else "WFDB",
        list(selection.channels.values()),
        _blocks(source, sampled, signals, segments, header.fs, by_name),
        wfdb_header.origin(source, header),
        frames / header.fs * selection.time_scale,
    )


def _signals(header: Any, frame_rate: float) -> list[Signal]:
    return [
        Signal(name or "", header.units[i] or "", float(frame_rate * header.samps_per_frame[i]))
        for i, name in enumerate(header.sig_name or ())
    ]


def _as_recorded(signal: Signal, segments: list[_Segment], frame_rate: float) -> Signal:
    """The signal as a data segment describes it: a layout segment's units are often dummies."""
    recorded = (s for segment in segments for s in _signals(segment.header, frame_rate))
    return next((s for s in recorded if s.name == signal.name), signal)


def _segments(source: Source, path: Path, header: Any) -> list[_Segment]:
    segments, start = [], 0
    for name, length in zip(header.seg_name, header.seg_len, strict=True):
        if name != "~":  # A tilde is a gap.
            readable, part = wfdb_header.read(source, path.parent / name)
            if isinstance(part, wfdb.MultiRecord):
                raise source.error(f"its segment {name} has segments itself. Name that record.")
            segment = _Segment(readable, part, start, 0)
            segments.append(
                _segment(source, segment.path, part, start, length) if length else segment
            )
        start += length
    return segments


def _segment(
    source: Source, path: Path, header: Any, start: int, length: int | None = None
) -> _Segment:
    """Checks the signal files against the header, so that a short one is found at once."""
    files = header.file_name or []
    if len(files) != header.n_sig:
        raise source.error(
            f"{path.name}.hea announces {header.n_sig} signals and describes {len(files)}. "
            "Copy it again."
        )
    if any((skew or 0) > _MOST_SKEW for skew in header.skew or ()):
        raise source.error(f"{path.name}.hea gives an impossible skew. Copy it again.")
    frames = min(filter(None, (length, header.sig_len)), default=None)
    for name in dict.fromkeys(files):
        if not (file := path.parent / name).is_file():
            raise source.error(f"the record needs {name}. Put it in the same folder.")
        first = files.index(name)
        bits = (_BITS | _BITS_IN_THREES).get(header.fmt[first])
        width = sum(n for f, n in zip(files, header.samps_per_frame, strict=True) if f == name)
        if bits is None or not width:  # FLAC has no fixed size.
            continue
        size = max(0, file.stat().st_size - (header.byte_offset[first] or 0))
        held = int(size * 8 / bits / width + 1e-6)
        if frames is not None and held < frames:
            source.cut_short(f"{name} holds {held:,} of {frames:,} frames")
        frames = held if frames is None else min(frames, held)
    return _Segment(path, header, start, frames or 0)


def _blocks(
    source: Source,
    sampled: SampledSignals,
    signals: list[Signal],
    segments: list[_Segment],
    frame_rate: float,
    by_name: bool,
) -> Iterator[Piece]:
    reached: dict[int, int] = {}
    for segment in segments:
        header = segment.header
        here = _signals(header, frame_rate)
        names = [signal.name for signal in here]
        if by_name:
            wanted = (i for i in sampled.wanted if signals[i].name in names)
            places = {i: names.index(signals[i].name) for i in wanted}
        else:
            places = {i: i for i in sampled.wanted if i < len(here)}
        if not places or not segment.length:
            continue
        for i, place in places.items():
            if (here[place].rate, here[place].unit) != (signals[i].rate, signals[i].unit):
                raise source.error(
                    f"{signals[i].name} changes its rate or unit in {segment.path.name}. "
                    "Name one segment as the record."
                )
        columns = sorted(set(places.values()))
        for first, last, samples in _frames(source, segment, columns):
            block: Piece = []
            start = segment.start + first
            for i, place in places.items():
                missing = (start - reached.get(i, start)) * header.samps_per_frame[place]
                values = np.ascontiguousarray(samples[columns.index(place)], np.float64)
                block += sampled.events(i, values, start / frame_rate, missing)
                reached[i] = segment.start + last
            yield block


def _frames(
    source: Source, segment: _Segment, columns: list[int]
) -> Iterator[tuple[int, int, Any]]:
    header = segment.header
    step = max(1, BLOCK_SAMPLES // max(1, sum(header.samps_per_frame)))
    # Format 8 stores differences, and wfdb cannot stop early in a record of unstated length.
    if "8" in header.fmt or not header.sig_len:
        step = segment.length
    for first in range(0, segment.length, step):
        last = min(first + step, segment.length)
        record = wfdb_header.call(
            source,
            wfdb.rdrecord,
            segment.path,
            sampfrom=first,
            sampto=last if header.sig_len else None,
            channels=columns,
            smooth_frames=False,
        )
        yield first, last, record.e_p_signal
