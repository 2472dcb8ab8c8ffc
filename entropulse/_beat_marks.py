"""The beats of a recording or of a result, as its figure shows them."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from algorithms.jit import Floats
from entropulse._beats import UNJUDGED
from streamer.core.events import Channel, Chunk
from streamer.pipeline.series.verdicts import JudgedBeat, note_verdicts
from streamer.pipeline.subject.pipeline import ChannelPipeline
from streamer.settings import Settings

if TYPE_CHECKING:
    from pandas import DataFrame


class Beats(NamedTuple):
    """One beat series, with the beats that were left out."""

    name: str
    unit: str
    times: Floats
    values: Floats
    kept: NDArray[np.bool_]


def judged_beats(channel: Channel, chunks: Iterable[Chunk], settings: Settings) -> list[Beats]:
    """Find and clean a raw channel's beats as an analysis would, and measure nothing."""
    pipeline, judged = ChannelPipeline(settings, channel), list[JudgedBeat]()
    for part in pipeline.parts:
        part.meter.mute()
    for series in pipeline.series.values():
        note_verdicts(series, channel.subject, judged)
    for chunk in chunks if pipeline.series else ():
        pipeline.push([chunk])
    found = []
    for each in (series.channel for series in pipeline.series.values()):
        own = [(b.t, b.value, b.verdict == "ok") for b in judged if b.series.name == each.name]
        times, values, kept = np.array(own).reshape(-1, 3).T
        unit = "ms" if each.kind == "rr" else each.unit
        found.append(Beats(each.name, unit, times, values, kept.astype(np.bool_)))
    return found


def tabled_beats(beats: "DataFrame", subject: str, channel: str, kind: str) -> Iterator[Beats]:
    """Give the channel's series, if it is one, from the table of a result's beats."""
    column = {"rr": "interval", "sbp": "sbp", "dbp": "dbp", "series": "value"}.get(kind)
    own, verdicts = beats[beats["subject"] == subject], "verdict"
    if not (own["channel"] == channel).any():  # A found beat is listed under its waveform.
        channel, verdicts = channel.rpartition(".")[0], f"{kind}_verdict".removeprefix("rr_")
    if column in own and verdicts in own:
        own = own[(own["channel"] == channel) & (own[verdicts].fillna(UNJUDGED) != UNJUDGED)]
        scale, unit = (1000, "ms") if kind == "rr" else (1, "")
        values, kept = scale * own[column].to_numpy(float), (own[verdicts] == "ok").to_numpy()
        yield Beats(channel, unit, own["t"].to_numpy(float), values, kept)
