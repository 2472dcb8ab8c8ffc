"""Settings of the alert rules."""

from fnmatch import fnmatchcase
from typing import Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from streamer.core.records import Priority
from streamer.measures import BUILT_IN, Measure
from streamer.measures.kinds import KINDS, Kind
from streamer.settings.base import Table

Sensitivity = Literal["quiet", "standard", "high"]


class Rule(Table):
    metric: str
    """What is watched: the name of any measure, such as ci, delta, rmssd or one of your own."""
    drop: float | None = Field(default=None, gt=0)
    """Alert this far below the baseline, as a share of it: 0.3 is 30 %."""
    rise: float | None = Field(default=None, gt=0)
    """Alert this far above the baseline, in the same way."""
    below: float | None = None
    """Alert below this fixed value."""
    above: float | None = None
    """Alert above this fixed value."""
    spread: float = Field(default=0, ge=0)
    """A drop or a rise must also be this many times the baseline's own robust SD."""
    max_drift: float | None = Field(default=None, ge=0, le=1)
    """Of intervals or pressures, count only readings whose `drift` is at most this."""
    hold: float = Field(default=60, ge=0)
    """For how many seconds it must last."""
    hysteresis: float = Field(default=0.1, ge=0, le=1)
    """How far inside the threshold the value must return to clear, as a share of the baseline or
    of the fixed value. It is at most halfway back to the baseline."""
    priority: Priority = "medium"
    """low, medium or high."""
    kind: Kind | None = None
    """Only channels of this kind."""
    subject: str = "*"
    """Only these subjects. In this and the next, * and ? are wildcards."""
    channel: str = "*"
    """Only these channels."""
    name: str | None = Field(default=None, pattern=r"^[A-Za-z0-9_-]{1,40}$")
    """Names its thresholds, as in own_NAME_drop, so that a subject's settings can change them.
    Without it, the metric does."""
    title: str | None = Field(default=None, min_length=1, max_length=80)
    """What the pages call it, in a few plain words. {kind} stands for the kind of channel."""
    min_heart_rate: float | None = Field(default=None, gt=0)
    """Of intervals, count only readings whose `heart_rate` is at least this."""
    min_heart_rate_rise: float | None = None
    """Of intervals, count only readings whose `heart_rate_rise` is at least this."""
    max_ordinary_beats: float | None = Field(default=None, ge=0, le=1)
    """Of an ECG, count only readings whose `ordinary_beats` is at most this."""
    max_alpha_share: float | None = Field(default=None, ge=0, le=1)
    """Of an EEG, count only readings whose `alpha_share` is at most this."""
    max_kurtosis: float | None = Field(default=None, ge=1)
    """Of intervals, count only readings whose `kurtosis` is at most this."""
    armed_after: float = Field(default=0, ge=0)
    """Alert only once the value has been inside the threshold for this many seconds in a row."""
    recovery: float | None = Field(default=None, ge=0)
    """Seconds back inside the threshold before it clears. Without it, the hold, up to 300."""
    _measure: Measure | None = PrivateAttr(None)

    @property
    def measure(self) -> Measure:
        """The declaration of what it watches. The `Settings` that hold it know a user's own."""
        return self._measure or BUILT_IN.get(self.metric) or Measure(self.metric, self.metric, ())

    def title_on(self, kind: Kind | None) -> str:
        """What it is called on a channel of this kind.

        >>> Rule(metric="ci", drop=0.5, title="Loss in {kind}").title_on("sbp")
        'Loss in systolic pressure'
        >>> Rule(metric="rmssd", below=10).title_on("rr")
        'RMSSD is low'
        """
        if self.title:
            return self.title.replace("{kind}", KINDS[kind].title if kind else "all channels")
        low, high = (self.drop, self.below) != (None, None), (self.rise, self.above) != (None, None)
        state = "out of range" if low and high else "low" if low else "high"
        return f"{self.measure.heading} is {state}"

    def watching(self, measure: Measure | None) -> Self:
        """A copy that knows the declaration of its metric."""
        rule = self.model_copy()
        rule._measure = measure
        return rule

    def matches(self, subject: str, channel: str, kind: str | None) -> bool:
        """Whether it applies to a channel or, with no kind, to the subject's synchrony."""
        return (
            (kind in self.measure.kinds if kind else self.metric == "synchrony")
            and self.kind in (None, kind)
            and fnmatchcase(subject.lower(), self.subject.lower())
            and fnmatchcase(channel.lower(), self.channel.lower())
        )

    @model_validator(mode="after")
    def _has_a_threshold(self) -> Self:
        if (self.drop, self.rise, self.below, self.above) == (None, None, None, None):
            raise ValueError("set at least one of drop, rise, below and above")
        if self.drop and self.drop >= 1 and self.metric != "synchrony":
            raise ValueError("drop is a share of the baseline: write 30 % as 0.3")
        if not self.measure.baseline and (self.drop or self.rise):
            raise ValueError(f"{self.metric} has no baseline: use above or below")
        if self.metric == "synchrony" and (self.kind or self.channel != "*"):
            raise ValueError("synchrony belongs to a whole subject: take kind and channel out")
        return self


class AlertSettings(Table):
    defaults: bool | Literal["1.0", "1.1"] = True
    """Use each kind's default rules beside your own. "1.0" or "1.1" gives that release's."""
    sensitivity: Sensitivity = "standard"
    """How readily the default rules alert: quiet, standard, or high for someone lying in bed."""
    baseline_minutes: float = Field(default=60, ge=2, le=10_000)
    """How much good signal a baseline remembers."""
    technical_hold: float | None = Field(default=None, gt=0)
    """Seconds of bad signal before a technical alert. Without it, 15 for a waveform and 60 for a
    beat series."""
    rules: list[Rule] = Field(default_factory=list)
    """Your own rules."""
