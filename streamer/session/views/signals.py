"""A stretch of a raw signal with its beats, thinned to what a plot can show."""

from dataclasses import dataclass

import numpy as np

from algorithms.jit import Floats
from streamer.session.reader import Session, StoredChannel
from streamer.session.views.earlier import earlier


@dataclass(frozen=True, slots=True)
class Trace:
    t: Floats
    value: Floats
    """NaN where samples are missing."""
    beat_t: Floats
    beat_value: Floats

    def scaled(self, factor: float) -> "Trace":
        """The same trace in another unit."""
        return Trace(self.t, factor * self.value, self.beat_t, factor * self.beat_value)


def thin(t: Floats, value: Floats, columns: int) -> tuple[Floats, Floats]:
    """The lowest and the highest sample in each of about `columns`, so that no spike is lost.

    A column in which a sample is missing stays empty.
    """
    if len(t) <= 2 * columns:
        return t, value
    size = -(-len(t) // columns)
    blocks = np.pad(value, (0, -len(t) % size), mode="edge").reshape(-1, size)
    extremes = np.sort(np.c_[blocks.argmin(axis=1), blocks.argmax(axis=1)], axis=1)
    kept = np.minimum((extremes + size * np.arange(len(blocks))[:, None]).ravel(), len(t) - 1)
    return t[kept], value[kept]


def samples(
    session: Session, stored: StoredChannel, start: float, end: float
) -> tuple[Floats, Floats]:
    """Their times and values, with NaN where some are missing."""
    times, values = [np.empty(0)], [np.empty(0)]
    files = (*earlier(session), session)
    for chunk in [chunk for file in files for chunk in file.chunks(stored.id, start, end)]:
        if chunk.missing:
            times.append(np.array([chunk.t]))
            values.append(np.array([np.nan]))
        if chunk.times is not None:
            times.append(chunk.times)
        else:
            times.append(chunk.t + np.arange(len(chunk.samples)) / (chunk.channel.rate or 1.0))
        values.append(chunk.samples)
    t, value = np.concatenate(times), np.concatenate(values)
    shown = (t >= start) & (t <= end)
    return t[shown], np.where(np.isfinite(value), value, np.nan)[shown]


def derived(
    session: Session, parent: int, kind: str, start: float, end: float
) -> tuple[Floats, Floats]:
    """The times and values of a series that a waveform's beats give. Intervals are in seconds."""
    column = {"sbp": "sbp", "dbp": "dbp"}.get(kind, "interval")
    query = f"SELECT t, {column} FROM beats WHERE channel = ? AND t BETWEEN ? AND ? ORDER BY t"
    rows = session.db.execute(query, (parent, start, end)).fetchall()
    t, value = np.array([tuple(row) for row in rows], float).reshape(-1, 2).T
    return t, value


def trace(session: Session, stored: StoredChannel, start: float, end: float, columns: int) -> Trace:
    t, value = samples(session, stored, start, end)
    if stored.channel.rate is None or not len(t):  # Each sample of a series is a beat.
        t, value = thin(t, value, columns)
        return Trace(t, value, t, value)
    rows = session.db.execute(
        "SELECT t FROM beats WHERE channel = ? AND t BETWEEN ? AND ?", (stored.id, t[0], t[-1])
    ).fetchall()
    beats = np.array([row[0] for row in rows], float)
    return Trace(*thin(t, value, columns), beats, np.interp(beats, t, value))


def vitals(
    session: Session, channel: int, start: float, end: float
) -> tuple[float | None, float | None, float | None]:
    """The mean interval, systolic and diastolic pressure of a channel's beats."""
    interval, sbp, dbp = session.db.execute(
        """SELECT avg(interval), avg(sbp), avg(dbp) FROM beats
           WHERE channel = ? AND t BETWEEN ? AND ?""",
        (channel, start, end),
    ).fetchall()[0]
    return interval, sbp, dbp
