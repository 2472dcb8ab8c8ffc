"""Tells a file's format, by its content wherever that is possible, and opens it."""

import os
import re
import zipfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from streamer.core.errors import UserError
from streamer.sources.files import signatures
from streamer.sources.files.options import ReadOptions
from streamer.sources.files.recording import Contents, Recording
from streamer.sources.files.source import HEAD_BYTES, Source, printable
from streamer.sources.files.table.text import is_text


def open_recording(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Recording:
    """Open a file, a WFDB record or, for ``-``, standard input. Any fault is a `UserError`."""
    name = os.fspath(path)
    if re.match(r"[A-Za-z][\w+.-]+:(/|:)", name):
        raise UserError(f"{printable(name)} is a URL. Download the recording, and name the file.")
    return _open(Source(None if name == "-" else Path(name), options or ReadOptions()), _read)


def open_stream(stream: IO[bytes], name: str, options: ReadOptions | None = None) -> Recording:
    """Open the bytes of a file that is called `name`, such as an ``io.BytesIO``."""
    return _open(Source(None, options or ReadOptions(), stream, name), _read)


def open_raw(raw: Any, options: ReadOptions | None = None) -> Recording:
    """Open an MNE ``Raw``, with its annotations as markers."""
    from streamer.sources.files.mne_formats import raw_contents

    name = next((Path(path).name for path in raw.filenames if path), "raw")
    source = Source(None, options or ReadOptions(), name=name)
    return _open(source, lambda source: raw_contents(source, raw, "MNE Raw"))


def _open(source: Source, read: Callable[[Source], Contents]) -> Recording:
    try:
        return Recording(source, read(source))
    except BaseException as error:
        source.close()
        if isinstance(error, FileNotFoundError):
            name = printable(str(source.path), 500)
            raise UserError(f"There is no file {name}. Check the path.") from None
        if isinstance(error, OSError):
            reason = error.strerror or error
            raise source.error(f"cannot read it ({reason}). Check the path and rights.") from None
        raise


def _read(source: Source) -> Contents:
    # Readers are imported as needed: wfdb alone takes a second.
    reader = import_module(f"streamer.sources.files.{_reader_for(source)}")
    contents: Contents = reader.read(source)
    return contents


def _reader_for(source: Source) -> str:
    if source.path and (header := header_of(source.path)):
        if header.suffix.lower() == ".hea":
            source.path = header
            return "wfdb_record"
        source.redirect(header)
    if source.path and source.path.is_dir():
        if source.suffix == ".mff":
            return "mne_formats"
        raise UserError(
            f"{printable(str(source.path), 500)} is a folder. Name one recording in it."
        )
    source.open()
    head, suffix = source.head, source.suffix
    if not head:
        raise source.error("it is empty. Export or copy it again.")
    for signature, reader in signatures.READERS.items():
        if re.match(signature, head):
            return reader
    for signature, known in signatures.UNREAD.items():
        if re.match(signature, head) and not _holds_annotations(source):
            _refuse(source, known)
    if head.startswith(b"PK\x03\x04"):
        _refuse(source, signatures.UNREAD_BY_SUFFIX.get(suffix))
        return "spreadsheet" if _is_spreadsheet(source) else "arrays"
    if suffix in (".edf", ".bdf") and re.match(rb"0 {7}|\xffBIOSEMI", head):
        return "edf"
    if suffix in signatures.MUST_HAVE_SIGNATURE:
        raise source.error(f"it does not begin as a {suffix} file must. Export or copy it again.")
    if is_text(source):
        return "table.reader"
    if _holds_annotations(source):
        return "wfdb_beats"
    _refuse(source, signatures.UNREAD_BY_SUFFIX.get(suffix))
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return "spreadsheet"
    if by_suffix := signatures.READERS_BY_SUFFIX.get(suffix):
        return by_suffix
    if re.match(signatures.ACQKNOWLEDGE, head):
        return "biopac"
    raise source.error(
        "it is neither text nor a known format. Export it as EDF or CSV. A WFDB, BrainVision or "
        "EEGLAB file needs its header (.hea, .vhdr or .set) beside it."
    )


def _refuse(source: Source, known: tuple[str, str] | None) -> None:
    if known:
        raise source.error(f"it is {known[0]}, which is not read. {known[1]}")


def _holds_annotations(source: Source) -> bool:
    """WFDB annotations have no signature, and any extension. They end in two zero bytes."""
    if source.suffix in signatures.ANNOTATION_SUFFIXES:
        return True
    beside = source.path and source.path.with_name(f"{source.stem}.hea").is_file()
    return bool(beside) and (source.head.endswith(b"\0\0") or len(source.head) == HEAD_BYTES)


def _is_spreadsheet(source: Source) -> bool:
    try:
        with zipfile.ZipFile(source.seekable()[0]) as archive:
            return not set(archive.namelist()).isdisjoint(signatures.SPREADSHEET_MEMBERS)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False  # The reader of archives tells the user.


def header_of(path: Path) -> Path | None:
    """The header of the recording that `path` names or is a part of, if it has one."""
    if not path.name:
        return None
    if path.suffix.lower() == ".hea" and path.is_file():
        return path
    for suffix in signatures.HEADER_SUFFIXES.get(path.suffix.lower(), ()):
        if (header := path.with_suffix(suffix)).is_file():
            return header
    header = path.with_name(f"{path.name}.hea")
    return header if not path.is_file() and header.is_file() else None
