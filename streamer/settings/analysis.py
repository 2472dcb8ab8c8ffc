"""Settings of the analysis. A key that is left out keeps the default of the channel's kind."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from streamer.core.units import INTERVAL_UNITS, seconds_per
from streamer.measures.kinds import Kind
from streamer.settings.base import Table

Positive = Annotated[float, Field(gt=0)]
Hertz = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]


class AnalysisSettings(Table):
    band: tuple[Hertz, Hertz] | Literal[False] | None = None
    """A waveform's pass band in Hz, as [low, high] with 0 for an open side; false for none."""
    notch: Positive | Literal[False, "auto"] | None = None
    """Mains hum in a waveform: "auto" finds and removes it at 50 or 60 Hz, a number of Hz adds a
    narrow notch that is always on, and false leaves the hum in."""
    bridge: float | None = Field(default=None, ge=0, le=0.2)
    """The longest loss of samples that is bridged in a waveform, in seconds; 0 for none."""
    decimate: int | None = Field(default=None, ge=1, le=1000)
    """The index of a waveform is taken on every n-th sample; 1 turns that off."""
    clean: bool | Literal["1.1"] | None = None
    """Leave out artefacts and abnormal beats. With false, only missing samples are. "1.1" judges
    intervals as releases 1.0 and 1.1 did, by a fixed 20 %."""
    max_missing: float | None = Field(default=None, ge=0, le=0.75)
    """The share of a beat series' window that may be missing, abnormal beats included."""
    beats: bool | None = None
    """Find the beats of an ECG, a pressure or a PPG, and analyse their series too."""
    window: float | None = Field(default=None, gt=0, le=1e6)
    """The window of the index: seconds of a waveform, or beats of a series."""
    delta_window: float | None = Field(default=None, gt=0, le=1e6)
    """The window of δ, in the same unit."""
    hop: float | None = Field(default=None, gt=0, le=1e6)
    """From one reading to the next, in the same unit."""
    m: int | None = Field(default=None, ge=1, le=10)
    """The template length of sample entropy."""
    r: Positive | None = None
    """Its tolerance, as a share of the window's standard deviation."""
    tolerance: Positive | None = None
    """A fixed tolerance in the signal's unit (ms for intervals), in place of r."""
    scales: int | None = Field(default=None, ge=2, le=100)
    """How many scales the index covers."""
    detrend: bool | None = None
    """Remove the straight line from the window of the index."""
    strict_separation: bool | None = None
    """Compare only templates that are more than one delay apart."""
    stripe: Annotated[float, Field(ge=1e-6, le=0.5)] | Literal["auto"] | None = None
    """The stripe of MDEA as a share of the range, or "auto" to choose on the first good window."""
    stripe_size: Positive | None = None
    """The stripe in the signal's unit (ms for intervals), in place of stripe and range."""
    long_stripe_size: Positive | None = None
    """The stripe of the delta_long of intervals, in ms."""
    fit: tuple[Share, Share] | Literal["auto"] | None = None
    """The part of the lags that δ is fitted over, as [from, to], or "auto" to find the linear
    region on the first good window."""
    range: tuple[float, float] | None = None
    """A fixed [low, high] for the stripes, in place of each window's own."""
    fast_fit: tuple[Positive, Positive] | Literal[False] | None = None
    """The lags of a waveform's delta_fast in seconds, as [from, to]; false for no delta_fast."""
    fast_stripe: Annotated[float, Field(ge=1e-6, le=0.5)] | None = None
    """The stripe of delta_fast, as a share of the range."""
    fast_stripe_size: Positive | None = None
    """The same in the signal's unit, in place of fast_stripe and range."""
    transit_from: Annotated[str, Field(min_length=1)] | Literal[False] | None = None
    """The ECG or the earlier pulse wave from which a pulse wave's transit time is taken; false
    for no transit time."""
    path_length: float | None = Field(default=None, gt=0, le=3)
    """The metres of artery from the earlier pulse wave to this one, for pulse wave velocity."""
    measures: list[str] | None = None
    """Measures to compute besides the usual ones, such as "dfa_alpha1" or one of your own."""

    @model_validator(mode="after")
    def _pairs_ascend(self) -> Self:
        band = self.band if self.band and self.band[1] else None
        pairs = {"band": band, "fit": self.fit, "range": self.range, "fast_fit": self.fast_fit}
        for name, pair in pairs.items():
            if isinstance(pair, tuple) and pair[0] >= pair[1]:
                raise ValueError(f"write {name} as [low, high], with the lower number first")
        for name in ("stripe", "fast_stripe"):
            if getattr(self, name) and getattr(self, f"{name}_size"):
                raise ValueError(f"set {name} or {name}_size, and not both")
        return self


class ChannelSettings(AnalysisSettings):
    subject: str = "*"
    """Whose channels these are. In this and the next, * and ? are wildcards."""
    name: str = "*"
    """Which channels, such as "II" or "*.rr"."""
    kind: Kind | None = None
    """Their kind, in place of the one inferred. A waveform's kind applies only to waveforms, and
    a beat series' only to beat series."""
    unit: str | None = None
    """Their unit, in place of the one that was sent."""

    @model_validator(mode="after")
    def _intervals_have_a_unit(self) -> Self:
        if self.kind == "rr" and seconds_per(self.unit or "") is None:
            raise ValueError(f"with kind rr, set unit to {INTERVAL_UNITS}")
        return self


class SynchronySettings(Table):
    enabled: bool = True
    """Correlate the δ curves of each subject's channels."""
    span: float = Field(default=600, ge=10, le=86_400)
    """The seconds that a correlation covers. A channel takes part if its δ window is at most a
    fifth of this, a beat counting as a second."""
    hop: float = Field(default=15, ge=1)
    """Seconds from one record to the next."""
    alpha: float = Field(default=0.05, gt=0, lt=0.5)
    """How often unrelated channels may exceed the chance level."""

    def takes(self, delta_window: float) -> bool:
        """A span must hold five of a channel's δ windows for a correlation to mean anything."""
        return self.enabled and 5 * delta_window <= self.span
