"""Turns what a Python caller passes into what the commands work on, and words errors for them."""

import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamer.core.errors import UserError
from streamer.runs.loaded import LoadedRecording, load
from streamer.settings import Settings
from streamer.settings.loading import load_settings, validate
from streamer.sources.files import ReadOptions, open_raw, open_stream

if TYPE_CHECKING:
    from pandas import DataFrame

Config = str | os.PathLike[str] | Mapping[str, object] | None

_FLAG = re.compile(r"--([a-z][a-z-]*)(?: [A-Z]{2,}\b)?")


def in_keywords(message: str) -> str:
    """Name keyword arguments in place of a message's flags."""
    return _FLAG.sub(
        lambda flag: {"channel": "channels"}.get(flag[1], flag[1].replace("-", "_")) + "=", message
    )


@contextmanager
def value_errors() -> Iterator[None]:
    """Raise a user's mistake as the `ValueError` that a Python caller expects."""
    try:
        yield
    except UserError as error:
        raise ValueError(in_keywords(str(error))) from None


def read_options(arguments: Mapping[str, Any]) -> ReadOptions:
    """Pick the keywords that say how to read a source out of a function's arguments."""
    given = {f.name: arguments[f.name] for f in fields(ReadOptions) if f.name in arguments}
    asked = (arguments.get("channels"), arguments.get("channel"))
    given["channels"] = tuple(
        name
        for names in asked
        if names is not None
        for name in ([names] if isinstance(names, str) else names)
    )
    if isinstance(given.get("kind"), str):
        given["kind"] = given["kind"].lower()
    if given.get("rate") is not None:
        given["rate"] = float(given["rate"])
    return ReadOptions(**given)


def settings_from(config: Config) -> Settings | None:
    """Load a configuration file, or check a dictionary of the same tables."""
    if config is None:
        return None
    if isinstance(config, Mapping):
        return validate(Settings, config, "config")
    return load_settings(Path(config).expanduser())


def path_of(source: object) -> str | None:
    """Return the source as a path, if it is one."""
    if isinstance(source, str | os.PathLike):
        return os.path.expanduser(os.fsdecode(source))  # noqa: PTH111 (Path would drop a URL's //.)
    return None


def load_object(source: Any, read: ReadOptions, name: str | None = None) -> LoadedRecording:  # noqa: ANN401
    """Read an array, a table or an MNE ``Raw`` by the same rules as a file that holds it."""
    if hasattr(source, "annotations") and hasattr(source, "get_data") and hasattr(source, "info"):
        if not hasattr(source, "n_times"):
            raise UserError(
                "Of MNE's objects only a Raw is read: the analysis needs unbroken time."
            )
        return load(name or "raw", open_raw(source, read))
    if isinstance(source, Mapping):
        import pandas as pd

        source = pd.DataFrame(source)
    if hasattr(source, "to_frame") and isinstance(source.name, str):
        source = source.to_frame()
    stream = io.BytesIO()
    if hasattr(source, "to_csv") and hasattr(source, "columns"):
        _write_table(source, stream)
        name, suffix = name or "table", "csv"
    else:
        np.save(stream, _numbers(source))
        name, suffix = name or "array", "npy"
    stream.seek(0)
    return load(name, open_stream(stream, f"{name}.{suffix}", read))


def _numbers(source: object) -> np.ndarray[Any, Any]:
    if np.ma.isMaskedArray(source):
        source = np.ma.filled(np.ma.asarray(source, np.float64), np.nan)
    try:
        array = np.asarray(source)
        if array.ndim and array.dtype.kind != "c":
            return array if array.dtype.names else array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise UserError(
        f"A {type(source).__name__} like this cannot be read. Give a path, a recording, an array "
        "of real numbers, a DataFrame or an MNE Raw."
    )


def _write_table(frame: "DataFrame", stream: io.BytesIO) -> None:
    """Write every digit of every number, with an index of times as the first column."""
    index = frame.index
    if index.name is not None or index.dtype.kind in "fmM":
        frame = frame.rename_axis(index.name or "time")
        frame = frame.reset_index(drop=frame.index.name in frame.columns)
    frame = frame.copy(deep=False)
    frame.columns = [n if isinstance(n, str) else f"ch{i}" for i, n in enumerate(frame.columns, 1)]
    for i, (name, column) in enumerate(frame.items()):
        if column.dtype.kind == "m":
            frame.isetitem(i, column.dt.total_seconds())
            frame = frame.rename(columns={name: f"{name} (s)"})
        elif column.dtype.kind == "f":
            frame.isetitem(i, column.astype(np.float64))
    # In a table of one column, an empty cell would be a blank line.
    frame.to_csv(stream, index=False, na_rep="NaN" if frame.shape[1] == 1 else "")


def frame_of(rows: Iterable[Any], columns: Sequence[str]) -> "DataFrame":
    """Make a DataFrame in which a missing number is NaN, even in a column that has no other."""
    import pandas as pd

    frame = pd.DataFrame(list(rows), columns=list(columns))
    empty = [name for name in frame if len(frame) and frame[name].isna().all()]
    return frame.astype(dict.fromkeys(empty, "float64"))
