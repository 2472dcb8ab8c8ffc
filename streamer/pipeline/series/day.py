"""The last day of a heart's normal intervals, in one bit each, and its `delta_long`."""

import math

import numpy as np

from algorithms.jit import Floats
from algorithms.state import State
from streamer.measures.delta_long import DAY, long_delta_of

BLOCK = 250
"""Beats from one value to the next. Counting beats keeps many wearables from renewing at once."""
OVERDUE = 600.0
"""Seconds past the day after which old beats are dropped, although no new block has come."""
_BLOCK_BYTES = math.ceil(BLOCK / 8)


class DayOfBeats:
    """Stripes of a fixed size never move, so δ needs only to know which beats were events."""

    _stripe: State[int]
    _block: State[bytearray]
    """For each beat of the block that is being gathered, whether it was an event."""
    _blocks: State[bytearray]
    """The same for the whole blocks, in bits."""
    _starts: State[Floats]
    """The time of each block's first beat, that of the unfinished one included."""
    _fields: State[dict[str, int | float | None] | None]
    """None once the blocks have changed."""

    def __init__(self, stripe_size: float) -> None:
        self._stripe_size = stripe_size
        self._stripe = 0
        self._block, self._blocks = bytearray(), bytearray()
        self._starts = np.empty(0)
        self._fields = None

    def add(self, t: float, interval: float) -> None:
        if not self._block:
            self._starts = np.append(self._starts, t)
        before, self._stripe = self._stripe, int(min(abs(interval) / self._stripe_size, 1e15))
        self._block.append(self._stripe != before)
        if len(self._block) == BLOCK:
            self._blocks += np.packbits(np.frombuffer(self._block, np.uint8)).tobytes()
            self._block = bytearray()
            self._forget_before(t - DAY)

    def measures(self, t: float) -> dict[str, int | float | None]:
        if self._blocks and self._starts[0] < t - DAY - OVERDUE:
            self._forget_before(t - DAY)
        if self._fields is None:
            packed = np.array(self._blocks, np.uint8).reshape(-1, _BLOCK_BYTES)
            events = np.unpackbits(packed, axis=1, count=BLOCK)
            # Their running count crosses a stripe of 1 at the same beats as the intervals did.
            self._fields = long_delta_of(events.cumsum(dtype=np.float64), 1.0)
        return self._fields

    def _forget_before(self, t: float) -> None:
        old = min(int(np.searchsorted(self._starts, t)), len(self._blocks) // _BLOCK_BYTES)
        del self._blocks[: old * _BLOCK_BYTES]
        self._starts, self._fields = self._starts[old:], None
