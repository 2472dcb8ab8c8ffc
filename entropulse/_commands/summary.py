"""What ``analyze`` prints: a file's channels at the start, and a summary of readings at the end."""

from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median, quantiles

from entropulse._commands.columns import fitted, wrapped
from entropulse._commands.terminal import clock_time
from streamer.core.events import Channel
from streamer.core.records import LINEAR_R2, Alert, Reading, Record, Synchrony
from streamer.measures.delta_long import SETTLED_BEATS
from streamer.measures.delta_notes import DeltaCounts
from streamer.runs.study.measuring import Measurement
from streamer.session.update import Key

_JUDGED_BY = {
    "quality": ("ci", "sampen", "delta_fast"),
    "delta_quality": ("delta", "delta_r2"),
}
_MOST_ALERTS = 20
_NONE = "-"


def describe(channels: Sequence[Channel]) -> str:
    """What each channel was taken for, by subject."""
    blocks = []
    for subject in dict.fromkeys(channel.subject for channel in channels):
        rows = [
            (c.name, c.kind, c.unit or _NONE, f"{c.rate:g} Hz" if c.rate else "each beat")
            for c in channels
            if c.subject == subject
        ]
        blocks += [
            wrapped(f"Subject: {subject}"),
            fitted(("channel", "kind", "unit", "rate"), rows),
        ]
    return "\n".join(blocks)


def _number(value: float | None, digits: int) -> str:
    return _NONE if value is None else f"{value:.{digits}f}"


def _with_range(value: float | None, low: float | None, high: float | None, digits: int) -> str:
    if value is None or low is None or high is None:
        return _number(value, digits)
    return f"{value:.{digits}f} ({low:.{digits}f}{' to ' if low < 0 else '-'}{high:.{digits}f})"


def _spread(values: Sequence[float], digits: int) -> str:
    if len(values) < 2:
        return _number(values[0] if values else None, digits)
    low, middle, high = quantiles(values, method="inclusive")
    return _with_range(middle, low, high, digits)


def _trend_only(delta: float) -> str:
    return f"{delta:.3f}, trend only"


@dataclass(slots=True)
class _Tally:
    """One channel's readings. `values` has those of the trusted ones."""

    kind: str
    values: dict[str, "array[float]"] = field(
        default_factory=lambda: {
            name: array("d") for names in _JUDGED_BY.values() for name in names
        }
    )
    qualities: Counter[str] = field(default_factory=Counter)
    deltas: DeltaCounts = field(default_factory=DeltaCounts)
    last_index: float | None = None
    last_long: Reading | None = None
    """The latest reading that has a `delta_long`."""

    def add(self, reading: Reading) -> None:
        self.qualities[reading.quality] += 1
        is_linear = (reading.delta_r2 or 0) >= LINEAR_R2
        self.deltas.add(reading.delta_quality, reading.delta is not None, is_linear)
        self.last_index = self.last_index if reading.ci is None else reading.ci
        if reading.companions.get("delta_long") is not None:
            self.last_long = reading
        for quality, names in _JUDGED_BY.items():
            for name in names if getattr(reading, quality) == "ok" else ():
                if (value := getattr(reading, name)) is not None:
                    self.values[name].append(value)

    def median(self, name: str) -> float | None:
        return median(self.values[name]) if self.values[name] else None

    def medians(self) -> list[str]:
        delta, r2 = self.median("delta"), self.median("delta_r2")
        is_trend = self.deltas.mostly_trend_only
        return [
            _spread(self.values["ci"], 2),
            _spread(self.values["sampen"], 2),
            _trend_only(delta or 0) if is_trend else _spread(self.values["delta"], 3),
            _number(r2, 2),
        ]

    def counts(self) -> list[str]:
        total = self.qualities.total()
        return [
            _number(self.median("delta_fast"), 3),
            _number(self.last_index, 6),
            str(total),
            ", ".join(f"{word} {n / total:.0%}" for word, n in self.qualities.most_common()),
        ]

    def remarks(self) -> Iterator[str]:
        """Why a median is missing, or must be read with care."""
        if not self.values["ci"] and self.last_index is not None:
            yield "The index is only provisional: its window never filled."
        if self.last_long:
            value, beats = (self.last_long.value(f"delta_long{end}") or 0 for end in ("", "_beats"))
            early = "provisional " * (beats < SETTLED_BEATS)
            yield f"Its {early}long-term δ is {value:.3f}, from the last {beats:,.0f} normal beats."
        if note := self.deltas.note(self.kind):
            yield note


def _whole_cells(result: Measurement) -> list[str]:
    numbers = result.numbers
    ci, delta = (
        [numbers.get(name + end) for end in ("", "_low", "_high")] for name in ("ci", "delta")
    )
    is_trend = numbers.get("delta_linear") is False
    return [
        result.channel.name,
        str(result.n),
        f"{result.rejected or 0:.0%}",
        _with_range(ci[0], ci[1], ci[2], 2),
        _number(numbers.get("sampen"), 2),
        _trend_only(numbers["delta"]) if is_trend else _with_range(delta[0], delta[1], delta[2], 3),
    ]


def _grouped(remarks: Iterable[tuple[str, str]]) -> Iterator[str]:
    """Each remark once, after the names of the channels that it is about."""
    names: dict[str, list[str]] = {}
    for name, remark in remarks:
        names.setdefault(remark, []).append(name)
    return (wrapped(f"{', '.join(about)}: {remark}") for remark, about in names.items())


class Summary:
    """Collects records as they come, for the tables that end ``analyze``. One thread uses it."""

    def __init__(self) -> None:
        self._tallies: dict[Key, _Tally] = {}
        self._alerts: list[Alert] = []
        self._synchronized: dict[str, list[bool]] = {}

    @property
    def channels(self) -> set[Key]:
        """The subject and name of each channel that gave an index, or a fault in its place."""
        return {
            key
            for key, tally in self._tallies.items()
            if tally.last_index is not None or tally.qualities.keys() - {"warming"}
        }

    @property
    def complete(self) -> set[Key]:
        """Those that gave both a trusted index and a trusted δ."""
        return {key for key, t in self._tallies.items() if t.values["ci"] and t.values["delta"]}

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            if isinstance(record, Reading):
                key = (record.subject, record.channel)
                if key not in self._tallies:
                    self._tallies[key] = _Tally(record.kind)
                self._tallies[key].add(record)
            elif isinstance(record, Alert) and record.step == 1:
                self._alerts.append(record)
            elif isinstance(record, Synchrony):
                value, chance = record.synchrony, record.synchrony_chance
                if value is not None and chance is not None:
                    self._synchronized.setdefault(record.subject, []).append(value > chance)

    def text(self, whole: Sequence[Measurement]) -> str:
        """`whole` has the whole-recording numbers of the channels that were short."""
        subjects = sorted({s for s, _ in self.channels} | {m.channel.subject for m in whole})
        lines: list[str] = []
        for subject in subjects:
            lines += [wrapped(f"Subject: {subject}"), ""] if len(subjects) > 1 else []
            lines += self._of_windows(subject)
            if own := [result for result in whole if result.channel.subject == subject]:
                header = ("channel", "n", "rejected", "index", "SampEn", "δ")
                lines += [
                    "The whole recording, measured once (95 % intervals):",
                    fitted(header, map(_whole_cells, own)),
                    *_grouped((m.channel.name, reason) for m in own for reason in m.reasons),
                    "",
                ]
        return "\n".join([*lines, *self._of_synchrony(), *self._of_alerts()])

    def _of_windows(self, subject: str) -> list[str]:
        own = {name: self._tallies[s, name] for s, name in sorted(self.channels) if s == subject}
        if not own:
            return []
        medians = [(name, *tally.medians()) for name, tally in own.items()]
        counts = [(name, *tally.counts()) for name, tally in own.items()]
        return [
            "Medians (quartiles) of the trusted readings:",
            fitted(("channel", "index", "SampEn", "δ", "R²"), medians),
            "",
            fitted(("channel", "cycle δ", "last index", "readings", "quality"), counts),
            *_grouped((name, remark) for name, tally in own.items() for remark in tally.remarks()),
            "",
        ]

    def _of_synchrony(self) -> Iterator[str]:
        for subject, above in self._synchronized.items():
            share = sum(above) / len(above)
            yield wrapped(f"Synchrony of {subject}: above chance {share:.0%} of the time.")

    def _of_alerts(self) -> Iterator[str]:
        classes = Counter(alert.class_ for alert in self._alerts)
        yield f"Alerts: {classes['physiological']} physiological, {classes['technical']} technical."
        ordered = sorted(self._alerts, key=lambda a: (a.class_ != "physiological", a.t))
        for alert in ordered[:_MOST_ALERTS]:
            yield wrapped(f"{clock_time(alert.t)}  {alert.class_}  {alert.message}", "  ")
        if len(ordered) > _MOST_ALERTS:
            yield f"  and {len(ordered) - _MOST_ALERTS} more; --jsonl prints them all."
