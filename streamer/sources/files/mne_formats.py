"""BrainVision and FIF files through MNE, a block at a time, and MNE's ``Raw`` objects."""

import functools
import re
import struct
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from streamer.core.errors import require
from streamer.sources.files.recording import Contents
from streamer.sources.files.sampled import Track, track_contents
from streamer.sources.files.selection import MOST_SIGNALS, Signal
from streamer.sources.files.source import Source
from streamer.timing.arrays import Floats

_FIFF_UNITS = {107: "V", 112: "T", 201: "T/m", 114: "°C", 110: "S", 3: "s"}
_TYPES = {
    **dict.fromkeys(("mag", "grad", "ref_meg"), "MEG"),  # "mag" alone is a motion sensor.
    **dict.fromkeys(("chpi", "exci", "ias", "syst"), "status"),
    **dict.fromkeys(("ecog", "seeg", "dbs"), "EEG"),
    "misc": "",
}
_TAG = struct.Struct(">iIii")
"""A FIF tag's kind, type, size, and the position of the next."""


def read(source: Source) -> Contents:
    mne = require("mne", extra="formats", purpose="Reading BrainVision and FIF files")
    if source.head.startswith(b"\0"):
        path = source.on_disk(".fif")
        _check_tags(source, path)
        raw = _call(source, mne.io.read_raw_fif, path, allow_maxshield="yes", verbose="critical")
        return raw_contents(source, raw, "FIF")
    if source.path is None or source.path.suffix not in (".vhdr", ".ahdr"):
        raise source.error("a BrainVision header is read by its path, which must end in .vhdr.")
    count = re.search(rb"NumberOfChannels\s*=\s*(\d+)", source.head, re.I)
    if not count or len(count[1]) > 6 or int(count[1]) > MOST_SIGNALS:
        raise source.error(f"its header must give at most {MOST_SIGNALS} channels. Copy it again.")
    raw = _call(source, mne.io.read_raw_brainvision, source.path, verbose="critical")
    if raw.info["meas_date"]:
        source.note_no_zone()
    return raw_contents(source, raw, "BrainVision", in_file_units=True)


def raw_contents(
    source: Source, raw: Any, format_name: str, in_file_units: bool = False
) -> Contents:
    """The contents of a ``Raw``: in MNE's volts, or `in_file_units` as BrainVision states them."""
    rate = float(raw.info["sfreq"])

    @functools.lru_cache(maxsize=1)
    def block(start: int, stop: int) -> Any:  # The channels are stored together.
        return _call(source, raw.get_data, start=start, stop=stop, verbose="critical")

    def part(row: int, scale: float, start: int, stop: int) -> Floats:
        with np.errstate(all="ignore"):
            return np.array(np.real(block(start, stop)[row]), np.float64) / scale

    tracks = []
    types = _call(source, raw.get_channel_types)
    for row, (channel, type_) in enumerate(zip(raw.info["chs"], types, strict=True)):
        name, unit, scale = channel["ch_name"], _FIFF_UNITS.get(channel["unit"], ""), 1.0
        if in_file_units:
            unit, scale = raw._orig_units.get(name, "").replace("n/a", ""), channel["range"]
        signal = Signal(name, unit, rate, hints=(_TYPES.get(type_, type_),))
        tracks.append(Track(signal, int(raw.n_times), functools.partial(part, row, scale)))
    notes = raw.annotations
    markers = [
        (float(onset - raw.first_time), str(text), float(lasts))
        for onset, text, lasts in zip(notes.onset, notes.description, notes.duration, strict=True)
    ]
    began = raw.info["meas_date"]
    origin = began.timestamp() + raw.first_time if began else None
    return track_contents(source, format_name, tracks, markers, origin)


def _call(source: Source, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Call MNE, which raises exceptions of any type for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return function(*arguments, **keywords)
    except FileNotFoundError as error:
        absent = Path(error.filename).name if error.filename else f"another file ({error})"
        raise source.error(f"the recording needs {absent}. Put it in the same folder.") from None
    except Exception as error:
        cause = str(error)[:200] or "its header contradicts itself"
        raise source.error(
            f"not a readable continuous recording ({cause}). Save or copy it again."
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
