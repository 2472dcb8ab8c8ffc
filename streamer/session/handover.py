"""How a shard's windows travel with its checkpoint: as snapshots, and the samples since.

After each commit the owner adds a *frame* to a trail of files in the shared folder. Every channel
is snapshot every few minutes, so only the last few minutes of the trail are kept.
"""

import os
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from streamer.session import commits, snapshots
from streamer.session.blocks import Block
from streamer.session.sql import in_bulk
from streamer.session.update import Key

_FILE_SECONDS, _FILES = 60.0, 9
"""Together they are twice the time between a channel's snapshots, and the file being written."""


class _Frame(msgspec.Struct, array_like=True):
    after: int
    """The id of the journal's last entry before this frame."""
    commits: list[tuple[int, bytes, bytes]]
    """The ``journal``, ``entries`` and ``data`` of each."""
    snapshots: list[tuple[int, int, int, str, bytes]]
    """Rows of that table, as far as ``state``."""


def frame(db: sqlite3.Connection, commit: int, journal: int, saved: Iterable[Key]) -> bytes:
    """What has come since that commit and entry, and the snapshots of the `saved` channels."""
    rows = db.execute("SELECT journal, entries, data FROM commits WHERE id > ?", (commit,))
    query = """SELECT channel, journal, position, version, state FROM snapshots
               WHERE channel = (SELECT id FROM channels WHERE subject = ? AND name = ?)"""
    states = [tuple(row) for key in saved for row in db.execute(query, key).fetchall()]
    body = msgspec.msgpack.encode(_Frame(journal, [*map(tuple, rows)], states))
    return len(body).to_bytes(4) + zlib.crc32(body).to_bytes(4) + body


class Trail:
    """The frames of one owner of a shard. One thread at a time uses it."""

    def __init__(self, folder: Path, epoch: int) -> None:
        self._folder, self._epoch = folder, epoch
        self._number, self._begun = 0, time.monotonic()

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(f"windows-{self._epoch}-*.bin"))

    def add(self, frames: bytes) -> None:
        """It returns once other nodes can read them."""
        if time.monotonic() - self._begun > _FILE_SECONDS:
            self._number, self._begun = self._number + 1, time.monotonic()
            self._remove_old()
        with (self._folder / f"windows-{self._epoch}-{self._number:09}.bin").open("ab") as file:
            file.write(frames)
            file.flush()
            os.fsync(file.fileno())

    def _remove_old(self) -> None:
        for path in self._folder.glob("windows-*-*.bin"):
            with suppress(OSError, ValueError):
                epoch, number = map(int, path.stem.split("-")[1:])
                if (epoch, number) <= (self._epoch, self._number - _FILES) or epoch < self._epoch:
                    path.unlink()

    def frames(self) -> Iterator[bytes]:
        """Those that are whole, oldest first."""
        for path in self._files():
            with suppress(OSError), path.open("rb") as file:
                while head := file.read(8):
                    body = file.read(int.from_bytes(head[:4]))
                    if zlib.crc32(body).to_bytes(4) != head[4:]:
                        break
                    yield body


def carry(db: sqlite3.Connection, frames: Iterable[bytes], cut: int) -> None:
    """Give a restored file each channel's snapshot, with its samples up to the entry `cut`.

    A channel gets none unless every one of those samples is there.
    """
    states: dict[int, tuple[int, int, str, bytes]] = {}
    since: dict[int, list[Block]] = {}
    reached = -1
    for body in frames:
        try:
            each = msgspec.msgpack.decode(body, type=_Frame)
        except msgspec.DecodeError:  # It is of another release.
            return
        if each.after > cut:
            break
        if each.after != reached:
            states, since = {}, {}
        for channel, journal, *rest in each.snapshots:
            if journal <= cut:
                states[channel], since[channel] = (journal, *rest), []  # type: ignore[assignment]
        reached = each.after
        for journal, entries, data in each.commits:
            reached = journal
            for channel, own in commits.decode_entries(entries).items():
                for entry in own if channel in states else ():
                    if states[channel][0] < journal - entry.back <= cut:
                        entry.append_to(since[channel], journal, data)
    followed = dict(db.execute("SELECT id, rate FROM channels WHERE NOT released").fetchall())
    rows, ends = [], []
    for channel, (_, position, version, state) in states.items() if reached >= cut else ():
        if channel in followed and _follow_on(own_blocks := since[channel], position):
            rows.append((channel, cut, 0, version, state, snapshots.to_carry(own_blocks)))
            ends += [(channel, block.end(followed[channel])) for block in own_blocks[-1:]]
    in_bulk(db, "INSERT INTO snapshots VALUES {}", rows)
    in_bulk(db, "UPDATE channels SET last_t = column2 FROM (VALUES {}) WHERE id = column1", ends)


def _follow_on(blocks: list[Block], position: int) -> bool:
    for block in blocks:
        if block.position != position:
            return False
        position += block.starts[-1]
    return True
