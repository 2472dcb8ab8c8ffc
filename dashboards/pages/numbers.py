"""A channel's numbers in words: each value, or the reason why there is none."""

from dataclasses import dataclass

from dashboards.text import wording
from streamer.core.records import LINEAR_R2, Alert, Json
from streamer.core.wording import duration
from streamer.measures import Measure
from streamer.measures.delta_notes import delta_note
from streamer.session.reader import Session, StoredChannel
from streamer.session.views import history
from streamer.session.views.moments import reading_at
from streamer.session.views.overview import Overview, SubjectOverview

_ALERTS_SEARCHED = 100
_LONGEST_HOLD = 120.0
"""Seconds of signal after which a reading is too old to be shown as current."""


@dataclass(frozen=True, slots=True)
class Readout:
    measure: Measure
    value: float | None
    baseline: float | None
    limit: float | None
    """The threshold, of a measure that is judged against a fixed one and not against a baseline."""
    pinned: bool
    r2: float | None
    """Of a δ's fit."""
    quality: str
    note: str
    """The quality in words, with the time still needed while the window fills."""

    @property
    def text(self) -> str:
        return wording.digits_of(self.measure, self.value)

    @property
    def trend_only(self) -> bool:
        """Whether it is a δ whose fit is no line, so that only its changes mean anything."""
        return self.value is not None and self.r2 is not None and self.r2 < LINEAR_R2

    @property
    def change(self) -> str | None:
        return wording.change(self.value, self.baseline)


@dataclass(frozen=True, slots=True)
class Numbers:
    stored: StoredChannel
    measures: dict[str, Measure]
    """By name, in this channel's unit."""
    reading: Json
    """Empty where there is none."""
    stale: bool
    current: bool
    """Whether a window that is filling will go on to fill."""

    def __getitem__(self, name: str) -> Readout:
        measure, value = self.measures[name], self.reading.get(name)
        slow = measure.trust == "delta_quality"
        needed = self.stored.delta_in if slow else self.stored.index_in
        quality: str = self.reading.get("delta_quality" if slow else "quality", "")
        if measure.trust == "own" and quality == "warming":
            quality, needed = "warming" if value is None else "ok", None
        if value is not None and measure.provisional_below:
            # It rests on many hours of beats, whatever has happened to the latest few.
            early = self.reading.get(f"{name}_beats", 0) < measure.provisional_below
            quality, needed = "warming" if early else "ok", None
        if not quality and (needed == 0 or not self.current):
            quality, note = "none", "No reading"
        elif quality in ("", "warming"):
            quality, note = "warming", "Window filling" if self.current else "Window not yet full"
            note = note if value is None else "Provisional"
            if self.current and needed:
                note += f": {duration(needed)} to go"
        else:
            note = wording.QUALITIES.get(quality, quality)
        baseline, pinned, r2, low, high = (
            self.reading.get(f"{name}_{x}") for x in ("baseline", "pinned", "r2", "low", "high")
        )
        limit = high if low is None else low
        if measure.share:  # A share of a share would only confuse.
            baseline = None
        return Readout(measure, value, baseline, limit, bool(pinned), r2, quality, note)

    @property
    def delta(self) -> Readout:
        """The δ to lead with: that of a day of heartbeats, once there is one."""
        return self["delta" if self.reading.get("delta_long") is None else "delta_long"]

    @property
    def delta_note(self) -> str | None:
        """Why there is no δ, or what it can be taken for."""
        kind = self.stored.channel.kind
        return delta_note(self.reading or {"delta": None, "delta_quality": "warming", "kind": kind})

    @property
    def watched(self) -> Readout:
        """The first measure that has a baseline. Only those that a rule watches have one."""
        watched = (m for m in self.measures if self.reading.get(f"{m}_baseline") is not None)
        return self[next(watched, "ci")]


def alerts_at(
    session: Session, subject: SubjectOverview, channel: str, t: float | None
) -> dict[str | None, Alert]:
    """The alerts that were open on a channel at the moment `t`, or else are now, by metric."""
    alerts = subject.alerts
    if t is not None:
        raised = history.episodes(session, subject.name, t + 0.01, _ALERTS_SEARCHED)
        alerts = [episode.first for episode in raised if episode.end > t]
    return {alert.metric: alert for alert in alerts if alert.channel == channel}


def is_stale(overview: Overview, subject: SubjectOverview, channel: str) -> bool:
    """Whether a channel's latest numbers are not those of the present."""
    return overview.state == "ended" or subject.discharged or channel in subject.quiet


def numbers(
    session: Session,
    overview: Overview,
    subject: SubjectOverview,
    stored: StoredChannel,
    t: float | None = None,
) -> Numbers:
    """At the moment `t`, or else the latest."""
    source = subject.channel(stored.channel.parent) or stored
    reading = reading_at(session, stored.id) if t is None else reading_at(session, stored.id, t)
    now = source.last_t or 0.0 if t is None else t
    if reading and now - reading["t"] > max(_LONGEST_HOLD, reading["span"]):
        reading = None
    stale = t is None and is_stale(overview, subject, stored.channel.name)
    current = t is None and not (overview.finished or subject.discharged)
    return Numbers(stored, overview.measures_on(stored.channel), reading or {}, stale, current)
