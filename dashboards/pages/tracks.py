"""The Subject page's raw signals, each with the vital sign that it gives."""

from collections.abc import Hashable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dashboards.pages.numbers import is_stale, numbers
from dashboards.pages.panel import Drawing, Snapshot
from dashboards.pages.spans import cursor_of
from dashboards.plots import theme
from dashboards.plots.signal import SignalPlot, Track
from dashboards.text import wording
from dashboards.text.markup import part
from streamer.core.units import seconds_per
from streamer.measures.kinds import KINDS
from streamer.session.reader import StoredChannel
from streamer.session.views import signals
from streamer.session.views.overview import SubjectOverview

_TRACKS = 4
_FEWEST_SAMPLES = 120
_MOST_COLUMNS = 900
_VITAL_SECONDS = 10.0
"""A pressure is that of the beats in this time."""


def seconds_drawn(stored: StoredChannel, phone: bool) -> float:
    """Enough to see single beats, breaths, or the run of a beat series."""
    channel = stored.channel
    least = _FEWEST_SAMPLES / (channel.rate or 1.0)  # A series has about a beat a second.
    return max(KINDS[channel.kind].trace_seconds, least) / (2 if phone else 1)


def _shown(subject: SubjectOverview, chosen: StoredChannel) -> list[StoredChannel]:
    """The raw channels to draw, the chosen one or its source among them."""
    raw = [c for c in subject.channels if c.channel.parent is None]
    source = subject.channel(chosen.channel.parent) or chosen
    place = next((i for i, c in enumerate(raw) if c is source), 0)
    first = min(place - place % _TRACKS, max(0, len(raw) - _TRACKS))
    return raw[first : first + _TRACKS]


def track_inputs(snapshot: Snapshot) -> Hashable:
    """All that the tracks depend on, besides the view."""
    if (focus := snapshot.view.focus(snapshot.overview)) is None:
        return None
    subject, cursor = focus[0], cursor_of(snapshot, focus[0])
    return snapshot.overview.state, *(
        (c.id, c.last_t if cursor is None else cursor, c.channel.name in subject.quiet)
        for c in _shown(*focus)
    )


def draw_tracks(plot: SignalPlot, snapshot: Snapshot) -> Drawing:
    overview, view = snapshot.overview, snapshot.view
    if (focus := view.focus(overview)) is None:
        return Drawing()
    subject, cursor = focus[0], cursor_of(snapshot, focus[0])
    tracks, rows = [], []
    for stored in _shown(*focus):
        channel, seconds = stored.channel, seconds_drawn(stored, view.phone)
        end = stored.last_t or 0.0 if cursor is None else cursor
        columns = min(_MOST_COLUMNS, view.width)
        trace = signals.trace(snapshot.session, stored, end - seconds, end, columns)
        if channel.kind == "rr":
            trace = trace.scaled(1000 * (seconds_per(channel.unit) or 1e-3))
        stale = cursor is None and is_stale(overview, subject, channel.name)
        colour = theme.STALE if stale else KINDS[channel.kind].colour or theme.TEXT
        left_out = _left_out(snapshot, _beat_series(subject, stored), trace, end)
        tracks.append(Track(channel, trace, end - seconds, end, colour, left_out))
        rows.append(
            {
                "track": tracks[-1],
                "stale": stale,
                "empty": not np.isfinite(trace.value).any(),
                "vitals": vitals(snapshot, subject, stored, tracks[-1], cursor),
            }
        )
    parts = {"tracks": part("subject_parts.html", "tracks", rows=rows)}
    return Drawing(parts, [partial(plot.show, tracks, 0.75 if view.phone else 1.0)])


def _beat_series(subject: SubjectOverview, stored: StoredChannel) -> StoredChannel | None:
    """The channel whose readings judge a track's beats: itself, or the intervals found in it."""
    if stored.channel.rate is None:
        return stored
    found = (c for c in subject.channels if c.channel.parent == stored.channel.name)
    return next((c for c in found if c.channel.kind == "rr"), None)


def _left_out(
    snapshot: Snapshot, series: StoredChannel | None, trace: signals.Trace, end: float
) -> NDArray[np.bool_]:
    """Bit k of a reading's ``left_out`` stands for the beat that came k before the reading's."""
    beats, times = np.unique(trace.beat_t), []
    readings = snapshot.session.readings(series.id, beats[0], end) if series and len(beats) else ()
    for reading in readings:
        before = beats[beats < reading["t"] + 1e-3][::-1]
        bits = int(reading.get("left_out") or 0)
        times += [t for k, t in enumerate(before[: bits.bit_length()]) if bits >> k & 1]
    return np.isin(trace.beat_t, times)


def vitals(
    snapshot: Snapshot,
    subject: SubjectOverview,
    stored: StoredChannel,
    track: Track,
    cursor: float | None,
) -> list[tuple[str, str, bool]]:
    """Each as its number, its unit, and whether it is set in large type."""
    channel, trace = stored.channel, track.trace
    if not len(known := trace.value[np.isfinite(trace.value)]):
        return []

    def number(of: StoredChannel, name: str) -> str:
        reading = numbers(snapshot.session, snapshot.overview, subject, of, cursor).reading
        return wording.number(reading.get(name), 0)

    if channel.kind == "rr":
        return [
            (number(stored, "heart_rate"), "beats/min", True),
            (number(stored, "rmssd"), "ms RMSSD", False),
        ]
    if channel.kind == "resp":
        return [(number(stored, "breath_rate"), "breaths/min", True)]
    if channel.rate is None:
        return [(wording.figure(known[-1]), channel.unit, True)]
    start = track.end - _VITAL_SECONDS
    _, sbp, dbp = signals.vitals(snapshot.session, stored.id, start, track.end)
    if sbp is not None:
        return [(f"{wording.number(sbp, 0)}/{wording.number(dbp, 0)}", channel.unit, True)]
    if intervals := _beat_series(subject, stored):
        return [(number(intervals, "heart_rate"), "beats/min", True)]
    return [(wording.figure(float(np.ptp(known))), f"{channel.unit} peak to peak", False)]
