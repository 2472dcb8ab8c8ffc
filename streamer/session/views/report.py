"""The queries of the report: a channel's readings, in all and from one marker to the next."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from algorithms.jit import Floats
from streamer.core.records import LINEAR_R2, Marker
from streamer.measures.delta_notes import DeltaCounts
from streamer.session.reader import Session
from streamer.session.views.moments import median_curve, reading_at

_MOST_CURVES = 2000
"""A stretch's median curve is taken over about this many readings, evenly spread."""

# A window that reaches back over the marker belongs to neither side of it.
_INSIDE = """SELECT id, {metric} FROM readings
             WHERE channel = :channel AND t > :start AND t <= :end AND {metric} IS NOT NULL
             AND {quality} = 'ok' AND t - {span} >= :start ORDER BY t"""
_DELTAS = """SELECT {}, delta IS NOT NULL, ifnull({}, 0) >= ?, count(*)
             FROM readings WHERE channel = ? AND t > ? AND t <= ?
             AND t - {} >= ? GROUP BY 1, 2, 3"""


class Quartiles(NamedTuple):
    low: float
    median: float
    high: float
    readings: int


@dataclass(frozen=True, slots=True)
class Stretch:
    marker: Marker | None
    """The one that it follows. None for the first."""
    start: float
    end: float
    metrics: dict[str, Quartiles]
    """Those that had a trusted value."""
    curve: Floats | None


def stretches(
    session: Session, channel: int, markers: list[Marker], first: float, last: float
) -> Iterator[Stretch]:
    inside = [marker for marker in markers if first < marker.t < last]
    leading = next((marker for marker in reversed(markers) if marker.t <= first), None)
    edges = [-math.inf, *(marker.t for marker in inside), math.inf]
    for marker, start, end in zip([leading, *inside], edges, edges[1:], strict=False):
        metrics, curve = {}, None
        for metric, prefix in (("ci", ""), ("sampen", ""), ("delta", "delta_")):
            quality, span = session.field(f"{prefix}quality"), session.field(f"{prefix}span")
            query = _INSIDE.format(metric=metric, quality=quality, span=span)
            bounds = {"channel": channel, "start": start, "end": end}
            if rows := session.db.execute(query, bounds).fetchall():
                low, median, high = np.percentile([row[1] for row in rows], (25, 50, 75))
                metrics[metric] = Quartiles(low, median, high, len(rows))
                if metric == "ci":
                    curve = _curve(session, [row[0] for row in rows])
        yield Stretch(marker, max(start, first), min(end, last), metrics, curve)


def _curve(session: Session, readings: list[int]) -> Floats | None:
    spread = readings[:: 1 + len(readings) // _MOST_CURVES]
    rows = session.db.execute(
        """SELECT json_extract(record, '$.curve') FROM readings
           WHERE id IN (SELECT value FROM json_each(?)) ORDER BY id""",
        (str(spread),),
    ).fetchall()
    return median_curve([row[0] for row in rows])


def delta_counts(
    session: Session, channel: int, start: float = -math.inf, end: float = math.inf
) -> DeltaCounts:
    """Of the readings whose window of δ lies between `start` and `end`."""
    counts = DeltaCounts()
    query = _DELTAS.format(*map(session.field, ("delta_quality", "delta_r2", "delta_span")))
    rows = session.db.execute(query, (LINEAR_R2, channel, start, end, start - 1e-3)).fetchall()
    for quality, present, linear, n in rows:
        counts.add(quality, present, linear, n)
    return counts


def latest_choices(session: Session, channel: int) -> tuple[float | None, float | None]:
    """The stripe, and the mains frequency being removed, at a channel's last reading."""
    last = reading_at(session, channel) or {}
    return last.get("stripe"), last.get("mains")


def reading_counts(session: Session, channel: int) -> tuple[int, int]:
    """How many readings a channel has, and how many of them are trusted."""
    query = "SELECT count(*), total(quality = 'ok') FROM readings WHERE channel = ?"
    readings, trusted = session.db.execute(query, (channel,)).fetchall()[0]
    return readings, int(trusted)
