"""What happened to a subject: alerts from their start to their end, and markers."""

import json
import math
from dataclasses import dataclass
from operator import itemgetter
from typing import TypeVar

from streamer.core.markers import in_force
from streamer.core.records import Alert, Marker, alert_from
from streamer.session.reader import Session
from streamer.session.views.earlier import rows_of_stay

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Episode:
    """The steps of one alert, from being raised to its latest state."""

    steps: list[Alert]

    @property
    def first(self) -> Alert:
        return self.steps[0]

    @property
    def last(self) -> Alert:
        return self.steps[-1]

    @property
    def peak(self) -> Alert:
        """The latest step that raised it, which has its highest priority."""
        return next((step for step in reversed(self.steps) if step.state == "raised"), self.first)

    @property
    def t(self) -> float:
        return self.first.t

    @property
    def end(self) -> float:
        return self.last.t if self.last.state == "cleared" else math.inf


def episodes(
    session: Session, subject: str, until: float = math.inf, most: int = -1
) -> list[Episode]:
    """The last `most` alerts raised up to `until`, oldest first."""
    rows = rows_of_stay(
        session,
        """SELECT id, record FROM alerts WHERE alert IN (
               SELECT alert FROM alerts WHERE subject = :subject AND t <= :until
               GROUP BY alert ORDER BY min(t) DESC LIMIT :most)""",
        {"subject": subject, "until": until, "most": most},
    )
    steps: dict[str, list[Alert]] = {}
    for _, record in sorted(dict(map(tuple, rows)).items()):  # An open one is in two files.
        alert = alert_from(json.loads(record) | {"subject": subject})
        steps.setdefault(alert.id, []).append(alert)
    return _last([Episode(each) for each in steps.values()], most)


def markers(
    session: Session, subject: str, until: float = math.inf, most: int = -1
) -> list[Marker]:
    """The last `most` of the subject's and of everyone's, up to `until`, oldest first."""
    rows = rows_of_stay(
        session,
        """SELECT subject, t, text, source, duration, id FROM markers
           WHERE subject IN (:subject, '') AND t <= :until ORDER BY t DESC, id DESC LIMIT :most""",
        {"subject": subject, "until": until, "most": most},
    )
    rows = _last(sorted(rows, key=itemgetter("t", "id")), most)
    return in_force(Marker(row[0] and subject, *row[1:-1]) for row in rows)


def _last(items: list[T], most: int) -> list[T]:
    return items if most < 0 else items[max(0, len(items) - most) :]


def newest_marker(session: Session) -> int:
    return int(session.db.execute("SELECT ifnull(max(id), 0) FROM markers").fetchall()[0][0])
