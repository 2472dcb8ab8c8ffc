"""The script that `isolated.load` runs: it loads a file whole, and writes it out as plain data.

It imports nothing of Entropulse, so that it starts quickly.
"""

import contextlib
import gzip
import io
import pickle
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

_LEAST_MEMORY = 2 << 30
_MEMORY_FOR_EACH_BYTE = 100
"""Packed numbers take about this much more room as Python objects."""
_VITAL_WAVE, _VITAL_TEXT = 1, 5
"""Types of track."""


def matlab(path: str) -> dict[str, Any]:
    """The variables, with structures as dictionaries and cell arrays as lists."""
    from pymatreader import read_mat

    return {name: _plain(v) for name, v in read_mat(path).items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    import numpy as np

    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        return np.asarray(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return _plain(value.tolist())
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float) else None


def spreadsheet(path: str) -> dict[str, list[list[Any]]]:
    """The rows of each sheet."""
    from python_calamine import CalamineWorkbook

    with Path(path).open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def biopac(path: str) -> dict[str, Any]:
    """The name, unit, rate and samples of each channel, the markers, and the start."""
    import bioread

    with Path(path).open("rb") as file:
        headers = bioread.read_headers(file)
        if headers is None:
            raise ValueError("its header is damaged")
        stated = sum(channel.data_length for channel in headers.channels)
        if stated > Path(path).stat().st_size and not headers.is_compressed:
            raise ValueError("it is truncated")
        file.seek(0)
        data = bioread.read(file)
    markers = data.event_markers or []
    first = next((m for m in markers if m.sample_index == 0 and m.date_created_utc), None)
    return {
        "channels": [(c.name, c.units, c.samples_per_second, c.data) for c in data.channels],
        "markers": [
            (m.sample_index / data.samples_per_second, m.text or (m.type if m.type_code else ""))
            for m in markers
        ],
        "start": first and first.date_created_utc.timestamp(),
    }


def vital(path: str) -> dict[str, Any]:
    """The label, unit, rate and stamped packets of each track, and the events."""
    import numpy as np
    from vitaldb import utils

    file = utils.VitalFile()
    # vitaldb reads only gzip, and would fetch a URL, which this path cannot be.
    with tempfile.TemporaryDirectory() as folder:
        packed = Path(folder, "copy.vital")
        packed.write_bytes(gzip.compress(Path(path).read_bytes(), 0))
        if not file.load_vital(str(packed)):
            raise ValueError("its packets are damaged")
    tracks, markers = [], []
    for label, track in file.trks.items():
        if track.type == _VITAL_TEXT:
            markers += [(r["dt"], r["val"]) for r in track.recs if track.name == "EVENT"]
            continue
        is_wave = track.type == _VITAL_WAVE
        gain, offset = (track.gain, track.offset) if is_wave and track.fmt > 2 else (1.0, 0.0)
        # A packed file fills its gaps with a code. Releases that cannot pack do not know it.
        gap = utils.FMT_NAN[track.fmt] if is_wave and getattr(file, "packed", False) else np.nan
        packets = []
        for record in track.recs:
            values = np.array(record["val"], float, ndmin=1)
            packets.append((record["dt"], np.where(values == gap, np.nan, values * gain + offset)))
        tracks.append((label, track.unit, track.srate if is_wave else 0.0, packets))
    return {"tracks": tracks, "markers": markers}


def avro(path: str) -> dict[str, Any]:
    """An EmbracePlus's waveforms as `vital` gives them, its button's presses, and its beats."""
    import fastavro
    import numpy as np

    with Path(path).open("rb") as file:
        records: list[Any] = list(fastavro.reader(file))
    if not all(isinstance(record, dict) and "rawData" in record for record in records):
        raise ValueError("it has no rawData, and other Avro files must be saved as CSV")
    parts = [record["rawData"] for record in records]

    def times(group: str, field: str, ticks: float) -> list[float]:
        return [t / ticks for part in parts for t in (part.get(group) or {}).get(field, ())]

    tracks = []
    for name, unit in (("bvp", ""), ("eda", "µS"), ("temperature", "°C")):
        if own := [part[name] for part in parts if (part.get(name) or {}).get("values")]:
            packets = [(one["timestampStart"] / 1e6, np.array(one["values"], float)) for one in own]
            tracks.append((name, unit, round(own[0]["samplingFrequency"], 3), packets))
    return {
        "tracks": tracks,
        "markers": [(t, "Tag") for t in times("tags", "tagsTimeMicros", 1e6)],
        "beats": times("systolicPeaks", "peaksTimeNanos", 1e9),
    }


def hdf5(path: str) -> dict[str, Any]:
    """Each dataset and each attribute as an array, named as in ``group.ecg`` and ``group.fs``."""
    import h5py
    import numpy as np

    found: dict[str, Any] = {}

    def add(name: str, value: Any) -> None:
        array = np.asarray(value)
        if array.dtype.kind in "OS":
            texts = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in array.flat]
            array = np.array([text if isinstance(text, str) else "" for text in texts], str)
        if not array.dtype.hasobject:
            found[name.strip(".")] = array

    def visit(place: str, node: Any) -> None:
        name = place.replace("/", ".").removesuffix(".starting_time")  # NWB keeps the rate there.
        for key in node.attrs:
            with contextlib.suppress(OSError, TypeError):  # A type that NumPy does not have.
                value = np.asarray(node.attrs[key])
                if value.size == 1 or value.dtype.kind in "OSU":
                    add(f"{name}.{key}", value)
        # An external or virtual dataset is read from other files.
        if isinstance(node, h5py.Dataset) and node.size and not (node.external or node.is_virtual):
            add(name, node[()])

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return found


def parquet(path: str) -> bytes:
    """The table as text with tabs, without the columns that hold lists or bytes."""
    import pyarrow as pa
    from pyarrow import csv, feather, parquet

    with Path(path).open("rb") as file:
        is_parquet = file.read(4) == b"PAR1"
        file.seek(0)
        read = parquet.ParquetFile(file).read if is_parquet else partial(feather.read_table, file)
        table = read(use_threads=False)
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_duration(column.type):
            name, column = f"{name} ({column.type.unit})", column.cast("int64")
        elif pa.types.is_floating(column.type):  # An empty line would be no gap.
            column = column.cast("float64").fill_null(float("nan"))
        elif pa.types.is_boolean(column.type):
            column = column.cast("int8")
        if not (pa.types.is_nested(column.type) or pa.types.is_binary(column.type)):
            columns[name.replace("__index_level_0__", "")] = column
    text = io.BytesIO()
    csv.write_csv(pa.table(columns), text, csv.WriteOptions(delimiter="\t"))
    return text.getvalue()


def _main(loader: str, path: str) -> None:
    if sys.platform == "linux":
        import resource

        most = _LEAST_MEMORY + _MEMORY_FOR_EACH_BYTE * Path(path).stat().st_size
        with contextlib.suppress(ValueError):  # The cap that it inherited is lower.
            resource.setrlimit(resource.RLIMIT_AS, (most, most))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    warnings.simplefilter("ignore")
    try:
        with contextlib.redirect_stdout(sys.stderr):
            answer = ("", globals()[loader](path))
    except BaseException as error:  # A panic in Rust is no Exception.
        answer = (str(error) or type(error).__name__, None)
    pickle.dump(answer, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    _main(*sys.argv[1:])
