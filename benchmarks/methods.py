"""The methods against theory: draws docs/images/noise.png and prints the tables of docs/methods.md.

python -m benchmarks.methods
"""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.validation.running import table
from entropulse import mdea, modmse, mse, pink_noise, renewal_events, white_noise

FIGURE = Path(__file__).parents[1] / "docs" / "images" / "noise.png"
SCALES = np.arange(1, 11)
NOISES = {"White": white_noise, "1/f": pink_noise}


def curves(method, noise, runs: int) -> np.ndarray:
    return np.array([method(noise(500, seed)).curve for seed in range(runs)])


def draw() -> None:
    figure = Figure((10, 3.8), layout="constrained")
    means, spreads = figure.subplots(1, 2)
    for (name, noise), colour in zip(NOISES.items(), ("C0", "C3"), strict=True):
        ten = curves(modmse, noise, 10)
        sem = ten.std(axis=0, ddof=1) / math.sqrt(len(ten))
        means.errorbar(
            SCALES, ten.mean(axis=0), sem, fmt="o", ms=4, capsize=3, c=colour, label=name
        )
        for method, label, line in ((mse, "MSE", "--"), (modmse, "ModMSE", "-")):
            sd = np.nanstd(curves(method, noise, 200), axis=0, ddof=1)
            spreads.plot(SCALES, sd, line, c=colour, label=f"{name}, {label}")
    analytic = [-math.log(math.erf(0.2 * math.sqrt(scale) / 2)) for scale in SCALES]
    means.plot(SCALES, analytic, c="0.3", lw=1, label="White, analytic")
    means.set(title="ModMSE of 500 points: mean ± SEM of ten runs", ylabel="Sample entropy")
    spreads.set(title="SD between 200 runs of 500 points", ylim=(0, None))
    for axes in (means, spreads):
        axes.set(xlabel="Scale", xticks=SCALES)
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=110)


def steadiness() -> str:
    rows = []
    for name, noise in NOISES.items():
        for method, label in ((mse, "MSE"), (modmse, "ModMSE")):
            runs = curves(method, noise, 200)
            index = np.trapezoid(runs)
            spread = f"{np.nanmean(index):.1f} ± {np.nanstd(index, ddof=1):.2f}"
            last = f"{np.nanstd(runs[:, -1], ddof=1):.2f}"
            rows.append((name, label, spread, last, f"{np.isnan(index).mean():.0%}"))
    header = ("Noise", "Method", "Index, mean ± SD", "SD at scale 10", "Runs with no index")
    return table("200 runs of 500 points", header, rows)


def bias() -> str:
    def poisson(n: int, seed: int) -> np.ndarray:
        return np.cumsum(np.random.default_rng(seed).random(n) < 0.1) % 2

    lengths = (2000, 7500, 30_720, 1_000_000)
    processes = [
        (mu, mu - 1 if mu < 2 else 1 / (mu - 1), lambda n, seed, mu=mu: renewal_events(n, mu, seed))
        for mu in (1.5, 1.8, 2.2, 2.5, 2.8)
    ]
    rows = []
    for name, theory, process in [*processes, ("Poisson", 0.5, poisson)]:
        deltas = [[mdea(process(n, seed)).delta for seed in range(30)] for n in lengths]
        cells = (f"{np.nanmean(d):.2f} ± {np.nanstd(d, ddof=1):.2f}" for d in deltas)
        rows.append((name, f"{theory:.2f}", *cells))
    return table("δ, mean ± SD of 30 runs", ("μ", "Theory", *(f"N = {n:,}" for n in lengths)), rows)


if __name__ == "__main__":
    draw()
    print(steadiness(), bias(), sep="\n")
