"""How long the pulse takes to arrive from the heart or from another site, and how fast it goes."""

import logging
import math
from collections.abc import Collection, Mapping
from functools import lru_cache

from streamer.measures.companions import companion
from streamer.measures.declaration import declare
from streamer.measures.paired import FAMILIES, Beats, Family, Site

log = logging.getLogger(__name__)

PULSE_WAVES = ("abp", "ppg")
FROM_ECG = (0.08, 0.6)
"""Seconds from the R wave: from the aorta of a racing heart to the toe of a slow one."""
BETWEEN_PULSES = (0.02, 0.3)
"""Seconds. Less can lie between two colours of light at one site."""
VELOCITIES = (1.0, 30.0)
"""In m/s. Arteries have about 4 to 15."""


def _names(site: Site) -> tuple[str, str]:
    return site.channel.name.lower(), (site.channel.parent or "").lower()


def _partners(pulse: Site, sites: Collection[Site]) -> dict[str, Site] | None:
    """An ``ecg``, another ``pulse``, or both: the first for the time, the second for the velocity.

    Only beats that were found in a waveform are timed well enough.
    """
    named = pulse.analysis.transit_from
    if pulse.found_in not in PULSE_WAVES or pulse.channel.kind != "rr" or named is False:
        return None
    others = [s for s in sites if s.found_in and s.channel.kind == "rr" and s is not pulse]
    if not named:  # Two inputs may keep two clocks.
        others = [s for s in others if s.channel.source == pulse.channel.source]
    elif named.lower() in _names(pulse):
        return None
    else:
        others = [s for s in others if named.lower() in _names(s)]
    roles = {}
    if leads := [s for s in others if s.found_in == "ecg"]:
        roles["ecg"] = min(leads, key=lambda s: s.channel.name)
    pulses = [s for s in others if s.found_in in PULSE_WAVES]
    if len(pulses) == 1 and (pulse.analysis.path_length or not leads):
        roles["pulse"] = pulses[0]
    return roles if roles or named else None


@lru_cache(maxsize=1000)
def _warn_once(subject: str, channel: str, named: str) -> None:
    log.warning(
        "%s of %s has no transit time: transit_from is %r, and no ECG or pulse wave of that name "
        "has beats. Check the name.",
        *(channel, subject, named),
    )


def _measure(pulse: Site, beats: Beats, others: Mapping[str, Beats]) -> dict[str, float]:
    from algorithms.heart.transit import steady_delay

    if not others:
        _warn_once(*pulse.channel.key, pulse.analysis.transit_from)
    between = math.nan
    if "pulse" in others:
        shortest, longest = BETWEEN_PULSES
        # Either site may be the earlier. Only the later one gets the number.
        delay = steady_delay(beats[0], others["pulse"][0], -longest, longest)
        between = delay if delay >= shortest else math.nan
    transit = steady_delay(beats[0], others["ecg"][0], *FROM_ECG) if "ecg" in others else between
    fields = {"transit_time": round(1000 * transit, 1)}
    if "pulse" in others and (metres := pulse.analysis.path_length):
        velocity = round(metres / between, 2)
        is_possible = VELOCITIES[0] <= velocity <= VELOCITIES[1]
        fields["pulse_wave_velocity"] = velocity if is_possible else math.nan
    return fields


_MEASURES = declare(
    companion(
        "transit_time",
        "transit time",
        ("rr",),
        "ms",
        "From the R wave, or from an earlier pulse wave, to the steepest rise of this one.",
    ),
    companion(
        "pulse_wave_velocity",
        "pulse wave velocity",
        ("rr",),
        "m/s",
        "The length of the path from an earlier pulse wave, over the time that the pulse takes.",
    ),
)
FAMILIES.append(Family(_partners, _measure, _MEASURES))
