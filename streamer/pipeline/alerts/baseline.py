"""What is usual for one metric of one channel."""

from array import array
from dataclasses import dataclass, field
from statistics import median
from typing import Self

from streamer.core import fast_json
from streamer.core.records import Json

BLOCKS = 120
"""How many blocks of readings a baseline remembers. A block is the median of its readings, so a
brief artefact cannot move it. The baseline is the median of the blocks, so it lags a slow slide."""
FIRST_BLOCK_SECONDS = 30.0
FEWEST_BLOCKS = 3
ROUNDING = 1e-4
"""Seconds by which a sum of steps may fall short of a limit and still reach it. Without this, the
same readings would close a block or a hold one step apart if their clock started elsewhere."""
_MAD_TO_SD = 1.4826


@dataclass(slots=True)
class Baseline:
    """The running median and robust SD of a metric."""

    blocks: "array[float]" = field(default_factory=lambda: array("d"))
    readings: list[float] = field(default_factory=list)
    """Of the block that is being gathered."""
    seconds: float = 0.0
    value: float | None = None
    sd: float = 0.0
    pinned: bool = False
    _stored_blocks: object = None
    """They are stored with every reading, but change only with every few."""

    @classmethod
    def from_state(cls, state: Json) -> Self:
        blocks = array("d", fast_json.plain(state["blocks"]))
        return cls(**state | {"blocks": blocks, "readings": list(state["readings"])})

    def state(self) -> Json:
        """Write it with `fast_json`."""
        if self._stored_blocks is None:
            self._stored_blocks = fast_json.prepared(self.blocks.tolist())
        return {
            "blocks": self._stored_blocks,
            "readings": self.readings.copy(),
            "seconds": self.seconds,
            "value": self.value,
            "sd": self.sd,
            "pinned": self.pinned,
        }

    def learn(self, value: float, seconds: float, memory: float, decimals: int = 4) -> bool:
        """Take in a reading that stands for `seconds`. True if the baseline may have moved.

        `memory` is in seconds too.
        """
        if self.pinned and self.value is not None:
            return False
        self.readings.append(round(value, decimals))
        self.seconds += seconds
        block = memory / BLOCKS
        needed = min(block, FIRST_BLOCK_SECONDS) if self.value is None else block
        if self.seconds < needed - ROUNDING:
            return False
        del self.blocks[: 1 - BLOCKS]
        self.blocks.append(round(median(self.readings), decimals))
        self.readings, self.seconds, self._stored_blocks = [], 0.0, None
        if len(self.blocks) >= FEWEST_BLOCKS:
            blocks = sorted(self.blocks)  # Their distances then sort quickly too.
            self.value = centre = round(median(blocks), decimals + 1)
            self.sd = round(
                _MAD_TO_SD * median([abs(block - centre) for block in blocks]), decimals + 1
            )
        return True
