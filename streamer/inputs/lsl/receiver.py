"""Turns what is pulled from one LSL stream into events. It calls nothing of LSL's."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.events import Chunk
from streamer.inputs.assembler import Assembler
from streamer.inputs.base import Batch, StreamStatus
from streamer.inputs.lsl.description import Description
from streamer.inputs.roster import LONGEST_MARKER, Roster, printable
from streamer.inputs.timing.run import CALENDAR_FROM, Run
from streamer.kinds import WAVEFORMS
from streamer.records import Marker
from streamer.settings.inputs import LslSettings

_CLOCK_DRIFT = 0.01
"""Seconds. Smaller changes in the clocks' offset are the noise of measuring it."""


class Receiver:
    """It outlives an inlet, so that a sender that restarts carries on in the same channels."""

    def __init__(
        self, stream: Description, settings: LslSettings, roster: Roster, source: str
    ) -> None:
        """Raises `RefusedError` if the roster has no room, or the channels have another sender."""
        self.subject = stream.subject(settings)
        self.natures = stream.natures(settings)
        self._stream, self._roster, self._source = stream, roster, source
        self._names_subject = "subject" in settings.model_fields_set
        names = [nature.name for nature in self.natures.values()]
        seats = roster.claim(self.subject, names, source) if names else []
        self._seats = dict(zip(self.natures, seats, strict=True))
        self._clock = roster.device_clock(self.subject, f"lsl {stream.host}")
        self._natural: float | None = None
        self._restarted = False
        self._markers: list[Marker] = []
        self._marker_account = StreamStatus(self.subject, stream.name)
        waveforms = [i for i, nature in self.natures.items() if nature.kind in WAVEFORMS]
        groups = [[i] for i in self.natures if i not in waveforms]
        if waveforms:
            groups.append(waveforms)
        self._groups = [(columns, self._assembler(columns)) for columns in groups]

    def _assembler(self, columns: list[int]) -> Assembler:
        natures = [self.natures[i] for i in columns]
        return Assembler(
            self.subject,
            natures,
            [self._seats[i] for i in columns],
            self._roster,
            self._clock,
            self._source,
            StreamStatus(self.subject, natures[0].name),
            in_messages=False,
        )

    @property
    def seated(self) -> bool:
        """False once its subject has been let go, or another input has taken a channel over."""
        return all(seat.sender == self._source for seat in self._seats.values())

    def reconnect(self, stream: Description) -> None:
        self._restarted = stream.uid != self._stream.uid
        self._stream = stream

    def set_clock(self, natural: float) -> None:
        """`natural` turns the sender's LSL clock into session time."""
        if self._natural is None or self._restarted:
            self._natural = natural
        elif abs(change := natural - self._natural) > _CLOCK_DRIFT:
            self._natural = natural
            for _, assembler in self._groups:
                assembler.follow_clock(change)

    def add(self, samples: NDArray[Any], stamps: NDArray[np.float64], arrived: float) -> None:
        usable = np.abs(stamps) < 1e12
        if not usable.all():
            self.drop(int((~usable).sum()))
            samples, stamps = samples[usable], stamps[usable]
        if not len(stamps):
            return
        # muse-lsl, for one, stamps with Unix time.
        natural = -self._roster.clock.origin if stamps[0] >= CALENDAR_FROM else self._natural
        if self._stream.holds_text:
            self._add_markers(samples, stamps, natural, arrived)
        for columns, assembler in self._groups:
            assembler.account.received += len(stamps)
            assembler.account.held += len(stamps)
            taken = samples if len(columns) == samples.shape[1] else samples[:, columns]
            run = Run(taken.astype(np.float64), float(stamps[0]), arrived, arrived, stamps)
            run.natural, run.exact = natural, self._stream.is_recording
            run.restarted = self._restarted
            assembler.add(run)
        self._restarted = False

    def drop(self, count: int) -> None:
        accounts = [assembler.account for _, assembler in self._groups] or [self._marker_account]
        for account in accounts:
            account.received += count
            account.dropped += count

    def _add_markers(
        self, rows: NDArray[Any], stamps: NDArray[np.float64], natural: float | None, now: float
    ) -> None:
        # A stream of markers that stands alone is about the experiment, and so about everyone.
        is_own = self._names_subject or self.subject in self._roster
        for row, stamp in zip(rows, stamps.tolist(), strict=True):
            parts = (cell[: 4 * LONGEST_MARKER].decode(errors="replace") for cell in row)
            text = printable(" ".join(parts), LONGEST_MARKER)
            t = self._clock.locate(stamp, natural, now)
            if text:
                self._markers.append(Marker(self.subject if is_own else "", t, text, self._source))
            self._marker_account.accepted += bool(text)
            self._marker_account.dropped += not text
        self._marker_account.received += len(stamps)

    def take(self, now: float, final: bool = False) -> Batch:
        events: list[Chunk | Marker] = []
        batch = Batch(events)
        for _, assembler in self._groups:
            chunks = assembler.take(now, final)
            events += chunks
            if chunks and assembler.seats[0].end > now + 0.1:
                # Only a channel that runs ahead could be found in its past after a restart.
                batch.positions |= {seat.key: {"end": seat.end} for seat in assembler.seats}
        events += self._markers
        self._markers = []
        return batch

    def accounts(self) -> list[StreamStatus]:
        if self._stream.holds_text:
            return [replace(self._marker_account)]
        return [
            replace(assembler.account, name=nature.name, invalid=invalid)
            for _, assembler in self._groups
            for nature, invalid in zip(assembler.natures, assembler.invalid.tolist(), strict=True)
        ]
