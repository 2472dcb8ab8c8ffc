"""What happened to a subject: alerts from their start to their end, and markers."""

import json
import math
from dataclasses import dataclass

from streamer.core.markers import in_force
from streamer.core.records import Alert, Marker, alert_from
from streamer.session.reader import Session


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
    rows = session.db.execute(
        """SELECT record FROM alerts WHERE alert IN (
               SELECT alert FROM alerts WHERE subject = ? AND state = 'raised' AND t <= ?
               ORDER BY t DESC LIMIT ?)
           ORDER BY id""",
        (subject, until, most),
    ).fetchall()
    steps: dict[str, list[Alert]] = {}
    for row in rows:
        alert = alert_from(json.loads(row[0]) | {"subject": subject})
        steps.setdefault(alert.id, []).append(alert)
    return [Episode(each) for each in steps.values()]


def markers(
    session: Session, subject: str, until: float = math.inf, most: int = -1
) -> list[Marker]:
    """The last `most` of the subject's and of everyone's, up to `until`, oldest first."""
    rows = session.db.execute(
        """SELECT subject, t, text, source, duration FROM markers
           WHERE subject IN (?, '') AND t <= ? ORDER BY t DESC, id DESC LIMIT ?""",
        (subject, until, most),
    ).fetchall()
    return in_force(Marker(*row) for row in reversed(rows))


def newest_marker(session: Session) -> int:
    return int(session.db.execute("SELECT ifnull(max(id), 0) FROM markers").fetchall()[0][0])
