"""How measures that span two beat series are declared. Live runs and studies both go by this."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from algorithms.jit import Floats
from streamer.core.events import Channel
from streamer.core.records import known
from streamer.measures.analysis import Analysis
from streamer.measures.declaration import Measure

Beats = tuple[Floats, Floats]
"""The times and the values of a series' kept beats."""


@dataclass(frozen=True, slots=True, eq=False)
class Site:
    """One beat series of a subject."""

    channel: Channel
    analysis: Analysis
    found_in: str | None = None
    """The kind of the waveform that it was found in. None if it was sent as a series."""


@dataclass(frozen=True, slots=True)
class Family:
    """Measures of one series that need others of the same subject, its partners."""

    partners: Callable[[Site, Collection[Site]], dict[str, Site] | None]
    """Chooses a series' partners among the subject's series, by their roles. With None, the series
    does not have these measures. With no partner, it has them as null."""
    function: Callable[[Site, Beats, Mapping[str, Beats]], Mapping[str, float]]
    """Takes a window of the series and, by role, its partners' beats up to the window's end.
    Gives fields of a reading, with NaN for no value."""
    measures: tuple[Measure, ...]


FAMILIES: list[Family] = []
"""The file that declares a family's measures adds it here."""

Partners = dict[Family, dict[str, Site]]


def partners_of(site: Site, sites: Collection[Site]) -> Partners:
    """The families that a series has, each with its partners."""
    chosen = ((family, family.partners(site, sites)) for family in FAMILIES)
    return {family: roles for family, roles in chosen if roles is not None}


def every_partner(partners: Partners) -> list[Site]:
    return [other for roles in partners.values() for other in roles.values()]


def paired_measures(
    site: Site, beats: Beats, partners: Partners, beats_of: Callable[[Site], Beats]
) -> dict[str, float | None]:
    """The fields of all a series' families. `beats_of` gives none later than the window's end."""
    fields: dict[str, float] = {}
    for family, roles in partners.items():
        others = {role: beats_of(other) for role, other in roles.items()}
        fields |= family.function(site, beats, others)
    return {name: known(value) for name, value in fields.items()}
