"""Atrial fibrillation and a strap's noise: which is reported as an irregular rhythm."""

from pathlib import Path

import numpy as np
import pandas as pd

from algorithms.heart.cleaning import IntervalCleaner, Limits
from algorithms.heart.rhythm import NOISE, Noise, Rhythm
from benchmarks.validation.running import intervals, readings, table, tally
from benchmarks.validation.variants import FIFTH
from streamer.core.events import Chunk
from streamer.core.records import Alert
from streamer.pipeline import Pipeline
from streamer.settings import Settings
from streamer.sources.files import ReadOptions, open_recording

WITHIN = 240
SUSTAINED, QUIET_BEFORE = 180, 600
"""Seconds. An onset counts if the episode lasts the first, and none came in the second before."""

Record = tuple[np.ndarray, np.ndarray]
"""Intervals in seconds, and whether each is labelled as fibrillation."""


def _onsets(times: np.ndarray, labelled: np.ndarray) -> np.ndarray:
    first, after = np.flatnonzero(np.diff(np.r_[0, labelled, 0])).reshape(-1, 2).T
    starts, ends = times[first], times[after - 1]
    quiet = starts - np.r_[-QUIET_BEFORE / 2, ends[:-1]] > QUIET_BEFORE
    return starts[quiet & (ends - starts > SUSTAINED)]


def _alerts(records: list[Record]) -> str:
    delays, false, irregular, valued = [], 0, [], []
    for rr, labelled in records:
        chunk = intervals(rr)
        made = Pipeline(Settings()).push([chunk])
        # A change of rhythm raises an alert again if another rule has it open.
        steps = [each for each in made if isinstance(each, Alert) and each.state == "raised"]
        times = np.array([step.t for step in steps if step.metric == "irregularity"])
        for after in (times - onset for onset in _onsets(chunk.times, labelled)):
            delays.append(min(after[(after > 0) & (after <= WITHIN)], default=np.inf))
        spans = np.searchsorted(chunk.times, np.c_[times - WITHIN, times])
        false += sum(not labelled[start : stop + 1].any() for start, stop in spans)
        series = [r for r in readings(made) if labelled[np.searchsorted(chunk.times, r.t - 1e-3)]]
        irregular += [reading.quality == "irregular" for reading in series]
        valued += [reading.ci is not None for reading in series]
    header = (f"Onsets caught within {WITHIN} s", "Alerts on rhythm outside fibrillation")
    header += ("Its readings: `irregular`", "With an index")
    row = tally(delays), false, f"{np.mean(irregular):.1%}", f"{np.mean(valued):.1%}"
    return table("Ten-hour records with atrial fibrillation", header, [row])


def _irregular(chunks: list[Chunk], noise: Noise | None) -> np.ndarray:
    cleaner, verdicts = IntervalCleaner(Limits(), Rhythm(noise=noise)), []
    for chunk in chunks:
        if chunk.missing:
            cleaner.interrupt()
        verdicts += [cleaner.judge(x) == "irregular" for x in (1000 * chunk.samples).tolist()]
    return np.array(verdicts)


def _chunks(path: Path) -> list[Chunk]:
    with open_recording(str(path), ReadOptions()) as recording:
        return [
            event for piece in recording.events() for event in piece if isinstance(event, Chunk)
        ]


def _noise(data: Path, records: list[Record]) -> str:
    straps = [_chunks(path) for path in sorted((data / "rr_strap").glob("*.gz"))]
    straps = [chunks for chunks in straps if _irregular(chunks, None).any()]
    episodes = [[intervals(rr[labelled][:5000])] for rr, labelled in records]
    tests = {"None": None, "**Default**": NOISE} | {
        f"`{name}` {factor * value:g}": NOISE._replace(**{name: factor * value})
        for name, value in NOISE._asdict().items()
        for factor in FIFTH
    }
    rows = []
    for name, noise in tests.items():
        found = np.concatenate([_irregular(chunks, noise) for chunks in episodes])
        rows.append((name, sum(_irregular(c, noise).sum() for c in straps), f"{found.mean():.1%}"))
    header = ("Test for noise", "Straps' beats called irregular", "Fibrillating beats called so")
    return table("Noise or fibrillation", header, rows)


def tables(data: Path) -> str:
    frames = map(pd.read_csv, sorted((data / "rr_af_days").glob("*.gz")))
    records = [(frame["rr_s"].to_numpy(), frame["rhythm"].to_numpy() == "AFIB") for frame in frames]
    return "\n".join((_alerts(records), _noise(data, records)))
