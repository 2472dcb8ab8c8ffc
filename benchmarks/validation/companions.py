"""The companions against scipy and numpy on real intervals, and against a known baroreflex."""

from pathlib import Path

import numpy as np

from algorithms.heart.companions import band_powers, baroreflex, variability
from benchmarks.validation.running import table
from tests.algorithms.spectra import naive_baroreflex, naive_powers, reflex

BEATS = 500
TRIALS = 200


def _differences(rr: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    t = np.cumsum(rr) / 1000
    pressure = rr / 8 + rng.normal(0, rr.std() / 40, len(rr))
    spread, powers, gains = variability(rr), band_powers(t, rr), baroreflex(t, pressure, rr)
    pairs = {
        "SDRR, CV": ((spread.sd, spread.cv), rr.std(ddof=1) * np.array([1, 100 / rr.mean()])),
        "RMSSD": (spread.rmssd, np.sqrt(np.mean(np.diff(rr) ** 2))),
        "LF and HF power": ((powers.lf, powers.hf), naive_powers(t, rr)),
        "Baroreflex gain": ((gains.lf, gains.hf), naive_baroreflex(t, pressure, rr)),
    }
    return {name: np.max(np.abs(np.divide(*pair) - 1)) for name, pair in pairs.items()}


def _agreement(data: Path, rng: np.random.Generator) -> str:
    windows = []
    for path in sorted((data / "rr_24h").glob("*.txt.gz")):
        rr = 1000 * np.loadtxt(path)
        whole = rr[: len(rr) // BEATS * BEATS].reshape(-1, BEATS)[::20]
        windows += [w for w in whole if w.min() > 400 and w.max() < 2000]
    results = [_differences(window, rng) for window in windows]
    rows = [(name, f"{np.nanmax([each[name] for each in results]):.0e}") for name in results[0]]
    title = f"Companions against scipy and numpy, on {len(windows)} windows of real intervals"
    return table(title, ("Measure", "Largest relative difference"), rows)


def _summary(gains: np.ndarray) -> str:
    given = gains[np.isfinite(gains)]
    share = f"given in {len(given) / len(gains):.0%}"
    return f"{given.mean():.2f} ± {given.std():.2f}, {share}" if len(given) > 1 else share


def _recovery(rng: np.random.Generator) -> str:
    rows = []
    for lf, hf in ((3, 3), (8, 15), (20, 10), (0, 0)):
        results = [baroreflex(*reflex(lf, hf, rng, BEATS)) for _ in range(TRIALS)]
        found = np.array([(result.lf, result.hf) for result in results])
        rows.append((lf, _summary(found[:, 0]), hf, _summary(found[:, 1])))
    title = f"A known baroreflex gain in ms/mmHg, under 5 ms of noise: {TRIALS} windows each"
    return table(title, ("LF gain", "Found", "HF gain", "Found"), rows)


def tables(data: Path) -> str:
    rng = np.random.default_rng(0)
    return "\n".join((_agreement(data, rng), _recovery(rng)))
