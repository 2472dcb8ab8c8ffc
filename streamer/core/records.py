"""What comes out of the pipeline. Times are in seconds from the start of the session or file."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from operator import attrgetter
from typing import Any, ClassVar, Literal, get_args

Json = dict[str, Any]

Quality = Literal[
    "ok",
    "warming",
    "flat",
    "clipped",
    "gap",
    "noisy",
    "irregular",
    "rejected",
    "few_events",
    "hum",
    "oscillating",
]
AlertState = Literal["raised", "acknowledged", "silenced", "cleared"]
Priority = Literal["low", "medium", "high"]
Closing = Literal["discharge", "standby", "left", "reset", "rule_off", "rule_gone", "unsaved"]
CLOSINGS: dict[Closing, str] = {
    "discharge": "The subject was discharged.",
    "standby": "The subject was put in standby.",
    "left": "The subject has left.",
    "reset": "The baseline was reset.",
    "rule_off": "Its threshold was turned off.",
    "rule_gone": "Its rule is gone.",
    "unsaved": "The monitor stopped before it could store this alert, and may raise it anew.",
}
"""How the last message of such an alert begins. Releases 1.0 and 1.1 stored only these words."""

# The library's results have the same two limits. Importing them here would load numba.
LINEAR_R2 = 0.9
"""Under this R², `Reading.delta_linear` is false."""
NEARLY_ALL_EVENTS = 0.9
"""From this `Reading.delta_event_share`, δ rests on the few samples that are not events."""
MAINS_SOURCE = "mains"
"""The source of the marker that tells of mains hum. The pipeline makes it; it starts no segment."""


@dataclass(slots=True)
class Reading:
    """The metrics of one channel over the windows that end at `t`. None stands in for NaN."""

    type: ClassVar[str] = "reading"

    subject: str
    """Whose signal it is."""
    channel: str
    """The signal's name. A series of beats found in a waveform is named as in ``ECG.rr``."""
    kind: str
    """What sort of signal it is, such as ``eeg`` or ``rr``."""
    t: float
    """When the windows end."""
    delta: float | None = None
    """The scaling index δ."""
    delta_r2: float | None = None
    """The R² of the line whose slope is δ."""
    ci: float | None = None
    """The complexity index."""
    sampen: float | None = None
    """Sample entropy, which is the first value of `curve`."""
    curve: list[float | None] | None = None
    """The ModMSE curve: the sample entropy at each scale."""
    quality: Quality = "ok"
    """The quality of the window behind `ci`, `sampen` and `curve`."""
    delta_quality: Quality = "ok"
    """The quality of the longer window behind `delta`."""
    stripe: float | None = None
    """The stripe that was used for δ, as a share of the range."""
    span: float = 0.0
    """The seconds that the window behind `ci` covers."""
    delta_span: float = 0.0
    """The seconds that the window behind `delta` covers."""
    missing: float = 0.0
    """The share of the window behind `ci` that was lost or left out, and joined across."""
    delta_missing: float = 0.0
    """The same share of the window behind `delta`."""
    companions: dict[str, float | None] = field(default_factory=dict)
    """The measures that have no field here, and what goes with them. In JSON each is a field:

    - ``MEASURE``: Each other measure that the channel has, under its own name.
    - ``delta_long_r2``, ``delta_long_beats``: The R² of `delta_long`, and the beats behind it.
    - ``brs_lf_coherence``, ``brs_hf_coherence``: The coherence behind each baroreflex gain. Under
      0.5, that gain is null.
    - ``cohort_ci_q1``, ``cohort_ci_median``, ``cohort_ci_q3``: Lee et al.'s quartiles of the index
      of a pressure, where the subject's `age` or `sex` is set. They are no normal range.
    - ``cohort_cv_q1``, ``cohort_cv_median``, ``cohort_cv_q3``: The same for its `cv`.
    - ``left_out``: Which of the last 52 beats were left out, if any was since the last reading.
      Bit k of this number stands for the beat k before this reading's.
    """
    levels: dict[str, float | None] = field(default_factory=dict)
    """As the alert rules had them at this reading. In JSON each is a field:

    - ``MEASURE_baseline``: The baseline of a measure that a rule watches, once it has one.
    - ``MEASURE_low``, ``MEASURE_high``: The nearest threshold on each side. A limit that a rule
      sets on another measure, such as `max_drift`, is that measure's ``_high``.
    - ``MEASURE_pinned``: True while that baseline is pinned.
    """
    beats: tuple[Any, Any] | None = None
    """Inside the pipeline only: the window's times and values, until other series are paired."""
    failures: dict[str, str] | None = None
    """Inside the pipeline only: what went wrong with the function of each measure that failed."""
    delta_linear: bool | None = None
    """False where `delta_r2` is under 0.9, so that δ is a trend only. None where there is no δ."""
    delta_event_share: float | None = None
    """The share of the samples that are events. From 0.9, δ rests on the few that are not."""
    delta_fast: float | None = None
    """δ at lags within one cycle, over the window behind `ci`. `quality` applies to it."""
    delta_fast_r2: float | None = None
    """The R² of the line whose slope is `delta_fast`."""
    chosen: dict[str, float] = field(default_factory=dict)
    """What the pipeline has chosen for the channel, and keeps. In JSON each is a field:

    - ``mains``, ``mains_since``: The frequency of the hum that is removed, in Hz, and since when.
    - ``fit_from_lag``, ``fit_to_lag``: The lags that ``fit = "auto"`` chose, in samples.
    """

    def value(self, name: str) -> float | None:
        """Of any measure, trusted or not."""
        return getattr(self, name, self.companions.get(name))


@dataclass(slots=True)
class Beat:
    """A heartbeat that was found in a waveform, whether or not the cleaning kept it."""

    type: ClassVar[str] = "beat"

    subject: str
    """Whose signal it is."""
    channel: str
    """The waveform that it was found in."""
    t: float
    """When it came."""
    interval: float | None = None
    """Seconds since the beat before; None for the first after a gap."""
    sbp: float | None = None
    """Its systolic pressure, if the waveform is a pressure."""
    dbp: float | None = None
    """Its diastolic pressure, likewise."""


@dataclass(slots=True)
class Synchrony:
    """How alike a subject's δ curves were over the `span` seconds up to `t`."""

    type: ClassVar[str] = "synchrony"

    subject: str
    """Whose signals they are."""
    t: float
    """When the span ends."""
    span: float
    """The seconds that the correlations cover."""
    channels: list[str]
    """The channels that took part."""
    r: list[float | None]
    """A correlation for each pair of `channels`, in the order 1–2, 1–3, …, 2–3, and so on."""
    chance: list[float | None]
    """For each pair, the correlation that unrelated curves exceed with probability `alpha`."""
    synchrony: float | None
    """The mean of `r`."""
    synchrony_chance: float | None
    """The chance level of that mean."""
    alpha: float
    """How often unrelated channels may exceed a chance level."""
    levels: dict[str, float | None] = field(default_factory=dict)
    """As the alert rules had them at this record. In JSON each is a field:

    - ``synchrony_baseline``, ``synchrony_low``, ``synchrony_high``, ``synchrony_pinned``: As in a
      reading, where a rule watches synchrony.
    """


@dataclass(slots=True)
class Alert:
    """One step in the life of an alert."""

    type: ClassVar[str] = "alert"

    id: str
    """The same for every step of one alert."""
    step: int
    """Counts those steps, from 1."""
    state: AlertState
    """What happened in this step."""
    class_: Literal["physiological", "technical"]
    """Whether the person's signal changed, or something cannot be measured."""
    subject: str
    """Whom it concerns. Empty for an alert about the monitor itself."""
    channel: str
    """Its channel. Empty for a subject's synchrony. For the monitor, the part concerned."""
    metric: str | None
    """The measure that crossed its threshold."""
    t: float
    """The time of this step."""
    message: str
    """What changed, from what, and for how long, in words."""
    priority: Priority = "medium"
    """How urgent it is."""
    cause: str = ""
    """``drop``, ``rise``, ``low`` or ``high``; for a technical alert, a quality or a fault."""
    value: float | None = None
    """The value of `metric`."""
    baseline: float | None = None
    """The usual value of `metric`, if the rule compares with one."""
    since: float | None = None
    """When the change began."""
    until: float | None = None
    """When a silence ends, by the session clock."""
    event: str | None = None
    """Shared by the alerts of one subject that belong together. None in sessions of release 1.0."""
    by: str | None = None
    """Who answered the alert in this step, if they logged in by name."""
    rule: str | None = None
    """The rule that raised it, such as ``rr_collapse``. None for a technical alert."""
    title: str | None = None
    """That rule's title."""
    closed: Closing | None = None
    """On a ``cleared`` step, what ended the alert, such as ``standby``. None after a recovery."""

    @property
    def onset(self) -> float:
        """The time by which every page, report and log names the alert."""
        return self.t if self.since is None else self.since


@dataclass(slots=True)
class Marker:
    """A note on the time line. With an empty subject it concerns everyone."""

    type: ClassVar[str] = "marker"

    subject: str
    """Whom it concerns."""
    t: float
    """The moment that it marks, or the start of the stretch."""
    text: str
    """What it says."""
    source: str = ""
    """Where it came from: an input, ``dashboard``, ``monitor``, or ``mains`` for news of hum."""
    duration: float = 0.0
    """In seconds, for a note on a stretch of time."""

    @property
    def is_bad(self) -> bool:
        """Whether it marks a stretch that studies leave out. The rule is MNE's."""
        return self.duration > 0 and self.text[:3].casefold() == "bad"


Record = Reading | Beat | Synchrony | Alert | Marker

_FLATTENED = ("companions", "levels", "chosen")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def known(value: float) -> float | None:
    """The value, or None for NaN or infinity, which a record cannot hold."""
    return value if math.isfinite(value) else None


@lru_cache(maxsize=64)
def _iso_minute(minutes: int) -> str:
    return (
        (_EPOCH + timedelta(minutes=minutes)).isoformat(timespec="minutes").removesuffix("+00:00")
    )


def iso_time(unix: float) -> str | None:
    """ISO 8601 in UTC, or None for a time that no calendar has.

    >>> iso_time(86_461.25), iso_time(-0.001), iso_time(1e12)
    ('1970-01-02T00:01:01.250Z', '1969-12-31T23:59:59.999Z', None)
    """
    try:
        minutes, milliseconds = divmod(round(unix * 1000), 60_000)
        return f"{_iso_minute(minutes)}:{milliseconds // 1000:02}.{milliseconds % 1000:03}Z"
    except (OverflowError, ValueError):
        return None


def _layout(kind: type[Record]) -> tuple[list[str | None], Callable[[Record], tuple[Any, ...]]]:
    """The JSON key of each field, or None if it is flattened; and what gets their values."""
    names = [name for name in kind.__slots__ if name not in ("beats", "failures")]
    keys = [None if name in _FLATTENED else name.removesuffix("_") for name in names]
    return keys, attrgetter(*names)


_LAYOUTS = {kind: _layout(kind) for kind in get_args(Record)}


def as_dict(record: Record, origin: float | None = None) -> Json:
    """The record as its JSON object. `origin` is the Unix time of t = 0, where that is known."""
    fields: Json = {"type": record.type}
    keys, values_of = _LAYOUTS[type(record)]
    for key, value in zip(keys, values_of(record), strict=True):
        if key is None:
            fields |= value
        else:
            fields[key] = value
    if origin is not None:
        fields["time"] = iso_time(origin + record.t)
    return fields


def alert_from(fields: Json) -> Alert:
    """The inverse of `as_dict` for an alert. A field that an earlier release lacked is None."""
    alert = Alert(**{name: fields.get(name.removesuffix("_")) for name in Alert.__slots__})  # type: ignore[arg-type]
    if alert.state == "cleared" and "closed" not in fields:
        alert.closed = next((c for c in CLOSINGS if alert.message.startswith(CLOSINGS[c])), None)
    return alert
