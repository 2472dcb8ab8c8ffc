"""Strips of signal around a moment, ruled like a recorder's paper, as the paths of SVG drawings."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from algorithms.jit import Floats
from dashboards.text import wording
from dashboards.text.markup import svg_path
from streamer.core.events import Channel
from streamer.core.units import seconds_per
from streamer.measures.kinds import KINDS
from streamer.session.reader import Session, StoredChannel
from streamer.session.views import signals
from streamer.session.views.events import Event
from streamer.session.views.overview import SubjectOverview
from streamer.session.views.timeline import Timeline

_WIDTH, _HEIGHT = 1000, 100
SERIES_SECONDS = 600.0
"""Of a beat series, on each side. Its measures take minutes to follow a change."""


@dataclass(frozen=True, slots=True)
class Strip:
    paths: dict[str, str]
    """By the class that styles each, from the back to the front."""
    times: dict[float, str]
    """Labels, by their percentage from the left."""
    values: dict[float, str]
    """Labels, by their percentage from the top."""
    marks: dict[float, str]
    """Named moments, by their percentage from the left."""
    start: float


@dataclass(frozen=True, slots=True)
class Paper:
    """Consecutive strips of one channel, which share a scale."""

    channel: Channel
    unit: str
    square: float
    """The seconds from one upright line to the next."""
    strips: list[Strip]
    """Empty if no samples of that time are kept."""


def channels_of(event: Event, subject: SubjectOverview) -> list[StoredChannel]:
    """The channel that alerted, the one that it comes from, and then the other signals."""
    own = subject.channel(event.lead.channel)
    source = own and subject.channel(own.channel.parent)
    raw = [each for each in subject.channels if each.channel.parent is None]
    raw.sort(key=lambda each: each.channel.name not in event.channels)
    return list({each.id: each for each in (own, source, *raw) if each}.values())


def paper(
    session: Session,
    subject: SubjectOverview,
    stored: StoredChannel,
    timeline: Timeline,
    marks: dict[float, str],
    *,
    around: float,
    rows: int,
    pixels: int,
) -> Paper:
    """A waveform takes `rows` strips, half of them before `around`. A beat series takes one."""
    channel = stored.channel
    seconds = KINDS[channel.kind].trace_seconds / (2 if pixels < 600 else 1)
    if channel.rate is None:
        seconds, rows = 2 * SERIES_SECONDS, 1
    elif rows == 1:
        seconds *= 2
    edges = around + seconds * (np.arange(rows + 1) - rows / 2)
    if parent := subject.channel(channel.parent):
        t, value = signals.derived(session, parent.id, channel.kind, edges[0], edges[-1])
        unit = "s" if channel.kind == "rr" else channel.unit
    else:
        t, value, unit = *signals.samples(session, stored, edges[0], edges[-1]), channel.unit
    if channel.kind == "rr":
        value, unit = value * 1000 * (seconds_per(unit) or 1e-3), "ms"
    square = 60.0 if channel.rate is None else 0.2 if channel.kind == "ecg" else 1.0
    if not np.isfinite(value).any():
        return Paper(channel, unit, square, [])
    bottom, top = _scale(value, channel)
    y = np.clip(_HEIGHT * (top - value) / (top - bottom), 0, _HEIGHT)
    ticks = wording.ticks(bottom, top).items()
    values = {round(_HEIGHT * (top - level) / (top - bottom), 1): text for level, text in ticks}

    def strip(start: float, end: float) -> Strip:
        def across(moment: float) -> float:
            return round(100 * (moment - start) / seconds, 2)

        def upright(places: list[float]) -> str:
            return "".join(f"M{_WIDTH * place / 100:.1f} 0V{_HEIGHT}" for place in places)

        inside = (t >= start) & (t <= end)
        x, level = signals.thin(_WIDTH * (t[inside] - start) / seconds, y[inside], pixels)
        labelled = timeline.ticks(start, end, pixels // 100)
        first = next(iter(labelled), start)
        counts = range(math.ceil((start - first) / square), math.ceil((end - first) / square))
        named = {across(at): name for at, name in marks.items() if start <= at + 1e-6 < end}
        paths = {
            "fine": upright([across(first + square * count) for count in counts]),
            "grid": upright([*map(across, labelled)]) + "".join(f"M0 {v}H{_WIDTH}" for v in values),
            "line": svg_path(x, level),
            "mark": upright(list(named)),
        }
        times = {across(at): label for at, label in labelled.items() if 3 < across(at) < 97}
        return Strip(paths, times, values, named, start)

    return Paper(channel, unit, square, [strip(*each) for each in pairwise(edges.tolist())])


def _scale(value: Floats, channel: Channel) -> tuple[float, float]:
    """A few missed beats may go off the scale, so that they do not flatten all the others."""
    low, high = np.nanpercentile(value, (0, 100) if channel.rate else (0.5, 99.5)).tolist()
    margin = max(0.08 * (high - low), (KINDS[channel.kind].least_range - (high - low)) / 2)
    margin = margin or max(1.0, abs(low))
    return low - margin, high + margin
