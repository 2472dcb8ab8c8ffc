"""The records that held at one moment."""

import json
import math
from typing import Any

import numpy as np

from algorithms.jit import Floats
from streamer.core.records import Json
from streamer.measures import Measure
from streamer.session.reader import Session
from streamer.session.views.earlier import rows_of_stay

_BASELINE_CURVES = 25
_BASELINE_SEARCH = 20_000


def reading_at(session: Session, channel: int, t: float = math.inf) -> Json | None:
    """A channel's last reading up to `t`."""
    query = "SELECT record FROM readings WHERE channel = :id AND t <= :t ORDER BY t DESC LIMIT 1"
    return _record(rows_of_stay(session, query, {"id": channel, "t": t})[-1:])


def reading_after(session: Session, channel: int, t: float) -> Json | None:
    query = "SELECT record FROM readings WHERE channel = :id AND t > :t ORDER BY t LIMIT 1"
    return _record(rows_of_stay(session, query, {"id": channel, "t": t}))


def synchrony_at(session: Session, subject: str, t: float = math.inf) -> Json | None:
    query = """SELECT record FROM synchrony WHERE subject = :subject AND t <= :t
               ORDER BY t DESC LIMIT 1"""
    return _record(rows_of_stay(session, query, {"subject": subject, "t": t})[-1:])


def _record(rows: list[Any]) -> Json | None:
    return json.loads(rows[0][0]) if rows else None


def baseline_curve(
    session: Session, channel: int, t: float, measure: Measure, baseline: float
) -> Floats | None:
    """The median curve of the earlier good readings whose `measure` lay nearest to `baseline`."""
    rows = session.db.execute(
        f"""SELECT json_extract(record, '$.curve') FROM readings WHERE id IN (
               SELECT id FROM (SELECT id, ci, [{measure.name}] AS level, quality FROM readings
                               WHERE channel = ? AND t < ? ORDER BY t DESC LIMIT ?)
               WHERE quality = 'ok' AND ci IS NOT NULL AND level IS NOT NULL
               ORDER BY abs(level - ?) LIMIT ?)
           ORDER BY id""",
        (channel, t, _BASELINE_SEARCH, baseline, _BASELINE_CURVES),
    ).fetchall()
    return median_curve([row[0] for row in rows])


def median_curve(stored: list[str | None]) -> Floats | None:
    """Of curves as JSON. If the number of scales changed on the way, the latest counts."""
    curves = [json.loads(curve) for curve in stored if curve]
    alike = [curve for curve in curves if len(curve) == len(curves[-1])]
    return np.median(np.array(alike, float), axis=0) if alike else None
