"""Atrial fibrillation: whether it is reported as irregular."""

from pathlib import Path

import numpy as np

from benchmarks.validation.running import intervals, readings, table
from streamer.pipeline import Pipeline
from streamer.settings import Settings


def tables(data: Path) -> str:
    rows = []
    for path in sorted((data / "rr_af").glob("*.csv.gz")):
        rr, labels = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
        chunk = intervals(rr)
        series = readings(Pipeline(Settings()).push([chunk]))
        labelled = labels[np.searchsorted(chunk.times, [r.t - 1e-3 for r in series])] == 1
        irregular = np.array([reading.quality == "irregular" for reading in series])
        valued = np.array([reading.ci is not None for reading in series])
        for name, part in (("Fibrillation", labelled), ("The rest", ~labelled)):
            shares = (f"{flags[part].mean():.1%}" for flags in (irregular, valued))
            rows.append((path.name.partition(".")[0], name, part.sum(), *shares))
    header = ("Record", "Labelled", "Readings", "`irregular`", "Has an index")
    return table("Atrial fibrillation", header, rows)
