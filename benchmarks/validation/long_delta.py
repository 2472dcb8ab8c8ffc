"""δ of heartbeats against the number of beats, in health and in heart failure."""

from pathlib import Path

import numpy as np

from algorithms.diffusion.mdea import mdea
from algorithms.heart.cleaning import Limits
from benchmarks.validation.cleaning import kept
from benchmarks.validation.running import table

STRIPE = 1000 / 30


def _days(data: Path, pattern: str) -> list[np.ndarray]:
    days = (1000 * np.loadtxt(path) for path in sorted(data.glob(pattern)))
    return [day[kept(day, Limits())] for day in days]


def _delta(x: np.ndarray, beats: int | None = None, stripe: float = STRIPE) -> float:
    """Of the whole series, or the median of its successive stretches of so many beats."""
    beats = min(beats or len(x), len(x))
    parts = x[: len(x) // beats * beats].reshape(-1, beats)
    return float(np.nanmedian([mdea(part, stripe_size=stripe).delta for part in parts]))


def _in_blocks(x: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(x[: len(x) // size * size].reshape(-1, size)).ravel()


def tables(data: Path) -> str:
    groups = [_days(data, pattern) for pattern in ("rr_24h/nsr*", "rr_24h/chf*", "rr_young/*.gz")]
    rng = np.random.default_rng(0)
    ways = {f"{n:,} beats": lambda x, n=n: _delta(x, n) for n in (2000, 10_000, 50_000)}
    ways |= {
        "**A day**": _delta,
        "A day, stripes a fifth narrower": lambda x: _delta(x, stripe=0.8 * STRIPE),
        "A day, stripes a fifth wider": lambda x: _delta(x, stripe=1.2 * STRIPE),
        "A day, less 10 of every 40 beats": lambda x: _delta(x[np.arange(len(x)) % 40 >= 10]),
        "A day, shuffled in blocks of 2,000": lambda x: _delta(_in_blocks(x, 2000, rng)),
        "A day, shuffled": lambda x: _delta(rng.permutation(x)),
    }
    rows = []
    for name, way in ways.items():
        healthy, failing, young = (np.array([way(day) for day in days]) for days in groups)
        medians = (f"{np.median(each):.2f}" for each in (healthy, failing, young))
        rows.append((name, *medians, f"{(healthy[:, None] > failing).mean():.2f}"))
    header = ("δ of", "Healthy", "Heart failure", "Healthy, `rr_young`", "AUC in `rr_24h`")
    return table("δ of heartbeats, with stripes of 1/30 s", header, rows)
