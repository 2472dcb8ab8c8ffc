"""Blocks: a channel's consecutive entries of the journal, kept as one row of ``journal_rows``.

A block remembers where each entry began and which id it had, so the journal can be given back
entry by entry, in the order in which all channels' samples went into the pipeline. A row that an
earlier format wrote is a block of one entry.
"""

import sqlite3
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from algorithms.jit import Floats
from streamer.core import fast_json
from streamer.core.events import Channel, Chunk
from streamer.session.sql import Row, in_bulk

MOST_SAMPLES = 16_384
"""A block with this many takes no more entries."""
ROWS_A_READ = 200
DOUBLE = np.dtype("<f8")


def pack(samples: Floats) -> tuple[str, bytes]:
    """The samples as float32 where that loses nothing, else as float64."""
    if len(samples) > 4:
        with np.errstate(over="ignore"):
            narrow = samples.astype("<f4")
        if (narrow == samples).all():
            return "<f4", narrow.tobytes()
    return "<f8", np.asarray(samples, DOUBLE).tobytes()


def widened(dtype: str, samples: bytes) -> bytes:
    """What `pack` gave, as float64."""
    return samples if dtype == "<f8" else np.frombuffer(samples, dtype).astype(DOUBLE).tobytes()


@dataclass(slots=True)
class Block:
    layout: int
    position: int
    """The channel's samples before these, since its subject last joined."""
    missing: int
    """Before its first entry. None are missing between its entries."""
    timed: bool
    """Whether each sample has its own time, as in a beat series."""
    ids: list[int]
    starts: list[int]
    """The index of each entry's first sample, and lastly the number of samples."""
    samples: bytearray
    times: bytearray
    """Of each sample if `timed`, or else of each entry's first. Like `samples`, in float64."""

    @property
    def t(self) -> float:
        return self.time_of(0)

    def time_of(self, entry: int) -> float:
        at = self.starts[entry] if self.timed else entry
        return float(np.frombuffer(self.times, DOUBLE, 1, 8 * at)[0])

    def end(self, rate: float | None) -> float:
        """As `Chunk.end`."""
        last = float(np.frombuffer(self.times, DOUBLE)[-1])
        return last if self.timed or not rate else last + (self.starts[-1] - self.starts[-2]) / rate

    def between(self, after: float, through: float) -> "Block | None":
        """Those of its entries whose ids are in this range."""
        first, end = bisect_right(self.ids, after), bisect_right(self.ids, through)
        if first >= end:
            return None
        if end - first == len(self.ids):
            return self
        a, b = self.starts[first], self.starts[end]
        return Block(
            self.layout,
            self.position + a,
            0 if first else self.missing,
            self.timed,
            self.ids[first:end],
            [start - a for start in self.starts[first : end + 1]],
            self.samples[8 * a : 8 * b],
            self.times[8 * a : 8 * b] if self.timed else self.times[8 * first : 8 * end],
        )

    def entries(self, channel: Channel) -> Iterable[tuple[int, Chunk]]:
        """Each entry as it went into the pipeline, with its id."""
        samples, times = np.frombuffer(self.samples, DOUBLE), np.frombuffer(self.times, DOUBLE)
        for i, entry in enumerate(self.ids):
            a, b = self.starts[i : i + 2]
            t, own = (times.item(a), times[a:b]) if self.timed else (times.item(i), None)
            yield entry, Chunk(channel, samples[a:b], t, own, 0 if i else self.missing)

    def chunks(self, channel: Channel) -> list[Chunk]:
        """A waveform's entries, or a beat series' as one chunk."""
        if not self.timed:
            return [chunk for _, chunk in self.entries(channel)]
        samples, times = np.frombuffer(self.samples, DOUBLE), np.frombuffer(self.times, DOUBLE)
        return [Chunk(channel, samples, times.item(0), times, self.missing)]


def append(
    blocks: list[Block],
    id: int,
    layout: int,
    position: int,
    missing: int,
    timed: bool,
    samples: bytes,
    times: bytes,
) -> None:
    """Add a channel's next entry to its last block, or to a new one if it does not follow on."""
    block = blocks[-1] if blocks else None
    if (
        block is None
        or missing
        or block.layout != layout
        or block.position + block.starts[-1] != position
        or block.starts[-1] >= MOST_SAMPLES
    ):
        blocks.append(
            block := Block(layout, position, missing, timed, [], [0], bytearray(), bytearray())
        )
    block.ids.append(id)
    block.starts.append(block.starts[-1] + len(samples) // 8)
    block.samples += samples
    block.times += times


COLUMNS = "id, t, layout, position, missing, dtype, samples, times, ids, starts, onsets"


def from_rows(rows: Iterable[Sequence[Any]]) -> list[Block]:
    """One channel's rows, with these `COLUMNS` and oldest first. Single entries come joined."""
    blocks: list[Block] = []
    for id, t, layout, position, missing, dtype, samples, times, ids, starts, onsets in rows:
        samples, timed = widened(dtype, samples), times is not None
        if ids is None:
            own = times or np.array(t, DOUBLE).tobytes()
            append(blocks, id, layout, position, missing, timed, samples, own)
        else:
            entries = [id + offset for offset in fast_json.loads(ids)], fast_json.loads(starts)
            data = bytearray(samples), bytearray(times or onsets)
            blocks.append(Block(layout, position, missing, timed, *entries, *data))
    return blocks


def store(db: sqlite3.Connection, blocks: Iterable[tuple[int, Block]]) -> None:
    """Each comes with its channel's id."""
    rows = [_row(*each) for each in sorted(blocks, key=lambda each: each[1].ids[0])]
    statement = f"INSERT INTO journal_rows (type, channel, {COLUMNS}, last_t) VALUES {{}}"
    in_bulk(db, statement, rows)


def _row(channel: int, block: Block) -> Row:
    first, times = block.ids[0], bytes(block.times)
    row = (
        *("samples", channel, first, block.t, block.layout, block.position, block.missing),
        *pack(np.frombuffer(block.samples, DOUBLE)),
        times if block.timed else None,
    )
    if len(block.ids) == 1:
        return *row, None, None, None, None
    ids, starts = fast_json.dumps([id - first for id in block.ids]), fast_json.dumps(block.starts)
    return *row, ids, starts, None if block.timed else times, block.time_of(len(block.ids) - 1)
