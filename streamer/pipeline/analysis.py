"""How each channel is analysed: its kind's defaults, under the user's changes."""

import math
from dataclasses import replace
from fnmatch import fnmatchcase

from algorithms.conditioning.quality import FAINTER_SECONDS
from algorithms.heart.beats.detector import LOWEST_RATE
from streamer.core.events import Channel
from streamer.core.units import seconds_per
from streamer.measures.analysis import DEFAULT_STRIPE, Analysis
from streamer.measures.kinds import KINDS, WAVEFORMS
from streamer.measures.paired import Site
from streamer.settings import Settings
from streamer.settings.analysis import AnalysisSettings, ChannelSettings

MOST_MISSING = 0.25
"""The share of a window that may be lost or left out, and joined across. Only a beat series may
lack more, where its beats never arrived."""
FEWEST_SAMPLES = 100
"""A window that would hold fewer samples, at a low rate or by a setting, is lengthened to this."""
INDEX_RATES = (100.0, 200.0)
"""Hz. A faster waveform is decimated to between these for its index."""
SETTLING_SECONDS = 20
"""The signal that rebuilds the search for hum, its filter, and the model that bridges holes."""
RHYTHM_BEATS = 800
"""The beats that rebuild the short measures of intervals and their rhythm, whatever the windows."""
_INHERITED = ("transit_from", "path_length")
"""The settings of a waveform that hold for the series found in it too."""


def _entries(settings: Settings, *channels: Channel) -> list[ChannelSettings]:
    return [
        entry
        for entry in settings.channels
        if any(
            fnmatchcase(channel.subject.lower(), entry.subject.lower())
            and fnmatchcase(channel.name.lower(), entry.name.lower())
            for channel in channels
        )
    ]


def _tables(settings: Settings, *channels: Channel) -> list[AnalysisSettings]:
    """Those that apply to any of the channels. A later one overrides an earlier one."""
    of_kinds = [settings.kinds[c.kind] for c in channels if c.kind in settings.kinds]
    return [*of_kinds, *_entries(settings, *channels)]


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
    facts = KINDS[channel.kind]
    analysis, asked = facts.analysis, list[str]()
    if channel.rate and not facts.bare:
        analysis = replace(analysis, decimate=_decimation(channel.rate))
    for table in _tables(settings, channel):
        values = {name: getattr(table, name) for name in AnalysisSettings.model_fields}
        asked = asked if values.pop("measures") is None else table.measures or []
        if table.notch is not None:
            values["find_hum"] = bool(table.notch)
            values["notch"] = False if table.notch == "auto" else table.notch
        analysis = replace(analysis, **{k: v for k, v in values.items() if v is not None})
        # Of a stripe's share and its size, the one that was set last holds.
        if table.stripe or table.stripe_size:
            stripe = table.stripe or DEFAULT_STRIPE
            analysis = replace(analysis, stripe=stripe, stripe_size=table.stripe_size)
        if table.fast_stripe:
            analysis = replace(analysis, fast_stripe_size=None)
    rate = channel.rate or 1.0
    asked = asked + [
        rule.metric for rule in settings.alerts.rules if rule.matches(*channel.key, channel.kind)
    ]
    return replace(
        analysis,
        measures=tuple(
            each
            for each in settings.measures.values()
            if each.function
            and channel.kind in each.kinds
            and (each.name in asked or not each.optional)
        ),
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
        for suffix, kind in KINDS[channel.kind].derived.items()
    ]


def sites_of(settings: Settings, channel: Channel) -> list[Site]:
    """The beat series of a raw channel: itself, or those that are found in it."""
    if not channel.rate:
        return [Site(channel, analysis_for(settings, channel))]
    sites = []
    for series in derived_channels(settings, channel):
        inherited = {
            name: value
            for table in _tables(settings, channel, series)
            for name in _INHERITED
            if (value := getattr(table, name)) is not None
        }
        analysis = replace(analysis_for(settings, series), **inherited)
        sites.append(Site(series, analysis, channel.kind))
    return sites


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
