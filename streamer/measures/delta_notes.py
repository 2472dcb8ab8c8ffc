"""What a reading's δ can be taken for, or why it has none, in words."""

from collections import Counter
from dataclasses import dataclass, field

from streamer.core.records import LINEAR_R2, NEARLY_ALL_EVENTS, Json
from streamer.measures.kinds import WAVEFORMS

PROVISIONAL_BEATS = 500
"""A beat series has a provisional δ from this many beats until its window is full."""

TREND_ONLY = (
    "δ is a trend only here: S(L) is no line (R² under 0.9), so its changes can be followed, "
    "but its value is no scaling index."
)
PROVISIONAL = "δ is provisional: its window is not full yet."
NEARLY_ALL = "Nearly all samples are events, so δ rests on the few that are not."

_REASONS = {
    "flat": "the signal is flat",
    "clipped": "the signal is clipped",
    "gap": "too much of its window is missing",
    "noisy": "the signal is noisy",
    "irregular": "the rhythm is irregular",
    "rejected": "too many beats are abnormal",
    "few_events": "there are too few events",
    "hum": "the mains hum cannot be removed",
    "oscillating": "the ECG shows fast waves in place of beats",
}


def why_no_delta(delta_quality: str, kind: str) -> str:
    """The reason, as a clause that can follow "No δ: "."""
    if delta_quality != "warming":
        return _REASONS.get(delta_quality, delta_quality)
    if kind in WAVEFORMS:
        return "there is not yet enough good signal to fill its window"
    return f"it needs {PROVISIONAL_BEATS} normal beats"


def delta_note(reading: Json) -> str | None:
    """What to tell of the δ of a reading, given as its JSON. None if there is nothing to tell."""
    if reading["delta"] is None:
        return f"No δ: {why_no_delta(reading['delta_quality'], reading['kind'])}."
    notes = {
        PROVISIONAL: reading["delta_quality"] == "warming",
        TREND_ONLY: (reading["delta_r2"] or 0) < LINEAR_R2,
        NEARLY_ALL: (reading.get("delta_event_share") or 0) >= NEARLY_ALL_EVENTS,
    }
    return " ".join(note for note, applies in notes.items() if applies) or None


@dataclass(slots=True)
class DeltaCounts:
    """A channel's readings, counted by what their δ can be taken for."""

    linear: int = 0
    trend_only: int = 0
    """Trusted, like `linear`, but with a fit that is no line."""
    provisional: int = 0
    faults: Counter[str] = field(default_factory=Counter)
    """Those with no δ, by the reason, unless that was a window still filling."""

    @property
    def trusted(self) -> int:
        return self.linear + self.trend_only

    @property
    def mostly_trend_only(self) -> bool:
        return self.trend_only > self.linear

    def add(self, delta_quality: str, has_delta: bool, is_linear: bool, count: int = 1) -> None:
        if not has_delta:
            if delta_quality != "warming":
                self.faults[delta_quality] += count
        elif delta_quality != "ok":
            self.provisional += count
        elif is_linear:
            self.linear += count
        else:
            self.trend_only += count

    def note(self, kind: str) -> str | None:
        """Why there is no δ, or why it needs care. None if there is nothing to say."""
        if self.mostly_trend_only:
            return TREND_ONLY
        if self.trend_only:
            return f"In some readings δ is a trend only, with R² under {LINEAR_R2}."
        if self.linear:
            return None
        if self.provisional:
            return "δ is only provisional: its window never filled."
        cause = self.faults.most_common(1)[0][0] if self.faults else "warming"
        return f"No δ: {why_no_delta(cause, kind)}."
