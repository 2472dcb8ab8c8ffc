"""The kernels against other libraries, on the same data and one core.

    pip install ".[bench]"
    python -m benchmarks.peers
    python -m benchmarks.peers optional    # only dfa_alpha1, perm_entropy and lempel_ziv

pymdea needs numpy 1, so the first run installs it in .venv-pymdea. The two sides of each ratio take
turns, and the best of several rounds counts.
"""

import json
import os
import subprocess
import sys
import time
import venv
from collections.abc import Callable
from dataclasses import astuple
from functools import partial
from pathlib import Path

import antropy
import neurokit2
import numpy as np

from entropulse import RollingMDEA, RollingModMSE, mdea, modmse, pink_noise, sample_entropy
from streamer.measures import BUILT_IN

PYMDEA = Path(".venv-pymdea")
ROUNDS = 5
Timer = Callable[[], float]


def timer(
    work: Callable[[np.ndarray], object], inputs: list[np.ndarray], clock: Timer = time.perf_counter
) -> Timer:
    """The inputs differ, or the processor would learn the branches of a single one."""

    def seconds_each() -> float:
        began = clock()
        for x in inputs:
            work(x)
        return (clock() - began) / len(inputs)

    work(inputs[0])
    return seconds_each


def compare(work: str, ours: Timer, against: str, theirs: Timer) -> None:
    mine, other = np.min([(ours(), theirs()) for _ in range(ROUNDS)], axis=0)
    print(f"| {work} | {1e3 * mine:.3g} | {against} | {1e3 * other:.4g} | {other / mine:.1f}× |")


def noises(n: int, count: int) -> list[np.ndarray]:
    return [pink_noise(n, seed) for seed in range(count)]


def antropy_scales(x: np.ndarray) -> list[float]:
    """It has no delay, so it agrees with ModMSE only at scale 1; the work is the same."""
    tolerance = 0.2 * x.std(ddof=1)
    averages = (np.convolve(x, np.ones(scale) / scale, "valid") for scale in range(1, 11))
    return [antropy.sample_entropy(y, 2, tolerance) for y in averages]


def neurokit_curve(x: np.ndarray) -> np.ndarray:
    scales, tolerance = list(range(1, 11)), 0.2 * x.std(ddof=1)
    _, about = neurokit2.entropy_multiscale(x, scales, 2, tolerance, method="MMSEn")
    return np.asarray(about["Value"])


def entropies() -> None:
    short, middling, long = noises(500, 50), noises(7500, 1), noises(30_720, 1)
    np.testing.assert_allclose(modmse(short[0]).curve[0], antropy_scales(short[0])[0], atol=1e-9)
    compare(
        "`modmse`, 500", timer(modmse, short), "antropy, ten calls", timer(antropy_scales, short)
    )

    ours, theirs = modmse(middling[0]).curve, neurokit_curve(middling[0])
    # Beyond scale 1 its definition differs: it also counts pairs that are closer than the delay.
    np.testing.assert_allclose(ours[0], theirs[0], atol=1e-9)
    compare(
        "`modmse`, 7,500",
        timer(modmse, noises(7500, 5)),
        "NeuroKit2",
        timer(neurokit_curve, middling),
    )

    def antropy_one(x: np.ndarray) -> float:
        return antropy.sample_entropy(x, 2, 0.2 * x.std(ddof=1))

    np.testing.assert_allclose(sample_entropy(long[0]), antropy_one(long[0]), atol=1e-9)
    compare(
        "`sample_entropy`, 30,720",
        timer(sample_entropy, long * 5),
        "antropy",
        timer(antropy_one, long),
    )


PEERS = {
    "dfa_alpha1": {
        "NeuroKit2": lambda x: neurokit2.fractal_dfa(x, np.arange(4, 17), overlap=False)[0],
        "antropy": antropy.detrended_fluctuation,
    },
    "perm_entropy": {
        "NeuroKit2": lambda x: neurokit2.entropy_permutation(x)[0],
        "antropy": lambda x: antropy.perm_entropy(x, normalize=True),
    },
    "lempel_ziv": {
        "NeuroKit2": lambda x: neurokit2.complexity_lempelziv(x, symbolize="median")[0],
        "antropy": lambda x: antropy.lziv_complexity(x > np.median(x), normalize=True),
    },
}


def optional_measures() -> None:
    cpu = partial(timer, clock=time.process_time)
    for name, peers in PEERS.items():
        ours = partial(BUILT_IN[name].function, rate=None)
        for n in (500, 1250, 7500):
            smooth = [800 + 20 * x for x in noises(n, 40)]
            tied = [np.round(x / 8) * 8 for x in smooth]  # As intervals are at 125 Hz.
            for peer, theirs in peers.items():
                if (name, peer) != ("dfa_alpha1", "antropy"):  # Its box sizes cannot be set.
                    for x in (smooth[0], tied[0]):
                        np.testing.assert_allclose(ours(x), theirs(x), atol=1e-9, rtol=0)
                inputs = tied[:1] if peer == "NeuroKit2" else tied
                compare(f"`{name}`, {n:,}", cpu(ours, tied), peer, cpu(theirs, inputs))


def against_pymdea() -> None:
    python = PYMDEA / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (PYMDEA / "ready").exists():
        venv.create(PYMDEA, with_pip=True)
        # Its declared dependencies include development tools that conflict with each other.
        for packages in (["stochastic", "polars", "rich"], ["--no-deps", "pymdea"]):
            subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        (PYMDEA / "ready").touch()
    x = pink_noise(30_720, 0)
    worker = [python, Path(__file__).with_name("pymdea_worker.py")]
    with subprocess.Popen(worker, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

        def theirs() -> float:
            print(json.dumps(x.tolist()), file=peer.stdin, flush=True)
            seconds, events = json.loads(peer.stdout.readline())
            # Its slices and bins differ, so only the events compare: it also counts a sample that
            # stays on a stripe's edge, as the two extremes do.
            assert abs(events - mdea(x).events) <= 2
            return seconds

        compare("`mdea`, 30,720", timer(mdea, noises(30_720, 20)), "pymdea", theirs)


def rolling(name: str, kind: type, one_shot: Callable, window: int, hop: int, **options) -> None:
    hops = 600
    x = pink_noise(window + hops * hop, 1)

    def each_hop() -> float:
        roller = kind(window, hop, **options)
        roller.push(x[:window])
        began = time.perf_counter()
        for start in range(window, len(x), hop):
            (last,) = roller.push(x[start : start + hop])
        seconds = (time.perf_counter() - began) / hops
        np.testing.assert_equal(astuple(last), astuple(one_shot(x[-window:], **options)))
        return seconds

    windows = [x[start : start + window] for start in range(hop, len(x) - window + 1, hop)]
    compare(name, each_hop, "our one-shot", timer(lambda w: one_shot(w, **options), windows))


def main() -> None:
    if sys.platform == "linux":
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("| Work, N | Ours, ms | Against | Theirs, ms | Ratio |\n|---|---|---|---|---|")
    optional_measures()
    if sys.argv[1:] == ["optional"]:
        return
    entropies()
    against_pymdea()
    rolling("`RollingMDEA`, 512 in 30,720", RollingMDEA, mdea, 30_720, 512)
    rolling("`RollingModMSE`, 5 in 500", RollingModMSE, modmse, 500, 5)
    rolling("The same, fixed tolerance", RollingModMSE, modmse, 500, 5, tolerance=0.18)


if __name__ == "__main__":
    main()
