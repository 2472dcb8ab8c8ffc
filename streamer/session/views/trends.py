"""A measure over time, thinned to what a plot can show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from algorithms.jit import Floats
from streamer.measures import BUILT_IN, Measure
from streamer.session.reader import Session
from streamer.session.views.earlier import Query, rows_of_stay

_LONGEST_IN_DETAIL = 3 * 3600.0
"""Seconds. Longer spans are drawn from the summaries of whole minutes."""
_MOST_CHANNEL_SECONDS = 40_000.0

# Each gives a row for each step of time: when, the mean, the extremes, the share of readings
# without a value, why, and the step's last reading.
_FROM_READINGS = """
    SELECT avg(t) AS t, avg([{m}]) AS mean, min([{m}]) AS least, max([{m}]) AS most,
           avg([{m}] IS NULL) AS blank, max(nullif(nullif(quality, 'ok'), 'warming')) AS reason,
           max(id) AS last
    FROM readings WHERE channel = :channel AND t BETWEEN :start AND :end
    GROUP BY CAST(t / :step AS INTEGER)"""
_FROM_MINUTES = """
    SELECT min(avg(t) + 30, :end) AS t, sum({m}_sum) / sum({m}_n) AS mean, min({m}_min) AS least,
           max({m}_max) AS most, 1 - 1.0 * sum({m}_n) / sum(readings) AS blank,
           max(reason) AS reason, max(last_reading) AS last
    FROM minutes WHERE channel = :channel AND t BETWEEN :start - 30 AND :end
    GROUP BY CAST(t / :step AS INTEGER)"""
_FROM_SYNCHRONY = """
    SELECT avg(t) AS t, avg(synchrony) AS mean, min(synchrony) AS least, max(synchrony) AS most,
           avg(synchrony IS NULL) AS blank, NULL AS reason, max(id) AS last
    FROM synchrony WHERE subject = :subject AND t BETWEEN :start AND :end
    GROUP BY CAST(t / :step AS INTEGER)"""
_WITH_LEVELS = """
    SELECT steps.t, steps.mean, steps.least, steps.most, steps.blank, {}, {}, {}, steps.reason, {}
    FROM ({steps}) AS steps LEFT JOIN {table} ON id = steps.last ORDER BY 1"""
_LEVELS = ("baseline", "low", "high")


class Untrusted(NamedTuple):
    start: float
    end: float
    reason: str
    share: float
    """Of the readings in it, those without a value."""


@dataclass(frozen=True, slots=True)
class Trend:
    """The arrays are of one length, and hold NaN where a line must break."""

    t: Floats
    value: Floats
    provisional: Floats
    """The value while the window was still filling."""
    least: Floats
    most: Floats
    baseline: Floats
    low: Floats
    high: Floats
    untrusted: list[Untrusted]

    def has(self, line: str) -> bool:
        return bool(np.isfinite(getattr(self, line)).any())

    def extent(self, measure: Measure, *also: float) -> tuple[float, float]:
        """An axis that holds it all, and is never so tight that noise looks like change."""
        values = np.concatenate([self.least, self.most, self.baseline, self.low, self.high, also])
        return extent(values, measure)


def extent(values: Floats, measure: Measure) -> tuple[float, float]:
    if not len(values := values[np.isfinite(values)]):
        return 0.0, 20 * (measure.grain or 0.05)
    low, high = float(values.min()), float(values.max())
    size = max(-low, high) or 1.0
    grain = measure.grain or 10.0 ** max(-200, round(math.log10(size)) - 2)  # About 1 % of it.
    margin = max(0.08 * (high - low), (4 * grain - (high - low)) / 2, grain / 4)
    return grain * math.floor((low - margin) / grain), grain * math.ceil((high + margin) / grain)


def _steps_query(measure: Measure, coarse: bool) -> str:
    return (_FROM_MINUTES if coarse else _FROM_READINGS).format(m=measure.name)


def _step(span: float, points: int, coarse: bool) -> float:
    """A power of two, so that the steps stay where they are as the span slides or grows."""
    unit = 60.0 if coarse else 2.0**-10
    return unit * 2.0 ** max(0, math.ceil(math.log2(max(span, 1e-3) / points / unit)))


def _steps(session: Session, query: Query, bounds: dict[str, Any]) -> list[Any]:
    """In order of time, though a shard's files may overlap by a moment."""
    return sorted(rows_of_stay(session, query, bounds), key=itemgetter(0))


def trend(
    session: Session, channel: int, measure: Measure, start: float, end: float, points: int = 900
) -> Trend:
    """It is empty for a measure that has no column in this file."""
    if measure.name not in session.measures():
        return _trend_of([], measure, 1.0)
    span = end - start
    coarse = span > min(_LONGEST_IN_DETAIL, 60.0 * points)
    step = _step(span, points, coarse)
    fields = [f"{measure.name}_{level}" for level in _LEVELS]
    fields.append("quality" if measure.trust == "own" else measure.trust)

    def query(file: Session) -> str:
        steps = _steps_query(measure, coarse)
        return _WITH_LEVELS.format(*map(file.field, fields), steps=steps, table="readings")

    bounds = {"channel": channel, "start": start, "end": end, "step": step}
    return _trend_of(_steps(session, query, bounds), measure, step)


def synchrony_trend(session: Session, subject: str, start: float, end: float, points: int) -> Trend:
    step, name = _step(end - start, points, coarse=False), "synchrony"
    levels = [f"json_extract(record, '$.{name}_{level}')" for level in _LEVELS]
    query = _WITH_LEVELS.format(*levels, "NULL", steps=_FROM_SYNCHRONY, table=name)
    bounds = {"subject": subject, "start": start, "end": end, "step": step}
    return _trend_of(_steps(session, query, bounds), BUILT_IN[name], step)


def _trend_of(rows: list[Any], measure: Measure, step: float) -> Trend:
    """From the rows of `_WITH_LEVELS`."""
    t, mean, least, most, blank, *levels = np.array([r[:8] for r in rows], float).reshape(-1, 8).T
    warming = np.array([row[9] == "warming" for row in rows], bool)
    pace = max(step, float(np.median(np.diff(t)))) if len(t) > 1 else step
    breaks = np.flatnonzero(np.diff(t) > 4 * pace) + 1

    untrusted: list[Untrusted] = []
    for i in np.flatnonzero((blank > 0) & ~warming):
        reason = rows[i][9] if rows[i][9] != "ok" else rows[i][8]
        if not reason and (i == 0 or warming[i - 1]):
            continue  # The step in which the window filled.
        since = t[i] - pace / 2 if i == 0 or i in breaks else (t[i - 1] + t[i]) / 2
        until = t[i] + pace / 2 if i + 1 == len(t) or i + 1 in breaks else (t[i] + t[i + 1]) / 2
        _extend(
            untrusted, Untrusted(float(since), float(until), reason or "no value", float(blank[i]))
        )
    untrusted += [
        Untrusted(float(t[i - 1] + pace / 2), float(t[i] - pace / 2), "no data", 1.0)
        for i in breaks
    ]
    # The provisional line runs on to the first firm value, so that the two meet.
    follows = np.r_[False, warming & np.isfinite(mean)][:-1]
    if measure.trust == "own":  # It does not wait for the window of the index.
        warming = follows = np.zeros(len(t), bool)
    provisional = np.where(warming | follows, mean, np.nan)
    columns = (t, np.where(warming, np.nan, mean), provisional, least, most, *levels)
    t, value, provisional, least, most, baseline, low, high = (
        np.insert(column, breaks, np.nan) for column in columns
    )
    return Trend(t, value, provisional, least, most, baseline, low, high, untrusted)


def _extend(stretches: list[Untrusted], new: Untrusted) -> None:
    last = stretches[-1] if stretches else None
    if last and last.end == new.start and (last.reason, last.share) == (new.reason, new.share):
        stretches[-1] = last._replace(end=new.end)
    else:
        stretches.append(new)


def means(
    session: Session,
    channels: Sequence[int],
    measure: Measure,
    start: float,
    end: float,
    points: int,
) -> list[tuple[Floats, Floats]]:
    """The times and mean values of several channels, more cheaply than their trends."""
    span = end - start
    coarse = span > 600 and span * len(channels) > _MOST_CHANNEL_SECONDS
    steps = _steps_query(measure, coarse)
    bounds = {"start": start, "end": end, "step": _step(span, points, coarse)}
    lines = []
    for channel in channels:
        query = f"SELECT t, mean FROM ({steps}) ORDER BY t"
        rows = _steps(session, query, bounds | {"channel": channel})
        t, mean = np.array([tuple(row) for row in rows], float).reshape(-1, 2).T
        pauses = np.diff(t)
        breaks = np.flatnonzero(pauses > 4 * (np.median(pauses) if len(pauses) else 0)) + 1
        lines.append((np.insert(t, breaks, np.nan), np.insert(mean, breaks, np.nan)))
    return lines
