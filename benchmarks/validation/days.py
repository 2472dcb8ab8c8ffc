"""Day-long RR series: the index in health and heart failure, false alerts, and planted drops."""

import copy
from pathlib import Path

import numpy as np

from benchmarks.validation.running import analyse, intervals, raised, readings, table
from streamer.pipeline import Pipeline
from streamer.settings import Settings

TRIALS_A_DAY = 5
Mix = tuple[float, float]
"""The share of each interval that comes from the noisy sine, and its noise in SDs of the sine."""
MIXES = (*((share, 0.15) for share in (1.0, 0.9, 0.8, 0.6, 0.4)), (1.0, 0.3), (1.0, 0.42))
PLANTED_SECONDS = 1800
DEADLINE = 720


def planted(rr: np.ndarray, at: int, mix: Mix, rng: np.random.Generator) -> np.ndarray:
    """The half hour from beat `at`, mixed with a noisy sine."""
    strength, noise = mix
    before = rr[at - 500 : at]
    before = before[(before > 0.3) & (before < 2)]
    beats = np.arange(round(PLANTED_SECONDS / before.mean()))
    sine = np.sin(2 * np.pi * beats / rng.uniform(20, 60) + rng.uniform(0, 2 * np.pi))
    sine = sine / sine.std() + noise * rng.normal(size=len(beats))
    sine = before.mean() + before.std() * sine / sine.std()
    return strength * sine + (1 - strength) * rr[at : at + len(beats)]


def _healthy_day(rr: np.ndarray, seed: int, delays: dict[Mix, list[float]]) -> list:
    """The day's own records. Each trial branches off a copy of the pipeline."""
    times = np.cumsum(rr)
    moments = np.random.default_rng(seed).uniform(3600, times[-1] - 3600, TRIALS_A_DAY)
    pipeline, records, done = Pipeline(Settings()), [], 0
    whole = intervals(rr)
    for at in np.searchsorted(times, np.sort(moments)).tolist():
        records += pipeline.push([whole.part(done, at)])
        done = at
        for mix, found in delays.items():
            changed = planted(rr, at, mix, np.random.default_rng([seed, at]))
            alerts = raised(copy.deepcopy(pipeline).push([intervals(changed, times[at - 1])]))
            found.append(alerts[0].t - times[at - 1] if alerts else np.inf)
    return records + pipeline.push([whole.part(done)])


def _summary(records: list) -> tuple[float, float, float, float]:
    """The median index, the share of the time with one, and each class of alert a day."""
    series = readings(records)
    t = np.array([reading.t for reading in series])
    index = np.array([reading.ci for reading in series], float)
    covered = np.diff(t, prepend=t[0]).clip(max=10)[np.isfinite(index)].sum() / t[-1]
    counts = (len(raised(records, c)) * 86_400 / t[-1] for c in ("physiological", "technical"))
    return np.nanmedian(index), covered, *counts


def tables(data: Path) -> str:
    delays: dict[Mix, list[float]] = {mix: [] for mix in MIXES}
    paths = sorted((data / "rr_24h").glob("nsr*"))
    healthy = np.array(
        [_summary(_healthy_day(np.loadtxt(p), n, delays)) for n, p in enumerate(paths)]
    )
    failing = np.array([_summary(analyse(path)) for path in sorted((data / "rr_24h").glob("chf*"))])
    auc = (healthy[:, :1] > failing[:, 0]).mean()
    groups = [
        (
            *(name, len(days), f"{np.nanmedian(days[:, 0]):.1f}"),
            f"{days[:, 1].mean():.1%} ({days[:, 1].min():.1%})",
            f"{days[:, 2].mean():.2f} ({days[:, 2].max():.1f})",
            f"{days[:, 3].mean():.1f}",
        )
        for name, days in (("Healthy", healthy), ("Heart failure", failing))
    ]
    header = ("Group", "Days", "Median index", "Has a value (worst day)")
    header += ("Physiological alerts a day (worst day)", "Technical")
    detections = []
    for mix, found in delays.items():
        seconds = np.array(found)
        in_time = seconds <= DEADLINE
        seen = seconds[np.isfinite(seconds)]
        detections.append(
            (
                *(f"{share:.0%}" for share in mix),
                f"{in_time.sum()} of {len(seconds)} ({in_time.mean():.0%})",
                len(seen),
                f"{np.median(seen) / 60:.1f} min" if len(seen) else "-",
            )
        )
    return (
        table("Day-long RR series", header, groups)
        + f"\nA day's median index tells health from heart failure with an AUC of {auc:.2f}.\n\n"
        + table(
            "A sine planted in the healthy days",
            (
                "Share of sine",
                "Its noise",
                "Alerted within 12 min",
                "Within 30 min",
                "Median delay",
            ),
            detections,
        )
    )
