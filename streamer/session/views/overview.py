"""The state of the whole session at one moment: who is there, who alerts, and what is stale."""

import math
import statistics
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

from streamer.core.events import Channel
from streamer.core.records import Alert, alert_from
from streamer.measures import BUILT_IN, Measure
from streamer.measures.kinds import KINDS
from streamer.session.reader import Session, StoredChannel, StoredRun
from streamer.session.shard_names import fleet_names
from streamer.session.views.earlier import first_times
from streamer.session.views.timeline import Timeline
from streamer.settings import Settings
from streamer.settings.stays import Stay
from streamer.settings.subjects import SubjectSettings

STALE_SECONDS = 3.5
"""Silence after which data counts as stale. With the page's own delay, a warning takes 5 s."""
_REUSE_SECONDS = 0.05
"""An overview younger than this is handed out again, not read afresh."""

_EARLIER_STAYS_SECONDS = 60.0
"""Only retention changes a stay that has ended, so those are read this rarely."""

State = Literal["starting", "live", "behind", "stopped", "ended", "recording"]

_PRIORITIES = ("high", "medium", "low")
_STATES = ("raised", "acknowledged", "silenced")


def gravity(alert: Alert) -> tuple[bool, int]:
    """Sorts the physiological first, then by priority. An answer does not change it."""
    return alert.class_ == "technical", _PRIORITIES.index(alert.priority)


def urgency(alert: Alert) -> tuple[bool, int, int]:
    """Sorts the gravest first, and among equals those that nobody has answered."""
    return *gravity(alert), _STATES.index(alert.state)


@dataclass(slots=True)
class SubjectOverview:
    """One stay's channels, open alerts and data ages, as stored at one moment."""

    stay: Stay
    settings: SubjectSettings
    channels: list[StoredChannel] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    """The open ones, the most urgent first."""
    ages: dict[str, float] = field(default_factory=dict)
    """Seconds since each channel's latest samples came."""
    quiet: set[str] = field(default_factory=set)
    """The channels whose data has stopped."""
    fleet_name: str | None = None
    """Its name in a fleet, where another shard has one of the same name."""
    began: float | None = None
    """When it began in an earlier file of its shard."""

    @property
    def name(self) -> str:
        return self.stay.name

    @property
    def label(self) -> str:
        """What the pages call the subject."""
        shard = (self.fleet_name or "").removeprefix(self.name)
        return (self.settings.display_name or self.name) + shard

    @property
    def discharged(self) -> bool:
        return self.stay.until is not None

    @property
    def standby(self) -> bool:
        return self.stay.standby is not None

    @property
    def first_t(self) -> float:
        times = (self.began, *(stored.first_t for stored in self.channels))
        return min((t for t in times if t is not None), default=0.0)

    @property
    def last_t(self) -> float:
        """Where its signals have got to, which may be far from the session clock."""
        return max((c.last_t for c in self.channels if c.last_t is not None), default=0.0)

    @property
    def now(self) -> float:
        """The present on its time line, which goes on while its data has stopped."""
        return self.last_t + min(self.ages.values(), default=0.0)

    @property
    def released(self) -> bool:
        return all(c.released for c in self.channels if c.channel.parent is None)

    def channel(self, name: str | None) -> StoredChannel | None:
        return next((c for c in self.channels if c.channel.name == name), None)

    def alert_on(self, channel: str) -> Alert | None:
        return next((alert for alert in self.alerts if alert.channel == channel), None)

    def lead(self) -> StoredChannel:
        """The channel shown first: that of the gravest alert on the subject, or else by rank."""
        changes = [a for a in self.alerts if a.class_ == "physiological" and a.channel]
        alerting = {alert.channel for alert in changes if alert.priority == changes[0].priority}

        def rank(stored: StoredChannel) -> tuple[bool, int]:
            # A beat series has readings, with its heart rate, minutes before it has an index.
            filling = stored.channel.rate is None and bool(stored.index_in)
            return stored.last_reading is None or filling, KINDS[stored.channel.kind].rank

        return min(
            [c for c in self.channels if c.channel.name in alerting] or self.channels, key=rank
        )


@dataclass(frozen=True, slots=True)
class Overview:
    """The monitor's state and every subject's. Threads share it, and none changes it."""

    state: State
    run: StoredRun | None
    silence: float
    """Seconds since the monitor last wrote."""
    subjects: dict[str, SubjectOverview]
    """Every stay that has channels, ended or not, by name."""
    ward: dict[str, SubjectOverview]
    """The current stays. One that follows a discharge has no channels until samples come."""
    alerts: list[Alert]
    """The open ones, the most urgent first."""
    settings: Settings
    timeline: Timeline
    title: str
    simulated: bool
    measures: dict[str, Measure]
    """By name, the built-in ones and all that the file describes."""
    onsets: dict[str, float]
    """Of each open event, by its id. The alert that began it may have cleared since."""

    def measures_on(self, channel: Channel | None) -> dict[str, Measure]:
        """The `measures`, in the unit of this channel. Intervals are always measured in ms."""
        unit = "ms" if channel and channel.kind == "rr" else channel and channel.unit
        return self.measures | {
            name: replace(each, unit=each.unit.replace("{unit}", unit or "unit"))
            for name, each in self.measures.items()
            if "{unit}" in each.unit
        }

    def find(self, name: str) -> SubjectOverview | None:
        return self.ward.get(name) or self.subjects.get(name)

    @property
    def last_t(self) -> float:
        """Where the signals have got to."""
        return max((subject.last_t for subject in self.subjects.values()), default=0.0)

    @property
    def clock(self) -> float:
        """The session's clock now, or when it ended."""
        return self.run.heartbeat + (0.0 if self.finished else self.silence) if self.run else 0.0

    @property
    def earlier(self) -> list[SubjectOverview]:
        """The stays that have ended, the latest first."""
        ended = [subject for subject in self.subjects.values() if subject.discharged]
        return sorted(ended, key=lambda subject: -subject.channels[0].id)

    @property
    def running(self) -> bool:
        """Whether there is a monitor to carry out a command."""
        return self.state in ("starting", "live", "behind")

    @property
    def only_subject(self) -> str | None:
        """None too while an input that has not yet sent anything may bring another."""
        inputs = self.run.status.get("inputs", {}) if self.run and self.running else {}
        awaited = any(not entry["accepted"] for entry in inputs.values())
        return next(iter(self.ward)) if len(self.ward) == 1 and not awaited else None

    @property
    def finished(self) -> bool:
        return self.state in ("ended", "recording")


class _OpenAlerts:
    """Follows the open alerts by reading only the steps that are new."""

    def __init__(self) -> None:
        self._newest: int | None = None
        self._open: dict[str, Alert] = {}
        self._sorted: list[Alert] = []
        self.onsets: dict[str, float] = {}

    def read(self, session: Session) -> list[Alert]:
        if self._newest is None:
            newest = session.newest("alerts")
            steps, self._newest = session.open_alerts(), newest
        elif rows := session.records_after("alerts", self._newest, -1):
            steps, self._newest = [alert_from(record) for _, record in rows], rows[-1][0]
        else:
            return self._sorted
        for step in steps:
            self._open[step.id] = step
            if step.state == "cleared":
                del self._open[step.id]
        latest_first = list(self._open.values())[::-1]
        self._sorted = sorted(latest_first, key=urgency)
        changed = {step.event for step in steps}
        self.onsets = {
            a.event: _onset_of_event(session, a) if a.event in changed else self.onsets[a.event]
            for a in latest_first
            if a.event
        }
        return self._sorted


def _onset_of_event(session: Session, alert: Alert) -> float:
    query = """SELECT min(json_extract(record, '$.since')) FROM alerts
               WHERE subject = ? AND json_extract(record, '$.event') = ?"""
    (onset,) = session.db.execute(query, (alert.subject, alert.event)).fetchall()[0]
    return alert.onset if onset is None else float(onset)


class OverviewReader:
    """Reads a session's `Overview`, and tells from successive reads what has gone stale.

    It is thread-safe: the dashboard's reading threads share one. Ages are measured by this
    process's monotonic clock, so a change of the time of day does not affect them.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.latest: Overview | None = None
        self._clock = clock
        self._lock = threading.Lock()
        self._read_at = 0.0
        self._heartbeat: tuple[int, float] | None = None
        self._moved = clock()
        self._arrivals: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=4))
        self._alerts = _OpenAlerts()
        self._earlier: dict[str, SubjectOverview] = {}
        self._earlier_read: tuple[list[Stay], float] = ([], -math.inf)

    def overview(self, session: Session) -> Overview:
        with self._lock:
            now = self._clock()
            if self.latest is None or now - self._read_at >= _REUSE_SECONDS:
                self.latest = self._read(session, now)
                # An overview that took long to read is reused for longer.
                self._read_at = now + 3 * (self._clock() - now)
            return self.latest

    def _read(self, session: Session, now: float) -> Overview:
        run = next(reversed(session.runs()), None)
        silence = self._silence(run, now)
        state = _state(run, silence)
        settings = run.settings if run else Settings()
        stays, alerts = session.stays(), self._alerts.read(session)
        ward = _by_subject(session.channels(ended=False), stays, settings)
        subjects = self._earlier_stays(session, stays, settings, now) | ward
        for name, stay in stays.items():
            if stay.until is None and name not in ward:
                ward[name] = SubjectOverview(stay, stay.settings(settings))
        _place_in_fleet(session, subjects | ward)
        for alert in alerts:
            if alert.subject in ward:
                ward[alert.subject].alerts.append(alert)
        if run and state not in ("ended", "recording"):
            for subject in ward.values():
                self._age(subject, run.heartbeat + silence)
        last_t = max((subject.last_t for subject in subjects.values()), default=0.0)
        return Overview(
            state=state,
            run=run,
            silence=silence,
            subjects=subjects,
            ward=ward,
            alerts=alerts,
            settings=settings,
            timeline=Timeline.of(session, run, last_t),
            title=session.title,
            simulated=session.simulated,
            measures=BUILT_IN | session.measures(),
            onsets=self._alerts.onsets,
        )

    def _earlier_stays(
        self, session: Session, stays: dict[str, Stay], settings: Settings, now: float
    ) -> dict[str, SubjectOverview]:
        ended = [stay for stay in stays.values() if stay.until is not None]
        known, read_at = self._earlier_read
        if ended != known or now - read_at > _EARLIER_STAYS_SECONDS:
            channels = [stored for stay in ended for stored in session.channels(stay.name)]
            self._earlier, self._earlier_read = _by_subject(channels, stays, settings), (ended, now)
        return self._earlier

    def _silence(self, run: StoredRun | None, now: float) -> float:
        if run and (run.id, run.heartbeat) != self._heartbeat:
            # The first read has no earlier heartbeat to compare with. A machine's processes
            # share the monotonic clock, so the monitor's own stamp gives the heartbeat's age.
            stamp = run.status.get("monotonic", now) if self._heartbeat is None else now
            self._heartbeat, self._moved = (run.id, run.heartbeat), now - abs(now - stamp)
        return now - self._moved

    def _age(self, subject: SubjectOverview, now: float) -> None:
        raw = {c.channel.name: c for c in subject.channels if c.channel.parent is None}
        for stored in subject.channels:
            name = stored.channel.name
            source = raw.get(stored.channel.parent or name)
            if source is None or source.arrived is None:
                continue
            arrivals = self._arrivals[source.id]
            if not arrivals or arrivals[-1] != source.arrived:
                arrivals.append(source.arrived)
            subject.ages[name] = age = max(0.0, now - source.arrived)
            if age > STALE_SECONDS and age > _longest_usual_pause(arrivals):
                subject.quiet.add(name)


def _by_subject(
    channels: list[StoredChannel], stays: dict[str, Stay], settings: Settings
) -> dict[str, SubjectOverview]:
    subjects: dict[str, SubjectOverview] = {}
    for stored in channels:
        name = stored.channel.subject
        if name not in subjects:
            stay = stays.get(name) or Stay(name, name)
            subjects[name] = SubjectOverview(stay, stay.settings(settings))
        subjects[name].channels.append(stored)
    return subjects


def _place_in_fleet(session: Session, subjects: dict[str, SubjectOverview]) -> None:
    names, began = fleet_names(session.db), first_times(session)
    for name, subject in subjects.items() if names or began else ():
        subject.fleet_name = names.get(name)
        subject.began = min((began[c.id] for c in subject.channels if c.id in began), default=None)


def _longest_usual_pause(arrivals: deque[float]) -> float:
    """How long to wait for a slow sender. The median keeps one outage from lengthening it."""
    pauses = [arrivals[i] - arrivals[i - 1] for i in range(1, len(arrivals))]
    return 1.5 * statistics.median_low(pauses) + 0.5 if pauses else 0.0


def _state(run: StoredRun | None, silence: float) -> State:
    if run and run.mode == "file":
        return "recording"
    if run and run.ended:
        return "ended"
    if silence > STALE_SECONDS:
        return "stopped"
    if run is None or run.status.get("phase", "running") != "running":
        return "starting"
    return "behind" if run.status.get("lag", 0.0) > STALE_SECONDS else "live"
