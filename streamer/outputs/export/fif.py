"""One subject's raw signals as FIF, with MNE's channel types, and markers and alerts as notes."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from algorithms.jit import Floats
from streamer.core.errors import UserError, require
from streamer.core.events import Channel, Chunk
from streamer.outputs.export.edf_signal import edf_unit
from streamer.outputs.export.names import DisplayNames
from streamer.session.reader import Session, StoredChannel

SERIES_RATE = 10.0
"""Hz, of a file with beat series only. Every beat then has at least two samples."""
_TYPES = {"eeg": "eeg", "ecg": "ecg", "resp": "resp", "abp": "bio", "ppg": "bio"}
"""Any other kind is ``misc``."""
_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_LONGEST_BEAT = 3.0
"""Seconds for which a beat's value is held."""
_MOST_SAMPLES = 4_000_000_000


def write_fif(session: Session, out: Path, subject: str | None, names: DisplayNames) -> None:
    """Write `out`, or nothing if that fails. Past 2 GB, MNE continues in numbered files."""
    mne = require("mne", extra="formats", purpose="Writing FIF files")
    signals, start, end = _survey(session, subject)
    rate = max((c.rate for _, c in signals if c.rate), default=SERIES_RATE)
    length = max(1, math.ceil((end - start) * rate - 1e-6))
    if length * len(signals) > _MOST_SAMPLES:
        raise UserError("The session spans too long a time for FIF. Read the session file itself.")
    try:
        with tempfile.TemporaryDirectory(prefix=".", dir=out.parent) as folder:
            data = np.memmap(Path(folder, "data"), np.float64, "w+", shape=(len(signals), length))
            for row, (stored, channel) in zip(data, signals, strict=True):
                chunks = (c for c in _chunks(session, stored) if c.channel.unit == channel.unit)
                _lay_out(row, chunks, start, rate)
            raw = mne.io.RawArray(data, _info(mne, [c for _, c in signals], rate), verbose="error")
            if session.origin is not None:
                raw.set_meas_date(datetime.fromtimestamp(session.origin + start, UTC))
            notes = mne.Annotations([], [], [])
            for t, lasts, text in _notes(session, signals[0][1].subject, names):
                notes.append(min(max(0.0, t - start), (length - 1) / rate), lasts, text)
            raw.set_annotations(notes, emit_warning=False, verbose="error")
            (drafts := Path(folder, "drafts")).mkdir()
            raw.save(drafts / f"{out.stem}.fif", verbose="error")
            del raw, data, row  # Windows cannot delete a file that is mapped.
            for draft in drafts.iterdir():
                draft.replace(out if draft.stem == out.stem else out.with_name(draft.name))
    except OSError as error:
        raise UserError(
            f"Cannot write {out}: {error.strerror or error}. Check the folder and its disk."
        ) from error


def _chunks(session: Session, stored: StoredChannel) -> Iterator[Chunk]:
    """Without what comes while a live session is being exported."""
    return session.chunks(stored.id, end=-math.inf if stored.last_t is None else stored.last_t)


def _survey(
    session: Session, subject: str | None
) -> tuple[list[tuple[StoredChannel, Channel]], float, float]:
    """The signals, and when they start and end. A channel whose unit changed becomes two."""
    raw = [stored for stored in session.channels(subject) if not stored.channel.parent]
    if len(subjects := sorted({stored.channel.subject for stored in raw})) > 1:
        raise UserError(
            f"A FIF file holds one subject. Choose one with --subject: {', '.join(subjects[:20])}."
        )
    signals: dict[tuple[int, str], tuple[StoredChannel, Channel]] = {}
    start, end = math.inf, -math.inf
    for stored in raw:
        for chunk in _chunks(session, stored):
            signals[stored.id, chunk.channel.unit] = stored, chunk.channel
            held = 0.0 if chunk.channel.rate else 1 / SERIES_RATE
            start, end = min(start, chunk.t), max(end, chunk.end + held)
    if not signals:
        raise UserError("The session holds no raw samples. Export its readings to a .csv instead.")
    return list(signals.values()), start, end


def _info(mne: Any, channels: list[Channel], rate: float) -> Any:
    """MNE holds voltages in volts. Other values stay as they are, with their units in words."""
    labels = [c.name for c in channels]
    labels = [f"{c.name} ({c.unit})" if labels.count(c.name) > 1 else c.name for c in channels]
    info = mne.create_info(labels, rate, [_TYPES.get(c.kind, "misc") for c in channels], "error")
    units = []
    for entry, channel in zip(info["chs"], channels, strict=True):
        is_voltage = edf_unit(channel.unit) in _VOLTS
        constants = mne.io.constants.FIFF
        entry["unit"] = constants.FIFF_UNIT_V if is_voltage else constants.FIFF_UNIT_NONE
        units += [f"{entry['ch_name']} in {channel.unit or 'an unknown unit'}"] * (not is_voltage)
    info["description"] = "; ".join(["Exported by Entropulse", *units])
    return info


def _lay_out(row: Floats, chunks: Iterable[Chunk], start: float, rate: float) -> None:
    """Put a channel on the file's grid, with NaN where it has no signal.

    A slower waveform is interpolated. A series holds each beat's value until the next.
    """
    row[:] = np.nan
    before: tuple[float, float] | None = None
    for chunk in chunks:
        values = chunk.samples * _VOLTS.get(edf_unit(chunk.channel.unit), 1.0)
        if chunk.times is not None:
            places = np.rint((chunk.times - start) * rate).astype(np.int64)
            for place, value in zip(places.tolist(), values.tolist(), strict=True):
                row[place : place + round(_LONGEST_BEAT * rate)] = value
            continue
        step = rate / (chunk.channel.rate or rate)
        at = round((chunk.t - start) * rate) + step * np.arange(len(values))
        if before and not chunk.missing and before[0] < at[0]:
            at, values = np.r_[before[0], at], np.r_[before[1], values]
        grid = np.arange(math.ceil(at[0]), min(len(row), math.ceil(at[-1] + step - 1e-6)))
        row[grid] = np.interp(grid, at, values)
        before = at[-1], values[-1]


def _notes(
    session: Session, subject: str, names: DisplayNames
) -> Iterator[tuple[float, float, str]]:
    """The time, duration and text of each marker, and of each alert from its start to its end."""
    yield from ((m.t, m.duration, m.text) for m in names.markers() if m.subject in ("", subject))
    episodes: dict[str, list[Any]] = {}
    for alert in session.records("alerts"):
        if alert["subject"] in ("", subject):
            episodes.setdefault(alert["id"], []).append(alert)
    for first, *later in episodes.values():
        ends = (step["t"] for step in later if step["state"] == "cleared")
        lasts = max(0.0, next(ends, first["t"]) - first["t"])
        yield first["t"], lasts, names.text(f"Alert: {first['message']}")
