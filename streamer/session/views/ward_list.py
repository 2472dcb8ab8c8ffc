"""One short row for each subject, cheap enough to read for thousands every few seconds."""

import json
from typing import NamedTuple

from streamer.session.reader import Session

_ROWS = """
    SELECT json_group_array(json_array(subject, name, quality, ci, delta, linear, rate, arrived))
    FROM (
        SELECT subject, channels.name, quality, round(ci, 1) AS ci, round(delta, 2) AS delta,
            {linear} AS linear, round(heart_rate) AS rate,
            max(channels.arrived) OVER subjects AS arrived,
            row_number() OVER (
                subjects ORDER BY readings.id IS NULL, kind != 'rr', channels.id
            ) AS n
        FROM channels LEFT JOIN readings ON readings.id = channels.last_reading
        WHERE NOT channels.released WINDOW subjects AS (PARTITION BY subject)
    ) WHERE n = 1"""


class WardRow(NamedTuple):
    """The latest reading of a subject's beat intervals, or else of its first channel."""

    subject: str
    channel: str = ""
    quality: str | None = None
    ci: float | None = None
    delta: float | None = None
    delta_linear: int | None = None
    heart_rate: float | None = None
    arrived: float | None = None
    """The session clock when the subject's latest samples came."""


def ward_rows_json(session: Session) -> str:
    """As text, which passes between processes far more cheaply than objects do."""
    return str(session.db.execute(_ROWS.format(linear=session.field("delta_linear"))).fetchone()[0])


def ward_rows(text: str) -> list[WardRow]:
    return [WardRow(*row) for row in json.loads(text)]


def display_names(session: Session) -> dict[str, str]:
    """Of the subjects that have one."""
    settings = session.settings()
    about = dict(settings.subjects)
    about |= {name: stay.settings(settings) for name, stay in session.stays().items()}
    return {name: each.display_name for name, each in about.items() if each.display_name}
