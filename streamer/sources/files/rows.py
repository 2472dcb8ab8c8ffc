"""Rows of simultaneous values, from a table, an array or a stream, turned into chunks."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from streamer.core.events import Chunk
from streamer.core.units import likely_interval_unit, seconds_per
from streamer.measures.kinds import SLOWEST_WAVEFORM
from streamer.sources.files.marked_beats import MarkedBeats
from streamer.sources.files.recording import Piece
from streamer.sources.files.selection import Selection, Signal
from streamer.sources.files.source import Source
from streamer.sources.housekeeping import TRIGGER
from streamer.sources.triggers import TriggerDecoder
from streamer.timing.arrays import Flags, Floats
from streamer.timing.file_beats import FileBeatTimer
from streamer.timing.file_grid import FileGrid
from streamer.timing.rate import RateEstimate, estimate_rate
from streamer.timing.stamps import StampMender, only_rises

_OTHER_CLOCK = 0.05
"""The user is told if the stamps' rate differs from the stated rate by more than this share."""
_LONGEST_RECORDING = 1e7
"""In seconds. Beat times above it are a calendar's, and do not count from the start."""
FASTEST_BEATS = 3.5
"""In beats a second. Rows that keep up a faster pace are not one for each beat."""


@dataclass(frozen=True, slots=True)
class Rows:
    count: int
    values: dict[int, Floats]
    """By the position of their signal."""
    stamps: Floats | None = None
    """In seconds from any zero; NaN for a row without one."""
    marks: list[tuple[int, str]] = field(default_factory=list)
    """A row, and the text of its marker."""

    def part(self, start: int, stop: int) -> "Rows":
        return Rows(
            stop - start,
            {i: values[start:stop] for i, values in self.values.items()},
            None if self.stamps is None else self.stamps[start:stop],
            [(row - start, text) for row, text in self.marks if start <= row < stop],
        )

    def only(self, keep: Flags) -> "Rows":
        """The rows to `keep`. A dropped row's marker moves to the next row that is kept."""
        count = int(keep.sum())
        return Rows(
            count,
            {i: values[keep] for i, values in self.values.items()},
            None if self.stamps is None else self.stamps[keep],
            [(min(int(keep[:row].sum()), count - 1), text) for row, text in self.marks if count],
        )

    def followed_by(self, later: "Rows") -> "Rows":
        stamps = None if later.stamps is None else np.r_[self.stamps, later.stamps]
        return Rows(
            self.count + later.count,
            {i: np.r_[self.values[i], values] for i, values in later.values.items()},
            stamps,
            self.marks + [(row + self.count, text) for row, text in later.marks],
        )


def _beat_times_as_intervals(blocks: Iterable[Rows], tick: float) -> Iterator[Rows]:
    """Rows of beat times, each counting `tick` seconds, as stamped intervals in seconds."""
    last = np.empty(0)
    for rows in blocks:
        rows = rows.only(np.abs(rows.values[0]) < 1e12 / tick)
        times = np.r_[last, rows.values[0] * tick]
        rows, last = rows.part(1 - len(last), rows.count), times[-1:]
        if rows.count > 0:
            yield Rows(rows.count, {0: np.diff(times).round(6)}, times[1:], rows.marks)


class RowTimer:
    """Gives each row a time, finds gaps, and turns blocks of rows into chunks and markers.

    The thread that reads the recording runs it. `signals` describes the rows' columns, by their
    position among the file's signals.
    """

    def __init__(
        self,
        source: Source,
        selection: Selection,
        signals: dict[int, Signal],
        head: Rows,
        wrap: float | None = None,
        zero: float | None = None,
    ) -> None:
        """`wrap` is when the clock starts again, and `zero` the stamp of t = 0 if that is fixed."""
        self._source, self._selection = source, selection
        self._channels = {i: c for i, c in selection.channels.items() if i in signals}
        self._triggers = {
            i: TriggerDecoder(signal.name, head.values[i])
            for i, signal in signals.items()
            if signal.left_out == TRIGGER
        }
        self._marked = {
            i: MarkedBeats(channel, signals[i].flags_beats)
            for i, channel in self._channels.items()
            if channel.kind == "rr" and (signals[i].zero_between_beats or signals[i].flags_beats)
        }
        self._begun: set[int] = set()
        self._tick = signals[0].tick if 0 in signals else None
        if self._tick:
            head = next(_beat_times_as_intervals([head], self._tick))
            assert head.stamps is not None
            zero = 0.0 if 0 <= head.stamps[0] < _LONGEST_RECORDING else None
        self._strides = {i: signals[i].stride for i, c in self._channels.items() if c.rate}
        self._offsets: dict[int, int] = {}
        """For each slower column, the rows until its next sample."""
        self._unreported: dict[int, int] = {}
        """For each slower column, the samples lost before its next one."""
        rate = next((signal.rate for signal in signals.values() if signal.rate), None)
        rate = next((c.rate * self._strides[i] for i, c in self._channels.items() if c.rate), rate)
        pace = None if head.stamps is None else estimate_rate(head.stamps)
        self._stamped = head.stamps is not None and bool(np.isfinite(head.stamps).any())
        if rate and pace and not pace.agrees_with(rate, _OTHER_CLOCK):
            use = "they only show the gaps" if pace.steady else "they are not used"
            source.note(f"The time stamps give {pace.nominal:g} Hz, not {rate:g} Hz: {use}.")
            pace, self._stamped = (pace, True) if pace.steady else (None, False)
        timed = rate or (self._marked and self._stamped)
        self._intervals = None if timed else self._interval_column(signals)
        self._mender = StampMender(pace, wrap)
        stamps = StampMender(pace, wrap).push(head.stamps)[0] if head.stamps is not None else None
        stamps = stamps if self._stamped else None
        self.zero = self._zero(stamps, head, pace, rate) if zero is None else zero
        """The stamp of t = 0."""
        start = 0.0 if stamps is None else max(0.0, float(stamps[0]) - self.zero)
        self._grid = FileGrid(rate, pace, start) if rate else None
        self._beats = FileBeatTimer(stamps, self._seconds(head))
        # Among rows that come too fast to be beats, an empty cell is only "no beat here".
        fast = bool(rate) or (pace is not None and pace.rate >= SLOWEST_WAVEFORM)
        self._sparse = {
            i
            for i, channel in self._channels.items()
            if fast and not channel.rate and np.isnan(head.values[i]).mean() > 0.5
        }
        self._resets = 0
        if not (rate or self._stamped or self._intervals):
            source.note("The file gives no times: its values are taken to be one second apart.")
        self._check_beats(head, rate or (pace and pace.rate))

    def _check_beats(self, head: Rows, rows_a_second: float | None) -> None:
        for i, channel in self._channels.items():
            values = head.values[i]
            if i in self._sparse or i in self._marked:
                continue
            if channel.kind == "rr" and only_rises(values) and values[-1] / 10 > values[0]:
                raise self._source.error(
                    f"{channel.name} only ever rises, so it holds the times of beats, not their "
                    "intervals. Save the differences, or name another column with --channel."
                )
            too_fast = rows_a_second and rows_a_second >= FASTEST_BEATS
            if channel.kind in ("rr", "sbp", "dbp") and too_fast:
                self._source.note(
                    f"{channel.name} has {rows_a_second:.3g} values a second. Each is read as a "
                    "beat: if they are resampled or repeated, the readings are not comparable."
                )

    @property
    def needs(self) -> set[int]:
        """The signals whose values the rows must hold."""
        return {*self._channels, *self._triggers, *(self._intervals or ())[:1]}

    def _interval_column(self, signals: dict[int, Signal]) -> tuple[int, float] | None:
        """The position of the column of intervals, and the seconds in its unit.

        That column times the rows even if it is not among the chosen channels.
        """
        units = {i: c.unit for i, c in self._channels.items() if c.kind == "rr"}
        for i, signal in signals.items():
            likely = likely_interval_unit(signal.typical or 0)
            if likely and signal.named_kind() == "rr":
                units.setdefault(i, signal.unit if seconds_per(signal.unit) else likely)
        return next(((i, seconds_per(unit) or 1.0) for i, unit in units.items()), None)

    def _seconds(self, rows: Rows) -> Floats | None:
        return self._intervals and rows.values[self._intervals[0]] * self._intervals[1]

    def _zero(
        self, stamps: Floats | None, head: Rows, pace: RateEstimate | None, rate: float | None
    ) -> float:
        """The stamp of t = 0: that of the first sample, or of the first interval's start."""
        if stamps is None:
            known = np.empty(0) if head.stamps is None else head.stamps[np.isfinite(head.stamps)]
            return float(known[0]) if len(known) else 0.0
        first, intervals = float(stamps[0]), self._seconds(head)
        if not rate and pace and 0 <= first <= 2 * pace.step:
            return 0.0
        return first - (
            float(intervals[0]) if intervals is not None and 0 < intervals[0] < 60 else 0
        )

    def blocks(self, blocks: Iterable[Rows]) -> Iterator[Piece]:
        """The events of all rows, including the head. They do not depend on the blocks' sizes."""
        held, resets = None, np.empty(0, np.bool_)
        lookahead = self._grid.lookahead if self._grid else 0
        for rows in _beat_times_as_intervals(blocks, self._tick) if self._tick else blocks:
            if not rows.count:
                continue
            stamps, set_back = None, np.zeros(rows.count, np.bool_)
            if self._stamped and rows.stamps is not None:
                stamps, set_back = self._mender.push(rows.stamps)
                stamps = stamps - self.zero
            self._count_resets(int(set_back.sum()))
            rows, resets = replace(rows, stamps=stamps), np.r_[resets, set_back]
            held = held.followed_by(rows) if held and held.count else rows
            if (ready := held.count - lookahead) > 0:
                yield self._timed(held, ready, resets)
                held, resets = held.part(ready, held.count), resets[ready:]
        if held and held.count:
            yield self._timed(held, held.count, resets)

    def _count_resets(self, count: int) -> None:
        self._resets += count
        if count:
            self._source.note(
                f"The time stamps step back {self._resets:,} time(s). Each is taken as a clock "
                "that was reset: time carries on, after a gap.",
                "resets",
            )

    def _timed(self, rows: Rows, count: int, resets: Flags) -> Piece:
        events: Piece = []
        if self._grid:
            times, lost = np.empty(count), np.zeros(count, np.int64)
            for start, stop, t, missing in self._grid.place(count, rows.stamps, resets):
                times[start:stop] = t + np.arange(stop - start) / self._grid.rate
                lost[start] = missing
                for i in self._strides:
                    events += self._waveform(i, rows.values[i][start:stop], t, missing)
        else:
            times, lost = self._beats.place(count, rows.stamps, self._seconds(rows))
            lost = np.maximum(lost, resets)
        for i, channel in self._channels.items():
            if i in self._marked:
                events += self._marked[i].chunks(rows.values[i][:count], times)
            elif not channel.rate:
                events += self._series(i, rows.values[i][:count], times, lost)
        marks = [(row, text) for row, text in rows.marks if row < count]
        for i, decoder in self._triggers.items():
            marks += decoder.push(rows.values[i][:count])
        return events + [self._selection.marker(float(times[row]), text) for row, text in marks]

    def _waveform(self, i: int, values: Floats, t: float, missing: int) -> Iterator[Chunk]:
        """The chunk of unbroken rows. A column that is slower has a sample on every n-th."""
        channel, stride = self._channels[i], self._strides[i]
        assert channel.rate
        if missing or i not in self._offsets:
            self._offsets[i] = int(np.isfinite(values[:stride]).argmax())
            self._unreported[i] = self._unreported.get(i, 0) + math.ceil(missing / stride)
        offset = self._offsets[i]
        self._offsets[i] = (offset - len(values)) % stride
        if offset < len(values):
            t += offset / (channel.rate * stride)
            samples = np.ascontiguousarray(values[offset::stride])
            yield Chunk(channel, samples, t, None, self._unreported.pop(i, 0))

    def _series(
        self, i: int, values: Floats, times: Floats, lost: NDArray[np.int64]
    ) -> Iterator[Chunk]:
        channel = self._channels[i]
        if i in self._sparse or channel.kind == "series":  # A bare series may come at any times.
            lost = np.zeros_like(lost)
        if i in self._sparse:
            present = np.isfinite(values)
            values, times = values[present], times[present]
        if i not in self._begun and channel.kind == "rr" and len(values) and values[0] == 0:
            values, times, lost = values[1:], times[1:], lost[1:]  # No beat came before the first.
        self._begun.add(i)
        if len(values):
            for start, stop in pairwise(sorted({0, *np.flatnonzero(lost).tolist(), len(values)})):
                t = float(times[start])
                yield Chunk(channel, values[start:stop], t, times[start:stop], int(lost[start]))
