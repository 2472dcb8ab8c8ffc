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
    channel: str
    kind: str
    t: float
    delta: float | None = None
    delta_r2: float | None = None
    ci: float | None = None
    sampen: float | None = None
    curve: list[float | None] | None = None
    quality: Quality = "ok"
    """The quality of the window behind `ci`, `sampen` and `curve`."""
    delta_quality: Quality = "ok"
    """The quality of the longer window behind `delta`."""
    stripe: float | None = None
    span: float = 0.0
    """The seconds that the window behind `ci` covers."""
    delta_span: float = 0.0
    missing: float = 0.0
    """The share of the window behind `ci` that was lost or left out, and joined across."""
    delta_missing: float = 0.0
    companions: dict[str, float | None] = field(default_factory=dict)
    """The measures that have no field here. Each is a field of its own in JSON."""
    levels: dict[str, float | None] = field(default_factory=dict)
    """``<metric>_baseline``, ``<metric>_low`` and ``<metric>_high`` as the alert rules had them
    at this reading. Each is a field of its own in JSON."""
    beats: tuple[Any, Any] | None = None
    """Inside the pipeline only: the window's times and values, until other series are paired."""
    failures: dict[str, str] | None = None
    """Inside the pipeline only: what went wrong with the function of each measure that failed."""
    delta_linear: bool | None = None
    """False where S(L) is no line, so that δ is a trend only. None where there is no δ."""
    delta_event_share: float | None = None
    delta_fast: float | None = None
    """δ at lags within one cycle, over the window behind `ci`. `quality` applies to it."""
    delta_fast_r2: float | None = None
    chosen: dict[str, float] = field(default_factory=dict)
    """What the pipeline has chosen for the channel, and keeps: ``mains`` and ``mains_since``, and
    ``fit_from_lag`` and ``fit_to_lag``. Each is a field of its own in JSON."""

    def value(self, name: str) -> float | None:
        """Of any measure, trusted or not."""
        return getattr(self, name, self.companions.get(name))


@dataclass(slots=True)
class Beat:
    type: ClassVar[str] = "beat"

    subject: str
    channel: str
    t: float
    interval: float | None = None
    """Seconds since the beat before; None for the first after a gap."""
    sbp: float | None = None
    dbp: float | None = None


@dataclass(slots=True)
class Synchrony:
    """How alike a subject's δ curves were over the `span` seconds up to `t`."""

    type: ClassVar[str] = "synchrony"

    subject: str
    t: float
    span: float
    channels: list[str]
    r: list[float | None]
    """A correlation for each pair, in the order of ``itertools.combinations(channels, 2)``."""
    chance: list[float | None]
    """For each pair, the correlation that unrelated curves exceed with probability `alpha`."""
    synchrony: float | None
    """The mean of `r`."""
    synchrony_chance: float | None
    """The chance level of that mean."""
    alpha: float
    levels: dict[str, float | None] = field(default_factory=dict)


@dataclass(slots=True)
class Alert:
    """One step in the life of an alert. `id` stays for the episode; `step` counts from 1."""

    type: ClassVar[str] = "alert"

    id: str
    step: int
    state: AlertState
    class_: Literal["physiological", "technical"]
    subject: str
    """Empty for an alert about the monitor itself."""
    channel: str
    """Empty for one about a subject's synchrony. For the monitor, the part concerned."""
    metric: str | None
    t: float
    message: str
    priority: Priority = "medium"
    cause: str = ""
    """``drop``, ``rise``, ``low`` or ``high``; for a technical alert, a quality or a fault."""
    value: float | None = None
    baseline: float | None = None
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
    """On a ``cleared`` step, what ended the alert if the signal did not recover."""

    @property
    def onset(self) -> float:
        """The time by which every page, report and log names the alert."""
        return self.t if self.since is None else self.since


@dataclass(slots=True)
class Marker:
    """A note on the time line. With an empty subject it concerns everyone."""

    type: ClassVar[str] = "marker"

    subject: str
    t: float
    text: str
    source: str = ""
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
