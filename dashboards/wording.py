"""Numbers and states, as the pages and the report write them."""

import functools
import math
import re

from streamer.measures import BUILT_IN

NONE = "–"

SHORT = {
    "ci": "Index",
    "sampen": "SampEn",
    "delta": "δ",
    "delta_fast": "Cycle δ",
    "sampen_fast": "Short SampEn",
    "heart_rate_rise": "Rate rise",
    "ordinary_beats": "Ordinary beats",
}
"""Labels for a small space. A metric without one keeps its title."""
DIGITS = {"ci": 1, "sampen": 2, "delta": 2}
SHARES = frozenset({"heart_rate_rise", "irregularity", "ordinary_beats", "drift"})
"""Metrics that are shares, and are written as percentages."""

KINDS = {
    "eeg": "EEG",
    "ecg": "ECG",
    "abp": "arterial pressure",
    "ppg": "pulse wave",
    "resp": "breathing",
    "signal": "signal",
    "rr": "beat intervals",
    "sbp": "systolic pressure",
    "dbp": "diastolic pressure",
    "series": "series",
}

QUALITIES = {
    "ok": "Good signal",
    "warming": "Window filling",
    "flat": "Flat signal",
    "clipped": "Clipped signal",
    "gap": "Gap in the signal",
    "noisy": "Noisy signal",
    "irregular": "Irregular rhythm",
    "rejected": "Too many rejected beats",
    "few_events": "Too few events",
    "hum": "Mains hum",
}


def number(value: float | None, digits: int = 1) -> str:
    if value is None or not math.isfinite(value):
        return NONE
    return f"{value:z,.{digits}f}".replace("-", "−")


def short(metric: str) -> str:
    return SHORT.get(metric) or BUILT_IN[metric].heading


def digits_of(metric: str, value: float | None) -> str:
    """A metric's value without its unit."""
    if metric in SHARES:
        return number(value and 100 * value, 0)
    return number(value, 0 if metric == "heart_rate" else DIGITS.get(metric, 2))


def unit_of(metric: str) -> str:
    return "%" if metric in SHARES else "/min" if metric == "heart_rate" else ""


def measure(metric: str, value: float | None) -> str:
    """A metric's value with its unit, such as ``35 %``."""
    return f"{digits_of(metric, value)}\u00a0{unit_of(metric)}".strip()


def figure(value: float | None) -> str:
    """To three significant digits, for a value of unknown size."""
    if not value or not math.isfinite(value):
        return number(value, 0)
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.2e}".replace("-", "−")
    return number(value, max(0, 2 - math.floor(math.log10(abs(value)))))


def size(count: float | None) -> str:
    """A number of bytes, such as ``1.25 GB``, in powers of 1,000."""
    if count is None:
        return NONE
    power = min(4, int(math.log10(max(1.0, count)) // 3))
    return f"{figure(count / 1000**power)} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def change(value: float | None, baseline: float | None) -> str | None:
    """Such as ``▼ 12 %``."""
    if value is None or not baseline:
        return None
    percent = round(100 * (value - baseline) / abs(baseline))
    return f"{'▲' if percent > 0 else '▼' if percent < 0 else '±'} {abs(percent)} %"


@functools.lru_cache(maxsize=1 << 15)
def natural(name: str) -> tuple[str, ...]:
    """A sort key that puts bed2 before bed10."""
    parts = re.split(r"(\d+)", name.lower())
    return tuple(part.zfill(20) if part.isdigit() else part for part in parts)
