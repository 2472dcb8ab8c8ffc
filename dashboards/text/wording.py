"""Numbers and states, as the pages and the report write them."""

import functools
import math
import re

from streamer.core.records import Alert
from streamer.core.wording import duration
from streamer.measures import BUILT_IN, Measure
from streamer.session.views.naming import FAULTS
from streamer.settings.thresholds import Threshold

NONE = "–"

QUALITIES = {"ok": "Good signal", "warming": "Window filling", **FAULTS}
SIGNS = {"high": "▲", "medium": "■", "low": "●", "technical": "◆"}
"""By `tone_of`. Each has a shape of its own, for those who cannot tell its colour."""


def tone_of(alert: Alert) -> str:
    """What decides an alert's colour, shape and sound."""
    return "technical" if alert.class_ == "technical" else alert.priority


def number(value: float | None, digits: int = 1) -> str:
    if value is None or not math.isfinite(value):
        return NONE
    return f"{value:z,.{digits}f}".replace("-", "−")


def figure(value: float | None) -> str:
    """To three significant digits, for a value of unknown size.

    >>> figure(812.3), figure(-1.234e-9), figure(2e9)
    ('812', '−1.23e−9', '2.00e9')
    """
    if not value or not math.isfinite(value):
        return number(value, 0)
    if not 1e-4 <= abs(value) < 1e6:
        return _tidy(f"{value:.2e}")
    return number(value, max(0, 2 - math.floor(math.log10(abs(value)))))


def _tidy(text: str) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", text).replace("-", "−")


def digits_of(measure: Measure, value: float | None) -> str:
    """A measure's value without its unit."""
    if measure.share:
        return number(value and 100 * value, 0)
    return figure(value) if measure.digits is None else number(value, measure.digits)


def unit_of(measure: Measure) -> str:
    return "%" if measure.share else measure.unit


def with_unit(measure: Measure, value: float | None) -> str:
    """Such as ``35 %``."""
    return f"{digits_of(measure, value)}\u00a0{unit_of(measure)}".strip()


def ticks(low: float, high: float, share: bool = False) -> dict[float, str]:
    """Two to five round values from `low` to `high`, with their labels on an axis."""
    power = 10.0 ** math.floor(math.log10((high - low) / 2))
    step = next(power * k for k in (5, 2, 1) if k == 1 or power * k <= (high - low) / 2)
    counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    values = (count * step for count in counts)
    return {v: _tidy(f"{100 * v:g}%" if share else f"{v:g}") for v in values}


def size(count: float | None) -> str:
    """A number of bytes, such as ``1.25 GB``, in powers of 1,000."""
    if count is None:
        return NONE
    power = min(4, int(math.log10(max(1.0, count)) // 3))
    return f"{figure(count / 1000**power)} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def change(value: float | None, baseline: float | None) -> str | None:
    """Such as ``↓ 12 %``."""
    if value is None or not baseline:
        return None
    percent = round(100 * (value - baseline) / abs(baseline))
    return f"{'↑' if percent > 0 else '↓' if percent < 0 else '±'} {abs(percent)} %"


@functools.lru_cache(maxsize=1 << 15)
def natural(name: str) -> tuple[str, ...]:
    """A sort key that puts bed2 before bed10."""
    parts = re.split(r"(\d+)", name.lower())
    return tuple(part.zfill(20) if part.isdigit() else part for part in parts)


def about_threshold(threshold: Threshold) -> str:
    """Such as ``complexity index 30 % below its baseline for 5 min``."""
    if threshold.side in ("drop", "rise"):
        side = "below" if threshold.side == "drop" else "above"
        where = f"{100 * threshold.amount:g} % {side} its baseline"
        where += f" and {threshold.rule.spread:g} SD from it" if threshold.rule.spread else ""
    else:
        where = f"{threshold.side} {threshold.amount:g}"
    also = "".join(
        f", with {BUILT_IN[m].title} {side} {x:g}" for m, side, x in threshold.conditions
    )
    held = f" for {duration(threshold.rule.hold)}" if threshold.rule.hold else ""
    text = f"{threshold.measure.title} {where}{held}{also}"
    return text if threshold.on else f"{text} (turned off)"
