"""Real days with a chest strap, with each threshold of their alerts moved by a fifth."""

from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.validation import corpus
from benchmarks.validation.running import raised, table
from benchmarks.validation.variants import FIFTH
from streamer.core.records import Reading
from streamer.pipeline.alerts import channel, watch
from streamer.settings.alerts import AlertSettings

LONGEST_STEP = 60.0
"""Seconds. A longer time without a reading is not a part of the days of beats."""
_MOVED = (
    ("Good again for", channel, "SPELL"),
    ("Shortest hole", channel, "SHORT_HOLE"),
    ("A rise is discounted from", watch, "FEW_MISSING"),
)


def _seconds(series: list[Reading]) -> np.ndarray:
    """The time that each reading stands for."""
    steps = np.diff([reading.t for reading in series], prepend=series[0].t)
    return np.where(steps < LONGEST_STEP, steps, 0)


def tables(data: Path) -> str:
    straps = [case.readings() for case in corpus.cases(data, "strap")]
    seconds = [_seconds(series) for series in straps]
    days = sum(each.sum() for each in seconds) / 86_400

    def alerts() -> list[str]:
        steps = [step for series in straps for step in corpus.replay(series, AlertSettings())]
        return [f"{len(raised(steps, of)) / days:.1f}" for of in ("technical", "physiological")]

    rows = [("**None**", *alerts())]
    for title, module, name in _MOVED:
        for value in (factor * getattr(module, name) for factor in FIFTH):
            with patch.object(module, name, value):
                rows.append((f"{title} {value:g}", *alerts()))
    valued = [
        np.average([reading.ci is not None for reading in series], weights=weights)
        for series, weights in zip(straps, seconds, strict=True)
    ]
    return table("Straps, for each day of beats", ("Moved", "Technical", "Physiological"), rows) + (
        f"\nThey have an index {np.mean(valued):.1%} of the time (the worst, {min(valued):.1%}).\n"
    )
