"""What δ measures in an EEG: how it follows the evenness of the amplitude."""

from pathlib import Path

import numpy as np
from scipy import stats

import entropulse as ep
from algorithms.conditioning.filters import Conditioner
from benchmarks.validation.running import table, waveforms

RATE, MINUTE = 250, 15_000
STRETCHES = {"Arithmetic": ("eeg_task", 60), "Rest": ("eeg_task", 180), "Sleepers": ("psg", 900)}
STRETCHES |= {"Before a seizure": ("eeg_siena", 60), "A seizure's start": ("eeg_siena", 100)}
"""The folder, and the second at which the minute starts."""


def _filtered(x: np.ndarray) -> np.ndarray:
    return Conditioner(RATE, (4, 45)).push(x)


def _measures(x: np.ndarray, rng: np.random.Generator) -> tuple[float, float, float]:
    """δ; δ with the phases shuffled, which evens the amplitude out; and how uneven it was."""
    spectrum = np.fft.rfft(x)
    surrogate = np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))))
    return ep.mdea(x).delta, ep.mdea(surrogate).delta, np.log(x.reshape(-1, RATE).std(axis=1)).std()


def tables(data: Path) -> str:
    rng, found = np.random.default_rng(1), {}
    for title, (folder, start) in STRETCHES.items():
        channels = [waveforms(path, "eeg") for path in sorted((data / folder).glob("*.edf"))]
        found[title] = [
            [_measures(_filtered(x)[start * RATE :][:MINUTE], rng) for x, _ in each]
            for each in channels
        ]
    real = np.concatenate([np.reshape(each, (-1, 3)) for each in found.values()])
    for title, gain in (("White noise", 1), ("The same, with its gain doubled halfway", 2)):
        gains = np.repeat((1, gain), MINUTE // 2)
        found[title] = [
            [_measures(_filtered(gains * rng.normal(size=MINUTE)), rng)] for _ in range(20)
        ]
    rows = [
        (title, len(each), *(f"{value:.2f}" for value in np.nanmedian(each, axis=(0, 1))))
        for title, each in found.items()
    ]
    header = ("A minute of", "Recordings", "δ", "δ with shuffled phases", "Unevenness")
    rho = stats.spearmanr(real[:, 0], real[:, 2], nan_policy="omit").statistic
    return table("δ of an EEG", header, rows) + (
        f"\nOver the {len(real)} real minutes, δ follows the unevenness at ρ = {rho:.2f}.\n"
    )
