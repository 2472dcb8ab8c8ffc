"""A channel's sliding windows, and the reading that they give."""

import math
from dataclasses import dataclass, replace

import numpy as np

from algorithms.diffusion.lags import DEFAULT_FIT
from algorithms.diffusion.mdea import method
from algorithms.diffusion.stripes import choose_stripe
from algorithms.entropy.multiscale import matching
from algorithms.incremental import MDEAWindow, ModMSEWindow
from algorithms.jit import Floats
from algorithms.state import State, Transient
from streamer.core.events import Channel
from streamer.core.records import Json, Quality, Reading, known
from streamer.measures.analysis import DEFAULT_STRIPE, Analysis
from streamer.measures.declaration import Measure, MeasureError
from streamer.measures.delta import delta_keywords, delta_of, fast_keywords, fast_size
from streamer.measures.index import matching_keywords
from streamer.pipeline.batch import WindowBatch, fill_in_index

INSTANT = 2e-6
"""Times in records are rounded to a microsecond."""


@dataclass(frozen=True, slots=True)
class Windows:
    """The samples behind one reading, after filtering and cleaning."""

    delta: Floats
    index: Floats
    rate: float | None
    """Of the window of δ, in Hz. None for a beat series."""
    index_rate: float | None
    analysis: Analysis
    fast: Floats | None = None
    """The window of `delta_fast`, at `rate`."""
    fit_lags: tuple[float, float] | None = None
    """The ends that an automatic fit has chosen."""


@dataclass(slots=True)
class Standing:
    """A window's quality, whether to measure it, its span in seconds and the share missing."""

    quality: Quality
    measurable: bool
    span: float
    missing: float


class Meter:
    """Holds a channel's windows and turns them into readings.

    Its `Waveform` or `Series` fills the windows and calls it, on the thread that runs them.
    """

    index: State[ModMSEWindow]
    delta: State[MDEAWindow]
    fast: State[MDEAWindow | None]
    """The index's stretch of a waveform at its own rate, if it has a `delta_fast`."""
    chosen: State[dict[str, int | float]]
    """What each reading reports as chosen for the channel, and `restore` takes back."""
    _stripe: State[float | None]
    _fit_lags: State[tuple[int, int] | None]
    silent_until: Transient[float]
    """Readings up to this time were made before a restart, and are not made again."""
    captured: Transient[Windows | None]
    """The windows as they were at `silent_until`, if `capturing`."""
    capturing: Transient[bool]

    def __init__(self, channel: Channel, analysis: Analysis) -> None:
        self.channel = channel
        self.silent_until = -math.inf
        self.captured = None
        self.capturing = False
        self.chosen = {}
        self._analysis = a = analysis
        self._index_rate = channel.rate / a.decimate if channel.rate else None
        self.index_size = round(a.window * (self._index_rate or 1))
        self.delta_size = round(a.delta_window * (channel.rate or 1))
        self._matching = matching(**matching_keywords(a))
        self.index = ModMSEWindow(self.index_size, self._matching, a.scales)
        self._stripe = None if a.stripe == "auto" else a.stripe
        self._fit_lags = None
        self.delta = self._delta_window()
        size = fast_size(a, channel.rate)
        self.fast = (
            MDEAWindow(size, method(**fast_keywords(a, channel.rate or 0))) if size else None
        )

    @property
    def identity(self) -> str:
        """What its windows' contents rest on. Measures keep no state, so they may differ."""
        c = self.channel
        return repr((c.key, c.kind, c.unit, c.rate, replace(self._analysis, measures=())))

    def _rebuild(self) -> None:
        if "auto" in (self._analysis.stripe, self._analysis.fit):
            self.delta = self._delta_window()

    def restore(self, last: Json) -> None:
        """Carry on after this stored reading, with the automatic stripe and fit that it had."""
        self.silent_until = last["t"]
        self._keep(last["stripe"], None)
        if "fit_to_lag" in last:
            self._keep(None, (last["fit_from_lag"], last["fit_to_lag"]))

    def mute(self, muted: bool = True) -> None:
        """Make no readings, for a caller that wants only the windows; or make them again."""
        self.silent_until = math.inf if muted else -math.inf

    def is_silent(self, t: float) -> bool:
        """Whether the reading at `t` was made before a restart, and must not be repeated."""
        if t > self.silent_until + INSTANT:
            return False
        if self.capturing and t > self.silent_until - INSTANT:
            self.captured = Windows(
                np.array(self.delta.window()),
                np.array(self.index.window()),
                self.channel.rate,
                self._index_rate,
                self._analysis,
                np.array(self.fast.window()) if self.fast else None,
                self._fit_lags,
            )
        return True

    def read(
        self, t: float, index: Standing, delta: Standing, batch: WindowBatch | None = None
    ) -> Reading:
        """With a `batch`, the reading may lack its index until that has been measured."""
        channel = self.channel
        reading = Reading(channel.subject, channel.name, channel.kind, round(t, 6))
        reading.quality, reading.delta_quality = index.quality, delta.quality
        reading.span, reading.missing = round(index.span, 3), round(index.missing, 5)
        reading.delta_span, reading.delta_missing = round(delta.span, 3), round(delta.missing, 5)
        if index.measurable:
            self._measure_index(reading, batch)
            if self.fast and reading.quality == "ok":
                fast = self.fast.measure()
                reading.delta_fast, reading.delta_fast_r2 = known(fast.delta), known(fast.r2)
        if delta.measurable:
            self._measure_delta(reading)
        for measure in self._analysis.measures:
            if index.measurable or measure.optional:
                value = self._value(measure, reading) if index.measurable else None
                reading.companions[measure.name] = value
        reading.stripe = None if self._analysis.stripe_size else self._stripe
        reading.chosen.update(self.chosen)
        return reading

    def _value(self, measure: Measure, reading: Reading) -> float | None:
        x, rate = self.index.window(), self._index_rate
        if measure.reads == "delta":
            x, rate = self.delta.window(), self.channel.rate
        try:
            value = measure.value_of(x, rate) if len(x) and np.ptp(x) else None
        except MeasureError as error:
            reading.failures = {**(reading.failures or {}), measure.name: str(error)}
            return None
        return round(value, measure.decimals) if value and measure.decimals is not None else value

    def _measure_index(self, reading: Reading, batch: WindowBatch | None) -> None:
        window = self.index.window()
        if batch and self._matching.detrend:  # Such a window carries no work from the last hop.
            batch.add_index(reading, window, self._matching, self._analysis.scales)
        else:
            result = self.index.measure()
            fill_in_index(reading, result.curve.tolist(), result.index, window)

    def _measure_delta(self, reading: Reading) -> None:
        # A provisional δ uses the default stripe and fit until a full window has chosen them.
        full = reading.delta_quality == "ok"
        if full and not self._has_chosen:
            self._choose()
        result = self.delta.measure()
        if math.isfinite(result.delta) and (self._has_chosen or not full):
            reading.delta, reading.delta_r2 = result.delta, known(result.r2)
            reading.delta_linear = result.linear
            reading.delta_event_share = round(result.event_share, 4)
        else:
            reading.delta_quality = "few_events" if np.ptp(self.delta.window()) else "flat"

    @property
    def _has_chosen(self) -> bool:
        return self._stripe is not None and bool(self._fit_lags or self._analysis.fit != "auto")

    def _choose(self) -> None:
        a, x = self._analysis, self.delta.window()
        if self._stripe is None:
            self._keep(known(choose_stripe(x, a.range).stripe), None)
        if self._stripe is not None and a.fit == "auto":
            found = delta_of(x, replace(a, stripe=self._stripe))
            if math.isfinite(found.delta):
                self._keep(None, found.fit_lags)

    def _keep(self, stripe: float | None, fit_lags: tuple[int, int] | None) -> None:
        """Fix whichever of the two is given, is automatic, and has not been chosen yet."""
        before = self._stripe, self._fit_lags
        self._stripe = self._stripe or stripe
        if fit_lags and self._analysis.fit == "auto" and not self._fit_lags:
            self._fit_lags = fit_lags
            self.chosen["fit_from_lag"], self.chosen["fit_to_lag"] = fit_lags
        if (self._stripe, self._fit_lags) != before:
            samples, self.delta = self.delta.window(), self._delta_window()
            self.delta.extend(samples)

    def _delta_window(self) -> MDEAWindow:
        a = self._analysis
        fit = DEFAULT_FIT if a.fit == "auto" else a.fit
        so_far = replace(a, stripe=self._stripe or DEFAULT_STRIPE, fit=fit)
        return MDEAWindow(self.delta_size, method(**delta_keywords(so_far, self._fit_lags)))
