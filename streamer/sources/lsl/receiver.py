"""Turns what is pulled from one LSL stream into events. It calls nothing of LSL's."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.core.accounts import StreamStatus
from streamer.core.events import Chunk
from streamer.core.records import Marker
from streamer.measures.kinds import WAVEFORMS
from streamer.settings.inputs import LslSettings
from streamer.sources.assembler import Assembler
from streamer.sources.base import Batch
from streamer.sources.lsl.choice import Choice, choose
from streamer.sources.lsl.description import Description
from streamer.sources.lsl.head import Head, Rows
from streamer.sources.lsl.markers import MarkerReader
from streamer.sources.lsl.stamps import Repeats, unix_unit
from streamer.sources.roster import Allowance, ChannelClaim, RefusedError, Roster
from streamer.timing.arrays import Flags, Floats
from streamer.timing.block import CALENDAR_FROM, StampedBlock
from streamer.transports.gap_notice import notices_in

_CLOCK_DRIFT = 0.01
"""Seconds. Smaller changes in the clocks' offset are the noise of measuring it."""


class Receiver:
    """Turns one LSL stream's samples into chunks and markers, on its reader's thread.

    It outlives an inlet, so that a sender that restarts carries on in the same channels.
    """

    def __init__(
        self, stream: Description, settings: LslSettings, roster: Roster, source: str
    ) -> None:
        """Raises `RefusedError` if the roster has no room, or the channels have another sender."""
        self.subject = stream.subject(settings)
        self.declared = choose(stream, settings)
        """What is taken of it, by its description alone."""
        self._stream, self._settings, self._roster, self._source = stream, settings, roster, source
        self._claims = self._claim(self.declared)
        self._clock = roster.device_clock(self.subject, f"lsl {stream.host}")
        self._natural: float | None = None
        self._restarted = self._stamps_are_unix = False
        self._stated_gap: int | None = None
        """What a recording says is missing before its next sample."""
        self._repeats = Repeats()
        self._markers: list[Marker] = []
        self._marker_allowance = Allowance(roster.limits.messages_per_second, roster.clock.now())
        self._account = StreamStatus(self.subject, stream.name)
        """Of the whole stream, while or if it has no channels."""
        self._groups: list[tuple[list[int], Assembler]] = []
        self._head: Head | None = Head(stream, self.declared)
        if not self._head.is_needed:
            self._begin(self.declared, None)

    def _claim(self, choice: Choice) -> dict[int, ChannelClaim]:
        names = [spec.name for spec in choice.specs.values()]
        claims = self._roster.claim(self.subject, names, self._source) if names else []
        return dict(zip(choice.specs, claims, strict=True))

    def _begin(self, choice: Choice, head: Floats | None) -> None:
        self._head, self._specs = None, choice.specs
        self._marker_reader = MarkerReader(self._stream, choice, head)
        waveforms = [i for i, spec in choice.specs.items() if spec.kind in WAVEFORMS]
        groups = [[i] for i in choice.specs if i not in waveforms]
        self._groups = [(group, self._assembler(group)) for group in (*groups, waveforms) if group]
        if choice.left_out and choice.specs:
            self._roster.tell(
                (self._source, choice.explanation), f"{self._stream.name}: {choice.explanation}"
            )

    def _judge(self, head: Head) -> None:
        """Choose the channels again, now that their first values are known, and take those."""
        rows, choice = head.evidence(), self.declared
        with suppress(RefusedError):
            judged = choose(self._stream, self._settings, rows)
            # Where every column counts or rises, it is a sender's test pattern.
            if judged.specs and self.has_channels:
                self._claims, choice = self._claim(judged), judged
        self._begin(choice, rows)
        for pull in head.pulls:
            self._add_sound(*pull)

    def _assembler(self, columns: list[int]) -> Assembler:
        specs = [self._specs[i] for i in columns]
        return Assembler(
            self.subject,
            specs,
            [self._claims[i] for i in columns],
            self._roster,
            self._clock,
            self._source,
            replace(self._account, name=specs[0].name),
            in_messages=False,
        )

    @property
    def has_channels(self) -> bool:
        """False once its subject has been let go, or another input has taken a channel over."""
        return all(claim.sender == self._source for claim in self._claims.values())

    def reconnect(self, stream: Description) -> None:
        self._restarted, self._stated_gap = stream.uid != self._stream.uid, None
        self._stream = stream
        if self._restarted:
            self._repeats = Repeats()

    def set_clock(self, natural: float) -> None:
        """`natural` turns the sender's LSL clock into session time."""
        if self._natural is None:
            self._natural = natural
        change = natural - self._natural
        if abs(change) > _CLOCK_DRIFT:
            self._natural = natural
            for _, assembler in () if self._stamps_are_unix else self._groups:
                assembler.follow_clock(change)

    def add(self, samples: NDArray[Any], stamps: NDArray[np.float64], arrived: float) -> None:
        if len(stamps) and (unit := unix_unit(stamps[-1])):
            self._tell("unit", f"has stamps in Unix {unit[0]}, which are converted to seconds.")
            stamps = stamps / unit[1]
        usable = np.abs(stamps) < 1e11
        if not usable.all():
            self._tell(
                "stamps",
                "has stamps that are no times, so those samples are dropped. "
                "Stamp them in seconds, or leave the stamps to LSL.",
            )
            samples, stamps = self._only(usable, samples, stamps)
        if len(stamps) and not (self._stream.holds_text or self._stream.is_recording):
            repeats = self._repeats.among(samples, stamps, arrived)
            if repeats is not None:
                self._tell("repeats", "sends samples twice. The repeats are dropped.")
                samples, stamps = self._only(~repeats, samples, stamps)
        if len(stamps) and self._head:
            self._head.add(Rows(samples, stamps, arrived))
        elif len(stamps):
            self._add_sound(samples, stamps, arrived)

    def _only(self, kept: Flags, samples: NDArray[Any], stamps: Floats) -> tuple[Any, Floats]:
        self.drop(int((~kept).sum()))
        return samples[kept], stamps[kept]

    def _tell(self, about: str, text: str) -> None:
        self._roster.tell((self._source, about), f"{self._stream.name} {text}")

    def _add_sound(self, samples: NDArray[Any], stamps: Floats, arrived: float) -> None:
        # muse-lsl, for one, stamps with Unix time.
        self._stamps_are_unix = bool(stamps[0] >= CALENDAR_FROM)
        natural = -self._roster.clock.origin if self._stamps_are_unix else self._natural
        self._add_markers(samples, stamps, natural, arrived)
        if not self._groups:
            return
        notices, start = notices_in(samples) if self._stream.is_recording else {}, 0
        for stop in (*notices, len(stamps)):
            if stop > start:
                self._add_rows(samples[start:stop], stamps[start:stop], natural, arrived)
            self._stated_gap, start = notices.get(stop, self._stated_gap), stop + 1

    def _add_rows(
        self, rows: NDArray[Any], stamps: NDArray[np.float64], natural: float | None, arrived: float
    ) -> None:
        for columns, assembler in self._groups:
            assembler.account.received += len(stamps)
            assembler.account.held += len(stamps)
            taken = rows if len(columns) == rows.shape[1] else rows[:, columns]
            block = StampedBlock(
                taken.astype(np.float64), float(stamps[0]), arrived, arrived, stamps
            )
            block.natural, block.restarted = natural, self._restarted
            block.monotonic = not self._stamps_are_unix
            if self._stream.is_recording:
                block.exact, block.missing = True, self._stated_gap
            assembler.add(block)
        self._restarted, self._stated_gap = False, 0

    def interrupt(self) -> None:
        """Samples were dropped between the last added and the next, so its stamps must tell."""
        self._stated_gap = None

    def drop(self, count: int) -> None:
        accounts = [assembler.account for _, assembler in self._groups] or [self._account]
        for account in accounts:
            account.received += count
            account.dropped += count

    def _add_markers(
        self, rows: NDArray[Any], stamps: NDArray[np.float64], natural: float | None, now: float
    ) -> None:
        # A stream of markers that stands alone is about the experiment, and so about everyone.
        is_own = "subject" in self._settings.model_fields_set or self.subject in self._roster
        found = self._marker_reader.read(rows, stamps)
        taken = found if self._marker_allowance.take(len(found), now) else []
        for row, text in taken:
            t = self._clock.locate(float(stamps[row]), natural, now)
            self._markers.append(Marker(self.subject if is_own else "", t, text, self._source))
        if found and not taken:
            self._tell(
                "marker rate",
                "has too many markers, so some are dropped. Raise limits.messages_per_second.",
            )
        dropped = len(stamps if self._stream.holds_text else found) - len(taken)
        self._account.received += len(stamps)
        self._account.accepted += len(stamps) - dropped
        self._account.dropped += dropped

    def take(self, now: float, final: bool = False) -> Batch:
        if self._head and self._head.pulls and (final or self._head.is_complete(now)):
            self._judge(self._head)
        events: list[Chunk | Marker] = []
        batch = Batch(events)
        for _, assembler in self._groups:
            chunks = assembler.take(now, final)
            events += chunks
            if chunks and assembler.claims[0].end > now + 0.1:
                # A channel that is ahead of the clock must go on from there after a restart.
                batch.positions |= {claim.key: {"end": claim.end} for claim in assembler.claims}
        events += self._markers
        self._markers = []
        return batch

    def accounts(self) -> list[StreamStatus]:
        if not self._groups:
            held = self._head.count if self._head else 0
            whole = replace(self._account, received=self._account.received + held, held=held)
            specs = self.declared.specs.values()
            return [replace(whole, name=s.name, nominal_rate=s.rate) for s in specs] or [whole]
        return [
            replace(assembler.account, name=spec.name, invalid=invalid)
            for _, assembler in self._groups
            for spec, invalid in zip(assembler.specs, assembler.invalid.tolist(), strict=True)
        ]
