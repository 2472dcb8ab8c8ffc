"""How often a study with no true difference, and a surrogate test of a linear series, find one.

python -m benchmarks.validation.contrasts
"""

import numpy as np
import pandas as pd
from scipy import signal, stats

import entropulse as ep

PEOPLE, ROWS = 24, 30


def false_findings(studies: int) -> tuple[float, float]:
    """The share of studies with a significant contrast; and the same were each row a person."""
    found = []
    for seed in range(studies):
        random = np.random.default_rng(seed)
        table = pd.DataFrame({"subject": np.arange(PEOPLE).repeat(ROWS)})
        table["group"] = np.where(table["subject"] % 2, "a", "b")
        table["segment"] = [f"epoch {i + 1}" for i in range(ROWS)] * PEOPLE
        for name in ("ci", "sampen", "delta"):
            table[name] = random.normal(size=PEOPLE).repeat(ROWS) + random.normal(size=len(table))
        rows = stats.mannwhitneyu(*(own["ci"] for _, own in table.groupby("group")))
        found.append((ep.compare(table)["significant"].any(), rows.pvalue <= 0.05))
    by_people, by_rows = np.mean(found, axis=0)
    return by_people, by_rows


def false_surrogates(series: int) -> pd.DataFrame:
    """The share of linear series of 500 values that differ from their phase-randomised copies."""
    random = np.random.default_rng(0)

    def linear(memory: float) -> np.ndarray:
        return signal.lfilter([1], [1, -memory], random.standard_normal(900))[400:]

    sorts = {
        "autoregressive": lambda: linear(0.9),
        "rounded": lambda: np.round(2 * linear(0.8)),
        "skewed": lambda: np.exp(linear(0.8) / 3),
        "1/f": lambda: ep.pink_noise(2000, random)[:500],
    }
    tests = pd.concat(
        ep.surrogate_test(make(), 39, seed=seed).assign(sort=sort)
        for sort, make in sorts.items()
        for seed in range(series)
    ).query("copies == 'phase_randomised'")
    return tests.assign(differs=tests["p"] <= 0.05).pivot_table("differs", "sort", "measure")


if __name__ == "__main__":
    print(
        "Of 200 studies, significant: {:.1%}; by rows: {:.1%}".format(*false_findings(200)),
        flush=True,
    )
    print(false_surrogates(100))
