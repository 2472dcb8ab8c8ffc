"""An open recording, which hands out its samples in pieces of bounded length."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamer.core.events import Channel, Chunk
from streamer.core.records import Marker
from streamer.sources.files.source import Source

Piece = list[Chunk | Marker]

BLOCK_SAMPLES = 1_000_000
"""About how many samples, of all channels together, a reader takes from the disk at once."""
_LAST_ORIGIN = 7.3e9  # The year 2200.


@dataclass(frozen=True, slots=True)
class Contents:
    """What a format's reader has found."""

    format: str
    channels: list[Channel]
    blocks: Iterator[Piece]
    """In time order, each of any length."""
    origin: float | None = None
    seconds: float | None = None
    """The recording's length, if it is known before the end."""


class Recording:
    """An open recording: its channels, and its samples and markers as the pipeline's events.

    It has no thread of its own: the thread that calls `events` reads the file. The file closes when
    `events` ends, on `close`, or at the end of a ``with`` block.
    """

    def __init__(self, source: Source, contents: Contents) -> None:
        self.format = contents.format
        self.channels = contents.channels
        origin = contents.origin
        self.origin = origin if origin is not None and 0 <= origin < _LAST_ORIGIN else None
        """The Unix time of t = 0."""
        self.notes = source.notes
        """What was assumed or skipped. It may grow, and its counts rise, during `events`."""
        self.progress: float | None = 0.0 if contents.seconds or source.share_read else None
        """From 0 to 1, or None for a table from a pipe."""
        self._source, self._contents = source, contents

    def events(self, seconds: float = 60.0, beats: int = 200) -> Iterator[Piece]:
        """Yield the recording, once, in pieces of at most `seconds` and about `beats` beats."""
        try:
            for block in self._contents.blocks:
                block = [event for event in block if isinstance(event, Chunk) or event.text]
                if not block:
                    continue
                before, after = self.progress or 0.0, self._source.share_read
                first = min(event.t for event in block)
                last = max(e.end if isinstance(e, Chunk) else e.t for e in block)
                for piece, t in _pieces(block, seconds, beats):
                    if self._contents.seconds:
                        self.progress = min(1.0, max(0.0, t / self._contents.seconds))
                    elif after is not None:
                        done = (t - first) / (last - first) if t < last else 1.0
                        self.progress = before + (after - before) * done
                    yield piece
            if self.progress is not None:
                self.progress = 1.0
        except OSError as error:
            raise self._source.error(f"reading failed ({error}). Copy the file again.") from None
        finally:
            self.close()

    def close(self) -> None:
        self._source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _pieces(block: Piece, seconds: float, beats: int) -> Iterator[tuple[Piece, float]]:
    """Cut all of a block's channels at the same times. Yields each piece, and that time."""
    waiting = deque(sorted(block, key=lambda event: event.t))
    while waiting:
        cut = waiting[0].t + seconds
        due: Piece = []
        while waiting and (not due or waiting[0].t < cut):
            due.append(event := waiting.popleft())
            if isinstance(event, Chunk) and event.times is not None and len(event.times) > beats:
                cut = min(cut, float(event.times[beats]))
        cut = max(cut, math.nextafter(due[0].t, math.inf))
        piece: Piece = []
        rest: Piece = []
        for event in due:
            if event.t >= cut:
                rest.append(event)
            elif isinstance(event, Chunk) and (count := _before(event, cut)) < len(event.samples):
                piece.append(event.part(0, count))
                rest.append(event.part(count))
            else:
                piece.append(event)
        yield piece, cut
        # Back into the queue, which stays in order of time.
        latest = max((event.t for event in rest), default=-math.inf)
        while waiting and waiting[0].t < latest:
            rest.append(waiting.popleft())
        rest.sort(key=lambda event: event.t)
        waiting.extendleft(reversed(rest))


def _before(chunk: Chunk, t: float) -> int:
    if chunk.times is not None:
        return int(np.searchsorted(chunk.times, t))
    assert chunk.channel.rate
    return max(1, math.ceil((t - chunk.t) * chunk.channel.rate - 1e-6))
