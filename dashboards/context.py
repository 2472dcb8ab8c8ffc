"""What the index is read beside: the companions, and the published quartiles for pressure."""

from typing import NamedTuple

from streamer.core.events import Channel
from streamer.core.records import Json
from streamer.measures.quartiles import quartiles
from streamer.settings.subjects import SubjectSettings

# By their fields in a reading. {unit} is the series' own.
_COMPANIONS = {
    "mean": ("Mean", "{unit}"),
    "cv": ("CV", "%"),
    "sdrr": ("SDRR", "ms"),
    "rmssd": ("RMSSD", "ms"),
    "pulse_pressure": ("Pulse pressure", "{unit}"),
    "lf": ("LF power", "{unit}²"),
    "hf": ("HF power", "{unit}²"),
    "lf_hf": ("LF/HF", ""),
    "brs_lf": ("Baroreflex LF", "ms/{unit}"),
    "brs_hf": ("Baroreflex HF", "ms/{unit}"),
}


class Companion(NamedTuple):
    label: str
    value: float | None
    unit: str


class Band(NamedTuple):
    low: float
    high: float
    label: str


def companions(channel: Channel, reading: Json) -> list[Companion]:
    own = "ms" if channel.kind == "rr" else channel.unit or "unit"
    return [
        Companion(label, reading[field], unit.format(unit=own))
        for field, (label, unit) in _COMPANIONS.items()
        if field in reading
    ]


def quartile_band(about: SubjectSettings | None, channel: Channel) -> Band | None:
    """The published quartiles of the index, for a subject of this age and sex."""
    if published := quartiles(channel.kind, about and about.sex, about and about.age):
        low, _, high = published.ci
        return Band(low, high, f"quartiles of {published.cohort}; not a normal range")
    return None
