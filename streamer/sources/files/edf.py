"""EDF, EDF+, BDF and BDF+, a block of data records at a time.

edfio, which writes our exports, is not used here: it loads a BDF file whole, and does not tell
when the records of a discontinuous file begin.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from typing import IO

import numpy as np
from numpy.typing import NDArray

from streamer.sources.files.edf_export import Annotation, OwnExport
from streamer.sources.files.recording import BLOCK_SAMPLES, Contents, Piece
from streamer.sources.files.sampled import SampledSignals
from streamer.sources.files.selection import Signal
from streamer.sources.files.source import Source

_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_ANNOTATION = re.compile(
    rb"([+-]\d{1,10}(?:\.\d*)?)(?:\x15(\d{1,10}(?:\.\d*)?))?\x14([^\x00]*)\x00"
)
_UNENDED = re.compile(rb"\x14\x14(?=[+-][\d.]+[\x14\x15][^\0])")
"""Nihon Kohden leaves out the zero byte between a record's time and its first annotation."""


@dataclass(frozen=True, slots=True)
class _Track:
    """One signal's header, and its place in a data record."""

    label: str
    transducer: str
    unit: str
    limits: list[str]
    """Physical minimum and maximum, then digital."""
    start: int
    count: int

    @property
    def is_text(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")


def _text(field: bytes) -> str:
    try:
        return field.decode().strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


class _File:
    def __init__(self, source: Source, file: IO[bytes], size: int) -> None:
        self._source, self._file = source, file
        self.header = header = file.read(256)
        self.width = 3 if header[0] == 0xFF else 2
        plus = re.match(rb"[EB]DF(\+[CD])", header[192:236])
        self.format = ("BDF" if self.width == 3 else "EDF") + (plus[1].decode() if plus else "")
        self.tracks = self._tracks(self._whole(_text(header[252:256]), "number of signals"))
        self.seconds = _number(_text(header[244:252]))
        if not 0 <= self.seconds < 1e8 or (not self.seconds and self.signals):
            raise source.error("its header gives no record duration. Export the file again.")
        self._data_start = 256 * (1 + len(self.tracks))
        self._record_bytes = self.width * sum(track.count for track in self.tracks)
        self.records = (size - self._data_start) // max(1, self._record_bytes)
        stated = _number(_text(header[236:244]))
        if self.records < stated:
            source.cut_short(f"it holds {self.records:,} of {stated:,.0f} data records")
        elif self.records != stated:  # A recorder that is cut off leaves -1 or an old count.
            source.note(f"The header's count of records is wrong: all {self.records:,} are read.")
        elif extra := size - self._data_start - self.records * self._record_bytes:
            source.note(
                f"The file is {extra:,} bytes longer than its header says: they are skipped."
            )
        if not self.records or not self._record_bytes:
            raise source.error("it holds no samples. Export the file again.")

    @property
    def signals(self) -> list[_Track]:
        return [track for track in self.tracks if track.count and not track.is_text]

    @property
    def records_a_block(self) -> int:
        return min(self.records, max(1, BLOCK_SAMPLES * self.width // self._record_bytes))

    def _whole(self, text: str, what: str) -> int:
        if not re.fullmatch(r"\+?[0-9]+", text):
            raise self._source.error(
                f"its header is cut short or damaged: the {what} is {text!r}. Copy the file again."
            )
        return int(text)

    def _tracks(self, count: int) -> list[_Track]:
        fields = [[_text(self._file.read(width)) for _ in range(count)] for width in _SIGNAL_FIELDS]
        if self._file.tell() < 256 * (1 + count):
            raise self._source.error("its header is cut short. Copy the file again.")
        tracks, start = [], 0
        for label, transducer, unit, *limits, _, samples, _ in zip(*fields, strict=True):
            length = self._whole(samples, f"number of samples of {label}")
            tracks.append(_Track(label, transducer, unit, limits, start, length))
            start += length
        return tracks

    def began(self) -> float | None:
        stamp = re.fullmatch(rb"(\d\d).(\d\d).(\d\d)(\d\d).(\d\d).(\d\d)", self.header[168:184])
        if not stamp or self.header[88:168].startswith(b"Startdate X"):
            return None
        day, month, year, hour, minute, second = map(int, stamp.groups())
        year += 1900 if year >= 85 else 2000
        try:
            return datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
        except ValueError:
            return None

    def blocks(self) -> Iterator[tuple[int, NDArray[np.uint8]]]:
        """The number of the first record, and a row of bytes for each."""
        step = self.records_a_block
        for first in range(0, self.records, step):
            yield first, self.read(first, min(step, self.records - first))

    def read(self, first: int, count: int) -> NDArray[np.uint8]:
        self._file.seek(self._data_start + first * self._record_bytes)
        data = self._file.read(count * self._record_bytes)
        if len(data) < count * self._record_bytes:
            raise self._source.error("it shrank while it was being read. Read a copy.")
        return np.frombuffer(data, np.uint8).reshape(count, -1)

    def _bytes(self, records: NDArray[np.uint8], track: _Track) -> NDArray[np.uint8]:
        return records[:, track.start * self.width : (track.start + track.count) * self.width]

    def digital(self, records: NDArray[np.uint8], track: _Track) -> NDArray[np.int32]:
        parts = self._bytes(records, track).reshape(-1, self.width)
        padded = np.zeros((len(parts), 4), np.uint8)
        padded[:, 4 - self.width :] = parts
        return padded.view("<i4")[:, 0] >> (32 - 8 * self.width)  # The shift keeps the sign.

    def annotations(self, records: NDArray[np.uint8]) -> tuple[list[float], list[Annotation]]:
        """When each record begins (NaN if it does not say), and the annotations in them."""
        onsets, found = [math.nan] * len(records), []
        for number, track in enumerate(track for track in self.tracks if track.is_text):
            for row, data in enumerate(self._bytes(records, track)):
                ended = _UNENDED.sub(b"\x14\x14\0", data.tobytes() + b"\0")
                for place, match in enumerate(_ANNOTATION.finditer(ended)):
                    onset, duration = float(match[1]), float(match[2] or 0)
                    if number == place == 0:
                        onsets[row] = onset
                    texts = filter(None, map(_text, match[3].split(b"\x14")))
                    found += [Annotation(onset, duration, text) for text in texts]
        return onsets, found


def read(source: Source) -> Contents:
    edf = _File(source, *source.seekable())
    first, last = (edf.annotations(edf.read(record, 1))[0][0] for record in (0, edf.records - 1))
    zero = 0.0 if math.isnan(first) else first
    head = edf.read(0, edf.records_a_block)
    signals = [
        Signal(
            track.label,
            track.unit,
            round(track.count / edf.seconds, 9),
            hints=(track.transducer,),
            head=_physical(edf, head, track),
        )
        for track in edf.signals
    ]
    own = None
    if OwnExport.wrote(edf.header):
        own = OwnExport((a for _, block in edf.blocks() for a in edf.annotations(block)[1]), zero)
        signals = own.describe(signals)
    sampled = SampledSignals(source, signals)
    selection = sampled.selection
    began = edf.began()
    if began is not None and not own:
        source.note_no_zone()
    seconds = max(edf.records * edf.seconds, last - zero + edf.seconds)
    return Contents(
        edf.format,
        list(selection.channels.values()),
        _blocks(source, edf, sampled, zero, own),
        None if began is None else began + zero,
        max(seconds, own.seconds if own else 0) * selection.time_scale,
    )


def _physical(edf: _File, records: NDArray[np.uint8], track: _Track) -> NDArray[np.float64]:
    digital = edf.digital(records, track)
    if edf.width == 3 and track.label == "Status":  # BioSemi's trigger lines are the low 16 bits.
        return (digital & 0xFFFF).astype(np.float64)
    offset, gain = _calibration(track) or (0.0, 1.0)
    return (digital.astype(np.float64) + offset) * gain


def _calibration(track: _Track) -> tuple[float, float] | None:
    """The offset and the gain, if the header gives usable ones."""
    low, high, digital_low, digital_high = map(_number, track.limits)
    gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0.0
    return (high / gain - digital_high, gain) if 1e-100 < abs(gain) < 1e100 else None


def _blocks(
    source: Source, edf: _File, sampled: SampledSignals, zero: float, own: OwnExport | None
) -> Iterator[Piece]:
    selection = sampled.selection
    tracks = {i: track for i, track in enumerate(edf.signals) if i in sampled.wanted}
    for i, track in tracks.items():
        if i in selection.channels and not _calibration(track):
            source.note(f"{track.label} has no usable calibration: its values are raw counts.")
    starts = _RecordOnsets(source, edf, zero)
    for first, records in edf.blocks():
        onsets, annotations = edf.annotations(records)
        block: Piece = [
            selection.marker(a.onset - zero, a.text, a.duration)
            for a in annotations
            if not (own and own.stands_for_samples(a))
        ]
        for begin, end, t, gap in starts.runs(first, onsets):
            for i, track in tracks.items():
                rate = track.count / edf.seconds
                samples = _physical(edf, records[begin:end], track)
                if own:
                    own.blank(track.label, samples, t, rate)
                block += sampled.events(i, samples, t, max(1, round(gap * rate)) if gap else 0)
        if own:
            done = first + len(records)
            block += own.beats(selection, done * edf.seconds if done < edf.records else math.inf)
        yield block


class _RecordOnsets:
    """Follows the onsets of the records, which only a discontinuous file may choose freely."""

    def __init__(self, source: Source, edf: _File, zero: float) -> None:
        self._source, self._seconds = source, edf.seconds
        self._free = edf.format.endswith("+D")
        self._zero, self._shift = zero, 0.0
        self._tolerance = 0.5 * edf.seconds / max((t.count for t in edf.signals), default=1)

    def runs(self, first: int, onsets: list[float]) -> Iterator[tuple[int, int, float, float]]:
        """The start, stop and time of each unbroken run of records, and the gap before it."""
        breaks = {0: (first * self._seconds + self._shift, 0.0)}
        for row, onset in enumerate(onsets if self._free else ()):
            due = (first + row) * self._seconds + self._shift
            gap = onset - self._zero - due
            if math.isnan(gap) or gap < -2 * self._tolerance:
                raise self._source.error(
                    f"data record {first + row + 1} has no start time, or one before the end of "
                    "the last. Export the file again."
                )
            if gap > self._tolerance:
                self._shift += gap
                breaks[row] = (due + gap, gap)
                self._source.note("The recording was interrupted: its pauses are gaps.")
        for begin, end in pairwise([*breaks, len(onsets)]):
            yield begin, end, *breaks[begin]
