"""Raw signals as continuous EDF+. What EDF has no signal for becomes an annotation."""

import heapq
import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from streamer.core.errors import UserError
from streamer.core.events import Channel, Chunk
from streamer.outputs.export.edf_file import (
    ANNOTATIONS_LABEL,
    MOST_RECORDS,
    Annotation,
    ascii_text,
    write_file,
)
from streamer.outputs.export.edf_signal import Survey, WaveformSignal
from streamer.outputs.export.names import DisplayNames
from streamer.session.reader import Session, StoredChannel

_RECORD_SECONDS = (1, 2, 4, 5, 10, 20, 30, 60, 100)
_MOST_FILLER = 2_000_000_000
"""Samples that may be written only to fill gaps."""
_MOST_SIGNALS = 9998


def _labels(channels: Sequence[Channel]) -> list[str]:
    """Unique, in EDF's 16 characters. The transducer field carries the full name."""
    several = len({channel.subject for channel in channels}) > 1
    labels: list[str] = []
    for channel in channels:
        name = ascii_text(channel.name)[:16].strip() or "signal"
        if several and len(name) < 15:
            name = f"{ascii_text(channel.subject)[: 15 - len(name)]} {name}".strip()
        label, copy = name, 1
        while label in labels or label == ANNOTATIONS_LABEL:
            copy += 1
            label = f"{name[: 15 - len(str(copy))]}#{copy}"
        labels.append(label)
    return labels


def _record_seconds(rates: list[float]) -> int:
    """The shortest data record that holds a whole number of every signal's samples."""
    for seconds in _RECORD_SECONDS:
        if all(math.isclose(rate * seconds, round(rate * seconds)) for rate in rates):
            return seconds
    return _RECORD_SECONDS[-1]


def _chunks(session: Session, stored: StoredChannel) -> Iterator[Chunk]:
    """Without what comes while a live session is being exported."""
    end = -math.inf if stored.last_t is None else stored.last_t
    return session.chunks(stored.id, end=end)


def _waveform_chunks(session: Session, stored: StoredChannel, unit: str) -> Iterator[Chunk]:
    return (c for c in _chunks(session, stored) if c.channel.rate and c.channel.unit == unit)


def _beats(session: Session, stored: StoredChannel, start: float) -> Iterator[Annotation]:
    for chunk in _chunks(session, stored):
        if chunk.times is not None:
            c = chunk.channel
            for t, value in zip(chunk.times.tolist(), chunk.samples.tolist(), strict=True):
                yield Annotation(t - start, f"{c.subject}/{c.name} = {value!r} {c.unit}".rstrip())


def _notes(
    session: Session, subject: str | None, start: float, names: DisplayNames
) -> list[Annotation]:
    notes = [(m.subject, m.t, m.text) for m in names.markers()]
    notes += [
        (a["subject"], a["t"], f"Alert {a['state']}: {a['message']}")
        for a in session.records("alerts")
    ]
    return sorted(
        Annotation(t - start, f"{owner}: {text}" if owner and subject is None else text)
        for owner, t, text in notes
        if subject is None or owner in ("", subject)
    )


def _count_records(surveys: Sequence[Survey], start: float, last_note: float, seconds: int) -> int:
    """Enough for the waveforms, and for later annotations if that at most doubles the file.

    Some readers drop an annotation that lies beyond the last record.
    """
    extent = max((survey.end - start for survey in surveys), default=0.0)
    if extent <= last_note <= 2 * extent:
        extent = last_note + 1e-3
    records = max(1, math.ceil(extent / seconds - 1e-6))
    filler = sum(records * seconds * s.rate - s.samples_at.total() for s in surveys)
    if filler > _MOST_FILLER or records > MOST_RECORDS or len(surveys) > _MOST_SIGNALS:
        raise UserError(
            f"EDF would hold {len(surveys):,} signals, and {max(0, filler):,.0f} samples that only "
            "fill gaps. Export one subject with --subject, or read the session file itself."
        )
    return records


def write_edf(
    session: Session, path: Path, subject: str | None, names: DisplayNames | None = None
) -> None:
    """Write the raw signals of every subject or of one, in memory that their length leaves flat."""
    waveforms: list[tuple[StoredChannel, Survey]] = []
    series: dict[int, StoredChannel] = {}
    start, last_beat = math.inf, -math.inf
    for stored in session.channels(subject):
        by_unit: dict[str, Survey] = {}  # A channel whose unit changed becomes two signals.
        for chunk in _chunks(session, stored):
            start = min(start, chunk.t)
            if not chunk.channel.rate:
                series[stored.id], last_beat = stored, max(last_beat, chunk.end)
                continue
            if chunk.channel.unit not in by_unit:
                by_unit[chunk.channel.unit] = Survey(chunk.channel)
            by_unit[chunk.channel.unit].add(chunk)
        waveforms += [(stored, survey) for survey in by_unit.values()]
    if not (waveforms or series):
        raise UserError("The session holds no raw samples. Export its readings to a .csv instead.")
    surveys = [survey for _, survey in waveforms]
    subjects = {survey.channel.subject for survey in surveys}
    subjects |= {stored.channel.subject for stored in series.values()}
    names = names or DisplayNames(session, shown=False)
    notes = _notes(
        session,
        subjects.pop() if len(subjects) == 1 else subject,
        start,
        names,
    )
    seconds = _record_seconds([survey.rate for survey in surveys])
    last_note = max([last_beat - start, *(note.onset for note in notes)])
    records = _count_records(surveys, start, last_note, seconds)
    signals = []
    labels = _labels([survey.channel for survey in surveys])
    for (stored, survey), label in zip(waveforms, labels, strict=True):
        chunks = partial(_waveform_chunks, session, stored, survey.channel.unit)
        signals.append(WaveformSignal(survey, chunks, label, start, seconds, records))
    annotations = heapq.merge(
        notes,
        *(signal.annotations for signal in signals),
        *(_beats(session, stored, start) for stored in series.values()),
        key=lambda annotation: annotation.onset,
    )
    began = None if session.origin is None else datetime.fromtimestamp(session.origin + start, UTC)
    write_file(path, signals, annotations, began, records, seconds)
