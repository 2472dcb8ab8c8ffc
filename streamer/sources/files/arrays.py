"""NumPy's .npy and .npz. Only arrays of numbers are read: nothing is ever unpickled."""

import math
import re
import shutil
import tempfile
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from streamer.sources.files.identify import identify
from streamer.sources.files.options import is_rate
from streamer.sources.files.recording import BLOCK_SAMPLES, Contents
from streamer.sources.files.rows import Rows, RowTimer
from streamer.sources.files.sampled import Track, array_track, track_contents
from streamer.sources.files.selection import MOST_SIGNALS, Selection, Signal, listed
from streamer.sources.files.source import Source
from streamer.sources.files.table.clock import Clock, clock_among, number_clock, rises
from streamer.sources.files.table.names import TIME_NAME, split_unit
from streamer.sources.files.table.stamps import Stamps, has_clock
from streamer.sources.files.time_base import describe_table
from streamer.timing.arrays import Floats

Array = NDArray[Any]

_RATE_NAME = re.compile(
    r"(.*\.)?(fs|sr|s?rate|sfreq|fsample|s(ampl(e|ing))?[_ ]?(rate|freq(uency)?))(_?hz)?", re.I
)
_LABELS_NAME = re.compile(
    r"(.*\.)?(labels?|names|channels|columns|ch(an|annel)?_?(names|labels)|block0_items)", re.I
)
_NUMBERS = "iuf"
_DAMAGE = (ValueError, EOFError, SyntaxError, TypeError, OverflowError, tokenize.TokenError)
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError)


def read(source: Source) -> Contents:
    file, _ = source.seekable()
    zipped = source.head.startswith(b"PK")
    try:
        with warnings.catch_warnings(action="ignore"):
            arrays = dict(_members(source, file)) if zipped else {"": _mapped(source, file, "")}
    except (*_DAMAGE, *_ZIP_DAMAGE) as error:
        raise source.error(f"it is truncated or damaged ({error}). Save it again.") from None
    return array_contents(source, "NumPy archive" if zipped else "NumPy array", arrays)


def array_contents(source: Source, format_name: str, arrays: dict[str, Array]) -> Contents:
    """The signals among named arrays, of which others may be their rate, times and labels."""
    rates = _rates(source, arrays)
    columns = _columns(source, arrays)
    if len(set(rates.values())) > 1 and (tracks := _tracks(source, columns, rates)):
        return track_contents(source, format_name, tracks)
    rate, columns = _only_rate(source, rates), _of_one_length(source, columns)
    length = len(next(iter(columns.values())))
    step = max(50_000, BLOCK_SAMPLES // len(columns))
    stamps, clock = _stamps_in_text(source, arrays, length)
    time = None if stamps is not None else _time_column(source, columns)
    stamps = stamps if time is None else columns.pop(time)
    signals = identify(
        [
            Signal(*split_unit(name), aliases=(name,), head=_floats(column[:step]))
            for name, column in columns.items()
        ]
    )
    if time is not None and stamps is not None:
        column = Signal(time, head=_floats(stamps[:step]))
        clock = number_clock(source, column, signals, rate) or clock
    elif stamps is None and (found := clock_among(source, signals, rate)):
        stamps, clock = columns.pop(signals.pop(found[0]).aliases[0]), found[1]

    def rows(start: int, wanted: set[int]) -> Rows:
        part = slice(start, start + step)
        return Rows(
            min(step, length - start),
            {i: _floats(column[part]) for i, column in enumerate(columns.values()) if i in wanted},
            None if stamps is None else _floats(stamps[part], 1e19) * clock.scale,
        )

    head = rows(0, set(range(len(signals))))
    signals = describe_table(source, signals, head, rate, unnamed=list(columns) == ["ch1"])
    selection = Selection(source, signals)
    timer = RowTimer(source, selection, dict(enumerate(signals)), head)
    channels = list(selection.channels.values())
    later = (rows(start, timer.needs) for start in range(step, length, step))
    return Contents(
        format_name,
        channels,
        timer.blocks(chain([head], later)),
        clock.origin(timer.zero),
        length / channels[0].rate if channels[0].rate else None,
    )


def _are_stamps(array: Array) -> bool:
    return array.dtype.kind in "UM" and array.ndim == 1 and any(map(has_clock, _texts(array[:1])))


def _stamps_in_text(
    source: Source, arrays: dict[str, Array], length: int
) -> tuple[Array | None, Clock]:
    """The seconds of an array of dates and clock times, which has one for each row."""
    asked = (source.options.time_column or "").casefold()
    for name, array in arrays.items():
        if _are_stamps(array) and len(array) == length and asked in ("", name.casefold()):
            reader = Stamps(source, texts := _texts(array))
            reader.report()
            return reader.read(texts), Clock(epoch=0.0 if reader.dated else None)
    return None, Clock()


def _texts(array: Array) -> list[str]:
    """Through bytes, since a damaged file can hold what is no character."""
    array = array.astype(str) if array.dtype.kind == "M" else array
    array = array.astype(array.dtype.newbyteorder("<"))
    rows = (array[i : i + 1].tobytes() for i in range(len(array)))
    return [row.decode("utf-32-le", "replace").strip("\0") for row in rows]


def _floats(array: Array, most: float = math.inf) -> Floats:
    with np.errstate(all="ignore"):
        values = np.array(array, np.float64)
    values[~(np.abs(values) < most)] = np.nan
    return values


def _mapped(source: Source, file: IO[bytes], name: str) -> Array:
    """The array of an open .npy file, left on the disk."""
    old = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        if not name:
            raise source.error("it holds pickled objects, which are never loaded. Save numbers.")
        source.note(f"Left out (pickled objects, which are never loaded): {name}.")
        return np.empty(0)
    if not math.prod(shape) * dtype.itemsize:
        return np.empty(0)
    return np.memmap(file, dtype, "r", file.tell(), shape, "F" if fortran else "C")


def _members(source: Source, file: IO[bytes]) -> Iterator[tuple[str, Array]]:
    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise source.error("it is a zip archive. Unpack it, and name one recording in it.")
        for name in names[:MOST_SIGNALS]:
            with archive.open(name) as member, tempfile.TemporaryFile() as unpacked:
                shutil.copyfileobj(member, unpacked)
                unpacked.seek(0)
                yield name[:-4], _mapped(source, unpacked, name[:-4])


def _rates(source: Source, arrays: dict[str, Array]) -> dict[str, float]:
    """Takes the stated rates out of the `arrays`, by their names."""
    rates = {
        name: float(array.item())
        for name, array in arrays.items()
        if _RATE_NAME.fullmatch(name) and array.size == 1 and array.dtype.kind in _NUMBERS
    }
    for name, rate in rates.items():
        del arrays[name]
        if not is_rate(rate) and len(rates) == 1:
            raise source.error(f"{name} is {rate:g}, which is no sample rate. Save it again.")
    return {name: rate for name, rate in rates.items() if is_rate(rate)}


def _only_rate(source: Source, rates: dict[str, float]) -> float | None:
    if len(set(rates.values())) > 1:
        source.note("The file states several rates, so none is used. --rate sets one.")
        return None
    for name, rate in rates.items():
        source.note(f"The array {name} is taken as the rate, {rate:g} Hz. --rate sets it.")
        return rate
    return None


def _tracks(source: Source, columns: dict[str, Array], rates: dict[str, float]) -> list[Track]:
    """The columns that have a rate of their own, as ``ecg.data`` has in ``ecg.fs``."""
    groups = {name.rpartition(".")[0]: rate for name, rate in rates.items()}
    tracks, others = [], []
    for name, column in columns.items():
        own = [group for group in groups if re.match(rf"{re.escape(group)}($|[. ])", name)]
        if own and len(groups) == len(rates):
            signal = Signal(*split_unit(name), groups[max(own, key=len)], aliases=(name,))
            tracks.append(array_track(signal, column))
        else:
            others.append(name)
    if tracks and others:
        source.note(f"Left out (no rate of their own): {listed(others)}.")
    return tracks


def _columns(source: Source, arrays: dict[str, Array]) -> dict[str, Array]:
    """Every run of numbers, by name."""
    labels = next(
        (a for n, a in arrays.items() if _LABELS_NAME.fullmatch(n) and a.dtype.kind == "U"), None
    )
    columns: dict[str, Array] = {}
    for key, whole in arrays.items():
        name = "" if key == "arr_0" else key
        fields = whole.dtype.names
        for label, array in [(f, whole[f]) for f in fields] if fields else [(name, whole)]:
            array = np.squeeze(array)
            if array.dtype.kind not in _NUMBERS or array.ndim not in (1, 2) or not array.size:
                if key and whole.size > 1 and whole is not labels and not _are_stamps(array):
                    source.note(f"Left out (not a row or a table of numbers): {label or key}.")
            elif array.ndim == 1:
                columns[label or "ch1"] = array
            else:
                columns |= _table(source, label, array, labels)
    if not columns:
        raise source.error("it holds no array of numbers in one or two dimensions. Save one.")
    return columns


def _of_one_length(source: Source, columns: dict[str, Array]) -> dict[str, Array]:
    """Those as long as the one that is asked for, or as the longest."""
    asked = {name.casefold() for name in source.options.channels}
    lengths = [
        len(c) for n, c in columns.items() if asked & {n.casefold(), split_unit(n)[0].casefold()}
    ]
    if len(set(lengths)) > 1:
        raise source.error("those arrays differ in length. Read one at a time with --channel.")
    length = max(lengths or map(len, columns.values()))
    if others := [name for name, column in columns.items() if len(column) != length]:
        source.note(f"Left out (of another length): {listed(others)}. --channel NAME reads one.")
    return {name: column for name, column in columns.items() if len(column) == length}


def _table(source: Source, name: str, array: Array, labels: Array | None) -> dict[str, Array]:
    channels = array if array.shape[0] < array.shape[1] else array.T
    if len(channels) > MOST_SIGNALS:
        raise source.error(f"it has over {MOST_SIGNALS} channels. Save fewer.")
    source.note(
        f"{name or 'The array'} is {array.shape[0]} × {array.shape[1]}: its longer side is time."
    )
    if labels is not None and labels.shape == (len(channels),):
        names = _texts(labels)
        if len(set(names)) == len(names):
            return dict(zip(names, channels, strict=True))
    return {f"{name} {i}" if name else f"ch{i}": row for i, row in enumerate(channels, 1)}


def _is_first(name: str) -> bool:
    """Whether `_table` gave that name to the first column of an array without labels."""
    return name == "ch1" or name.endswith(" 1")


def _time_column(source: Source, columns: dict[str, Array]) -> str | None:
    asked = (source.options.time_column or "").casefold()
    if asked == "none" or len(columns) < 2:
        return None
    for name, column in columns.items():
        if asked:
            if name.casefold() == asked:
                return name
        elif TIME_NAME.fullmatch(split_unit(name)[0].rpartition(".")[2]) and rises(
            _floats(column[:10_000])
        ):
            return name
        elif _is_first(name) and len(column) >= 20 and rises(_floats(column[:10_000]), always=True):
            source.note(f"{name} only ever rises, so it is taken as the time. See --time-column.")
            return name
    if asked:
        raise source.error(f"it has no array {asked!r}. --time-column takes: {listed(columns)}.")
    return None
