"""A little disk space, set aside for the alerts that are sent while the session file takes none.

If the monitor is killed before it can store them, the next one finds them here, and can tell their
receivers that they are over.
"""

import json
import mmap
import os
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from io import FileIO
from pathlib import Path

from streamer.core import background
from streamer.core.fast_json import dumps
from streamer.core.records import Alert, alert_from, as_dict

SIZE = 1 << 19
"""Room for about a thousand steps."""
_PIECE = 4096
_PATIENCE_SECONDS = 0.2
"""The longest that an alert waits to be noted before it is sent."""


class Reserve:
    """The file ``FILE-alerts``, with a line of JSON for each step. One thread at a time uses it."""

    def __init__(self, session: Path) -> None:
        self._path = Path(f"{session.resolve()}-alerts")
        self.inherited = _steps_in(self._path)
        """The steps that an earlier run noted. They stay noted until taken out of this list."""
        self._space: mmap.mmap | None = None
        self._noted: list[Alert] = []
        self._noting: Future[None] | None = None

    def open(self) -> None:
        """Take the space. A disk that is too full for it leaves the monitor without a reserve."""
        with suppress(OSError), self._path.open("a+b", buffering=0) as file:
            file.write(bytes(max(0, SIZE - file.tell())))
            self._space = mmap.mmap(file.fileno(), 0)

    def note(self, unsaved: Sequence[Alert]) -> None:
        """Replace what is noted. A disk that hangs delays the caller only once, and briefly."""
        steps = [*self.inherited, *unsaved]
        if self._space and steps != self._noted and (not self._noting or self._noting.done()):
            self._noted, space = steps, self._space
            lines = "".join(f"{dumps(as_dict(step))}\n" for step in steps).encode()
            self._noting = background.call("reserve", lambda: _fill(space, lines))
            wait([self._noting], _PATIENCE_SECONDS)

    def remove(self) -> None:
        """All that was noted has been stored."""
        with suppress(OSError, BufferError):
            if self._space:
                self._space.close()
                self._space = None
            self._path.unlink()


def _steps_in(path: Path) -> list[Alert]:
    steps: dict[tuple[int, str], Alert] = {}
    with suppress(OSError):
        for line in path.read_bytes().split(b"\n"):
            with suppress(ValueError, KeyError, TypeError):  # The rest of an older line.
                step = alert_from(json.loads(line))
                steps[step.step, step.id] = step
    return [steps[key] for key in sorted(steps)]


def _fill(space: mmap.mmap, data: bytes) -> None:
    """Overwrite mapped pages, which needs no room on the disk and is subject to no size limit.

    The system does the copying, out of a pipe. If the disk fails it then reports an error, where
    an assignment would kill the process, and it does not hold the GIL while it waits.
    """
    out, into = os.pipe()
    with FileIO(out, "r") as reader, FileIO(into, "w") as writer, memoryview(space) as pages:
        for at in range(0, min(len(data), len(space)), _PIECE):
            writer.write(data[at : at + _PIECE])
            reader.readinto(pages[at : at + _PIECE])
