"""One channel's share of a message."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from streamer.measures.kinds import Kind


@dataclass(slots=True)
class Packet:
    subject: str
    channel: str
    samples: NDArray[np.float64]
    kind: Kind | None = None
    hint: str = ""
    """A word that may tell the kind, besides the channel's name."""
    unit: str = ""
    rate: float | None = None
    stamp: float | None = None
    """Seconds on the device's clock."""
    stamps: NDArray[np.float64] | None = None
    """Of each sample. Without a `stamp`, they count from the moment of arrival."""
    marks_last: bool = False
    wraps_at: float | None = None
    """The device's clock starts again from 0 here."""
    sent: float | None = None
    """The Unix time at which a phone passed on a message that has the sensor's own stamps."""
    seq: int | None = None
    missing: int | None = None
    text: str | None = None
    """For a marker, which has no samples."""
    trigger: Literal["", "event", "line"] = ""
    """Its samples are codes for markers: one sent for each event, or those of a sampled line."""

    @property
    def size(self) -> int:
        return len(self.samples) or 1
