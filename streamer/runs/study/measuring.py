"""The numbers of one segment of one channel, from its cleaned samples or from its windows."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from algorithms.diffusion.mdea import MDEAResult
from algorithms.entropy.scales import detrended
from algorithms.heart.drift import drift
from algorithms.jit import Floats
from algorithms.surrogates import Trial
from streamer.core.events import Channel
from streamer.core.records import LINEAR_R2, Json, Quality, Reading, known
from streamer.measures.declaration import Measure, MeasureError
from streamer.measures.delta import delta_of, fast_delta_of, fast_size
from streamer.measures.index import index_of
from streamer.pipeline import Analysis
from streamer.pipeline.analysis import MOST_MISSING
from streamer.pipeline.coverage import chief_fault
from streamer.runs.study.previews import Preview
from streamer.runs.study.segments import Method, Segment

FEWEST_FOR_INDEX, FEWEST_FOR_DELTA = 200, 500
"""Beats, or samples of a waveform."""
LONGEST_WHOLE = 300.0
"""Seconds of a waveform. Over longer, changes of amplitude set the tolerance and the stripes."""
MOST_WHOLE_SAMPLES = 60_000
"""For the index of a waveform that is not decimated, whose cost grows with the square of this."""
MOST_FORCED_SAMPLES = 500_000
"""The same under ``--method whole``. Such an index takes about a minute."""
MOST_WHOLE_WINDOWS = 10
"""A beat series that is longer than so many windows, or over an hour, has the swings of a day."""
MOST_DRIFT = 0.5
"""The share of the variance in slow changes of level, above which those set the tolerance."""
TOO_SHORT = "too_short"
AS_WHOLE, BY_WINDOWS = "whole", "median of windows"

Hole = tuple[int, Quality]
"""How many beats or samples were lost together, and why."""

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
    lost: int = 0
    """Those that were missing, or that the cleaning left out."""
    excluded: list[tuple[float, float]] = field(default_factory=list)
    """The stretches that the user left out. They are in neither `n` nor `lost`."""
    pooled: int = 1
    """The bouts, epochs or recordings that it is of."""
    quality: str = "ok"
    delta_quality: str = "ok"
    reasons: list[str] = field(default_factory=list)
    method: str = AS_WHOLE
    delta_method: str = AS_WHOLE
    drifts: bool = False
    """Whether a trend or a shift of level set the index's tolerance."""
    windows: int | None = None
    """How many trusted windows the medians are of. None where the segment is measured whole."""
    numbers: Json = field(default_factory=dict)
    """``ci``, ``delta`` and the like, by their columns in the table."""
    curve: list[float | None] = field(default_factory=list)
    companions: dict[str, float | None] = field(default_factory=dict)
    fit_lags: tuple[int, int] | None = None
    example: MDEAResult | None = None
    """MDEA of this segment or of its first window, with the series, where a figure may need it."""
    preview: Preview | None = None
    trials: dict[str, Trial] = field(default_factory=dict)
    """Against surrogates, by names such as ``ci_shuffled``."""
    deltas: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """Rows of a time and a rolling δ, until the synchrony has been taken from them."""
    synchrony_with: dict[str, float | None] = field(default_factory=dict)

    @property
    def rejected(self) -> float | None:
        """The share that was lost."""
        return round(self.lost / total, 5) if (total := self.n + self.lost) else None

    def refuse(self, quality: str, reason: str) -> None:
        """Record why there is neither an index nor a δ."""
        self.quality = self.delta_quality = quality
        self.reasons.append(reason)


def longest_whole(channel: Channel, analysis: Analysis, method: Method = "auto") -> float:
    """The seconds up to which a segment of a waveform is measured whole."""
    assert channel.rate
    seconds = analysis.decimate / channel.rate
    return {
        "auto": min(LONGEST_WHOLE, MOST_WHOLE_SAMPLES * seconds),
        "whole": MOST_FORCED_SAMPLES * seconds,
        "windows": 0.0,
    }[method]


def needs_windows(x: Floats, analysis: Analysis, method: Method) -> bool:
    """Whether the index of a beat series is the median of its windows."""
    windows = len(x) / round(analysis.window)
    if method == "auto":
        return windows > MOST_WHOLE_WINDOWS or (windows >= 2 and _drifts(x, analysis, beats=True))
    return method == "windows" and windows >= 1


def _drifts(x: Floats, analysis: Analysis, *, beats: bool) -> bool:
    """Whether most of the variance is between its fifths, or is missing from its usual window."""
    if drift(x, analysis.detrend) > MOST_DRIFT:
        return True
    if not beats or (count := int(len(x) // analysis.window)) < 2:
        return False
    y = detrended(x) if analysis.detrend else x
    usual = np.median([part.var() for part in np.array_split(y, count)])
    return bool(usual < (1 - MOST_DRIFT) * y.var())


def accept_losses(into: Measurement, holes: Sequence[Hole]) -> bool:
    """Whether enough was kept to join it up across the holes, as live. If not, record why."""
    most = MOST_MISSING if into.channel.rate else into.analysis.max_missing
    if cause := chief_fault(into.n, holes, most):
        share = f"{100 * (into.rejected or 0):.0f} %"
        into.refuse(cause, f"{share} was left out, chiefly because {cause_of(cause)}: too much.")
    return not cause


def measure_whole(into: Measurement, for_index: Floats, for_delta: Floats) -> None:
    """Measure cleaned samples once. The index's series may be decimated, or levelled."""
    if len(for_index) < FEWEST_FOR_INDEX:
        needs = f"the index needs {FEWEST_FOR_INDEX} and δ {FEWEST_FOR_DELTA}"
        into.refuse(TOO_SHORT, f"Only {len(for_index)} usable {_things(into)}: {needs}.")
    elif np.ptp(for_index) == 0:
        into.refuse("flat", "The values never change.")
    else:
        _measure_index(into, for_index)
        warn_of_drift(into, [for_index])
        _apply_measures(into, "index", [for_index])
        measure_whole_delta(into, for_delta)


def measure_whole_delta(into: Measurement, x: Floats) -> None:
    """δ of all these samples, and the measures that read what δ does."""
    if len(x) < FEWEST_FOR_DELTA:
        into.delta_quality = TOO_SHORT
        into.reasons.append(f"No δ: it needs {FEWEST_FOR_DELTA} {_things(into)}.")
    else:
        _measure_delta(into, x)
    _measure_fast_delta(into, x)
    _apply_measures(into, "delta", [x])


def measure_beat_windows(
    into: Measurement, x: Floats, holes: Sequence[Hole], places: Sequence[int]
) -> list[Floats]:
    """The index as the median of the trusted windows, which overlap by half. Returns those.

    For each of the `holes`, `places` has the position in `x` of the beat after it.
    """
    size, most = round(into.analysis.window), into.analysis.max_missing
    into.method, into.analysis = BY_WINDOWS, replace(into.analysis, hop=size // 2)
    starts = np.linspace(0, len(x) - size, math.ceil(2 * (len(x) - size) / size) + 1).astype(int)
    faults = [
        chief_fault(size, holes[first:last], most)
        for first, last in np.asarray(np.searchsorted(places, np.c_[starts + 1, starts + size]))
    ]
    sound = [
        x[start : start + size] for start, fault in zip(starts, faults, strict=True) if not fault
    ]
    results = [(window, index_of(window, into.analysis)) for window in sound]
    results = [(window, result) for window, result in results if math.isfinite(result.index)]
    windows = [window for window, _ in results]
    into.windows = len(windows)
    if not windows:
        fault = _commonest([fault for fault in faults if fault])
        into.quality = ("few_events" if np.ptp(x) else "flat") if sound else fault
        into.reasons.append(f"No window was trusted: {cause_of(into.quality)}.")
        return windows
    into.quality = "ok"
    new_share = len(x) / size / len(starts)
    into.numbers |= median_with_interval("ci", [result.index for _, result in results], new_share)
    into.curve = np.median([result.curve for _, result in results], axis=0).tolist()
    into.numbers["sampen"] = into.curve[0]
    into.reasons.append(f"The index is the median of {len(windows)} windows of {size}.")
    warn_of_drift(into, windows)
    _apply_measures(into, "index", windows)
    return windows


def _things(of: Measurement) -> str:
    return {"series": "values"}.get(of.channel.kind, "samples" if of.channel.rate else "beats")


def cause_of(quality: str) -> str:
    return _CAUSES.get(quality, f"the quality was {quality}")


def warn_of_drift(into: Measurement, windows: Sequence[Floats]) -> None:
    if into.quality == "ok" and not into.analysis.tolerance:
        drifting = sum(_drifts(x, into.analysis, beats=not into.channel.rate) for x in windows)
        into.drifts = 2 * drifting > len(windows)
        if into.drifts:
            into.reasons.append("A trend or a shift of level sets the tolerance: the index is low.")


def _apply_measures(into: Measurement, reads: str, windows: Sequence[Floats]) -> None:
    """Those with a function of their own, each as the median over the windows."""
    rate = into.channel.rate
    if rate and reads == "index":
        rate /= into.analysis.decimate
    for measure in (each for each in into.analysis.measures if each.reads == reads):
        parts = (part for x in windows for part in _parts(x, rate, measure))
        try:
            into.companions[measure.name] = median([measure.value_of(x, rate) for x in parts])
        except MeasureError as error:
            into.companions[measure.name] = None
            into.reasons.append(f"No {measure.name}: {error}.")


def _parts(x: Floats, rate: float | None, measure: Measure) -> list[Floats]:
    return np.array_split(x, max(1, math.ceil(len(x) / rate / measure.longest)) if rate else 1)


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
    judge_line(into, known(result.r2))
    if not into.analysis.stripe_size:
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
    into.numbers["delta_fast"] = median([known(result.delta) for result in results])
    into.numbers["delta_fast_r2"] = median([known(result.r2) for result in results])


def measure_readings(
    into: Measurement, for_index: Sequence[Reading], for_delta: Sequence[Reading]
) -> None:
    """Take the medians of a waveform's trusted readings."""
    a, into.method, into.delta_method = into.analysis, BY_WINDOWS, BY_WINDOWS
    trusted = [r for r in for_index if r.quality == "ok" and r.ci is not None]
    into.windows = len(trusted)
    if trusted:
        into.numbers |= median_with_interval("ci", [r.ci for r in trusted], a.hop / a.window)
        into.curve = np.median(np.array([r.curve for r in trusted]), axis=0).tolist()
        for name in ("sampen", "delta_fast", "delta_fast_r2"):
            into.numbers[name] = median([getattr(r, name) for r in trusted])
        names = dict.fromkeys(name for r in trusted for name in r.companions)
        into.companions = {n: median([r.companions.get(n) for r in trusted]) for n in names}
        failures = {name: why for r in trusted for name, why in (r.failures or {}).items()}
        into.reasons += [f"In some windows there is no {n}: {why}." for n, why in failures.items()]
        into.reasons.append(f"These are the medians of {len(trusted)} trusted windows.")
    else:
        into.quality = _commonest([r.quality for r in for_index])
        into.reasons.append(f"No window was trusted: {cause_of(into.quality)}.")
    trusted = [r for r in for_delta if r.delta_quality == "ok" and r.delta is not None]
    if trusted:
        deltas = [r.delta for r in trusted]
        into.numbers |= median_with_interval("delta", deltas, a.hop / a.delta_window)
        judge_line(into, median([r.delta_r2 for r in trusted]))
        into.analysis = replace(a, stripe=trusted[-1].stripe or a.stripe)
        if "fit_from_lag" in (chosen := trusted[-1].chosen):
            into.fit_lags = int(chosen["fit_from_lag"]), int(chosen["fit_to_lag"])
    else:
        into.delta_quality = _commonest([r.delta_quality for r in for_delta])
        into.reasons.append(f"No δ: {cause_of(into.delta_quality)}.")


def judge_line(into: Measurement, r2: float | None) -> None:
    linear = r2 is not None and r2 >= LINEAR_R2
    into.numbers |= {"delta_r2": r2, "delta_linear": linear}
    if not linear:
        into.reasons.append(f"δ is a trend only: its fit is no line (R² under {LINEAR_R2}).")


def _with_interval(name: str, value: float, interval: Sequence[float] | None) -> Json:
    low, high = interval or (math.nan, math.nan)
    return {name: value, f"{name}_low": known(low), f"{name}_high": known(high)}


def median_with_interval(name: str, values: Sequence[float | None], new_share: float) -> Json:
    """The median, and its distribution-free 95 % interval from the order statistics.

    Windows overlap, and only `new_share` of each is new, so each counts as that much of one.
    """
    x = np.array(values, np.float64)
    reach = 1.96 / 2 / math.sqrt(len(x) * min(1.0, new_share))
    interval = np.quantile(x, (0.5 - reach, 0.5 + reach)).tolist() if reach <= 0.5 else None
    return _with_interval(name, float(np.median(x)), interval)


def median(values: Sequence[float | None]) -> float | None:
    present = [value for value in values if value is not None]
    return float(np.median(present)) if present else None


def _commonest(qualities: Sequence[str]) -> str:
    faults = Counter(quality for quality in qualities if quality not in ("ok", "warming"))
    return faults.most_common(1)[0][0] if faults else "warming"
