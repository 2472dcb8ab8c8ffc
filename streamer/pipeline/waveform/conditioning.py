"""What each epoch of a waveform goes through: holes are filled, hum is removed, and it is
filtered and judged."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from algorithms.conditioning.bridging import Bridge, Mask
from algorithms.conditioning.filters import Conditioner
from algorithms.conditioning.hum import HumFilter, HumFinder, can_hold_hum
from algorithms.conditioning.quality import Judge, Limits
from algorithms.jit import Floats
from algorithms.state import State, Transient
from streamer.core.events import Channel
from streamer.core.records import Json, Quality
from streamer.core.units import is_mmhg
from streamer.measures.analysis import Analysis
from streamer.measures.kinds import KINDS
from streamer.pipeline.meter import INSTANT

MOST_HELD = 0.02
"""The share of an epoch that may be missing, and simply held at the value before."""
MOST_BRIDGED = 0.2
"""The share of an epoch that may be missing in short holes, and bridged."""


@dataclass(frozen=True, slots=True)
class Epoch:
    """What became of one epoch of a waveform."""

    t: float
    """The time of its first sample."""
    size: int
    verdict: Quality
    filtered: Floats | None = None
    """What entered the window of δ. None if the epoch was left out."""
    decimated: Floats | None = None
    """What entered the window of the index."""
    patched: int = 0
    """How many of its samples were missing, and have been filled in."""
    relearnt: bool = False
    """Whether the windows start again with it, as the gain or the filters have changed."""


class Conditioning:
    """Turns the raw epochs of one waveform into `Epoch`s. Its `Waveform` calls it, in order."""

    mains: State[tuple[float, float] | None]
    """The frequency of the hum that is being removed, and since when. It is found once."""
    _filters: State[tuple[Conditioner, Conditioner] | None]
    _filters_changed: State[bool]
    _judge: State[Judge | None]
    _bridge: State[Bridge]
    _open_hole: State[int]
    """The missing samples with which the epoch before ended."""
    _finder: State[HumFinder | None]
    _hum: State[HumFilter | None]
    _stored_until: Transient[float]
    _stored_mains: Transient[tuple[float, float] | None]

    def __init__(self, channel: Channel, analysis: Analysis, size: int) -> None:
        assert channel.rate
        self.mains = None
        self._rate = rate = channel.rate
        self._analysis, self._size = analysis, size
        low, high = analysis.band or (0, 0)
        self._band = low or None, high or None
        self._filters = self._new_filters()
        self._judge = Judge(_limits(channel), rate, size) if analysis.clean else None
        self._longest_hole = math.floor(analysis.bridge * rate + 1e-9)
        self._bridge = Bridge(rate, size)
        self._holds = not self._longest_hole or channel.kind != "eeg"
        self._open_hole = 0
        searches = analysis.find_hum and can_hold_hum(rate)
        self._finder = HumFinder(rate, self._band) if searches else None
        self._hum = None
        self._stored_until = -math.inf
        self._stored_mains = None
        self._filters_changed = False

    def restore(self, last: Json) -> None:
        """Up to this stored reading, remove hum exactly when the earlier run did."""
        self._stored_until = last["t"]
        self._stored_mains = (last["mains"], last["mains_since"]) if "mains" in last else None

    def push(self, t: float, samples: Floats, absent: Mask) -> Epoch:
        """`samples` start at `t`. Those that are `absent` hold the value before."""
        judge, size, missing = self._judge, len(samples), int(np.count_nonzero(absent))
        filled = self._fill(samples, absent, missing)
        if filled is None:
            return self._interrupt(Epoch(t, size, "gap"))
        if judge and (fault := judge.raw(filled)) != "ok":
            return self._interrupt(Epoch(t, size, fault))
        self._bridge.remember(filled, absent)
        self._look_for_hum(t, filled)
        band, decimation = self._filters = self._filters or self._new_filters()
        filtered = band.push(self._hum.push(filled) if self._hum else filled)
        decimated = decimation.push(filtered)
        if judge and self._hum and self._hum.is_left_in(filtered):
            return Epoch(t, size, "hum")
        if judge and (fault := judge.filtered(filtered)) != "ok":
            return Epoch(t, size, fault)
        relearnt = self._filters_changed or bool(judge and judge.relearnt)
        self._filters_changed = False
        return Epoch(t, size, "ok", filtered, decimated, missing, relearnt)

    def _fill(self, samples: Floats, absent: Mask, missing: int) -> Floats | None:
        """The epoch with its holes filled, or None if too much is missing."""
        if not missing:
            self._open_hole = 0
            return samples
        size = len(samples)
        present = np.concatenate(([-1 - self._open_hole], np.flatnonzero(~absent), [size]))
        holes = np.diff(present) - 1
        self._open_hole = int(holes[-1])
        few = missing <= MOST_HELD * size
        if few and self._holds and not self._hum:
            return samples
        if holes.max() <= self._longest_hole and missing <= MOST_BRIDGED * size:
            return self._bridge.fill(samples, absent)
        return samples if few else None

    def _interrupt(self, epoch: Epoch) -> Epoch:
        """Start the filters afresh, as they would ring from the step where the signal returns."""
        self._filters = None
        for stage in (self._bridge, self._finder, self._hum):
            if stage:
                stage.restart()
        return epoch

    def _look_for_hum(self, t: float, samples: Floats) -> None:
        if self._finder is None:
            return
        hertz = self._finder.push(samples)
        if t < self._stored_until - INSTANT:
            stored = self._stored_mains
            self.mains = stored if stored and t > stored[1] - INSTANT else None
        else:
            self.mains = self._stored_mains or ((hertz, round(t, 6)) if hertz else None)
        if self.mains:
            self._rebuild()
            self._finder = self._filters = None
            self._filters_changed = True

    def _rebuild(self) -> None:
        if self.mains:
            self._hum = HumFilter(self._rate, self._band, self.mains[0], self._size)

    def _new_filters(self) -> tuple[Conditioner, Conditioner]:
        a = self._analysis
        band = Conditioner(self._rate, self._band, a.notch or None)
        return band, Conditioner(self._rate, decimate=a.decimate)


def _limits(channel: Channel) -> Limits:
    facts = KINDS[channel.kind]
    limits: dict[str, Any] = dict(facts.limits)
    if facts.possible_mmhg and is_mmhg(channel.unit):
        limits["possible"] = facts.possible_mmhg
    return Limits(**limits)
