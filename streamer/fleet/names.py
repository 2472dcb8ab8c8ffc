"""Keeps two people from sharing a name, when two shards each have a subject ``bed1``.

The first shard to have a name keeps it, by creating a file in the shared folder. Another calls its
subject ``bed1 (SHARD)``. So a fleet whose names never meet shows no sign of this.
"""

import hashlib
import logging
import threading
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from streamer.fleet.shared import write_line

log = logging.getLogger(__name__)

FOLDER = "_names"
"""In the shared folder. No shard's name begins with an underscore."""
_TURN_SECONDS = 0.1


def qualified(name: str, shard: str) -> str:
    return f"{name} ({shard})"


class Names:
    """One shard's names. The link's thread calls `settle`, and any thread the rest."""

    def __init__(self, shared: Path, shard: str, *, same_subjects: bool = False) -> None:
        self.shard = shard
        self.renamed: dict[str, str] = {}
        self._folder, self._same_subjects = shared / FOLDER, same_subjects
        self._settled: set[str] = set()
        self._asked: dict[str, None] = {}
        self._unwritten: Path | None = None
        self._lock = threading.Lock()

    def ask(self, subjects: Iterable[str]) -> None:
        if not self._same_subjects:
            with self._lock:
                self._asked |= {name: None for name in subjects if name not in self._settled}

    def get(self, subject: str) -> str | None:
        """Its name in the fleet, or None until that is settled."""
        if self._same_subjects or subject in self._settled:
            return self.renamed.get(subject, subject)
        self.ask([subject])
        return None

    def settle(self) -> None:
        """Claim those that were asked for, as many as a moment allows. Raises `OSError`."""
        began = time.monotonic()
        while self._asked and time.monotonic() - began < _TURN_SECONDS:
            with self._lock:
                name = subject = next(iter(self._asked))
            while not self._claim(name, f"{self.shard}/{subject}"):
                name = qualified(name, self.shard)
            if name != subject:
                self.renamed[subject] = name
                log.warning("Another shard has a subject %r, so this one is %r.", subject, name)
            with self._lock:
                self._settled.add(subject)
                del self._asked[subject]

    def _claim(self, name: str, claimant: str) -> bool:
        path = self._folder / hashlib.sha256(name.encode()).hexdigest()[:32]
        with suppress(FileExistsError):
            path.touch(exist_ok=False)
            self._unwritten = path
        if path == self._unwritten:
            write_line(path, "w", claimant)
            self._unwritten = None
        return path.read_bytes() == f"{claimant}\n".encode()


def free(shared: Path, shards: Collection[str]) -> None:
    """Give up the names of shards that have left the configuration."""
    for path in (shared / FOLDER).iterdir():
        if path.read_text("utf-8", "replace").partition("/")[0] in shards:
            path.unlink()
