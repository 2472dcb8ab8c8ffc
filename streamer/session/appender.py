"""Appends each commit's row to ``commits``, and later puts what those rows hold in its place."""

import sqlite3
import zlib
from itertools import islice

import msgspec
import numpy as np

from streamer.core import fast_json
from streamer.core.events import Chunk
from streamer.core.records import Json
from streamer.session import blocks, commits
from streamer.session.blocks import DOUBLE, Block
from streamer.session.commits import Entry, Tallied
from streamer.session.sql import in_bulk

CHANNELS_SECONDS = 1.0
POSITIONS_SECONDS = 30.0
"""How far those two tables may be behind ``commits``."""
BLOCK_SECONDS = 180.0
"""Every channel's entries are put in a block this often (a wearable's then fill a page),"""
_BLOCK_BYTES = 65_536
"""or sooner, once there are this many for each channel."""
_FEWEST_CHANNELS, _MOST_CHANNELS = 50, 250
"""Of many channels, so many are settled in one commit."""


class Appender:
    """Holds in memory what only ``commits`` has. Make and use it inside transactions, and make a
    new one after a transaction has failed.
    """

    def __init__(self, db: sqlite3.Connection, *, live: bool) -> None:
        """Unless the run is `live`, everything is put in its place at every commit."""
        self._db, self._live = db, live
        last, self.now, newest = db.execute("SELECT max(id), now, journal FROM commits").fetchone()
        self._commit: int = last + 1
        self.newest: int = newest
        """The id of the journal's latest entry."""
        self._unsettled = commits.unsettled(db)
        """The longest waiting first."""
        self._extents: dict[int, tuple[int, float | None, float, float]] = {
            channel: (samples, None, end, arrived)
            for channel, (samples, end, arrived) in commits.extents(db).items()
        }
        self._positions = {
            key: (now, at)
            for now, changes in commits.positions(db)
            for key, at in fast_json.loads(changes).items()
        }
        self._entries: dict[int, list[Entry]] = {}
        self._data = bytearray()
        self._channels_at = self._positions_at = self.now
        self._positions_commit = 0
        self._due = 0.0
        """How many channels are due to be settled."""
        self.tally()

    def next_id(self) -> int:
        self.newest += 1
        return self.newest

    def add(
        self, chunk: Chunk, channel: int, layout: int, position: int, missing: int, now: float
    ) -> None:
        id, count, timed = self.next_id(), len(chunk.samples), chunk.times is not None
        times = np.asarray(chunk.times if timed else chunk.t, DOUBLE).tobytes()
        wide = np.asarray(chunk.samples, DOUBLE).tobytes()
        waiting = self._unsettled.get(channel)
        _, own = waiting or self._unsettled.setdefault(channel, (self._commit, []))
        blocks.append(own, id, layout, position, missing, timed, wide, times)
        before = self._extents.get(channel)
        self._extents[channel] = position + count, before[1] if before else chunk.t, chunk.end, now
        if self._live:
            samples = blocks.pack(chunk.samples)[1] if count > 4 else wide
            width, at = len(samples) // count, len(self._data)
            entry = Entry(id, layout, position, missing, count, width, at, int(timed))
            self._entries.setdefault(channel, []).append(entry)
            self._data += samples + times

    def tally(self) -> None:
        """Bring ``channels`` and ``positions`` up to date, now and at the end of this commit.

        Call it before changing those tables in any other way.
        """
        self._tally(Tallied.POSITIONS)
        self.tally_at_commit()

    def tally_at_commit(self) -> None:
        self._tallies_all = True

    def commit(self, now: float, positions: dict[str, Json], *, settle: bool = False) -> Tallied:
        """Append the row for what has been added. With `settle`, nothing is left waiting."""
        settle |= not self._live
        self._positions.update((key, (now, at)) for key, at in positions.items())
        tallied = Tallied.NOTHING
        if settle or self._tallies_all or now - self._positions_at >= POSITIONS_SECONDS:
            tallied = Tallied.POSITIONS
            self._positions_at, self._positions_commit = now, self._commit
        elif now - self._channels_at >= CHANNELS_SECONDS:
            tallied = Tallied.CHANNELS
        if tallied:
            self._tally(tallied)
            self._channels_at, self._tallies_all = now, False
        for entries in self._entries.values():
            for entry in entries:
                entry.back = self.newest - entry.back
        self._db.execute(
            f"INSERT INTO commits VALUES (?, ?, ?, {commits.LAST_READING}, ?, ?, ?, ?, ?)",
            (
                *(self._commit, now, self.newest, tallied),
                f",{','.join(map(str, self._entries))},",
                msgspec.json.encode(self._entries),
                zlib.compress(fast_json.dumps(positions).encode(), 1) if positions else None,
                self._data,
            ),
        )
        waiting = len(self._unsettled)
        share = max(0.0, now - self.now) / BLOCK_SECONDS
        self._due = min(waiting, self._due + waiting * share + len(self._data) / _BLOCK_BYTES)
        if settle:
            self._settle(waiting)
        elif self._due >= min(waiting, _FEWEST_CHANNELS) > 0:
            self._settle(min(int(self._due), _MOST_CHANNELS))
        self._commit, self.now = self._commit + 1, max(now, self.now)
        self._entries, self._data = {}, bytearray()
        return tallied

    def trim(self) -> None:
        """Delete the rows of ``commits`` whose contents are all in their places."""
        needed, _ = next(iter(self._unsettled.values()), (self._commit, []))
        self._db.execute("DELETE FROM commits WHERE id < ?", (min(needed, self._positions_commit),))

    def _tally(self, tables: Tallied) -> None:
        extents, self._extents = self._extents, {}
        in_bulk(
            self._db,
            """UPDATE channels SET samples = column2, first_t = ifnull(first_t, column3),
               last_t = column4, arrived = column5, released = 0
               FROM (VALUES {}) WHERE id = column1""",
            [(channel, *extent) for channel, extent in sorted(extents.items())],
        )
        self._db.execute(
            f"""UPDATE channels SET last_reading = latest.id
                FROM ({commits.LAST_READINGS}) AS latest WHERE channels.id = latest.channel"""
        )
        if tables == Tallied.POSITIONS:
            positions, self._positions = self._positions, {}
            in_bulk(
                self._db,
                """INSERT INTO positions VALUES {}
                   ON CONFLICT DO UPDATE SET t = excluded.t, position = excluded.position""",
                [(key, t, fast_json.dumps(at)) for key, (t, at) in positions.items()],
            )

    def _settle(self, count: int) -> None:
        """Make blocks for the channels that have waited longest."""
        self._due = max(0.0, self._due - count)
        channels = list(islice(self._unsettled, count))
        made: list[tuple[int, Block]] = [
            (channel, block) for channel in channels for block in self._unsettled.pop(channel)[1]
        ]
        blocks.store(self._db, made)
        self._db.execute(
            "UPDATE journal_rows SET position = ? WHERE id IN (SELECT -value FROM json_each(?))",
            (self._commit, str(channels)),
        )
