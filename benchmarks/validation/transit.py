"""The transit time on the sleepers, against a naive computation that shares no code with it."""

from pathlib import Path

import numpy as np
from edfio import read_edf
from scipy import signal

from benchmarks.validation.running import analyse, readings, table


def _naive(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each R wave's time, and the ms from it to the pressure's steepest rise and to its foot."""
    edf = read_edf(path)
    ecg, pressure = edf.get_signal("ECG"), edf.get_signal("ABP").data
    rate = ecg.sampling_frequency
    qrs = signal.sosfiltfilt(signal.butter(2, (5, 30), "band", fs=rate, output="sos"), ecg.data)
    qrs *= np.sign(np.sum(qrs**3))
    peaks, _ = signal.find_peaks(qrs, np.percentile(qrs, 99.5) / 2, distance=0.4 * rate)
    slope, reach = signal.savgol_filter(pressure, 11, 2, deriv=1), round(0.45 * rate)
    peaks = peaks[peaks < len(slope) - reach]
    steepest = np.array([r + slope[r : r + reach].argmax() for r in peaks])
    troughs = np.array([pressure[r : s + 1].min() for r, s in zip(peaks, steepest, strict=True)])
    feet = steepest - (pressure[steepest] - troughs) / slope[steepest]  # Intersecting tangents.
    return peaks / rate, 1000 * (steepest - peaks) / rate, 1000 * (feet - peaks) / rate


def _row(path: Path) -> tuple[str, ...]:
    times, steepest, feet = _naive(path)
    full = [r for r in readings(analyse(path)) if r.channel == "ABP.pi" and r.quality == "ok"]
    given = [r for r in full if r.value("transit_time") is not None]
    found = np.array([r.value("transit_time") for r in given], float)
    windows = [(times > r.t - r.span) & (times < r.t) for r in given]
    errors = found - [np.median(steepest[window]) for window in windows]
    after_foot = found - [np.median(feet[window]) for window in windows]
    figures = np.median(found), np.median(errors), np.abs(errors).max(), np.median(after_foot)
    return path.stem, f"{len(given)} of {len(full)}", *(f"{ms:.1f}" for ms in figures)


def tables(data: Path) -> str:
    header = ("Record", "Given", "Median", "Less the naive", "Largest difference", "After the foot")
    rows = map(_row, sorted((data / "psg").glob("*.edf")))
    return table("Transit time from the ECG to arterial pressure, in ms", header, rows)
