"""Readings, synchrony and alerts as LSL streams, for a recorder to save beside the raw data."""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from streamer.core import descriptors
from streamer.core.clock import SessionClock
from streamer.core.events import Channel
from streamer.core.records import Alert, Reading, Record, Synchrony, as_dict, to_json
from streamer.outputs.base import LiveOutput
from streamer.outputs.naming import AS_STORED, Naming
from streamer.pipeline import analysis_for
from streamer.settings import Settings
from streamer.transports.lsl import OUTPUT_TYPE, load

log = logging.getLogger(__name__)

COLUMNS = ("delta", "delta_r2", "ci", "sampen")
"""Each channel's columns in a complexity stream. Receivers count on them, so they never change."""
DETAIL_COLUMNS = (
    *("delta_fast", "delta_fast_r2", "delta_linear", "delta_event_share", "sampen_fast"),
    *("heart_rate", "heart_rate_rise", "irregularity", "drift", "ordinary_beats"),
)
"""The first columns in a details stream. The channel's other measures follow them."""
SYNCHRONY_COLUMNS = ("synchrony", "synchrony_chance")
MOST_STREAMS = 200
"""Of each sort. Each costs liblsl two ports, a thread and nine file descriptors."""


def _details(settings: Settings, channel: Channel) -> tuple[str, ...]:
    computed = analysis_for(settings, channel).measures
    others = [
        name
        for name, each in settings.measures.items()
        if channel.kind in each.kinds and (each in computed or not each.optional)
    ]
    return tuple(name for name in dict.fromkeys([*DETAIL_COLUMNS, *others]) if name not in COLUMNS)


class _Stream:
    """Channels whose readings fall at the same instants, with columns for each one's fields."""

    def __init__(
        self, channels: list[Channel], subject: str, sort: str, fields: Sequence[str], session: str
    ) -> None:
        pylsl, first = load(), channels[0]
        name = f"{subject} {first.name if len(channels) == 1 else first.kind} {sort}"
        self.starts = {channel.name: i * len(fields) for i, channel in enumerate(channels)}
        self.fields = fields
        self.width = len(channels) * len(fields)
        # A source id that survives a restart lets a recorder carry on by itself.
        source = f"entropulse {session} {first.subject} {first.name} {self.width}"
        source += "" if fields == COLUMNS else f" {sort}"
        info = pylsl.StreamInfo(name, OUTPUT_TYPE, self.width, 0, "double64", source)
        info.set_channel_labels([f"{c.name}.{field}" for c in channels for field in fields])
        self.outlet = pylsl.StreamOutlet(info, max_buffered=10)


class _Streams:
    """All the streams of one sort, which leave `reserve` file descriptors free."""

    def __init__(
        self, sort: str, fields: Callable[[Channel], tuple[str, ...]], reserve: int, session: str
    ) -> None:
        self.starved = False
        """A channel has no stream, for want of file descriptors."""
        self._sort, self._fields, self._reserve, self._session = sort, fields, reserve, session
        self._streams: dict[tuple[str, str], _Stream] = {}
        self._count = 0
        self._told = False

    def open(self, channels: Sequence[Channel], naming: Naming) -> None:
        if self._count >= MOST_STREAMS and self._told:
            return
        groups: dict[tuple[object, tuple[str, ...]], list[Channel]] = {}
        for c in channels:
            if c.key not in self._streams:
                together = (c.subject, c.source, c.kind, c.rate) if c.rate else c.key
                groups.setdefault((together, self._fields(c)), []).append(c)
        for (_, fields), group in groups.items():
            if self._count >= MOST_STREAMS or not descriptors.has_room(self._reserve):
                self._note_full()
                return
            try:
                subject = naming.subject(group[0].subject)
                stream = _Stream(group, subject, self._sort, fields, self._session)
            except RuntimeError:  # liblsl could not get its sockets.
                self._note_full()
                return
            self._streams.update((channel.key, stream) for channel in group)
            self._count += 1

    def push(self, readings: Sequence[Reading], lsl_zero: float) -> int:
        """Returns how many have no stream."""
        samples: dict[tuple[_Stream, float], list[float]] = {}
        left_out = 0
        for reading in readings:
            stream = self._streams.get((reading.subject, reading.channel))
            if stream is None:
                left_out += 1
                continue
            sample = samples.setdefault((stream, reading.t), [math.nan] * stream.width)
            for column, field in enumerate(stream.fields, stream.starts[reading.channel]):
                if (value := reading.value(field)) is not None:
                    sample[column] = float(value)
        for (stream, t), sample in sorted(samples.items(), key=lambda item: item[0][1]):
            stream.outlet.push_sample(sample, lsl_zero + t)
        return left_out

    def _note_full(self) -> None:
        self.starved |= self._count < MOST_STREAMS
        if not self._told:
            remedy = f"{descriptors.REMEDY}, or use MQTT." if self.starved else "Use MQTT."
            log.warning(
                "The LSL output is full at %d %s streams. %s", self._count, self._sort, remedy
            )
        self._told = True


class _SynchronyStreams:
    """One for each subject with two waveforms, from the start, so that a recorder finds it."""

    def __init__(self, reserve: int, session: str) -> None:
        self._reserve, self._session = reserve, session
        self._outlets: dict[str, Any] = {}
        self._first_waveforms: dict[str, str] = {}

    def open(self, channels: Sequence[Channel]) -> None:
        for c in channels:
            if c.rate and self._first_waveforms.setdefault(c.subject, c.name) != c.name:
                self._outlet(c.subject)

    def push(self, record: Synchrony, lsl_zero: float) -> bool:
        """Whether the subject has a stream."""
        if outlet := self._outlet(record.subject):
            values = (getattr(record, name) for name in SYNCHRONY_COLUMNS)
            outlet.push_sample([math.nan if v is None else v for v in values], lsl_zero + record.t)
        return outlet is not None

    def _outlet(self, subject: str) -> Any:
        is_due = subject not in self._outlets and len(self._outlets) < MOST_STREAMS
        if is_due and descriptors.has_room(self._reserve):
            pylsl, name, width = load(), f"{subject} synchrony", len(SYNCHRONY_COLUMNS)
            source = f"entropulse {self._session} {name}"
            info = pylsl.StreamInfo(name, OUTPUT_TYPE, width, 0, "double64", source)
            info.set_channel_labels(list(SYNCHRONY_COLUMNS))
            with suppress(RuntimeError):  # liblsl could not get its sockets.
                self._outlets[subject] = pylsl.StreamOutlet(info, max_buffered=10)
        return self._outlets.get(subject)


class LslOutput(LiveOutput):
    """Pushes readings and alerts to LSL outlets, on its own thread."""

    def __init__(self, clock: SessionClock, settings: Settings, naming: Naming = AS_STORED) -> None:
        super().__init__("lsl")
        pylsl, session = load(), f"{clock.origin:.3f}"
        self._origin, self._naming = clock.origin, naming
        self._lsl_zero = pylsl.local_clock() - clock.now()
        reserve = descriptors.KEPT_FROM_OUTPUTS
        self._complexity = _Streams("complexity", lambda _: COLUMNS, reserve, session)
        # Where descriptors are scarce, the details leave most of them to the complexity streams.
        self._details = (
            _Streams("details", partial(_details, settings), 3 * reserve, session)
            if settings.outputs.lsl_details
            else None
        )
        self._synchrony = _SynchronyStreams(3 * reserve, session)
        self._correlates = settings.synchrony.enabled
        self._alerts: Any = pylsl.StreamOutlet(
            pylsl.StreamInfo(
                "Entropulse alerts", OUTPUT_TYPE, 1, 0, "string", f"entropulse {session}"
            )
        )

    def _send(self, channels: Sequence[Channel], records: Sequence[Record]) -> str | None:
        for alert in (record for record in records if isinstance(record, Alert)):
            text = to_json(self._naming.record(as_dict(alert, self._origin)))
            self._alerts.push_sample([text], self._lsl_zero + alert.t)
        readings = [record for record in records if isinstance(record, Reading)]
        self._complexity.open(channels, self._naming)
        self.dropped += self._complexity.push(readings, self._lsl_zero)
        if self._details:
            self._details.open(channels, self._naming)
            self._details.push(readings, self._lsl_zero)
        if self._correlates:
            self._synchrony.open(channels)
        for record in records:
            if isinstance(record, Synchrony):
                self.dropped += not self._synchrony.push(record, self._lsl_zero)
        if not self._complexity.starved:
            return None
        return (
            "The LSL output has run out of file descriptors, so some channels' readings are not "
            f"sent there. Alerts still are. {descriptors.REMEDY}, or use MQTT."
        )
