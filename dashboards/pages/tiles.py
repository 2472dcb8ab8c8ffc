"""A subject's tile on the ward page, as plain values that a fleet's shards can send too."""

import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dashboards.pages.banner import Row
from dashboards.pages.numbers import Numbers, is_stale, numbers
from dashboards.pages.panel import Snapshot
from dashboards.pages.tracks import seconds_drawn, vitals
from dashboards.pages.watching import watched_measures
from dashboards.plots.sweep import Sweep
from dashboards.text import wording
from dashboards.text.markup import svg_path
from streamer.core.wording import duration
from streamer.measures import Measure
from streamer.measures.kinds import KINDS
from streamer.session.reader import StoredChannel
from streamer.session.views.overview import Overview, SubjectOverview
from streamer.session.views.trends import trend

T = TypeVar("T")
_SPARK_SECONDS = 1800.0
_SPARK_POINTS = 150
_SPARK_SIZE = (300, 100)


class Wave(NamedTuple):
    """A live signal, with its vital sign."""

    channel: str
    colour: str | None
    path: str
    seconds: float
    vital: str
    unit: str
    stale: bool


class Number(NamedTuple):
    """The tile's large number, with its recent trend as the paths of an SVG drawing."""

    channel: str
    """A waveform's name, or the kind of a beat series."""
    metric: str
    heading: str
    text: str
    unit: str
    change: str
    line: str
    baseline: str
    seconds: float


@dataclass(frozen=True, slots=True)
class Tile:
    subject: str
    label: str
    standby: bool
    rows: list[Row]
    """Its open events, the gravest first."""
    number: Number | None = None
    """None for an empty bed."""
    waves: list[Wave] = field(default_factory=list)
    quality: str = ""
    note: str = ""
    """The quality in words."""
    absence: str = ""
    """Why its data is not of the present, if so."""
    stale: bool = False
    home: str = ""
    """What goes before the addresses of its pages, such as ``shard/north/``."""


class Tiles:
    """Makes the tiles of one page, and keeps what need not be read again for each drawing."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[float, Any]] = {}
        self._used: set[Hashable] = set()

    def of(
        self,
        snapshot: Snapshot,
        subjects: list[SubjectOverview],
        rows: list[Row],
        waves: int = 0,
        pixels: int = 300,
    ) -> list[Tile]:
        """`rows` are the banner's. Each tile gets up to `waves` signals, `pixels` wide."""
        self._kept, self._used = {key: self._kept[key] for key in self._used}, set()
        own: dict[str, list[Row]] = {subject.name: [] for subject in subjects}
        for row in rows:
            for name in own.keys() & row.concerns:
                own[name].append(row)
        return [self._tile(snapshot, each, own[each.name], waves, pixels) for each in subjects]

    def _keep(self, key: Hashable, seconds: float, make: Callable[[], T]) -> T:
        made, value = self._kept.get(key, (None, None))
        if made is None or time.monotonic() - made > seconds:
            self._kept[key] = time.monotonic(), (value := make())
        self._used.add(key)
        return value  # type: ignore[return-value]

    def _tile(
        self, snapshot: Snapshot, subject: SubjectOverview, rows: list[Row], waves: int, pixels: int
    ) -> Tile:
        if not subject.channels:
            return Tile(subject.name, subject.label, subject.standby, rows)
        overview = snapshot.overview
        gravest = next((a for a in subject.alerts if rows and a.id == rows[0].id), None)
        lead = subject.channel(gravest.channel if gravest else None) or subject.lead()
        now = numbers(snapshot.session, overview, subject, lead)
        watched = watched_measures(overview, subject, lead.channel)
        metric = next(
            m.name for m in watched if m.baseline or (gravest and gravest.metric == m.name)
        )
        readout = now[metric]
        signals = _signals(subject, lead, alerting=bool(rows))[:waves]
        # A strap has no index in its first minutes. Its rate is shown, unless its wave has that.
        early = lead.index_in and now.reading.get("heart_rate") and not (rows or signals)
        firsts = {each.channel.kind: each for each in reversed(signals)}.values()
        return Tile(
            subject.name,
            subject.label,
            subject.standby,
            rows,
            self._number(snapshot, subject, now, "heart_rate" if early else metric),
            [self._wave(snapshot, subject, c, pixels, c in firsts) for c in signals],
            readout.quality,
            readout.note,
            _absence(overview, subject),
            now.stale or subject.standby,
        )

    def _number(
        self, snapshot: Snapshot, subject: SubjectOverview, now: Numbers, metric: str
    ) -> Number:
        readout, stored = now[metric], now.stored
        measure = readout.measure
        # A long trend gains a point only every few seconds.
        every = max(2.0, min(_SPARK_SECONDS, subject.last_t - subject.first_t) / _SPARK_POINTS)
        return Number(
            stored.channel.name if stored.channel.rate else KINDS[stored.channel.kind].title,
            metric,
            measure.heading + (", trend only" if readout.trend_only else ""),
            readout.text,
            "" if readout.value is None else wording.unit_of(measure),
            readout.change or "",
            *self._keep(
                (stored.id, metric), every, lambda: _spark(snapshot, subject, stored.id, measure)
            ),
        )

    def _wave(
        self,
        snapshot: Snapshot,
        subject: SubjectOverview,
        stored: StoredChannel,
        pixels: int,
        with_vital: bool,
    ) -> Wave:
        channel, seconds = stored.channel, seconds_drawn(stored, pixels < 400)
        sweep = self._keep((stored.id, channel, seconds), math.inf, lambda: Sweep(channel, seconds))
        path = sweep.advance(snapshot.session, stored, pixels)
        signs = self._keep(
            stored.id, 1, lambda: vitals(snapshot, subject, stored, sweep.track, None)
        )
        vital, unit = next((sign[:2] for sign in signs if sign[2] and with_vital), ("", ""))
        stale = is_stale(snapshot.overview, subject, channel.name)
        return Wave(channel.name, KINDS[channel.kind].colour, path, seconds, vital, unit, stale)


def _signals(
    subject: SubjectOverview, lead: StoredChannel, *, alerting: bool
) -> list[StoredChannel]:
    """The raw channels: the source of an alert, then one of each kind with the ECG first."""
    source = subject.channel(lead.channel.parent) or lead
    raw = [each for each in subject.channels if each.channel.parent is None]
    raw.sort(
        key=lambda c: (not (alerting and c is source), c.channel.kind != "ecg", c is not source)
    )
    firsts = {each.channel.kind: each for each in reversed(raw)}
    return sorted(raw, key=lambda each: each is not firsts[each.channel.kind])


def _absence(overview: Overview, subject: SubjectOverview) -> str:
    if subject.released:
        return "Has left"
    if not subject.ages:
        return f"Last data at {overview.timeline.dated(subject.last_t)}"
    if len(subject.quiet) == len(subject.ages):
        return f"No data for {duration(min(subject.ages.values()))}"
    return ""


def _spark(
    snapshot: Snapshot, subject: SubjectOverview, channel: int, measure: Measure
) -> tuple[str, str, float]:
    end = subject.last_t
    seconds = min(_SPARK_SECONDS, 60.0 * max(1, math.ceil((end - subject.first_t) / 60)))
    line = trend(snapshot.session, channel, measure, end - seconds, end, points=_SPARK_POINTS)
    bottom, top = line.extent(measure)
    width, height = _SPARK_SIZE
    x = width * (1 - (end - line.t) / seconds)
    value, baseline = (
        svg_path(x, height * (top - y) / (top - bottom))
        for y in (np.fmax(line.value, line.provisional), line.baseline)
    )
    return value, baseline, seconds
