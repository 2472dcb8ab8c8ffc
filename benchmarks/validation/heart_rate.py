"""How often a heart rate is given, and how often it is wrong on a treadmill."""

from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from algorithms.heart import rate
from benchmarks.validation.running import analyse, intervals, readings, table
from benchmarks.validation.variants import FIFTH
from streamer.core.records import Record
from streamer.pipeline import Pipeline
from streamer.pipeline.series import recent
from streamer.settings import Settings

_QUICK = {"kinds": {kind: {"hop": 60} for kind in ("ecg", "ppg")}, "alerts": {"defaults": False}}
"""The waveforms' own readings are not wanted."""
_MOVED = {
    "**Default**": {},
    **{f"`steady` {f * rate.STEADY:g}": {"steady": f * rate.STEADY} for f in FIFTH},
    **{f"`scatter` {f * rate.MOST_SCATTER:g}": {"scale": f} for f in FIFTH},
    "Every readable beat believed": {"steady": np.inf},
}


def _rates(run: Callable[[], list[Record]]) -> pd.DataFrame:
    """The rate at each reading under each variant, from one run, by channel and time."""
    rows: list[dict[str, float]] = []

    def one(x: list[float], most: float, steady: float = rate.STEADY, scale: float = 1) -> float:
        return rate.heart_rate(x, steady, scale * most)

    def every(x: list[float], most_scatter: float) -> float:
        rows.append({name: one(x, most_scatter, **moved) for name, moved in _MOVED.items()})
        return float(len(rows) - 1)  # The reading carries the number of its row.

    with patch.object(recent, "heart_rate", every):
        found = [reading for reading in readings(run()) if reading.kind == "rr"]
    numbers = [reading.value("heart_rate") for reading in found]
    cells = [{} if number is None else rows[int(number)] for number in numbers]
    index = pd.MultiIndex.from_tuples([(reading.channel, reading.t) for reading in found])
    return pd.DataFrame(cells, index, list(_MOVED), float)


def _of_file(path: Path) -> pd.DataFrame:
    return _rates(lambda: analyse(path, **_QUICK))


def _of_intervals(seconds: pd.Series) -> pd.DataFrame:
    return _rates(lambda: Pipeline(Settings()).push([intervals(seconds.to_numpy())]))


def _treadmill(data: Path) -> list[list[str]]:
    errors = []
    for path in sorted((data / "running").glob("*.edf")):
        truth, rates = np.loadtxt(path.with_name(f"{path.stem}_rate.txt")), _of_file(path)
        true = np.interp(rates.index.get_level_values(1), 8 + 2 * np.arange(len(truth)), truth)
        errors.append(rates.sub(true, axis=0).abs())
    error = pd.concat(errors)
    return [
        [f"{e.notna().mean():.0%}, {(e.dropna() > 10).mean():.1%}" for _, e in own.items()]
        for own in (error.loc["PPG.pi"], error.loc["ECG.rr"])
    ]


def tables(data: Path) -> str:
    ectopic = map(pd.read_csv, sorted((data / "rr_labelled").glob("mitdb*")))
    atrial = map(pd.read_csv, sorted((data / "rr_af_days").glob("*.gz")))
    given = [
        [_of_file(path) for path in sorted((data / "ppg").glob("*.edf"))],
        [_of_intervals(beats["rr_ms"] / 1000) for beats in ectopic],
        [_of_intervals(beats["rr_s"][beats["rhythm"] == "AFIB"].head(5000)) for beats in atrial],
    ]
    shares = ([f"{share:.1%}" for share in pd.concat(each).notna().mean()] for each in given)
    rows = zip(_MOVED, *_treadmill(data), *shares, strict=True)
    header = ("Rule", "Treadmill PPG: given, over 10 off", "Its ECG", "Clean PPG: given")
    return table("Heart rate", (*header, "MIT-BIH", "Fibrillation"), rows)
