"""WFDB headers through wfdb, which is stricter about their first line than PhysioNet's tools."""

import re
import shutil
import warnings
from collections.abc import Callable
from datetime import UTC
from pathlib import Path
from typing import Any

import wfdb

from streamer.core.errors import UserError
from streamer.sources.files.source import Source

_LARGEST = 1 << 22


def read(source: Source, record: Path) -> tuple[Path, Any]:
    """The record by which wfdb can read it, which may be a mended copy, and its header."""
    if "::" in str(record):  # wfdb would take it for a chain of URLs.
        raise source.error("a WFDB path cannot contain '::'. Rename the folder.")
    try:
        header = call(source, wfdb.rdheader, record)
        if header.sig_len != 0 or set(getattr(header, "file_name", None) or "~") == {"~"}:
            return record, header
    except UserError:
        if not record.with_name(f"{record.name}.hea").is_file():
            raise
    mended = _mended(source, record)
    return mended, call(source, wfdb.rdheader, mended)


def _mended(source: Source, record: Path) -> Path:
    """A copy with a plain name, no start, and no length if that is 0, beside its signal files."""
    with record.with_name(f"{record.name}.hea").open(encoding="latin-1") as file:
        lines = [line.split() for line in file.read(_LARGEST).splitlines()]
    first, *rest = [words for words in lines if words and words[0][0] != "#"] or [[""]]
    if len(first) > 4:
        source.note(f"The start in {record.name}.hea is not used: {' '.join(first[4:])}.")
    length = [word for word in first[3:4] if word.strip("0")]
    first = [re.sub(r"^[^/]*", "record", first[0]), *first[1:3], *length]
    folder = source.scratch_folder()
    for name in {words[0] for words in rest} - {f"{record.name}.hea"}:
        if Path(name).name == name and (signals := record.with_name(name)).is_file():
            try:
                (folder / name).symlink_to(signals)
            except OSError:  # Windows allows links only to some users.
                shutil.copyfile(signals, folder / name)
    text = "".join(" ".join(words) + "\n" for words in (first, *rest))
    with (folder / f"{record.name}.hea").open("x", encoding="latin-1") as file:
        file.write(text)
    return folder / record.name


def origin(source: Source, header: Any) -> float | None:
    if not header.base_date or header.base_time is None:
        return None
    source.note_no_zone()
    return float(header.base_datetime.replace(tzinfo=UTC).timestamp())


def call(source: Source, function: Callable[..., Any], path: Path, **arguments: Any) -> Any:
    """Call wfdb, which raises exceptions of any type for a damaged record."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return function(str(path), **arguments)
    except FileNotFoundError as error:
        absent = Path(error.filename or path).name
        raise source.error(f"the record needs {absent}. Put it in the same folder.") from None
    except Exception as error:
        raise source.error(f"not a readable WFDB record ({error}). Copy it again.") from None
