"""Turns blocks of samples, in the order sent, into chunks. All live inputs share it."""

import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamer.core.accounts import StreamStatus
from streamer.core.events import Channel, Chunk
from streamer.core.records import Json
from streamer.core.units import INTERVAL_UNITS, likely_interval_unit, seconds_per
from streamer.measures.kinds import SLOWEST_WAVEFORM, WAVEFORMS, Kind
from streamer.settings.inputs import HIGHEST_RATE
from streamer.sources.inference import ChannelSpec
from streamer.sources.roster import ChannelClaim, Roster
from streamer.timing.block import StampedBlock
from streamer.timing.device_clock import DeviceClock
from streamer.timing.interval_audit import IntervalAudit
from streamer.timing.live_beats import LiveBeatTimer
from streamer.timing.live_grid import LOOKAHEAD, LiveGrid
from streamer.timing.rate import RATE_TOLERANCE, RateEstimate, estimate_rate

_MEASURE_REGULAR, _MEASURE_BURSTY = 2.0, 6.0
"""The seconds of stamps from which a rate is measured."""
_SILENCE = 3.0
"""After this many seconds without samples, the rate is measured from those that have come."""
_MOST_UNMEASURED = 100_000
_FEWEST_TO_CHECK = 8
"""The samples that it takes to check a declared rate."""
_FALSE_RATE_MARGIN = 10
"""A declared rate is replaced at once only if it is off by this many times the doubt."""
_REPLAY_SPEED = 2.5
"""Stamps that are this much faster than the declared rate come from a sender that is replaying."""
_LONGEST_IN_SECONDS = 25
"""An interval with no unit and a greater value is in milliseconds."""


class Assembler:
    """Turns the blocks of channels that are sampled together into timed chunks.

    Those are a stream's waveforms, or one beat series. It holds the first blocks until their rate
    or unit is known. The thread that reads the stream runs it.
    """

    def __init__(
        self,
        subject: str,
        specs: Sequence[ChannelSpec],
        claims: Sequence[ChannelClaim],
        roster: Roster,
        clock: DeviceClock,
        source: str,
        account: StreamStatus,
        *,
        in_messages: bool,
    ) -> None:
        self.specs = specs
        self.claims = claims
        self.account = account
        """Of each of the channels, but for `invalid`."""
        self.invalid = np.zeros(len(specs), np.int64)
        self.placed: list[object] = []
        """The messages whose samples have gone into chunks, for the input to take."""
        self._subject, self._source = subject, source
        self._roster, self._clock = roster, clock
        self._in_messages = in_messages
        self._channels: list[Channel] = []
        self._timeline: LiveGrid | LiveBeatTimer | None = None
        self._audit: IntervalAudit | None = None
        self._unsettled: list[StampedBlock] = []
        """Blocks from which the rate or the unit is yet to be learnt."""
        self._unsettled_samples = 0
        self._fell_silent = False
        self._waiting: deque[StampedBlock] = deque()
        self._may_change_rate = not specs[0].rate_is_set
        account.nominal_rate = specs[0].rate

    @property
    def settled(self) -> bool:
        return self._timeline is not None

    @property
    def busy(self) -> bool:
        return bool(self._waiting or self._unsettled)

    def add(self, block: StampedBlock) -> None:
        """The caller has counted it as received, and as held."""
        if isinstance(self._timeline, LiveGrid):
            self._waiting += block.evenly_spaced(self._timeline.rate)
        elif self._timeline:
            self._waiting.append(block)
        else:
            self._unsettled.append(block)
            self._unsettled_samples += len(block.samples)
            self._fell_silent = False
            self._settle(final=False)
            if self._unsettled_samples > _MOST_UNMEASURED:
                self._tell_rate_unknown()
                self._drop_unsettled()

    def take(self, now: float, final: bool = False) -> list[Chunk]:
        """The chunks that are ready. With `final`, nothing is held back."""
        silent = self._unsettled and now - self._unsettled[-1].arrived > self._patience()
        if self._unsettled and (final or (silent and not self._fell_silent)):
            self._fell_silent = True
            self._settle(final=True)
            if self._unsettled and self.specs[0].kind != "rr":
                self._tell_rate_unknown()
            if final:
                self._drop_unsettled()
        if not self._waiting:
            return []
        timeline = self._timeline
        assert timeline
        if isinstance(timeline, LiveGrid):
            chunks = list(self._waveforms(timeline, now, final))
        else:
            chunks = self._series(timeline)
        if chunks:
            end, heard = timeline.end, time.monotonic()
            self.account.lag = round((now - end) * 1000) / 1000 if now > end else 0.0
            for claim in self.claims:
                claim.end, claim.heard = end, heard
        return chunks

    def position(self) -> Json:
        """What `resume` needs to carry on where the chunks so far have ended."""
        assert self._timeline
        channel = self._channels[0]
        declared = [self.specs[0].kind, self.specs[0].rate, self.specs[0].unit]
        return {
            "end": self._timeline.end,
            "declared": declared,
            "channel": [channel.kind, channel.rate, channel.unit],
            "timeline": self._timeline.state(),
        }

    def resume(self, position: Json) -> None:
        spec = self.specs[0]
        if position.get("declared") == [spec.kind, spec.rate, spec.unit]:
            self._begin(*position["channel"]).restore(position["timeline"])
            self._may_change_rate = False
            if self._clock.offset is None:
                self._clock.offset = position["timeline"]["offset"]
            self._clock.end = max(self._clock.end, position["end"])

    def _patience(self) -> float:
        return LOOKAHEAD if self.specs[0].rate else _SILENCE

    def _settle(self, final: bool) -> None:
        """Begin, if enough has come to tell the rate of a waveform or the unit of intervals."""
        spec, first = self.specs[0], self._unsettled[0]
        unrecognised = not spec.recognised and self._in_messages and first.stamped
        if spec.kind == "rr":
            if unit := self._interval_unit():
                self._begin("rr", None, unit)
        elif spec.rate:
            if rate := self._checked_rate(spec.rate, final):
                self._begin(None, rate)
        elif spec.kind in WAVEFORMS or unrecognised:
            self._begin_if_measured(final)
        else:
            self._begin(None, None)

    def _begin(
        self, kind: Kind | None, rate: float | None, unit: str = ""
    ) -> LiveGrid | LiveBeatTimer:
        self._channels = [
            Channel(self._subject, n.name, kind or n.kind, unit or n.unit, rate, self._source)
            for n in self.specs
        ]
        for spec, channel in zip(self.specs, self._channels, strict=True):
            if not spec.recognised or channel.kind != spec.kind:
                self._tell(
                    "kind",
                    f"is not recognised, so it is analysed as a bare {channel.kind}, with no "
                    "filtering or cleaning. To change that, set kind (--kind).",
                    spec.name,
                )
                break
        end, first = max(claim.end for claim in self.claims), self._channels[0]
        if rate:
            self._timeline = LiveGrid(rate, self._clock, self.account, end, self._in_messages)
        else:
            seconds = seconds_per(first.unit) if first.kind == "rr" else None
            self._audit = IntervalAudit(seconds, self._tell) if seconds else None
            self._timeline = LiveBeatTimer(first.kind, seconds, self._clock, self.account, end)
        blocks, self._unsettled, self._unsettled_samples = self._unsettled, [], 0
        for block in blocks:
            self.add(block)
        return self._timeline

    def _interval_unit(self) -> str | None:
        if seconds_per(self.specs[0].unit):
            return self.specs[0].unit
        values = self._unsettled[-1].samples
        values = values[np.isfinite(values) & (values > 0)]
        if not len(values):
            return None
        typical = float(np.sort(values)[len(values) // 2])
        unit = likely_interval_unit(typical) or ("ms" if typical > _LONGEST_IN_SECONDS else "s")
        self._tell(
            unit,
            f"gives no unit of time; from its values, {unit} is assumed. If that is wrong (some "
            f"belts count in 1/1024 s), set unit to {INTERVAL_UNITS}.",
        )
        return unit

    def _measure(self) -> RateEstimate | None:
        return estimate_rate(np.concatenate([block.each_stamp() for block in self._unsettled]))

    def _span(self, through: int = -1) -> float:
        last = self._unsettled[through]
        end = last.stamp if last.stamps is None else float(last.stamps[-1])
        return end - self._unsettled[0].stamp

    def _checked_rate(self, nominal: float, final: bool) -> float | None:
        """The nominal rate, unless a stamp on every sample plainly keeps another."""
        first, last = self._unsettled[0], self._unsettled[-1]
        if first.stamps is None or first.exact or not self._may_change_rate:
            return nominal
        if not final and self._span() < LOOKAHEAD and last.arrived - first.arrived < LOOKAHEAD:
            return None
        measured = self._measure() if self._unsettled_samples >= _FEWEST_TO_CHECK else None
        if not measured or not measured.regular or measured.nominal > _REPLAY_SPEED * nominal:
            return nominal
        if abs(measured.nominal / nominal - 1) < max(
            RATE_TOLERANCE, _FALSE_RATE_MARGIN * measured.doubt
        ):
            return nominal
        self._tell_false_rate(nominal, measured.nominal)
        return measured.nominal

    def _begin_if_measured(self, final: bool) -> None:
        spec, stamped, span = self.specs[0], self._unsettled[0].stamped, self._span()
        before = self._span(-2) if len(self._unsettled) > 1 else 0.0
        long_enough = span >= _MEASURE_BURSTY or (final and stamped)
        if not (long_enough or (stamped and before < _MEASURE_REGULAR <= span)):
            return
        measured = self._measure()
        if measured is None or measured.nominal > HIGHEST_RATE:
            if final and spec.kind not in WAVEFORMS:
                self._begin(None, None)
            elif span >= _MEASURE_BURSTY:
                self._tell_rate_unknown()
                self._drop_unsettled()
            return
        if not (measured.regular or long_enough):
            return
        if not measured.regular and span < _MEASURE_REGULAR:  # One burst tells nothing.
            if spec.kind not in WAVEFORMS:
                self._begin(None, None)
        elif measured.nominal < SLOWEST_WAVEFORM:
            self._begin("series", None)
        else:
            basis = "its stamps" if stamped else "when its messages arrive"
            self._tell(
                "rate",
                f"gives no sample rate; {measured.nominal:g} Hz is measured from {basis}. If that "
                "is wrong, set rate.",
            )
            self.account.true_rate = measured.nominal
            self._begin(None if spec.kind in WAVEFORMS else "signal", measured.nominal)

    def _drop_unsettled(self) -> None:
        self.account.held -= self._unsettled_samples
        self.account.dropped += self._unsettled_samples
        self._unsettled, self._unsettled_samples = [], 0

    def _waveforms(self, grid: LiveGrid, now: float, final: bool) -> Iterator[Chunk]:
        waiting = self._waiting
        blocks: list[StampedBlock] = []
        start, lost, inside_message = 0.0, 0, False
        while waiting:
            block = waiting.popleft()
            may_wait = not (final or inside_message) and now - block.arrived < LOOKAHEAD
            if may_wait and grid.needs_later_blocks(block, waiting):
                waiting.appendleft(block)
                break
            inside_message = self._in_messages and block.message is None
            if grid.truer_rate and self._may_change_rate:
                yield from self._fan_out(blocks, start, lost)
                blocks = []
                self._tell_false_rate(grid.rate, grid.truer_rate)
                self._channels = [replace(c, rate=grid.truer_rate) for c in self._channels]
                grid.change_rate(grid.truer_rate)
            expected = grid.end
            t, missing = grid.place(block, waiting)
            if missing or t != expected or not blocks:
                yield from self._fan_out(blocks, start, lost)
                blocks, start, lost = [], t, missing
            blocks.append(block)
        yield from self._fan_out(blocks, start, lost)

    def _fan_out(self, blocks: list[StampedBlock], t: float, missing: int) -> Iterator[Chunk]:
        if not blocks:
            return
        rows = np.concatenate([block.samples.T for block in blocks], axis=1)
        rows = np.ascontiguousarray(rows)
        self.invalid += rows.shape[1] - np.isfinite(rows).sum(axis=1)
        self._count(rows.shape[1], missing)
        self.placed += [block.message for block in blocks if block.message is not None]
        for channel, row in zip(self._channels, rows, strict=True):
            yield Chunk(channel, row, t, None, missing)

    def _series(self, series: LiveBeatTimer) -> list[Chunk]:
        times: list[float] = []
        values: list[float] = []
        gaps = {0: 0}
        while self._waiting:
            block = self._waiting.popleft()
            surplus = len(block.samples) + len(values)
            for mended in self._audit.mend(block) if self._audit else (block,):
                own, told, before = mended.samples.ravel().tolist(), mended.missing, len(times)
                series.place(mended, own, times, gaps)
                values += own
                if self._audit and not told and gaps.get(before):
                    self._audit.restart()  # The stamps have shown this gap already.
            if surplus := surplus - len(values):  # Under 0 where a repeat proves to be a beat.
                self.account.held -= surplus
                self.account.dropped += surplus
            if block.message is not None:
                self.placed.append(block.message)
        if not values:
            return []
        if not math.isfinite(sum(values)):
            self.invalid += len(values) - sum(map(math.isfinite, values))
        whole = Chunk(self._channels[0], np.array(values), times[0], np.array(times), gaps[0])
        self._count(len(times), gaps[0])
        if len(gaps) == 1:
            return [whole]
        edges = pairwise([*gaps, len(times)])
        chunks = [replace(whole.part(start, stop), missing=gaps[start]) for start, stop in edges]
        for chunk in chunks[1:]:
            self._count(0, chunk.missing)
        return chunks

    def _count(self, accepted: int, missing: int) -> None:
        self.account.held -= accepted
        self.account.accepted += accepted
        self.account.missing += missing
        self.account.gaps += missing > 0

    def _tell(self, about: str, text: str, name: str = "") -> None:
        name = name or self.specs[0].name
        self._roster.tell((self._source, name, about), f"{self._subject} {name} {text}")

    def _tell_false_rate(self, declared: float, rate: float) -> None:
        self._may_change_rate = False
        self.account.true_rate = rate
        self._tell(
            "false rate",
            f"was taken to be at {declared:g} Hz, but its stamps keep {rate:g} Hz, which is used "
            "from now on. To overrule that, set rate.",
        )

    def _tell_rate_unknown(self) -> None:
        self._tell("no rate", "gives no sample rate, and none can be measured yet. Set rate.")

    def follow_clock(self, seconds: float) -> None:
        """The sender's clock has been found to have drifted this far from ours."""
        if self._timeline and self._timeline.offset is not None:
            self._timeline.offset += seconds
