"""Anaesthesia: sample entropy against the BIS depth index, and the alert at induction."""

from pathlib import Path

import edfio
import numpy as np

from algorithms.conditioning.filters import Conditioner
from benchmarks.validation.running import analyse, raised, readings, table

INDUCTIONS = {"case2": 245, "case9": 1250, "case13": 930, "case22": 295}
"""When BIS first stays under 60, in seconds."""
WITHIN = 300


def _by_minute(t: np.ndarray, values: np.ndarray, minutes: int) -> np.ndarray:
    groups = [values[(t // 60 == minute) & np.isfinite(values)] for minute in range(minutes)]
    return np.array([np.median(group) if len(group) else np.nan for group in groups])


def _around_flats(t: np.ndarray, sampen: np.ndarray, flat: np.ndarray) -> list[float]:
    """For each flat span: the lowest value until it has left the window, over the usual one."""
    ratios = []
    for start in t[1:][flat[1:] & ~flat[:-1]]:
        near, wide = (sampen[(t > start - a) & (t < start + b)] for a, b in ((2, 22), (60, 80)))
        if np.isfinite(near).any():
            ratios.append(np.nanmin(near) / np.nanmedian(wide))
    return ratios


def tables(data: Path) -> str:
    rows, correlations = [], []
    for case, induction in INDUCTIONS.items():
        path = data / "anaesthesia" / f"{case}.edf"
        records = analyse(path)
        series = readings(records)
        t = np.array([reading.t for reading in series])
        sampen = np.array([reading.sampen for reading in series], float)
        bis = edfio.read_edf(path).get_signal("BIS")
        minutes = int(t[-1] // 60)
        depth = np.where(bis.data < 0, np.nan, bis.data)
        ours = _by_minute(t, sampen, minutes)
        theirs = _by_minute(np.arange(len(depth)) / bis.sampling_frequency, depth, minutes)
        both = np.isfinite(ours + theirs)
        correlations.append(np.corrcoef(ours[both], theirs[both])[0, 1])
        ratios = _around_flats(t, sampen, np.array([r.quality == "flat" for r in series]))
        drops = [round(a.t - induction) for a in raised(records) if a.cause == "drop"]
        hit = next((f"{delay:+} s" for delay in drops if abs(delay) <= WITHIN), "missed")
        rows.append(
            (
                *(case, f"{correlations[-1]:.2f}", f"{np.isfinite(sampen).mean():.0%}"),
                f"{np.median(ratios):.2f}, {min(ratios):.2f} ({len(ratios)} spans)",
                hit,
                f"{sum(d < -WITHIN for d in drops)}, {sum(d > WITHIN for d in drops)}",
            )
        )
    rows.append(("Mean", f"{np.mean(correlations):.3f}", "", "", "", ""))
    header = (
        "Case",
        "r with BIS",
        "Has a value",
        "Lowest value at a flat span ÷ usual: median, worst",
    )
    header += ("Drop alert, from BIS < 60", "Other drop alerts: earlier, later")
    return table("Anaesthesia", header, rows) + "\n" + _seizure(data)


def _rhythmicity_of_loud_seconds(signal: edfio.EdfSignal) -> list[float]:
    """Of each second over three times the usual amplitude: its best correlation with itself one
    cycle of 3–12 Hz later."""
    rate = round(signal.sampling_frequency)
    x = Conditioner(rate, (4, 45)).push(np.array(signal.data))
    usual, found = [], []
    for second in x[: len(x) // rate * rate].reshape(-1, rate):
        amplitude = np.median(usual[-60:]) if len(usual) >= 20 else np.nan
        if np.ptp(second) > 3 * amplitude > 0:
            lags = range(rate // 12, rate // 3)
            found.append(max(np.corrcoef(second[k:], second[:-k])[0, 1] for k in lags))
        elif not np.ptp(second) <= 0.2 * amplitude:
            usual.append(np.ptp(second))
    return found


def _seizure(data: Path) -> str:
    """What the one recorded seizure raises, and whether rhythm could tell it from movement."""
    rows = []
    for folder in ("eeg_seizure", "anaesthesia", "psg"):
        signals = [
            s for path in (data / folder).glob("*.edf") for s in edfio.read_edf(path).signals
        ]
        found = [r for s in signals if "EEG" in s.label for r in _rhythmicity_of_loud_seconds(s)]
        rows.append((f"`{folder}`", len(found), f"{np.mean(np.array(found) > 0.5):.0%}"))
    records = analyse(data / "eeg_seizure" / "temporal.edf")
    technical = raised(records, "technical")
    return table("A seizure's EEG", ("Recordings", "Loud seconds", "Rhythmic"), rows) + (
        f"\nThe seizure raises {len(raised(records))} physiological and {len(technical)} technical "
        f"alerts, the latter in {len({alert.event for alert in technical})} event(s).\n"
    )
