"""Mains hum and lost packets, put into real recordings."""

import logging
from collections.abc import Iterator
from pathlib import Path

import edfio
import numpy as np
from scipy.signal import resample_poly

from benchmarks.validation.running import column, readings, table
from streamer.core.events import Channel, Chunk
from streamer.core.records import Reading
from streamer.pipeline import Pipeline
from streamer.settings import Settings

HUM_SECONDS, LOSS_SECONDS = 40, 300
MICROVOLTS = (0, 2, 5, 20, 100, 500)
"""The RMS of the hum's fundamental."""
FREQUENCIES = (49.8, 50.0, 50.2, 59.8, 60.0, 60.2)
HARMONICS = (1.0, 0.2, 0.3)
PACKET = 12


def run(x: np.ndarray, rate: int, kind: str = "eeg", **settings: object) -> list[Reading]:
    pipeline = Pipeline(Settings.model_validate({"kinds": {kind: {"beats": False, **settings}}}))
    return readings(pipeline.push([Chunk(Channel("s", "x", kind, "", float(rate)), x, 0.0)]))


def bias(found: list[Reading], clean: list[Reading], name: str) -> float:
    """The mean of the readings that both have, as a share above that of the clean signal."""
    ours, theirs = column(found, name), column(clean, name)
    both = np.isfinite(ours + theirs)
    return float(ours[both].mean() / theirs[both].mean() - 1) if both.any() else np.nan


def kept(found: list[Reading], clean: list[Reading]) -> float:
    return float(np.isfinite(column(found, "ci")).sum() / np.isfinite(column(clean, "ci")).sum())


def signals(data: Path, label: str, rate: int, seconds: int) -> Iterator[np.ndarray]:
    """From the second minute of each sleeper. An EEG is in µV."""
    for path in sorted((data / "psg").glob("*.edf")):
        signal = edfio.read_edf(path).get_signal(label)
        x = signal.data[250 * 60 : 250 * (60 + seconds)]
        scale = 1000 if label == "EEG" and signal.physical_dimension == "mV" else 1
        yield scale * resample_poly(x, rate, 250, padtype="edge")


def hum(count: int, rate: int, hertz: float, rms: float, rng: np.random.Generator) -> np.ndarray:
    """It wanders by 0.02 Hz and by a tenth of its size. Harmonics fold as with no input filter."""
    t = np.arange(count) / rate
    phase = 2 * np.pi * np.cumsum(hertz + 0.02 * np.sin(t / 5)) / rate
    waves = (size * np.sin(k * phase + rng.uniform(0, 7)) for k, size in enumerate(HARMONICS, 1))
    return np.sqrt(2) * rms * (1 + 0.1 * np.sin(t)) * sum(waves)


def _hum_rows(data: Path) -> Iterator[tuple[object, ...]]:
    rng = np.random.default_rng(0)
    for rate in (250, 512, 125):
        eegs = list(signals(data, "EEG", rate, HUM_SECONDS))
        cleans = [run(x, rate, notch=False) for x in eegs]
        for rms in MICROVOLTS:
            trials = [
                (run(x + hum(len(x), rate, hertz, rms, rng), rate), clean)
                for x, clean in zip(eegs, cleans, strict=True)
                for hertz in (FREQUENCIES if rms else FREQUENCIES[:1])
            ]
            errors = np.array([bias(*trial, "ci") for trial in trials])
            singles = np.concatenate([column(a, "ci") / column(b, "ci") - 1 for a, b in trials])
            untreated = run(eegs[0] + hum(len(eegs[0]), rate, 50, rms, rng), rate, notch=False)
            yield (
                rate,
                rms,
                f"{sum('mains' in found[-1].chosen for found, _ in trials)} of {len(trials)}",
                f"{np.mean([kept(*trial) for trial in trials]):.0%}",
                f"{errors.mean():+.1%}, {max(errors, key=abs):+.1%}",
                f"{np.nanmax(np.abs(singles)):.1%}",
                f"{bias(untreated, cleans[0], 'ci'):+.0%}",
            )


def _loss_rows(data: Path) -> Iterator[tuple[object, ...]]:
    rng = np.random.default_rng(0)
    cases = [("EEG", "eeg", 256, share, 0) for share in (0.02, 0.05, 0.1)]
    cases += [("EEG", "eeg", rate, 0.02, 0) for rate in (128, 1000)]
    cases += [("EEG", "eeg", 256, 0.02, 500)]
    cases += [("ECG", "ecg", 250, 0.02, 0), ("ABP", "abp", 250, 0.02, 0)]
    for label, kind, rate, share, rms in cases:
        clean, bridged, unbridged = [], [], []
        for x in signals(data, label, rate, LOSS_SECONDS):
            x = x + hum(len(x), rate, 50, rms, rng)
            lost = np.repeat(rng.random(len(x) // PACKET + 1) < share, PACKET)[: len(x)]
            clean += run(x, rate, kind)
            bridged += run(np.where(lost, np.nan, x), rate, kind)
            unbridged += run(np.where(lost, np.nan, x), rate, kind, bridge=0)
        biases = (bias(bridged, clean, name) for name in ("ci", "sampen", "delta", "delta_fast"))
        yield (
            f"{label} at {rate} Hz" + (f", with {rms} µV of hum" if rms else ""),
            f"{share:.0%}",
            f"{kept(bridged, clean):.0%} ({kept(unbridged, clean):.0%})",
            *("" if np.isnan(value) else f"{value:+.1%}" for value in biases),
        )


def tables(data: Path) -> str:
    logging.getLogger("streamer.pipeline.subject.hum_notice").setLevel(logging.ERROR)
    of_hum = "Rate, Hz", "Hum, µV RMS", "Found in", "Readings kept", "Index: mean error, worst run"
    of_hum += "Worst single reading", "With `notch = false`"
    of_loss = "Signal", "Packets lost", "Readings kept (with `bridge = 0`)", "Bias of the index"
    of_loss += "Of `sampen`", "Of δ", "Of `delta_fast`"
    return "\n".join(
        (
            table("Mains hum", of_hum, _hum_rows(data)),
            table(f"Lost packets of {PACKET} samples", of_loss, _loss_rows(data)),
        )
    )
