"""What the sections share: running a recording through the pipeline, and writing a table."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from streamer.core.events import Channel, Chunk
from streamer.core.records import Alert, Reading, Record
from streamer.pipeline import Pipeline
from streamer.pipeline.alerts.watch import Timer
from streamer.settings import Settings
from streamer.sources.files import ReadOptions, open_recording

RR = Channel("subject", "rr", "rr", "s")


def analyse(path: Path, until: float = math.inf, **settings: object) -> list[Record]:
    """As ``entropulse analyze`` does up to a time, with these tables in its configuration."""
    pipeline = Pipeline(Settings.model_validate(settings))
    records: list[Record] = []
    with open_recording(str(path), ReadOptions()) as recording:
        pipeline.declare(recording.channels)
        for piece in recording.events():
            records += pipeline.push(e for e in piece if not isinstance(e, Chunk) or e.t < until)
    return [record for record in records + pipeline.finish() if record.t <= until]


def waveforms(path: Path, kind: str) -> list[tuple[np.ndarray, float]]:
    """The samples and the rate of each channel of a kind. A missing sample holds the one before."""
    pieces: dict[Channel, list[np.ndarray]] = {}
    with open_recording(str(path), ReadOptions()) as recording:
        for event in chain.from_iterable(recording.events()):
            if isinstance(event, Chunk) and event.channel.kind == kind:
                pieces.setdefault(event.channel, []).extend(
                    (np.full(event.missing, np.nan), event.samples)
                )
    return [
        (pd.Series(np.concatenate(parts)).ffill().fillna(0).to_numpy(), channel.rate)
        for channel, parts in pieces.items()
    ]


def first_held(crossed: Iterable[bool], hold: float) -> float:
    """After how many seconds a rule with this hold alerts, given a verdict for each; or inf."""
    timer = Timer()
    return next(
        (t for t, on in enumerate(crossed, 1) if timer.count(t, 1, on=on, hold=hold)), math.inf
    )


def tally(delays: Sequence[float]) -> str:
    """How many events were caught, and their median delay. A miss is infinity."""
    hits = [delay for delay in delays if delay < math.inf]
    return f"{len(hits)} of {len(delays)}" + (f", {np.median(hits):.0f} s" if hits else "")


def intervals(seconds: np.ndarray, start: float = 0.0) -> Chunk:
    times = start + np.cumsum(seconds)
    return Chunk(RR, seconds, float(times[0]), times)


def readings(records: Iterable[Record]) -> list[Reading]:
    return [record for record in records if isinstance(record, Reading)]


def column(found: Iterable[Reading], name: str) -> np.ndarray:
    """One field of the readings, with NaN for None."""
    return np.array([getattr(reading, name) for reading in found], float)


def raised(records: Iterable[Record], class_: str = "physiological") -> list[Alert]:
    alerts = [r for r in records if isinstance(r, Alert) and r.step == 1 and r.class_ == class_]
    return sorted(alerts, key=lambda alert: alert.t)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
