"""How often a heart rate is given, and how often it is wrong on a treadmill."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from algorithms.heart import rate
from benchmarks.validation.running import analyse, table
from benchmarks.validation.variants import FIFTH
from streamer.core.records import Reading
from streamer.pipeline.series import recent

_QUICK = {"channels": [{"window": 1e4, "delta_window": 1e4}], "alerts": {"defaults": False}}
"""Windows that never fill, as only the rate is wanted."""
_MOVED = {
    "**Default**": {},
    **{f"`steady` {f * rate.STEADY:g}": {"steady": f * rate.STEADY} for f in FIFTH},
    **{f"`scatter` {f * rate.MOST_SCATTER:g}": {"scale": f} for f in FIFTH},
    "Every readable beat believed": {"steady": np.inf},
}


def _rates(path: Path, channel: str) -> pd.DataFrame:
    """The rate at each reading under each variant, from one run."""
    rows: list[dict[str, float]] = []

    def one(x: list[float], most: float, steady: float = rate.STEADY, scale: float = 1) -> float:
        return rate.heart_rate(x, steady, scale * most)

    def every(x: list[float], most_scatter: float) -> float:
        rows.append({n: one(x, most_scatter, **moved) for n, moved in _MOVED.items()})
        return float(len(rows) - 1)  # The reading carries the number of its row.

    with patch.object(recent, "heart_rate", every):
        found = [r for r in analyse(path, **_QUICK) if isinstance(r, Reading)]
    found = [r for r in found if r.kind == "rr" and r.channel.endswith(channel)]
    numbers = [r.value("heart_rate") for r in found]
    cells = [{} if number is None else rows[int(number)] for number in numbers]
    return pd.DataFrame(cells, index=[r.t for r in found], columns=list(_MOVED), dtype=float)


def _treadmill(data: Path, channel: str) -> list[str]:
    errors = []
    for path in sorted((data / "running").glob("*.edf")):
        truth, rates = np.loadtxt(path.with_name(f"{path.stem}_rate.txt")), _rates(path, channel)
        errors.append(
            rates.sub(np.interp(rates.index, 8 + 2 * np.arange(len(truth)), truth), axis=0)
        )
    error = pd.concat(errors).abs()
    return [
        f"{e.notna().mean():.0%}, {(e > 10).sum() / e.notna().sum():.1%}" for _, e in error.items()
    ]


def _fibrillating(path: Path) -> pd.DataFrame:
    beats, rates = pd.read_csv(path), _rates(path, "")
    at = np.searchsorted(beats["rr_s"].cumsum(), rates.index - 1e-3).clip(max=len(beats) - 1)
    return rates[beats["rhythm"].to_numpy()[at] == "AFIB"]


def tables(data: Path) -> str:
    given = [
        [_rates(path, ".pi") for path in sorted((data / "ppg").glob("*.edf"))],
        [_rates(path, ".rr") for path in sorted((data / "mitdb").glob("*.hea"))],
        [_fibrillating(path) for path in sorted((data / "rr_af_days").glob("*.gz"))],
    ]
    shares = ([f"{share:.1%}" for share in pd.concat(each).notna().mean()] for each in given)
    columns = (_MOVED, _treadmill(data, ".pi"), _treadmill(data, ".rr"), *shares)
    header = ("Rule", "Treadmill PPG: given, over 10 off", "Its ECG", "Clean PPG: given")
    return table(
        "Heart rate", (*header, "MIT-BIH ECGs", "Fibrillation"), zip(*columns, strict=True)
    )
