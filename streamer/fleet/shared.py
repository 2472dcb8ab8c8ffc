"""A shard's place in the shared folder: who owns it, and its checkpoint.

Each start of a shard claims the next *epoch* by creating a file, which only one can. An owner
appends to its checkpoint, then looks for a later claim, and only then acknowledges. A successor
claims first and reads the checkpoint afterwards. So whatever was acknowledged is in the checkpoint
that the successor reads, wherever the old owner was frozen.
"""

import json
import os
import secrets
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from streamer.core.records import Json, to_json
from streamer.session.handover import Trail
from streamer.session.parts import CATALOGUE, Part, dump_parts, load_parts

TOKEN_FILE = "fleet.token"
"""Each command writes a new one. A node that reads the same text sees the same folder."""


@dataclass(frozen=True, slots=True)
class Claim:
    epoch: int
    node: str = ""
    """The host of its worker. This and the next are empty for a claim that only ends the last."""
    worker: str = ""


@dataclass(frozen=True, slots=True)
class Look:
    """What the shared folder showed of a shard."""

    owner: Claim | None
    pulse: str
    parts: list[Part]
    missing: list[Part]
    """The earlier parts of which it has no copy."""
    token: str


class SharedFolder:
    """The files of one shard. It keeps no state, so any process and thread may use one.

    A folder that is not mounted raises `OSError`, and is never taken for an empty one.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def _file(self, kind: str, epoch: int) -> Path:
        return self.path / f"{kind}-{epoch}.json"

    def _epochs(self, kind: str) -> list[int]:
        numbers = (path.stem.removeprefix(f"{kind}-") for path in self.path.iterdir())
        return sorted(int(number) for number in numbers if number.isdecimal())

    def look(self) -> Look:
        owner, pulse, parts = self.owner(), self.pulse(), self.parts()
        missing = [part for part in parts if part.cut and not part.copy_in(self.path).exists()]
        return Look(owner, pulse, parts, missing, (self.path.parent / TOKEN_FILE).read_text())

    def owner(self) -> Claim | None:
        """The latest claim, whether or not its worker still lives."""
        if not (epochs := self._epochs("owner")):
            return None
        try:
            return Claim(epochs[-1], **json.loads(self._file("owner", epochs[-1]).read_text()))
        except ValueError:
            return Claim(epochs[-1])

    def claim(self, after: Claim | None, node: str, worker: str) -> Claim | None:
        """Become the owner that follows `after`. None if another was quicker."""
        claim = Claim(after.epoch + 1 if after else 1, node, worker)
        try:
            write_line(
                self._file("owner", claim.epoch), "x", to_json({"node": node, "worker": worker})
            )
        except FileExistsError:
            return None
        return claim

    def superseded(self, claim: Claim) -> bool:
        if self._file("owner", claim.epoch + 1).exists():
            return True
        self._file("owner", claim.epoch).stat()
        return False

    def retire(self) -> bool:
        """Make its owner stop, wherever that is. False if it had none."""
        owner = self.owner()
        return bool(owner and owner.node and self.claim(owner, "", ""))

    def pulse(self) -> str:
        """Some text that keeps changing while the shard lives."""
        try:
            return (self.path / "pulse").read_text()
        except FileNotFoundError:
            return ""

    def beat(self) -> None:
        (self.path / "pulse").write_text(secrets.token_hex(8))

    def parts(self) -> list[Part]:
        try:
            return load_parts((self.path / CATALOGUE).read_text())
        except FileNotFoundError:
            return []

    def checkpoint(self) -> tuple[list[Part], list[Json]]:
        """The parts and the entries of the latest checkpoint. Both are empty without one."""
        if not (epochs := self._epochs("checkpoint")):
            return [], []
        # What follows the last line end is an entry that was cut short, and never acknowledged.
        parts, *entries, _ = self._file("checkpoint", epochs[-1]).read_bytes().split(b"\n")
        return load_parts(parts.decode()), [json.loads(entry) for entry in entries]

    def windows(self) -> Iterable[bytes]:
        """The frames of the trail that goes with the latest checkpoint."""
        return Trail(self.path, self._epochs("checkpoint")[-1]).frames()

    def begin_checkpoint(self, claim: Claim, parts: Sequence[Part], whole_entry: str) -> None:
        """Replace this owner's checkpoint, and remove those of earlier owners."""
        listed = dump_parts(parts)
        self._replace(claim, self._file("checkpoint", claim.epoch), f"{listed}\n{whole_entry}")
        if not self.superseded(claim):
            self._replace(claim, self.path / CATALOGUE, listed)
            for epoch in self._epochs("checkpoint"):
                if epoch < claim.epoch:
                    with suppress(OSError):
                        self._file("checkpoint", epoch).unlink()

    def extend_checkpoint(self, claim: Claim, entry: str) -> None:
        """Raises `OSError` if the checkpoint has gone, as entries alone would be of no use."""
        write_line(self._file("checkpoint", claim.epoch), "r+", entry)

    def _replace(self, claim: Claim, path: Path, text: str) -> None:
        draft = self.path / f"draft-{claim.epoch}"
        write_line(draft, "w", text)
        draft.replace(path)


def write_line(path: Path, mode: str, line: str) -> None:
    """Add a line, and return once other nodes can read it."""
    with path.open(f"{mode}b") as file:
        file.seek(0, os.SEEK_END)
        file.write(f"{line}\n".encode())
        file.flush()
        os.fsync(file.fileno())
