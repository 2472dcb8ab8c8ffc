"""FIF, GDF, CNT, EGI, Nihon Kohden and Persyst files through MNE, and MNE's ``Raw`` objects."""

import functools
import re
import struct
import warnings
from collections.abc import Callable, Sequence
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from streamer.core.errors import require
from streamer.sources.files.recording import Contents
from streamer.sources.files.sampled import Track, as_cap, track_contents
from streamer.sources.files.selection import Signal
from streamer.sources.files.signatures import ANT, EGI, FIF, GDF, NEUROSCAN, NIHON_KOHDEN, PERSYST
from streamer.sources.files.source import Source
from streamer.timing.arrays import Floats

_FORMATS: dict[bytes, tuple[str, str, str | None]] = {
    GDF: ("GDF", "gdf", ".gdf"),
    NEUROSCAN: ("Neuroscan CNT", "cnt", ".cnt"),
    ANT: ("ANT CNT", "ant", ".cnt"),
    EGI: ("EGI", "egi", ".raw"),
    NIHON_KOHDEN: ("Nihon Kohden", "nihon", None),
    PERSYST: ("Persyst", "persyst", None),
}
"""By its first bytes: a format's name, MNE's name for it, and its extension if it is one file."""
_MFF = ("EGI MFF", "egi", None)
_GDF_UNITS = {1e-6: "µV", 1e-3: "mV"}
_FIFF_UNITS = {107: "V", 112: "T", 201: "T/m", 114: "°C", 110: "S", 3: "s"}
_TYPES = {
    **dict.fromkeys(("mag", "grad", "ref_meg"), "MEG"),  # "mag" alone is a motion sensor.
    **dict.fromkeys(("chpi", "exci", "ias", "syst"), "status"),
    **dict.fromkeys(("ecog", "seeg", "dbs"), "EEG"),
    "misc": "",
}
_TAG = struct.Struct(">iIii")
"""A FIF tag's kind, type, size, and the position of the next."""


def library() -> Any:
    return require("mne", extra="formats", purpose="Reading this format")


def read(source: Source) -> Contents:
    io = library().io
    if source.head.startswith(FIF):
        path = source.on_disk(".fif")
        _check_tags(source, path)
        raw = call(source, io.read_raw_fif, path, allow_maxshield="yes", verbose="critical")
        return raw_contents(source, raw, "FIF")
    name, reader, suffix = next(
        (known for start, known in _FORMATS.items() if re.match(start, source.head)), _MFF
    )
    if suffix is None and source.path is None:
        raise source.error(f"a {name} recording has several files, so it is read by its path.")
    named = source.on_disk(suffix) if suffix else source.path
    raw = call(source, getattr(io, f"read_raw_{reader}"), named, what=name, verbose="critical")
    units = None
    if name == "GDF":  # MNE calls every unit volts, and resamples the slower channels.
        header = raw._raw_extras[0]
        units = [(_GDF_UNITS.get(scale, ""), scale) for scale in header["units"]]
        counts = header["n_samps"][header["sel"]]
        if counts.min() < counts.max():
            raise source.error("its channels differ in their rates. Export it as EDF.")
    if reader == "egi":  # Its events are annotations, and channels too.
        raw.pick([row for row, type_ in enumerate(raw.get_channel_types()) if type_ != "stim"])
    if name == "Neuroscan CNT":  # Its date may have the day or the month first.
        raw.set_meas_date(None)
    elif name == "EGI" and (began := raw.info["meas_date"]):  # MNE takes this machine's zone.
        raw.set_meas_date(began.astimezone().replace(tzinfo=UTC))
    if raw.info["meas_date"] and name not in ("EGI MFF", "ANT CNT"):
        source.note_no_zone()
    return raw_contents(source, raw, name, units, typed=False)


def raw_contents(
    source: Source,
    raw: Any,
    format_name: str,
    units: Sequence[tuple[str, float]] | None = None,
    typed: bool = True,
) -> Contents:
    """The contents of a ``Raw``, read a block at a time.

    Values are in MNE's volts, or in each channel's own unit if `units` gives it with MNE's factor.
    Unless the format is `typed`, MNE calls a channel EEG only for want of another type.
    """
    rate = float(raw.info["sfreq"])

    @functools.lru_cache(maxsize=1)
    def block(start: int, stop: int) -> Any:  # The channels are stored together.
        return call(source, raw.get_data, start=start, stop=stop, verbose="critical")

    def part(row: int, scale: float, start: int, stop: int) -> Floats:
        with np.errstate(all="ignore"):
            return np.array(np.real(block(start, stop)[row]), np.float64) / scale

    tracks = []
    types = call(source, raw.get_channel_types)
    for row, (channel, type_) in enumerate(zip(raw.info["chs"], types, strict=True)):
        name, unit, scale = channel["ch_name"], _FIFF_UNITS.get(channel["unit"], ""), 1.0
        if units:
            unit, scale = units[row]
        hint = "" if type_ == "eeg" and not typed else _TYPES.get(type_, type_)
        signal = Signal(name, unit, rate, hints=(hint,))
        tracks.append(Track(signal, int(raw.n_times), functools.partial(part, row, scale)))
    notes = raw.annotations
    markers = [
        (float(onset - raw.first_time), str(text), float(lasts))
        for onset, text, lasts in zip(notes.onset, notes.description, notes.duration, strict=True)
    ]
    began = raw.info["meas_date"]
    origin = began.timestamp() + raw.first_time if began else None
    return track_contents(source, format_name, tracks if typed else as_cap(tracks), markers, origin)


def call(
    source: Source, function: Callable[..., Any], *arguments: Any, what: str = "", **keywords: Any
) -> Any:
    """Call MNE, which raises exceptions of any type for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return function(*arguments, **keywords)
    except FileNotFoundError as error:
        absent = Path(error.filename).name if error.filename else f"another file ({error})"
        raise source.error(f"the recording needs {absent}. Put it in the same folder.") from None
    except Exception as error:
        if needed := re.search(r"pip install '?(\w+)", str(error)):
            raise source.error(f"MNE reads it with {needed[1]}: pip install {needed[1]}") from None
        cause = str(error)[:200] or "its header contradicts itself"
        raise source.error(
            f"not a readable continuous {what} recording ({cause}). Save or copy it again."
        ) from None


def _check_tags(source: Source, path: Path) -> None:
    """MNE reads a truncated file without an error, and follows a loop of tags for ever."""
    size, position = path.stat().st_size, 0
    with path.open("rb") as file:
        while 0 <= position < size:
            file.seek(position)
            tag = file.read(_TAG.size)
            _, _, length, following = _TAG.unpack(tag.ljust(_TAG.size, b"\0"))
            if length < 0 or 0 < following <= position:
                raise source.error("its tags are damaged. Copy it again.")
            if (end := position + _TAG.size + length) > size:
                break
            position = following or end
    if position >= 0:  # The last tag says that none follows.
        source.cut_short("its last tag is missing")
