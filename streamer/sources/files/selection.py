"""Which of a file's signals are read, and as what kind, unit and rate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from algorithms.heart import LOWEST_RATE
from streamer.core.events import Channel, Chunk
from streamer.core.records import Marker
from streamer.core.units import INTERVAL_UNITS, likely_interval_unit, seconds_per
from streamer.measures.kinds import BARE, KINDS, WAVEFORMS, Kind
from streamer.sources.classification import named_kind
from streamer.sources.files.behaviour import pulse_cycle
from streamer.sources.files.options import is_rate
from streamer.sources.files.source import Source, printable
from streamer.sources.housekeeping import TRIGGER, left_out_line

MOST_SIGNALS = 2048
_SLOWEST_SIGNAL = 1.0
"""In Hz. The analysis windows of a slower waveform would hold only a few samples."""


@dataclass(frozen=True, slots=True)
class Signal:
    """A channel as the file describes it."""

    name: str
    unit: str = ""
    rate: float | None = None
    kind: Kind | None = None
    """The kind, if the format or the vendor's layout states it."""
    hints: tuple[str, ...] = ()
    """Its declared type or transducer, if it has one."""
    aliases: tuple[str, ...] = ()
    """Other names that --channel takes for it."""
    left_out: str = ""
    """Why it is left out unless it is asked for by name."""
    typical: float | None = None
    """The median of its first values."""
    head: NDArray[np.float64] | None = field(default=None, compare=False)
    """Its first values."""
    identified: bool = False
    """It has been through `identify`, so that `kind` is all that is known of its kind."""
    stride: int = 1
    """In a table, the rows for each of its samples. `rate` is that of the rows."""
    tick: float | None = None
    """If its values are the times of beats, the seconds in their unit."""
    zero_between_beats: bool = False
    """It is sampled evenly, and holds an interval at each beat."""
    flags_beats: bool = False
    """It is sampled evenly, and is 1 at each beat."""
    doubt: str = ""
    """Why it is refused, with the remedy, unless the user gives its kind."""

    @property
    def first_values(self) -> NDArray[np.float64]:
        return np.empty(0) if self.head is None else self.head

    def rate_hint(self, cycle: float | None = None) -> str:
        """The rate that its pulse suggests, as words to follow ``--rate HZ``."""
        cycle = cycle or pulse_cycle(self.first_values)
        return f" (about {cycle * 1.2:.0f} if the heart beats 72 times a minute)" if cycle else ""

    def named_kind(self) -> Kind | None:
        """Its kind if that is known, or until it is identified the one that its name gives."""
        return self.kind if self.kind or self.identified else named_kind(self.name, self.rate)


def typical_value(values: NDArray[np.float64]) -> float | None:
    finite = values[np.abs(values) < 1e300]
    return float(np.median(finite)) if len(finite) else None


def listed(names: Iterable[str], most: int = 24) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(name[:40] for name in names[:most]) + more


class Selection:
    """Chooses the signals to read, and settles the kind, unit and rate of each.

    Every format's reader makes one, on the thread that opens the file. `channels` holds the chosen
    signals, by their position among the file's.
    """

    def __init__(self, source: Source, signals: Sequence[Signal]) -> None:
        self._source, self._options, self._subject = source, source.options, source.subject
        if not signals:
            raise source.error("it holds no signals. Check that it is the right file.")
        if len(signals) > MOST_SIGNALS:
            raise source.error(f"it has over {MOST_SIGNALS} channels. Export fewer.")
        self._signals = _uniquely_named(signals)
        chosen = self._asked_for() if self._options.channels else self._by_default()
        kinds = {i: self._options.kind or self._kind(self._signals[i]) for i in chosen}
        self._intervals_only = all(kind == "rr" for kind in kinds.values())
        self._any_intervals = "rr" in kinds.values()
        self.channels = {i: self._channel(self._signals[i], kind) for i, kind in kinds.items()}
        self.time_scale = self._time_scale()
        """Seconds for each second of the file: 1, unless --rate overrules its rate."""
        self._note_unrecognised()
        for channel in self.channels.values():
            if KINDS[channel.kind].detector and channel.rate and channel.rate < LOWEST_RATE:
                source.note(
                    f"{channel.name} gives no beats: at {channel.rate:g} Hz they cannot be timed. "
                    f"That takes {LOWEST_RATE:g} Hz or more."
                )

    def chunk(self, index: int, samples: NDArray[np.float64], t: float, missing: int = 0) -> Chunk:
        """Evenly spaced samples, which --kind may have made a series."""
        channel, rate = self.channels[index], self._signals[index].rate
        if channel.rate:
            return Chunk(channel, samples, t * self.time_scale, None, missing)
        assert rate
        return Chunk(channel, samples, t, t + np.arange(len(samples)) / rate, missing)

    def marker(self, t: float, text: str, duration: float = 0.0) -> Marker:
        start, scale = max(0.0, t), self.time_scale
        duration = max(0.0, duration + t - start) if duration < float("inf") else 0.0
        return Marker(
            self._subject, start * scale, printable(text, 500), "file", round(duration * scale, 6)
        )

    def _asked_for(self) -> list[int]:
        chosen: list[int] = []
        signals = list(enumerate(self._signals))
        for name in self._options.channels:
            folded = printable(name).casefold()
            found = (
                [i for i, s in signals if s.name == name]
                or [i for i, s in signals if s.name.casefold() == folded]
                or [i for i, s in signals if folded in map(str.casefold, s.aliases)]
            )
            if not found:
                names = listed((s.name for s in self._signals), 70)
                raise self._source.error(f"it has no channel {name!r}. --channel takes: {names}.")
            chosen += found
        return list(dict.fromkeys(chosen))

    def _by_default(self) -> list[int]:
        reasons = {i: self._reason_to_leave(s) for i, s in enumerate(self._signals)}
        chosen = [i for i, reason in reasons.items() if not reason]
        chosen = chosen or [i for i, s in enumerate(self._signals) if not s.left_out]
        if self._options.kind and len(self._signals) == 1:  # The flag can mean no other.
            return [0]
        if not chosen:
            found = listed(f"{s.name} ({s.left_out})" for s in self._signals)
            raise self._source.error(f"it has no signal, only {found}. Name one with --channel.")
        if (kind := self._options.kind) and kind not in BARE and len(chosen) > 1:
            fitting = self._of_kind(chosen, kind)
            reasons |= {i: f"not known as {kind}" for i in chosen if i not in fitting}
            chosen = fitting
        wording = {TRIGGER: f"{TRIGGER}, read as markers"}
        left = [
            (self._signals[i].name, wording.get(r, r))
            for i, r in reasons.items()
            if i not in chosen
        ]
        if left:
            self._source.note(f"{left_out_line(left)} --channel NAME reads one.")
        return chosen

    @staticmethod
    def _reason_to_leave(signal: Signal) -> str:
        rate = signal.rate and signal.rate / signal.stride
        if not signal.left_out and rate and rate < _SLOWEST_SIGNAL:
            return f"a trend at {rate:g} Hz, too slow for a waveform"
        return signal.left_out

    def _of_kind(self, among: list[int], kind: Kind) -> list[int]:
        """The channels that --kind means, in a file of several."""
        if named := [i for i in among if self._signals[i].named_kind() == kind]:
            return named
        unknown = [i for i in among if self._signals[i].named_kind() in (None, *BARE)]
        if kind == "rr" and len(unknown) > 1:
            unknown = [i for i in unknown if likely_interval_unit(self._signals[i].typical or 0)]
        if len(unknown) == 1 or (unknown and kind in WAVEFORMS):
            return unknown
        names = listed(self._signals[i].name for i in among)
        raise self._source.error(f"which of {names} is {kind}? Name it with --channel.")

    def _kind(self, signal: Signal) -> Kind:
        kind = signal.named_kind()
        unlikely = signal.typical is not None and not likely_interval_unit(signal.typical)
        if kind == "rr" and unlikely and not (self._options.unit or seconds_per(signal.unit)):
            self._source.note(  # RR is also the respiratory rate.
                f"{signal.name} is typically {signal.typical:g}, which is no heartbeat in s or "
                "ms: read as a bare series. --kind rr with --unit overrules that."
            )
            return "series"
        if signal.doubt:
            raise self._source.error(signal.doubt)
        return kind or ("signal" if signal.rate or self._options.rate else "series")

    def _channel(self, signal: Signal, kind: Kind) -> Channel:
        rate = (self._options.rate or signal.rate) if kind in WAVEFORMS else None
        if kind in WAVEFORMS and rate is None:
            raise self._source.error(
                f"{signal.name} is a waveform ({kind}), but the file gives no steady sample rate. "
                f"Pass --rate HZ{signal.rate_hint()}, or --kind series for values without a rate."
            )
        if signal.rate is not None and not is_rate(signal.rate):
            raise self._source.error(
                f"{signal.name} has the impossible rate {signal.rate:g} Hz. Export the file again."
            )
        rate = rate and rate / signal.stride
        given = "" if signal.tick or signal.flags_beats else printable(self._options.unit or "")
        if kind == "rr":
            unit = self._interval_unit(signal, given)
        else:  # If the file also has intervals, a --unit of time applies only to those.
            unit = (
                given if given and not (self._any_intervals and seconds_per(given)) else signal.unit
            )
        return Channel(self._subject, signal.name, kind, unit, rate, source="file")

    def _interval_unit(self, signal: Signal, given: str) -> str:
        name, typical = signal.name, signal.typical
        if given and not seconds_per(given) and self._intervals_only:
            raise self._source.error(
                f"intervals cannot be in {given!r}. --unit takes {INTERVAL_UNITS}."
            )
        likely = None if typical is None else likely_interval_unit(typical)
        for unit in (given, signal.unit):
            if (seconds := seconds_per(unit)) is None:
                continue
            if typical is not None and likely and likely_interval_unit(typical * seconds) != "s":
                doubt = f"{name} is typically {typical:g}, which is no heartbeat in {unit}"
                if unit != given:
                    raise self._source.error(f"{doubt}. Pass --unit {likely} if that is meant.")
                self._source.note(f"{doubt}. Was --unit {likely} meant?")
            return unit
        if likely is None:
            values = "" if typical is None else f", and {typical:g} is no heartbeat in s or ms"
            raise self._source.error(
                f"{name} has no unit of time{values}. Pass --unit with {INTERVAL_UNITS}."
            )
        self._source.note(
            f"{name} has no unit: taken as {likely}, since it is typically {typical:g}. "
            f"--unit takes {INTERVAL_UNITS}."
        )
        return likely

    def _time_scale(self) -> float:
        given = self._options.rate
        counts_samples = any(signal.tick or signal.flags_beats for signal in self._signals)
        if given and not counts_samples and not any(c.rate for c in self.channels.values()):
            self._source.note("--rate is not used: a beat series has no sample rate.")
        rates = {self._signals[i].rate for i, channel in self.channels.items() if channel.rate}
        own = [rate for rate in rates if rate]
        if not given or not own or own == [given]:
            return 1.0
        if len(rates) > 1:
            raise self._source.error(
                "its channels have different rates, so --rate cannot stand for all. "
                "Leave it out, or choose with --channel."
            )
        self._source.note(f"The file gives {own[0]:g} Hz; --rate makes it {given:g} Hz.")
        return own[0] / given

    def _note_unrecognised(self) -> None:
        if self._options.kind:
            return
        for kind in sorted(BARE):
            if names := [
                channel.name
                for i, channel in self.channels.items()
                if channel.kind == kind and not self._signals[i].named_kind()
            ]:
                rate = ", and --rate makes it a waveform" if kind == "series" else ""
                self._source.note(
                    f"Not recognised, so read as a bare {kind} with no filtering or cleaning: "
                    f"{listed(names)}. --kind says what it is{rate}."
                )


def _uniquely_named(signals: Sequence[Signal]) -> list[Signal]:
    """Number repeated names: the second ECG becomes ``ECG#2``."""
    named: dict[str, Signal] = {}
    for position, signal in enumerate(signals, 1):
        name = first = printable(signal.name, 80) or f"ch{position}"
        copy = 1
        while name in named:
            copy += 1
            name = f"{first}#{copy}"
        unit = printable(signal.unit, 24)
        named[name] = replace(signal, name=name, unit=unit)
    return list(named.values())
