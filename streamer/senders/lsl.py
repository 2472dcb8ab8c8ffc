"""Sends over LSL: an outlet for each rate, one for each beat series, and one for markers."""

import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamer.events import Channel, Chunk
from streamer.inputs.lsl.library import PLAYER_PREFIX, load
from streamer.records import Marker

_LONGEST_SKEW = 2.0
"""Seconds for which channels wait for another of their outlet, which may have ended."""
_LINGER_SECONDS = 0.5
_STRAGGLER_SECONDS = 3.0

Block = tuple[NDArray[np.float64], NDArray[np.float64]]
"""Rows of samples, and the time of each."""


class _Rows:
    """Joins the chunks of channels that share a rate. Where only some have a gap, it is NaN."""

    def __init__(self, channels: Sequence[Channel], rate: float) -> None:
        self._columns = {channel.key: i for i, channel in enumerate(channels)}
        self._rate = rate
        self._chunks: list[Chunk] = []
        self._ends = dict.fromkeys(self._columns, -np.inf)
        self._sent_to = -np.inf

    def add(self, chunk: Chunk) -> None:
        self._chunks.append(chunk)
        self._ends[chunk.channel.key] = chunk.end

    def take(self, final: bool) -> Iterator[Block]:
        newest, half = max(self._ends.values()), 0.5 / self._rate
        horizon = newest if final else max(min(self._ends.values()), newest - _LONGEST_SKEW)
        due, kept = [], []
        for chunk in self._chunks:
            count = min(max(round((horizon - chunk.t) * self._rate), 0), len(chunk.samples))
            due += [chunk.part(0, count)] if count else []
            kept += [chunk.part(count)] if count < len(chunk.samples) else []
        self._chunks = kept
        due.sort(key=lambda chunk: chunk.t)
        # A new block begins wherever a chunk starts after all those before it have ended.
        ends = np.maximum.accumulate([chunk.end for chunk in due])
        starts = [i for i, chunk in enumerate(due) if not i or chunk.t > ends[i - 1] - half]
        for first, stop in pairwise([*starts, len(due)]):
            t = due[first].t
            rows = np.full(
                (round((ends[stop - 1] - t) * self._rate) + 1, len(self._columns)), np.nan
            )
            length = 0
            for chunk in due[first:stop]:
                at = round((chunk.t - t) * self._rate)
                rows[at : at + len(chunk.samples), self._columns[chunk.channel.key]] = chunk.samples
                length = max(length, at + len(chunk.samples))
            times = t + np.arange(length) / self._rate
            fresh = times > self._sent_to
            self._sent_to = max(self._sent_to, times[-1])
            yield rows[:length][fresh], times[fresh]


class LslSender:
    def __init__(
        self, name: str, channels: Sequence[Channel], labels: Mapping[tuple[str, str], str]
    ) -> None:
        self._pylsl = load()
        self._name, self._labels = name, labels
        self._id = PLAYER_PREFIX + secrets.token_hex(6)
        self._groups: dict[object, list[Channel]] = {}
        for c in channels:
            self._groups.setdefault((c.subject, c.rate) if c.rate else c.key, []).append(c)
        self._outlets: list[Any] = []
        self._routes: dict[tuple[str, str], tuple[Any, _Rows | None]] = {}
        self._joined: list[tuple[Any, _Rows]] = []
        self._zero: float | None = None
        self._first_heard: float | None = None

    def __enter__(self) -> Self:
        for channels in self._groups.values():
            outlet, rate = self._open(channels), channels[0].rate
            rows = _Rows(channels, rate) if rate else None
            self._routes |= {channel.key: (outlet, rows) for channel in channels}
            self._joined += [(outlet, rows)] if rows else []
        info = self._pylsl.StreamInfo(
            self._name, "Markers", 1, 0.0, "string", f"{self._id}:markers"
        )
        self._outlets.append(self._pylsl.StreamOutlet(info))
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None and self._zero is not None:
            self._push_rows(final=True)
            if any(outlet.have_consumers() for outlet in self._outlets):
                time.sleep(_LINGER_SECONDS)  # Other programs' inlets drop what they have not read.
        self._routes, self._joined, self._outlets = {}, [], []

    def _open(self, channels: Sequence[Channel]) -> Any:
        kinds = {channel.kind for channel in channels}
        info = self._pylsl.StreamInfo(
            self._name,
            kinds.pop().upper() if len(kinds) == 1 else "Physio",
            len(channels),
            channels[0].rate or 0.0,
            "double64",
            f"{self._id}:{len(self._outlets)}",
        )
        described = info.desc().append_child("channels")
        for channel in channels:
            node = described.append_child("channel")
            node.append_child_value("label", self._labels[channel.key])
            node.append_child_value("type", channel.kind.upper())
            node.append_child_value("unit", channel.unit)
            node.append_child_value("kind", channel.kind)
        # A blocking outlet has no buffer to overflow, and nothing left to send when it closes.
        outlet = self._pylsl.StreamOutlet(info, transport_flags=self._pylsl.transp_sync_blocking)
        self._outlets.append(outlet)
        return outlet

    def wait_for_listeners(self, timeout: float) -> bool:
        """A listener may want only some outlets, so the rest are not awaited for long."""
        deadline = time.monotonic() + timeout
        while True:
            heard, now = [outlet.have_consumers() for outlet in self._outlets], time.monotonic()
            self._first_heard = (self._first_heard or now) if any(heard) else None
            if all(heard) or (self._first_heard and now - self._first_heard > _STRAGGLER_SECONDS):
                time.sleep(0.1)  # An outlet counts a listener a moment before it serves it.
                return True
            if now >= deadline:
                return False
            time.sleep(0.02)

    def send(self, events: Sequence[Chunk | Marker]) -> None:
        if self._zero is None and events:
            self._zero = self._pylsl.local_clock() - min(event.t for event in events)
        markers = []
        for event in events:
            if isinstance(event, Marker):
                markers.append(event)
                continue
            outlet, rows = self._routes[event.channel.key]
            if rows:
                rows.add(event)
            else:
                assert event.times is not None
                self._push(outlet, (event.samples[:, None], event.times))
        self._push_rows(final=False)
        for marker in markers:
            assert self._zero is not None
            self._outlets[-1].push_sample([marker.text], self._zero + marker.t)

    def _push_rows(self, final: bool) -> None:
        for outlet, rows in self._joined:
            for block in rows.take(final):
                self._push(outlet, block)

    def _push(self, outlet: Any, block: Block) -> None:
        samples, times = block
        assert self._zero is not None
        outlet.push_chunk(samples, (self._zero + times).tolist())
