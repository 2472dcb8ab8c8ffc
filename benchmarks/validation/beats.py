"""The beat detectors against labelled beats, and on altered copies of the same recordings."""

from collections.abc import Callable
from pathlib import Path

import edfio
import numpy as np
import wfdb
from scipy.signal import resample_poly
from wfdb.processing import compare_annotations

from algorithms.heart.beats import BeatDetector, EcgBeats, PressureBeats, PulseBeats
from benchmarks.validation.running import table

BEAT_LABELS = list("NLRBAaJSVrFejnE/fQ?")
TOLERANCE = 0.15
PULSE_DELAY = 0.27
"""Seconds from the ECG's label to the systolic peak, as the pressure records' notes give it."""
ECG_TARGET, PRESSURE_TARGET, PPG_TARGET = 0.997, 0.998, 0.998

Counts = np.ndarray
"""Beats found, missed and invented."""
Labelled = tuple[np.ndarray, int, np.ndarray]
"""A signal, its rate, and the times of its labelled beats."""
Change = Callable[[np.ndarray, int], tuple[np.ndarray, int]]


def _resampled(to: int) -> Change:
    return lambda x, rate: (resample_poly(x, to, rate, padtype="edge"), to)


def _gain_steps(x: np.ndarray, rate: int) -> tuple[np.ndarray, int]:
    return (x - np.median(x)) * np.where(np.arange(len(x)) // (60 * rate) % 2, 0.2, 1), rate


CHANGES: dict[str, Change] = {
    "Inverted, × 1,000, offset by 30,000": lambda x, rate: (30_000 - 1000 * x, rate),
    "Resampled to 100 Hz": _resampled(100),
    "Resampled to 1,000 Hz": _resampled(1000),
    "Gain switched fivefold every minute": _gain_steps,
}


def labelled(record: Path, extension: str, lead: int = 0) -> Labelled:
    signal = wfdb.rdrecord(str(record), channels=[lead])
    labels = wfdb.rdann(str(record), extension)
    beats = labels.sample[np.isin(labels.symbol, BEAT_LABELS)]
    return signal.p_signal[:, 0], int(signal.fs), beats / signal.fs


def count(detector: type[BeatDetector], x: np.ndarray, rate: int, truth: np.ndarray) -> Counts:
    running = detector(rate)
    found = np.array([beat.position for beat in running.push(x) + running.flush()]) / rate
    if detector is PressureBeats:
        truth = truth + PULSE_DELAY
    in_ms = (np.round(1000 * times).astype(int) for times in (truth, found))
    match = compare_annotations(*in_ms, round(1000 * TOLERANCE))
    return np.array([match.tp, match.fn, match.fp])


def f1(counts: Counts) -> float:
    return float(2 * counts[0] / (counts[0] + counts.sum()))


def _row(name: str, counts: Counts, target: float | None = None) -> tuple[object, ...]:
    verdict = "" if target is None else f"≥ {target}: {'met' if f1(counts) >= target else 'MISSED'}"
    return name, f"{counts[0] + counts[1]:,}", counts[1], counts[2], f"{f1(counts):.4f}", verdict


def _wfdb_records(folder: Path, extension: str) -> dict[str, Labelled]:
    return {p.stem: labelled(p.with_suffix(""), extension) for p in sorted(folder.glob("*.hea"))}


def _pulses(path: Path) -> Labelled:
    signal = edfio.read_edf(path).signals[0]
    peaks = np.loadtxt(path.with_name(f"{path.stem}_peaks.txt"))
    return signal.data, int(signal.sampling_frequency), peaks


def _rows(
    records: dict[str, Labelled], detector: type[BeatDetector], target: float
) -> list[tuple[object, ...]]:
    counts = {name: count(detector, *record) for name, record in records.items()}
    rows = [_row(name, each) for name, each in counts.items()]
    rows.append(_row("**Pooled**", sum(counts.values()), target))
    for name, change in CHANGES.items():
        changed = (count(detector, *change(x, rate), truth) for x, rate, truth in records.values())
        rows.append(_row(name, sum(changed)))
    return rows


def tables(data: Path) -> str:
    ecg = _rows(_wfdb_records(data / "mitdb", "atr"), EcgBeats, ECG_TARGET)
    second = (labelled(p.with_suffix(""), "atr", 1) for p in (data / "mitdb").glob("*.hea"))
    ecg.append(_row("Second leads", sum(count(EcgBeats, *record) for record in second)))
    pressure = _rows(_wfdb_records(data / "pressure", "ecg"), PressureBeats, PRESSURE_TARGET)
    pulses = {path.stem: _pulses(path) for path in sorted((data / "ppg").glob("*.edf"))}
    ppg = _rows(pulses, PulseBeats, PPG_TARGET)
    header = "Record", "Beats", "Missed", "False", "F1", "Target"
    sections = {"ECG beats": ecg, "Pressure beats": pressure, "PPG pulses": ppg}
    return "\n".join(
        table(f"{name}, within 150 ms", header, rows) for name, rows in sections.items()
    )
