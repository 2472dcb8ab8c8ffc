"""The cleaning of intervals against labelled beats, and what holes do to the index."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

from algorithms.entropy.multiscale import modmse
from algorithms.heart.cleaning import IntervalCleaner, Limits
from benchmarks.validation.running import table
from benchmarks.validation.variants import FIFTH

Labelled = list[tuple[np.ndarray, np.ndarray]]
"""Of each record, its intervals in ms and whether each lies between two normal beats."""
WINDOW = 500


def kept(intervals: np.ndarray, limits: Limits | None) -> np.ndarray:
    judge = IntervalCleaner(limits).judge
    return np.array([judge(interval) == "ok" for interval in intervals.tolist()])


def _labelled(data: Path, group: str) -> Labelled:
    frames = map(pd.read_csv, sorted((data / "rr_labelled").glob(f"{group}_*")))
    return [(frame["rr_ms"].to_numpy(), frame["normal"].to_numpy() == 1) for frame in frames]


def _sleepers(data: Path) -> Labelled:
    records = []
    for path in sorted((data / "pressure").glob("*.ecg")):
        labels = wfdb.rdann(str(path.with_suffix("")), "ecg")
        beats = np.isin(labels.symbol, list("NVSAF"))
        normal = np.array(labels.symbol)[beats] == "N"
        records.append((np.diff(labels.sample[beats]) * 1000 / labels.fs, normal[1:] & normal[:-1]))
    return records


def _errors(records: Labelled, limits: Limits | None) -> tuple[str, str]:
    """The share of normal intervals that are lost, and of abnormal ones that are kept."""
    verdicts = np.concatenate([kept(x, limits) for x, _ in records])
    normal = np.concatenate([labels for _, labels in records])
    wrongly_kept = verdicts[~normal].sum() / max(1, (~normal).sum())
    return f"{1 - verdicts[normal].mean():.2%}", f"{wrongly_kept:.1%}"


def _rules() -> Iterator[tuple[str, Limits | None]]:
    yield '`clean = "1.1"`', None
    yield "**Default**", Limits()
    for name, value in Limits()._asdict().items():
        for factor in FIFTH:
            yield f"`{name}` {factor * value:g}", Limits()._replace(**{name: factor * value})


def _scores(data: Path) -> str:
    young, mitdb, sleepers = _labelled(data, "young"), _labelled(data, "mitdb"), _sleepers(data)
    rest = [np.loadtxt(path) for path in sorted((data / "rr_rest").glob("*.gz"))]
    rows = [
        (
            name,
            _errors(young, limits)[0],
            *_errors(mitdb, limits),
            f"{sum(kept(x, limits).mean() < 0.95 for x in rest)} of {len(rest)}",
            _errors(sleepers, limits)[0],
        )
        for name, limits in _rules()
    ]
    header = ("Rule", "Young: normal lost", "MIT-BIH: normal lost", "Abnormal kept")
    header += ("At rest, lose over 5 %", "Sleepers: normal lost")
    return table("Cleaning", header, rows)


def _holes(data: Path) -> str:
    """Each window with holes is set against the unbroken one that ends at the same beat."""
    rng, rows = np.random.default_rng(0), []
    days = [1000 * np.loadtxt(path) for path in sorted((data / "rr_young").glob("*.gz"))]
    days = [day[kept(day, Limits())] for day in days]
    cuts = [day[i : i + 3 * WINDOW] for day in days for i in range(0, len(day) - 3 * WINDOW, 1500)]
    beats = np.arange(3 * WINDOW)

    def medians(arrived: np.ndarray) -> np.ndarray:
        results = [modmse(x[arrived][-WINDOW:], detrend=True) for x in cuts]
        return np.nanmedian([(result.index, result.curve[0]) for result in results], axis=0)

    whole = medians(beats)
    patterns = {f"{n} in a row, of every 40": beats % 40 >= n for n in (10, 20)}
    patterns |= {f"{p:.0%} at random": rng.random(len(beats)) > p for p in (0.1, 0.25, 0.5)}
    for name, arrived in patterns.items():
        rows.append((name, *(f"{bias:+.1%}" for bias in medians(arrived) / whole - 1)))
    return table(
        f"Holes in {len(cuts)} windows", ("Beats lost", "Median index", "Median `sampen`"), rows
    )


def tables(data: Path) -> str:
    return "\n".join((_scores(data), _holes(data)))
