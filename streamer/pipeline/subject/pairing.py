"""Holds a reading until its series' partners have reached its time, and adds what needs them."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from streamer.core.events import Channel
from streamer.core.records import Reading
from streamer.measures.paired import (
    FAMILIES,
    Beats,
    Site,
    every_partner,
    paired_measures,
    partners_of,
)
from streamer.pipeline.meter import INSTANT
from streamer.pipeline.series.stage import Series

FAR_BEHIND = 900.0
"""Seconds by which a channel may trail the others before they stop waiting for it."""
LONGEST_ALERT_WAIT = 10.0
"""Seconds after which the rules see a waiting reading without the measures that need a partner."""


class Waiting(NamedTuple):
    reading: Reading
    excused: bool
    """Whether another alert accounted for its bad quality when it was made."""


def prepare(series: dict[Site, Series]) -> set[str]:
    """Have a subject's series keep the beats that pairing needs. Returns those to be paired."""
    for site, each in series.items():
        partners = partners_of(site, series)
        each.hands_over_beats = bool(partners)
        for other in every_partner(partners):
            series[other].keep_history()
    return {site.channel.name for site, each in series.items() if each.hands_over_beats}


def overdue(
    waiting: list[Waiting], series: dict[Site, Series], watches: Callable[[Channel, str], bool]
) -> list[Waiting]:
    """Those whose alerts must wait no longer. `watches` takes a channel and a measure's name.

    A channel with a rule on a paired measure is left waiting, or that rule would never see it.
    """
    names = [measure.name for family in FAMILIES for measure in family.measures]
    found = []
    for site, own in series.items():
        name, before = site.channel.name, own.t - LONGEST_ALERT_WAIT
        late = [w for w in waiting if w.reading.channel == name and w.reading.t < before]
        if late and not any(watches(site.channel, measure) for measure in names):
            found += late
    return found


def _history(series: dict[Site, Series], end: float, site: Site) -> Beats:
    times, values = series[site].history()
    last = np.searchsorted(times, end + INSTANT)
    return times[:last], values[:last]


def complete(
    waiting: list[Waiting], series: dict[Site, Series], stalled: set[Site]
) -> tuple[list[Waiting], list[Waiting]]:
    """The readings that are now complete, and those that still wait. Each series stays in order."""
    sites = {site.channel.name: site for site in series}
    done: list[Waiting] = []
    held: list[Waiting] = []
    held_up: set[str] = set()
    for each in waiting:
        reading = each.reading
        site = sites.get(reading.channel)
        if reading.channel not in held_up and reading.beats is not None and site:
            partners = partners_of(site, series)
            awaited = [series[other].t for other in every_partner(partners) if other not in stalled]
            is_early = min(awaited, default=math.inf) < reading.t - 1e-6
            if is_early and series[site].t < reading.t + FAR_BEHIND:
                held_up.add(reading.channel)
            else:
                beats_of = partial(_history, series, reading.t)
                reading.companions |= paired_measures(site, reading.beats, partners, beats_of)
        if reading.channel in held_up:
            held.append(each)
        else:
            reading.beats = None
            done.append(each)
    return done, held
