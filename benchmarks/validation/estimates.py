"""The automatic fit and the intervals, on series whose answer is known."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from algorithms.diffusion.lags import DEFAULT_FIT, lags_of, linear_region
from benchmarks.validation.running import table
from entropulse import mdea, modmse, pink_noise, renewal_events, white_noise

LENGTH = 30_000
RUNS = 100
THEORY = {1.8: 0.8, 2.2: 1 / 1.2, 2.5: 1 / 1.5, 2.8: 1 / 1.8, None: 0.5}
"""δ for each μ. None stands for events with no memory."""
PROCESSES = {
    "White noise": white_noise,
    "1/f noise": pink_noise,
    "Renewal, μ = 2.5": lambda n, seed: renewal_events(n, 2.5, seed),
}
INTERVAL_RUNS = {300: 400, 3000: 200, 30_000: 100}
COVERAGE = (0.88, 0.99)


def flips(events: np.ndarray) -> np.ndarray:
    return np.cumsum(events) % 2


def _bent_curve(knee: int, after: float, seed: int) -> tuple[float, float]:
    """The end and the slope that are found in a curve of slope 0.8, with noise of 0.02 nats."""
    lags = np.unique(lags_of(LENGTH, (0.0, DEFAULT_FIT[1])))
    entropy = 0.8 * np.log(lags) + (after - 0.8) * np.log(lags / knee).clip(0)
    entropy += np.random.default_rng(seed).normal(0, 0.02, len(lags))
    low, high = linear_region(lags, entropy, LENGTH)
    fitted = (lags >= low) & (lags <= high)
    return high, np.polyfit(np.log(lags[fitted]), entropy[fitted], 1)[0]


def _cut_off_waits(knee: int, seed: int) -> tuple[float, float]:
    """Power-law waits have memory only up to the longest that is allowed."""
    waits = 1 + np.random.default_rng(seed).pareto(1.0, LENGTH)
    times = np.cumsum(waits[waits < knee]).astype(int)
    result = mdea(flips(np.bincount(times, minlength=LENGTH)[:LENGTH]), fit="auto")
    return result.fit_lags[1], result.delta


def _knee_rows() -> Iterator[tuple[object, ...]]:
    cases = [
        (f"Slope 0.8, then {after}", knee, [_bent_curve(knee, after, s) for s in range(RUNS)])
        for after in (0.0, 0.5)
        for knee in (30, 100, 300, 1000)
    ]
    cases += [
        ("Events whose waits are cut off", knee, [_cut_off_waits(knee, s) for s in range(RUNS)])
        for knee in (30, 100, 300)
    ]
    for name, knee, found in cases:
        ends, slopes = np.array(found).T
        near = np.mean(np.abs(np.log(ends / knee)) <= np.log(1.5))
        yield name, knee, f"{np.median(ends):.0f}", f"{near:.0%}", f"{np.median(slopes):.2f}"


def _bias_rows() -> Iterator[tuple[object, ...]]:
    for mu, theory in THEORY.items():
        cells = []
        for n in (2000, LENGTH):
            series = (
                renewal_events(n, mu, seed) if mu else flips(white_noise(n, seed) > 1.28)
                for seed in range(2 * RUNS)
            )
            deltas = np.array([(mdea(x).delta, mdea(x, fit="auto").delta) for x in series])
            errors = deltas[np.isfinite(deltas).all(axis=1)] - theory
            cells += [f"{column.mean():+.3f} ± {column.std():.2f}" for column in errors.T]
        yield mu or "No memory", f"{theory:.2f}", *cells


def _with_intervals(x: np.ndarray, seed: int) -> list[tuple[float, ...]]:
    diffusion, entropy = mdea(x, interval=True, seed=seed), modmse(x, interval=True, seed=seed)
    return [
        (diffusion.delta, *diffusion.interval),
        (entropy.index, *entropy.interval),
        (entropy.curve[0], *entropy.sampen_interval),
    ]


def _interval_rows() -> Iterator[tuple[object, ...]]:
    for name, process in PROCESSES.items():
        for n, runs in INTERVAL_RUNS.items():
            found = np.array([_with_intervals(process(n, seed), seed) for seed in range(runs)])
            cells = []
            for measure in found.swapaxes(0, 1):
                mean = np.nanmean(measure[:, 0])
                _, low, high = measure[np.isfinite(measure).all(axis=1)].T
                covered = np.mean((low <= mean) & (mean <= high))
                mark = "" if COVERAGE[0] <= round(covered, 3) <= COVERAGE[1] else "**"
                cells.append(f"{mark}{covered:.1%}{mark} (± {np.median(high - low) / 2:.2g})")
            yield name, f"{n:,}", runs, *cells


def tables(data: Path) -> str:
    of_knees = "Curve", "Knee at lag", "Found, median", "Within a factor of 1.5", "Slope"
    of_bias = "μ", "Theory", "N = 2,000: default", "Automatic", "N = 30,000: default", "Automatic"
    of_intervals = "Process", "N", "Runs", "δ", "Index", "Sample entropy"
    return "\n".join(
        (
            table("The automatic fit: knees", of_knees, _knee_rows()),
            table("The automatic fit: error on renewal events", of_bias, _bias_rows()),
            table("Intervals: coverage (median half-width)", of_intervals, _interval_rows()),
        )
    )
