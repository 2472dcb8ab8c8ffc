"""The queries that only the HTML report makes."""

import math

from streamer.core.records import LINEAR_R2
from streamer.measures.delta_notes import DeltaCounts
from streamer.session.reader import Session

_DELTAS = """SELECT json_extract(record, '$.delta_quality'), delta IS NOT NULL,
                    ifnull(json_extract(record, '$.delta_r2'), 0) >= ?, count(*)
             FROM readings WHERE channel = ? AND t > ? AND t <= ?
             AND t - json_extract(record, '$.delta_span') >= ? GROUP BY 1, 2, 3"""


def delta_counts(
    session: Session, channel: int, start: float = -math.inf, end: float = math.inf
) -> DeltaCounts:
    """Of the readings whose window of δ lies between `start` and `end`."""
    counts = DeltaCounts()
    rows = session.db.execute(_DELTAS, (LINEAR_R2, channel, start, end, start - 1e-3)).fetchall()
    for quality, present, linear, n in rows:
        counts.add(quality, present, linear, n)
    return counts


def latest_choices(session: Session, channel: int) -> tuple[float | None, float | None]:
    """The stripe, and the mains frequency being removed, at a channel's last reading."""
    query = """SELECT json_extract(record, '$.stripe'), json_extract(record, '$.mains')
               FROM readings WHERE channel = ? ORDER BY t DESC LIMIT 1"""
    rows = session.db.execute(query, (channel,)).fetchall()
    return (rows[0][0], rows[0][1]) if rows else (None, None)
