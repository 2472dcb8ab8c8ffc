"""The table ``snapshots``: the state of each raw channel's analysis, as of an entry of the journal.

A restart loads it and replays only the later entries. The state is what `algorithms.state` saves.
"""

import sqlite3
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version

import msgspec

from streamer.session.blocks import Block
from streamer.session.sql import in_bulk

TABLE = """channel INTEGER PRIMARY KEY, journal INTEGER NOT NULL, position INTEGER NOT NULL,
    version TEXT NOT NULL, state BLOB NOT NULL, carried BLOB"""


@dataclass(frozen=True, slots=True)
class Snapshot:
    journal: int
    """The id of the last entry that it accounts for."""
    position: int
    """That of the channel's next entry."""
    state: bytes
    carried: list[Block]
    """In a shard's new file, the samples that the file before took after the state was saved."""


@cache
def release() -> str:
    return version("entropulse")


def store(db: sqlite3.Connection, journal: int, states: Iterable[tuple[int, int, bytes]]) -> None:
    """Each state comes after its channel's id and position."""
    rows = [
        (channel, journal, position, release(), zlib.compress(state, 1), None)
        for channel, position, state in states
    ]
    in_bulk(db, "INSERT OR REPLACE INTO snapshots VALUES {}", rows)


_decode = msgspec.msgpack.Decoder(list[Block]).decode


def to_carry(blocks: list[Block]) -> bytes:
    """A value of the column ``carried``."""
    return zlib.compress(msgspec.msgpack.encode(blocks), 0)  # For its checksum.


def load(db: sqlite3.Connection, channel: int) -> Snapshot | None:
    """None unless this release saved one, and it is whole."""
    query = "SELECT * FROM snapshots WHERE channel = ? AND version = ?"
    for _, journal, position, _, state, carried in db.execute(
        query, (channel, release())
    ).fetchall():
        try:
            later = _decode(zlib.decompress(carried)) if carried else []
            return Snapshot(int(journal), position, zlib.decompress(state), later)
        except (zlib.error, TypeError, ValueError):
            break
    return None
