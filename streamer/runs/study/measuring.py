"""The numbers of one segment of one channel, from its cleaned samples or from its windows."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from algorithms.diffusion.mdea import MDEAResult
from algorithms.jit import Floats
from streamer.core.events import Channel
from streamer.core.records import LINEAR_R2, Json, Reading, known
from streamer.measures.declaration import Measure, MeasureError
from streamer.measures.delta import delta_of, fast_delta_of, fast_size
from streamer.measures.index import index_of
from streamer.pipeline import Analysis
from streamer.pipeline.analysis import MOST_MISSING
from streamer.runs.study.segments import Segment

FEWEST_FOR_INDEX, FEWEST_FOR_DELTA = 200, 500
"""Beats, or samples of a waveform."""
LONGEST_WHOLE = 300.0
"""Seconds of a waveform. Over longer, changes of amplitude set the tolerance and the stripes."""
MOST_WHOLE_SAMPLES = 60_000
"""For the index of a waveform that is not decimated, whose cost grows with the square of this."""
TOO_SHORT = "too_short"

_CAUSES = {
    "flat": "the signal was flat",
    "clipped": "the signal was clipped",
    "gap": "samples were missing",
    "noisy": "the signal was noisy",
    "hum": "mains hum could not be removed",
    "oscillating": "the ECG showed fast waves in place of beats",
    "irregular": "the rhythm was irregular",
    "rejected": "beats were abnormal",
    "few_events": "there was too little to count",
    "warming": "no window was full",
}


@dataclass(slots=True)
class Measurement:
    """One segment of one channel. None stands for a number that cannot be given."""

    channel: Channel
    analysis: Analysis
    """As it was in force: an automatic stripe or notch is replaced by the one chosen."""
    segment: Segment
    n: int = 0
    """The beats or samples that were kept."""
    rejected: float | None = None
    """The share that was lost or left out."""
    quality: str = "ok"
    delta_quality: str = "ok"
    reasons: list[str] = field(default_factory=list)
    windows: int | None = None
    """How many trusted windows the medians are of. None where the segment is measured whole."""
    numbers: Json = field(default_factory=dict)
    """``ci``, ``delta`` and the like, by their columns in the table."""
    curve: list[float | None] = field(default_factory=list)
    companions: dict[str, float | None] = field(default_factory=dict)
    fit_lags: tuple[int, int] | None = None
    example: MDEAResult | None = None
    """MDEA of this segment or of its first window, with the series, where a figure may need it."""

    def refuse(self, quality: str, reason: str) -> None:
        """Record why there is neither an index nor a δ."""
        self.quality = self.delta_quality = quality
        self.reasons.append(reason)


def longest_whole(channel: Channel, analysis: Analysis) -> float:
    """The seconds up to which a segment of a waveform is measured whole."""
    assert channel.rate
    return min(LONGEST_WHOLE, MOST_WHOLE_SAMPLES * analysis.decimate / channel.rate)


def count_losses(into: Measurement, kept: int, lost: Counter[str]) -> None:
    """Fill in how much was kept. `lost` counts the rest by its reasons."""
    total = kept + lost.total()
    into.n, into.rejected = kept, round(lost.total() / total, 5) if total else None


def accept_losses(into: Measurement, lost: Counter[str]) -> bool:
    """Whether enough was kept to join it up across the holes. If not, record why."""
    if into.rejected and into.rejected > MOST_MISSING:
        cause = lost.most_common(1)[0][0]
        into.refuse(
            cause,
            f"{100 * into.rejected:.0f} % was left out, chiefly because {_CAUSES[cause]}; "
            f"at most {100 * MOST_MISSING:.0f} % may be.",
        )
    return into.quality == "ok"


def measure_whole(into: Measurement, for_index: Floats, for_delta: Floats) -> None:
    """Measure cleaned samples once. The two series differ only where the index's is decimated."""
    things = {"series": "values"}.get(
        into.channel.kind, "samples" if into.channel.rate else "beats"
    )
    if len(for_index) < FEWEST_FOR_INDEX:
        needs = f"the index needs {FEWEST_FOR_INDEX} and δ {FEWEST_FOR_DELTA}"
        into.refuse(TOO_SHORT, f"Only {len(for_index)} usable {things}: {needs}.")
    elif np.ptp(for_index) == 0:
        into.refuse("flat", "The values never change.")
    else:
        _measure_index(into, for_index)
        if len(for_delta) < FEWEST_FOR_DELTA:
            into.delta_quality = TOO_SHORT
            into.reasons.append(f"No δ: it needs {FEWEST_FOR_DELTA} {things}.")
        else:
            _measure_delta(into, for_delta)
        _measure_fast_delta(into, for_delta)
        for measure in into.analysis.measures:
            _apply(measure, into, for_delta if measure.reads == "delta" else for_index)


def _apply(measure: Measure, into: Measurement, x: Floats) -> None:
    rate = into.channel.rate
    if rate and measure.reads == "index":
        rate /= into.analysis.decimate
    parts = np.array_split(x, max(1, math.ceil(len(x) / rate / measure.longest)) if rate else 1)
    try:
        into.companions[measure.name] = _median([measure.value_of(part, rate) for part in parts])
    except MeasureError as error:
        into.companions[measure.name] = None
        into.reasons.append(f"No {measure.name}: {error}.")


def _measure_index(into: Measurement, x: Floats) -> None:
    result = index_of(x, into.analysis, interval=True)
    into.curve = [known(value) for value in result.curve.tolist()]
    into.numbers["sampen"] = into.curve[0]
    if math.isfinite(result.index):
        into.numbers |= _with_interval("ci", result.index, result.interval)
    else:
        into.quality = "few_events"
        into.reasons.append("No index: at some scale no templates match. A larger r may give one.")


def _measure_delta(into: Measurement, x: Floats) -> None:
    result = delta_of(x, into.analysis, interval=True)
    if not math.isfinite(result.delta):
        into.delta_quality = "few_events"
        into.reasons.append("No δ: the signal crosses too few stripes.")
        return
    into.numbers |= _with_interval("delta", result.delta, result.interval)
    _judge_line(into, known(result.r2))
    into.analysis = replace(into.analysis, stripe=result.stripe)
    into.fit_lags = int(result.lags[0]), int(result.lags[-1])
    into.example = result


def _measure_fast_delta(into: Measurement, x: Floats) -> None:
    """It is defined on the short window, so it is the median over those that fit end to end."""
    a, rate = into.analysis, into.channel.rate
    if not (rate and (size := fast_size(a, rate))):
        return
    windows = x[: len(x) // size * size].reshape(-1, size)
    results = [fast_delta_of(window, a, rate) for window in windows]
    into.numbers["delta_fast"] = _median([known(result.delta) for result in results])
    into.numbers["delta_fast_r2"] = _median([known(result.r2) for result in results])


def measure_windows(into: Measurement, readings: Sequence[Reading], start: float) -> None:
    """Take the medians of the trusted readings whose windows began at `start` or later."""
    a, began = into.analysis, start - 1e-3  # Spans are rounded to a millisecond.
    for_index = [r for r in readings if r.t - r.span >= began]
    for_delta = [r for r in readings if r.t - r.delta_span >= began]
    trusted = [r for r in for_index if r.quality == "ok" and r.ci is not None]
    into.windows = len(trusted)
    if trusted:
        into.numbers |= _median_with_interval("ci", [r.ci for r in trusted], a.hop / a.window)
        into.curve = np.median(np.array([r.curve for r in trusted]), axis=0).tolist()
        for name in ("sampen", "delta_fast", "delta_fast_r2"):
            into.numbers[name] = _median([getattr(r, name) for r in trusted])
        names = dict.fromkeys(name for r in trusted for name in r.companions)
        into.companions = {n: _median([r.companions.get(n) for r in trusted]) for n in names}
        failures = {name: why for r in trusted for name, why in (r.failures or {}).items()}
        into.reasons += [f"In some windows there is no {n}: {why}." for n, why in failures.items()]
        into.reasons.append(
            f"Too long to measure whole: these are the medians of {len(trusted)} trusted windows."
        )
    else:
        into.quality = _commonest([r.quality for r in for_index])
        into.reasons.append(f"No window was trusted: {_CAUSES[into.quality]}.")
    trusted = [r for r in for_delta if r.delta_quality == "ok" and r.delta is not None]
    if trusted:
        deltas = [r.delta for r in trusted]
        into.numbers |= _median_with_interval("delta", deltas, a.hop / a.delta_window)
        _judge_line(into, _median([r.delta_r2 for r in trusted]))
        into.analysis = replace(a, stripe=trusted[-1].stripe or a.stripe)
        if "fit_from_lag" in (chosen := trusted[-1].chosen):
            into.fit_lags = int(chosen["fit_from_lag"]), int(chosen["fit_to_lag"])
    else:
        into.delta_quality = _commonest([r.delta_quality for r in for_delta])
        into.reasons.append(f"No δ: {_CAUSES[into.delta_quality]}.")


def _judge_line(into: Measurement, r2: float | None) -> None:
    linear = r2 is not None and r2 >= LINEAR_R2
    into.numbers |= {"delta_r2": r2, "delta_linear": linear}
    if not linear:
        into.reasons.append(f"δ is a trend only: its fit is no line (R² under {LINEAR_R2}).")


def _with_interval(name: str, value: float, interval: Sequence[float] | None) -> Json:
    low, high = interval or (math.nan, math.nan)
    return {name: value, f"{name}_low": known(low), f"{name}_high": known(high)}


def _median_with_interval(name: str, values: Sequence[float | None], new_share: float) -> Json:
    """The median, and its distribution-free 95 % interval from the order statistics.

    Windows overlap, and only `new_share` of each is new, so each counts as that much of one.
    """
    x = np.array(values, np.float64)
    reach = 1.96 / 2 / math.sqrt(len(x) * min(1.0, new_share))
    interval = np.quantile(x, (0.5 - reach, 0.5 + reach)).tolist() if reach <= 0.5 else None
    return _with_interval(name, float(np.median(x)), interval)


def _median(values: Sequence[float | None]) -> float | None:
    present = [value for value in values if value is not None]
    return float(np.median(present)) if present else None


def _commonest(qualities: Sequence[str]) -> str:
    faults = Counter(quality for quality in qualities if quality not in ("ok", "warming"))
    return faults.most_common(1)[0][0] if faults else "warming"
