"""How each channel is analysed: its kind's defaults, under the user's changes."""

import math
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Literal

from algorithms.conditioning.quality import FAINTER_SECONDS
from algorithms.heart.beats.detector import LOWEST_RATE
from streamer.core.events import Channel
from streamer.core.kinds import WAVEFORMS, Kind
from streamer.core.units import seconds_per
from streamer.settings import Settings
from streamer.settings.analysis import AnalysisSettings, ChannelSettings

MOST_MISSING = 0.25
"""The share of a window that may be lost or left out, and joined across."""
FEWEST_SAMPLES = 100
"""A window that would hold fewer samples, at a low rate or by a setting, is lengthened to this."""
INDEX_RATES = (100.0, 200.0)
"""Hz. A faster waveform is decimated to between these for its index."""
SETTLING_SECONDS = 20
"""The signal that rebuilds the search for hum, its filter, and the model that bridges holes."""
DEFAULT_STRIPE = 0.01
RHYTHM_BEATS = 800
"""The beats that rebuild the short measures of intervals and their rhythm, whatever the windows."""


@dataclass(frozen=True, slots=True)
class Analysis:
    """The fields are those of ``AnalysisSettings``."""

    window: float
    delta_window: float
    hop: float
    band: tuple[float, float] | Literal[False] = False
    notch: float | Literal[False] = False
    decimate: int = 1
    clean: bool = True
    beats: bool = True
    m: int = 2
    r: float = 0.2
    tolerance: float | None = None
    scales: int = 10
    detrend: bool = False
    strict_separation: bool = False
    stripe: float | Literal["auto"] = DEFAULT_STRIPE
    fit: tuple[float, float] | Literal["auto"] = (0.4, 0.8)
    range: tuple[float, float] | None = None
    fast_fit: tuple[float, float] | Literal[False] = False
    fast_stripe: float = 0.02
    bridge: float = 0.125
    find_hum: bool = False
    """True unless ``notch`` is false. `notch` here is only ever a frequency that the user gave."""


_WAVEFORM = Analysis(window=10, delta_window=60, hop=1, find_hum=True)
_SERIES = Analysis(window=500, delta_window=2000, hop=5)
_DEFAULTS: dict[Kind, Analysis] = {
    "eeg": replace(_WAVEFORM, band=(4, 45)),
    "ecg": replace(_WAVEFORM, band=(0.7, 40), fast_fit=(0.008, 0.1), fast_stripe=0.05),
    "abp": replace(_WAVEFORM, band=(0, 20), fast_fit=(0.008, 0.15)),
    "ppg": replace(_WAVEFORM, band=(0.5, 10), fast_fit=(0.008, 0.15)),
    "resp": replace(_WAVEFORM, band=(0.05, 3), fast_fit=(0.02, 0.6), fast_stripe=0.01),
    "signal": replace(_WAVEFORM, clean=False, find_hum=False),
    "rr": replace(_SERIES, detrend=True),
    "sbp": _SERIES,
    "dbp": _SERIES,
    "series": replace(_SERIES, clean=False),
}
_DERIVED: dict[Kind, dict[str, Kind]] = {
    "ecg": {"rr": "rr"},
    "abp": {"pi": "rr", "dbp": "dbp", "sbp": "sbp"},
    "ppg": {"pi": "rr"},
}


def _entries(settings: Settings, channel: Channel) -> list[ChannelSettings]:
    return [
        entry
        for entry in settings.channels
        if fnmatchcase(channel.subject.lower(), entry.subject.lower())
        and fnmatchcase(channel.name.lower(), entry.name.lower())
    ]


def as_configured(settings: Settings, channel: Channel) -> Channel:
    """The channel with the kind and the unit that the configuration gives it."""
    for entry in _entries(settings, channel):
        if entry.kind and (entry.kind in WAVEFORMS) != bool(channel.rate):
            continue
        changed = replace(channel, kind=entry.kind or channel.kind, unit=entry.unit or channel.unit)
        if changed.kind != "rr" or seconds_per(changed.unit):
            channel = changed
    return channel


def _decimation(rate: float) -> int:
    """A factor that divides the rate, if there is one: most devices then meet at 125 or 128 Hz."""
    least = int(rate // INDEX_RATES[1]) + 1
    factors = range(least, int(rate // INDEX_RATES[0]) + 1)
    return next((factor for factor in factors if round(rate) % factor == 0), least)


def analysis_for(settings: Settings, channel: Channel) -> Analysis:
    analysis = _DEFAULTS[channel.kind]
    if channel.rate and channel.kind != "signal":
        analysis = replace(analysis, decimate=_decimation(channel.rate))
    for table in filter(None, (settings.kinds.get(channel.kind), *_entries(settings, channel))):
        values = {name: getattr(table, name) for name in AnalysisSettings.model_fields}
        if table.notch is not None:
            values["find_hum"] = bool(table.notch)
            values["notch"] = False if table.notch == "auto" else table.notch
        analysis = replace(analysis, **{k: v for k, v in values.items() if v is not None})
    rate = channel.rate or 1.0
    return replace(
        analysis,
        window=max(
            analysis.window, FEWEST_SAMPLES * (analysis.decimate if channel.rate else 1) / rate
        ),
        delta_window=max(analysis.delta_window, FEWEST_SAMPLES / rate),
    )


def derived_channels(settings: Settings, channel: Channel) -> list[Channel]:
    """The beat series that are found in a waveform."""
    if (channel.rate or 0) < LOWEST_RATE or not analysis_for(settings, channel).beats:
        return []
    return [
        replace(
            channel,
            name=f"{channel.name}.{suffix}",
            kind=kind,
            unit="ms" if kind == "rr" else channel.unit,
            rate=None,
            parent=channel.name,
        )
        for suffix, kind in _DERIVED.get(channel.kind, {}).items()
    ]


def lookback(settings: Settings, channel: Channel) -> float:
    """How much of a raw channel rebuilds its state: seconds of a waveform, or beats."""
    channel = as_configured(settings, channel)
    analysis = analysis_for(settings, channel)
    needed = max(analysis.window, analysis.delta_window) / (1 - MOST_MISSING) + analysis.hop
    if not channel.rate:
        return max(math.ceil(needed) + 200, RHYTHM_BEATS if channel.kind == "rr" else 0)
    needed += FAINTER_SECONDS if analysis.clean else SETTLING_SECONDS
    slow_beat = 1.5
    series = [slow_beat * lookback(settings, c) for c in derived_channels(settings, channel)]
    return max([needed, *series])
