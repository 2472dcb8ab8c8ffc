"""A running shard's link to the shared folder: its pulse, its checkpoint and its names.

Only this thread touches the folder. So while the folder fails or hangs, the shard goes on
analysing, storing and alerting, and only its acknowledgements wait.
"""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

from streamer.core.accounts import InputStatus
from streamer.core.records import Json
from streamer.fleet.names import Names, qualified
from streamer.fleet.shared import Claim, SharedFolder
from streamer.fleet.watched import SHARED_FOLDER
from streamer.outputs.naming import Naming
from streamer.session.handover import Trail
from streamer.session.parts import Part

log = logging.getLogger(__name__)

PULSE_SECONDS = 0.2
HUNG_SECONDS = 5.0
"""A folder that has not worked for this long is no longer waited for."""


class _Entry(NamedTuple):
    number: int
    text: str
    parts: Sequence[Part] | None
    """Given with a whole entry, which begins the checkpoint anew."""


class FolderLink:
    """`run` is its thread. The recorder's submits the entries, and any may ask how it stands."""

    def __init__(self, shared: SharedFolder, claim: Claim, names: Names) -> None:
        self.names = names
        self._shared, self._claim = shared, claim
        self._entries: list[_Entry] = []
        self._frames: list[bytes] = []
        self._trail = Trail(shared.path, claim.epoch)
        self._commits = self._saved = 0
        self._has_hole = True
        """A commit is missing from the checkpoint, so only a whole entry is of use."""
        self._callbacks: deque[tuple[int, Callable[[], None]]] = deque()
        self._error: str | None = None
        self._worked, self._beaten = time.monotonic(), 0.0
        self._changed = threading.Condition()

    @property
    def is_away(self) -> bool:
        return time.monotonic() - self._worked > HUNG_SECONDS

    @property
    def is_failing(self) -> bool:
        return self._error is not None or self.is_away

    @property
    def needs_whole(self) -> bool:
        return self._has_hole and not self.is_failing

    def status(self) -> InputStatus:
        if not self.is_failing:
            return InputStatus(SHARED_FOLDER, "up")
        detail = (
            f"The shared folder cannot be written ({self._error or 'it does not answer'}). "
            "Monitoring and storing go on, but messages are not acknowledged, and no shard can be "
            "restarted. Check that it is mounted."
        )
        return InputStatus(SHARED_FOLDER, "down", detail)

    def add_windows(self, frame: bytes) -> None:
        """The latest commit's frame for the trail. Call it before `submit`."""
        with self._changed:
            if not self.is_failing:
                self._frames.append(frame)

    def submit(self, text: str, parts: Sequence[Part] | None = None) -> None:
        """The entry of the latest commit. With `parts`, it is a whole one."""
        with self._changed:
            self._commits += 1
            if parts:
                self._entries, self._has_hole = [], False
            if not self._has_hole:
                self._entries.append(_Entry(self._commits, text, parts))
                self._changed.notify_all()

    def skip(self) -> None:
        """The latest commit has no entry."""
        with self._changed:
            self._commits += 1
            self._has_hole = True

    def wait(self, timeout: float) -> bool:
        """Whether the checkpoint has the latest commit. A folder that fails is not waited for."""
        with self._changed:
            self._changed.wait_for(lambda: self._saved == self._commits or self._has_hole, timeout)
            return self._saved == self._commits

    def when_saved(self, callback: Callable[[], None]) -> None:
        """Call it, in its turn, once the checkpoint has the latest commit."""
        with self._changed:
            self._callbacks.append((self._commits, callback))
            self._call_back()

    def _call_back(self) -> None:
        while self._callbacks and self._callbacks[0][0] <= self._saved:
            self._callbacks.popleft()[1]()

    def run(self) -> NoReturn:
        while True:
            self.turn()
            with self._changed:
                self._changed.wait_for(lambda: self._entries, PULSE_SECONDS)

    def turn(self) -> None:
        with self._changed:
            entries, self._entries = self._entries, []
            frames, self._frames = self._frames, []
        try:
            self._leave_if_superseded()
            if time.monotonic() - self._beaten >= PULSE_SECONDS:
                self._shared.beat()
                self._beaten = time.monotonic()
            self.names.settle()
            if frames:
                self._trail.add(b"".join(frames))
            if entries:
                self._save(entries)
                self._leave_if_superseded()
        except OSError as error:
            with self._changed:
                self._error, self._entries, self._has_hole = error.strerror or repr(error), [], True
                self._changed.notify_all()
        else:
            with self._changed:
                self._error, self._worked = None, time.monotonic()
                self._saved = entries[-1].number if entries else self._saved
                self._call_back()
                self._changed.notify_all()

    def _save(self, entries: list[_Entry]) -> None:
        text = "\n".join(entry.text for entry in entries)
        if parts := entries[0].parts:
            self._shared.begin_checkpoint(self._claim, parts, text)
        else:
            self._shared.extend_checkpoint(self._claim, text)

    def _leave_if_superseded(self) -> None:
        if self._shared.superseded(self._claim):
            self._leave()

    def _leave(self) -> NoReturn:
        """At once: an orderly end would send records that are now another's to send."""
        log.warning("It has been replaced or ended by the fleet, and stops here.")
        os._exit(0)


class ShardNaming(Naming):
    """Each record says which shard it is from, and has its subject's name in the fleet."""

    def __init__(self, link: FolderLink) -> None:
        self._link, self._shard = link, link.names.shard
        self._unsettled: dict[str, str] = {}
        """By id, the alerts that went out under a name that was not settled. They keep it."""

    def subject(self, name: str) -> str:
        """While the folder is away, a new subject has the longer name, which no other can have."""
        while (settled := self._link.names.get(name)) is None:
            if self._link.is_away:
                return qualified(name, self._shard)
            time.sleep(0.02)
        return settled

    def record(self, record: Json) -> Json:
        record, own = record | {"shard": self._shard}, record["subject"]
        if not own:
            record["message"] = f"Shard {self._shard}: {record['message']}"
            return record
        name = record["subject"] = self._unsettled.get(record.get("id", "")) or self.subject(own)
        if record["type"] == "alert" and name != self._link.names.get(own):
            self._unsettled[record["id"]] = name
        return record
