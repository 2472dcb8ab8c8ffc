"""MATLAB files of any version, through pymatreader: plain variables, EEGLAB and BIOPAC exports."""

from collections.abc import Iterator
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from streamer.sources.files import isolated
from streamer.sources.files.arrays import Array, array_contents
from streamer.sources.files.recording import Contents
from streamer.sources.files.sampled import array_track, as_cap, track_contents
from streamer.sources.files.selection import MOST_SIGNALS, Signal
from streamer.sources.files.source import Source

Variables = dict[str, Any]


def read(source: Source) -> Contents:
    variables = isolated.load(source, "MATLAB file", "matlab", "pymatreader")
    return variable_contents(source, variables)


def variable_contents(source: Source, variables: Variables) -> Contents:
    """The signals among a file's variables, as `loaders.matlab` gives them."""
    if {"datastart", "dataend"} <= variables.keys():
        raise source.error(
            "it is a LabChart export, whose channels lie end to end. Export it as LabChart text."
        )
    try:
        for group in (variables, *variables.values()):
            if isinstance(group, dict) and {"srate", "nbchan", "pnts", "data"} <= group.keys():
                return _eeglab(source, group)
        if {"isi", "isi_units", "data", "labels"} <= variables.keys():
            return _biopac(source, variables)
    except (TypeError, ValueError, LookupError, ArithmeticError, AttributeError) as error:
        raise source.error(f"its variables do not fit together ({error}). Save it again.") from None
    return array_contents(source, "MATLAB", dict(_arrays(variables)))


def _arrays(group: Variables, prefix: str = "") -> Iterator[tuple[str, Array]]:
    """Each array of numbers or of names. A structure's fields are named as in ``rec.ecg``."""
    for name, value in group.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, list) and all(isinstance(item, str) for item in value):
            yield prefix + name, np.array([item.strip() for item in value], str)
        elif isinstance(value, list):
            yield from _arrays({f"{name} {n}": item for n, item in enumerate(value, 1)}, prefix)
        elif value is not None and not isinstance(value, str):
            yield prefix + name, np.asarray(value)


def _listed(group: Any, field: str) -> list[Any]:
    """One field of an array of structures, which pymatreader gives bare if there is only one."""
    values = group.get(field, []) if isinstance(group, dict) else []
    if isinstance(values, np.ndarray):
        return list(values.ravel())
    return values if isinstance(values, list) else [values]


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return f"{float(np.ravel(value)[0]):g}" if value is not None and np.size(value) == 1 else ""


def _biopac(source: Source, variables: Variables) -> Contents:
    seconds = {"s": 1.0, "ms": 1e-3, "us": 1e-6}[_text(variables["isi_units"]).lower()]
    rate = round(1 / (float(variables["isi"]) * seconds), 9)
    labels, units = (list(map(_text, _listed(variables, key))) for key in ("labels", "units"))
    columns = np.asarray(variables["data"], np.float64).reshape(-1, len(labels)).T
    tracks = [
        array_track(Signal(label, unit, rate), column)
        for label, unit, column in zip(labels, units + [""] * len(labels), columns, strict=False)
    ]
    return track_contents(source, "MATLAB, from AcqKnowledge", tracks)


def _eeglab(source: Source, eeg: Variables) -> Contents:
    count, length, rate = int(eeg["nbchan"]), int(eeg["pnts"]), float(eeg["srate"])
    if int(eeg.get("trials", 1)) > 1:
        raise source.error("it is cut into epochs. Save the continuous recording from EEGLAB.")
    if not 0 < count <= MOST_SIGNALS:
        raise source.error(f"it has {count:,} channels. Save between 1 and {MOST_SIGNALS}.")
    if isinstance(eeg["data"], str):
        samples = _eeglab_data_file(source, eeg["data"], count, length)
    else:
        samples = np.asarray(eeg["data"]).reshape(count, length)
    labels, types = (
        [*map(_text, _listed(eeg.get("chanlocs"), field)), *[""] * count]
        for field in ("labels", "type")
    )
    tracks = [
        array_track(Signal(labels[i], "µV", rate, hints=(types[i],)), samples[i])
        for i in range(count)
    ]
    events = zip(*(_listed(eeg.get("event"), field) for field in ("latency", "type")), strict=False)
    markers = [((float(at) - 1) / rate, _text(text)) for at, text in events if np.size(at) == 1]
    return track_contents(source, "EEGLAB", as_cap(tracks), markers)


def _eeglab_data_file(source: Source, name: str, count: int, length: int) -> Array:
    """A row for each channel. A renamed pair of files still holds the old name."""
    name = PureWindowsPath(name).name
    beside = [source.path.with_suffix(".fdt"), source.path.parent / name] if source.path else []
    path = next((path for path in beside if path.suffix.lower() == ".fdt" and path.is_file()), None)
    if path is None:
        raise source.error(f"the recording needs {name}, as .fdt. Put it in the same folder.")
    if (held := path.stat().st_size // (4 * count)) < length:
        source.cut_short(f"{path.name} holds {held:,} of {length:,} samples")
    return np.memmap(path, "<f4", "r", shape=(min(held, length), count)).T
