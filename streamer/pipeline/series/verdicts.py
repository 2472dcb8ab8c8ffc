"""Every beat's verdict, for the analysis of a recording. A live run keeps no such list."""

from typing import NamedTuple

from streamer.core.events import Channel
from streamer.core.records import Quality
from streamer.pipeline.series.stage import Series


class JudgedBeat(NamedTuple):
    subject: str
    """The name of its stay."""
    series: Channel
    t: float
    value: float
    """An interval is in ms."""
    verdict: Quality


def note_verdicts(series: Series, subject: str, into: list[JudgedBeat]) -> None:
    """From now on, add each of the series' beats to a list, which other series may share."""
    channel = series.channel
    series.tap = lambda t, x, _, verdict: into.append(JudgedBeat(subject, channel, t, x, verdict))
