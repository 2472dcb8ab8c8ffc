"""The kind, unit and rate of a live channel, from its source's metadata and the user's settings."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamer.measures.kinds import BARE, WAVEFORMS, Kind, infer_kind
from streamer.settings.inputs import SignalSettings


@dataclass(frozen=True, slots=True)
class ChannelSpec:
    """What is known of a live channel before its samples arrive. Any thread may hold one."""

    name: str
    kind: Kind
    unit: str
    rate: float | None
    """None for a beat series, and for a waveform whose rate has to be measured."""
    recognised: bool = True
    """False if its kind is only the fallback, of which the user is told."""
    rate_is_set: bool = False
    """The rate comes from the user's settings, so the time stamps may not overrule it."""


def infer_spec(
    name: str,
    hints: Sequence[str],
    settings: SignalSettings,
    kind: Kind | None = None,
    unit: str = "",
    rate: float | None = None,
) -> ChannelSpec:
    """Combine what the source declares (`kind`, `unit`, `rate`) with the settings, which win.

    `hints` are texts that may name the kind, the most trusted first.
    """
    rate = settings.rate or rate
    stated = settings.kind or kind
    kind = stated or _kind(hints, rate)
    if kind == "ppg" and unit == "mmHg":  # muse-lsl declares mmHg for a light intensity.
        unit = ""
    return ChannelSpec(
        name,
        kind,
        settings.unit or unit,
        rate if kind in WAVEFORMS else None,
        recognised=bool(stated) or kind not in BARE,
        rate_is_set=settings.rate is not None,
    )


def _kind(hints: Sequence[str], rate: float | None) -> Kind:
    """Some senders declare no rate for a waveform, and some declare about 1 Hz for beats."""
    orders = (False, True) if rate is None else (True, False) if rate <= 2 else (True,)
    for hint in hints:
        for regular in orders:
            if (kind := infer_kind(hint, regular=regular)) not in BARE:
                return kind
    return "series" if rate is None else "signal"
