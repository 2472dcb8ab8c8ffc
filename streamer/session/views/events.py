"""Events: the alerts that tell of one happening, taken together, with the verdict on them."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from streamer.core.records import Alert, alert_from
from streamer.measures.kinds import BEAT_SERIES, KINDS
from streamer.session import verdicts
from streamer.session.reader import Session
from streamer.session.verdicts import Verdict
from streamer.session.views.history import Episode
from streamer.session.views.naming import rule_of, title_of
from streamer.session.views.overview import Overview, SubjectOverview, gravity

_LEAD_SECONDS = 120.0
"""A signal may be judged bad this long before a rule dates the change that spoilt it."""
_EXPLAINED_FOR = {
    "irregular": math.inf,
    "rejected": math.inf,
    "few_events": math.inf,
    "oscillating": math.inf,
    "noisy": 600.0,
}
"""The faults that a change in the subject can cause, and for how many seconds after its onset.
Later noise is more likely a loose sensor. A flat or lost signal always needs a look of its own."""


@dataclass(slots=True)
class Event:
    alerts: list[Episode]
    """In the order in which they were raised."""
    explained: list[Episode] = field(default_factory=list)
    """The technical alerts that it accounts for."""
    verdict: Verdict | None = None

    @property
    def id(self) -> str:
        return self.alerts[0].first.id

    @property
    def subject(self) -> str:
        return self.alerts[0].first.subject

    @property
    def lead(self) -> Alert:
        """The step that names it: the gravest, and of those the earliest."""
        return min((each.peak for each in self.alerts), key=lambda a: (gravity(a), a.onset, a.id))

    @property
    def onset(self) -> float:
        return min(each.first.onset for each in self.alerts)

    @property
    def end(self) -> float:
        """Infinity while it is open."""
        return max(each.end for each in self.alerts)

    @property
    def is_open(self) -> bool:
        return self.end == math.inf

    @property
    def last(self) -> Alert:
        """The latest step of the alert that lasted longest."""
        return max(self.alerts, key=lambda each: each.end).last

    @property
    def answer(self) -> Alert | None:
        """The first step in which someone acknowledged or silenced it."""
        steps = (step for each in self.alerts for step in each.steps)
        answers = (step for step in steps if step.state in ("acknowledged", "silenced"))
        return min(answers, key=lambda step: step.t, default=None)

    @property
    def channels(self) -> list[str]:
        return [each.first.channel or "synchrony" for each in self.alerts]

    @property
    def rules(self) -> dict[str, str]:
        """The title of each rule or fault that raised one of its alerts, by its name."""
        steps = (step for each in self.alerts for step in each.steps if step.state == "raised")
        return {rule_of(step): title_of(step) for step in steps}

    def has(self, alert: str) -> bool:
        return any(each.first.id == alert for each in (*self.alerts, *self.explained))


def grouped(episodes: Iterable[Episode], subjects: Mapping[str, SubjectOverview]) -> list[Event]:
    """The events of these alerts, in the order of their first ones."""
    by_id: dict[tuple[str, str], Event] = {}
    changes: dict[str, list[Event]] = defaultdict(list)
    for episode in sorted(episodes, key=lambda each: (each.first.class_ == "technical", each.t)):
        alert = episode.peak
        if alert.cause in _EXPLAINED_FOR and (subject := subjects.get(alert.subject)):
            causes = (e for e in reversed(changes[alert.subject]) if _explains(e, episode, subject))
            if cause := next(causes, None):
                cause.explained.append(episode)
                continue
        key = alert.subject, alert.event or alert.id
        if key not in by_id:
            by_id[key] = Event([])
            if alert.class_ == "physiological":
                changes[alert.subject].append(by_id[key])
        by_id[key].alerts.append(episode)
    return list(by_id.values())


def _explains(event: Event, fault: Episode, subject: SubjectOverview) -> bool:
    def organ(alert: Alert) -> str | None:
        kind = stored.channel.kind if (stored := subject.channel(alert.channel)) else None
        return "heart" if kind and (kind in BEAT_SERIES or KINDS[kind].detector) else kind

    alert, onset = fault.peak, event.onset
    latest = min(event.end, onset + _EXPLAINED_FOR[alert.cause])
    return (
        onset - _LEAD_SECONDS <= alert.onset <= latest
        and fault.end > onset
        and any(organ(each.first) == organ(alert) for each in event.alerts)
    )


def events(session: Session, overview: Overview, subject: str | None = None) -> list[Event]:
    """Everyone's or one subject's, the latest first."""
    where, values = ("", ()) if subject is None else ("WHERE subject = ?", (subject,))
    query = f"SELECT subject, record FROM alerts {where} ORDER BY id"
    steps: dict[str, list[Alert]] = defaultdict(list)
    for stay, record in session.db.execute(query, values).fetchall():
        step = alert_from(json.loads(record) | {"subject": stay})
        steps[step.id].append(step)
    found, given = (
        grouped(map(Episode, steps.values()), overview.subjects),
        verdicts.latest(session),
    )
    for event in found:
        own = (given[each.first.id] for each in event.alerts if each.first.id in given)
        event.verdict = max(own, key=lambda verdict: verdict.time, default=None)
    return sorted(found, key=lambda event: -event.onset)


def subject_of(session: Session, alert: str) -> str | None:
    """The stay that an alert belongs to: empty for the monitor's own, and None if there is none."""
    query = "SELECT subject FROM alerts WHERE alert = ? LIMIT 1"
    rows = session.db.execute(query, (alert,)).fetchall()
    return rows[0][0] if rows else None


@dataclass(slots=True)
class RuleTally:
    """How many events one rule had a part in, and what was made of them."""

    rule: str
    title: str
    class_: str
    verdicts: Counter[str] = field(default_factory=Counter)
    """By ``true``, ``false``, ``unsure`` and ``none``."""

    @property
    def events(self) -> int:
        return self.verdicts.total()

    @property
    def true_share(self) -> float | None:
        """Of those that were judged either true or false."""
        judged = self.verdicts["true"] + self.verdicts["false"]
        return self.verdicts["true"] / judged if judged else None


def tally(found: Iterable[Event]) -> list[RuleTally]:
    """The rules on subjects first, and the noisiest of them first."""
    rules: dict[str, RuleTally] = {}
    for event in found:
        for rule, title in event.rules.items():
            counts = rules.setdefault(rule, RuleTally(rule, title, event.last.class_)).verdicts
            counts[event.verdict.verdict if event.verdict else "none"] += 1
    return sorted(rules.values(), key=lambda each: (each.class_, -each.events, each.rule))
