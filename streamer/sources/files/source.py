"""The bytes of a file or of standard input, unpacked if they are gzipped."""

import gzip
import io
import os
import shutil
import sys
import tempfile
import zlib
from contextlib import ExitStack
from pathlib import Path, PurePath
from typing import IO, Any

from streamer.core.errors import UserError
from streamer.sources.files.options import ReadOptions

HEAD_BYTES = 1 << 16
_MOST_NOTES = 100


def printable(text: str, most: int = 200) -> str:
    """`text` on one line, without control characters, cut to `most` characters."""
    plain = "".join(c if c.isprintable() else " " for c in text[: 4 * most])
    return " ".join(plain.split())[:most]


class _PeekedStream(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, stream: "io.BufferedIOBase", source: "Source") -> None:
        self._stream, self._source = stream, source
        self._ended = False
        head = b""
        while len(head) < HEAD_BYTES and (more := self._more(HEAD_BYTES - len(head))):
            head += more
        self.head = head
        self._unread = io.BytesIO(head)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._unread.read(len(buffer)) or self._more(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _more(self, size: int) -> bytes:
        try:
            return b"" if self._ended else self._stream.read1(size)
        except EOFError:
            self._source.cut_short("its gzip data stops early")
            self._ended = True
            return b""
        except (zlib.error, gzip.BadGzipFile) as error:
            raise self._source.error(
                f"its gzip data is damaged ({error}). Copy it again."
            ) from None


class Source:
    """An open file, its read options, and the notes that its reader makes for the user.

    Only the thread that reads the recording uses it.
    """

    def __init__(
        self,
        path: Path | None,
        options: ReadOptions,
        stream: IO[bytes] | None = None,
        name: str = "",
    ) -> None:
        """With no `path`, the `stream` of that `name`, or else standard input."""
        self.path, self.options = path, options
        self._given = stream
        self._file_name = path.name if path else name
        self.name = printable(self._file_name) or "standard input"
        self.notes: list[str] = []
        self._noted: dict[str, int] = {}
        self._open = ExitStack()
        self._file: IO[bytes] | None = None
        self._copy: Path | None = None
        self._size = 0
        self._plain = False
        self.head = b""
        self.stream: IO[bytes] = io.BytesIO()

    def open(self) -> None:
        file: Any = self._open.enter_context(self.path.open("rb")) if self.path else self._given
        file = _stdin() if file is None else file
        self._plain = bool(self.path and self.path.is_file())
        if self._plain:
            self._file, self._size = file, os.fstat(file.fileno()).st_size
        raw = _PeekedStream(file, self)
        if raw.head.startswith(b"\x1f\x8b"):
            self._plain = False
            raw = _PeekedStream(gzip.GzipFile(fileobj=io.BufferedReader(raw)), self)
        self.head, self.stream = raw.head, io.BufferedReader(raw, HEAD_BYTES)

    def seekable(self) -> tuple[IO[bytes], int]:
        """The whole content and its size."""
        file = self._file if self._plain and self._file else None
        file = file or self._open.enter_context(self.on_disk().open("rb"))
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        return file, size

    def on_disk(self, suffix: str = "") -> Path:
        """A path with the content that ends in `suffix`. What is piped or gzipped is copied."""
        if self._plain and self.path and self.path.name.endswith(suffix):
            return self.path.absolute()
        if self._copy is None:
            self._copy = self.scratch_folder() / f"copy{suffix}"
            with self._copy.open("wb") as copy:
                shutil.copyfileobj(self.stream, copy)
        return self._copy

    def scratch_folder(self) -> Path:
        """A new, empty folder, which lasts until the file is closed."""
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        return Path(self._open.enter_context(folder))

    def redirect(self, path: Path) -> None:
        """Read the header at `path`, in place of the data file that the user named."""
        self.path, self._file_name, self.name = path, path.name, printable(path.name)

    def close(self) -> None:
        self._open.close()

    @property
    def stem(self) -> str:
        """The file's name without its extension, or without both if the last is ``.gz``."""
        return self._unzipped_name().stem

    @property
    def suffix(self) -> str:
        """The extension in small letters, ``.gz`` aside."""
        return self._unzipped_name().suffix.lower()

    def _unzipped_name(self) -> PurePath:
        name = PurePath(self._file_name)
        return name.with_suffix("") if name.suffix.lower() == ".gz" else name

    @property
    def share_read(self) -> float | None:
        """The share of the file on disk that has been read. None for a pipe."""
        if self._file is None or not self._size:
            return None
        return 1.0 if self._file.closed else min(1.0, self._file.tell() / self._size)

    @property
    def subject(self) -> str:
        if given := printable(self.options.subject or ""):
            return given
        return printable(self.stem) or ("file" if self._file_name else "stdin")

    def note(self, text: str, topic: str | None = None) -> None:
        """Tell the user. A later note on the same `topic` takes the place of the earlier."""
        text = printable(text, 1000)
        if (index := self._noted.get(topic or text)) is not None:
            self.notes[index] = text
        elif len(self.notes) < _MOST_NOTES:
            self._noted[topic or text] = len(self.notes)
            self.notes.append(text)

    def error(self, text: str) -> UserError:
        return UserError(printable(f"{self.name}: {text}", 1000))

    def cut_short(self, how: str) -> None:
        if not self.options.partial:
            raise self.error(
                f"the file is truncated or damaged: {how}. Copy it again, or pass --partial to "
                "read as far as it goes."
            )
        self.note(f"The file is truncated or damaged ({how}): read as far as it goes.")

    def note_no_zone(self) -> None:
        self.note("The file names no time zone: its dates and times are taken as UTC.")


def _stdin() -> Any:
    if sys.stdin is None or sys.stdin.isatty():
        raise UserError("Nothing is piped to standard input. Pipe a recording in, or name a file.")
    return sys.stdin.buffer
