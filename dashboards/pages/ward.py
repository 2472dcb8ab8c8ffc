"""The ward: which subjects get a tile, in what order, and how the tiles share the screen."""

import heapq
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from bokeh.models import Plot

from dashboards.pages import banner
from dashboards.pages.header import waiting
from dashboards.pages.panel import Drawing, Panel, Snapshot
from dashboards.pages.tiles import Tile, Tiles
from dashboards.pages.view import View
from dashboards.text import wording
from dashboards.text.markup import part
from streamer.session.views.overview import Overview, SubjectOverview, gravity

PAGE_SIZE = 24
_NARROWEST_TILE = 220
_MOST_ROWS = 4
_EARLIER = 24
_CALM = (True, 3)
"""Sorts after the gravity of any alert."""

Place = tuple[tuple[bool, int], bool, tuple[str, ...]]


def fits(count: int, view: View) -> bool:
    """Whether this many tiles fit on the screen. Each bed then keeps its place."""
    across = 1 if view.phone else view.width // _NARROWEST_TILE
    return count <= min(PAGE_SIZE, across * _MOST_ROWS)


def columns_for(count: int, view: View) -> int:
    """Of a ward that fits."""
    return 1 if view.phone else max(math.ceil(count / _MOST_ROWS), min(4, math.ceil(count**0.5)), 1)


def place(subject: SubjectOverview) -> Place:
    """In a ward that does not fit: the gravest first, and whoever has left last."""
    gravest = gravity(subject.alerts[0]) if subject.alerts else _CALM
    return gravest, subject.released and bool(subject.channels), wording.natural(subject.name)


def matching(
    subjects: Iterable[SubjectOverview], search: str, shard: str = ""
) -> list[SubjectOverview]:
    """Those that have every word in their names, or in their shard's."""
    words = [word for word in search.casefold().split() if word not in shard.casefold()]
    return [s for s in subjects if all(w in f"{s.name} {s.label}".casefold() for w in words)]


class Entry(NamedTuple):
    place: Place
    subject: str
    home: str = ""
    """Which shard's it is, in a fleet."""


@dataclass(frozen=True, slots=True)
class Listing:
    """One session's counts, and the first of its subjects that a search finds."""

    everyone: int
    alerting: int
    found: int
    first: list[Entry]

    def without_entries(self) -> Self:
        return replace(self, found=0, first=[])


def listing(overview: Overview, view: View, shard: str = "") -> Listing:
    """It has enough entries to fill the pages up to that of the view."""
    everyone = overview.ward.values()
    found = matching(everyone, view.search, shard)
    first = heapq.nsmallest(view.page * PAGE_SIZE, (Entry(place(s), s.name) for s in found))
    return Listing(len(everyone), sum(bool(s.alerts) for s in everyone), len(found), first)


@dataclass(frozen=True, slots=True)
class Layout:
    """One page of the ward."""

    shown: list[Entry]
    page: int
    columns: int | None
    """Given if the tiles fill the screen."""
    waves: int
    pixels: int
    counts: dict[str, int]


def lay_out(listings: Sequence[Listing], view: View) -> Layout:
    """From one listing, or from one for each shard of a fleet."""
    names = ("everyone", "alerting", "found")
    counts = {name: sum(getattr(each, name) for each in listings) for name in names}
    wall, page = fits(counts["everyone"], view), min(view.page, page_count(counts["found"]))
    entries = sorted(
        (entry for each in listings for entry in each.first),
        key=(lambda entry: (entry.place[-1], entry.home)) if wall else None,
    )
    shown = entries[(page - 1) * PAGE_SIZE :][:PAGE_SIZE]
    columns = columns_for(len(shown), view) if wall else None
    waves = 1 if view.phone or not wall or len(shown) > 9 else 3 if len(shown) <= 6 else 2
    pixels = round(0.7 * view.width / columns) if columns else _NARROWEST_TILE
    return Layout(shown, page, columns, waves, pixels, counts)


def ward_parts(layout: Layout, tiles: list[Tile], *, knows: bool) -> dict[str, str]:
    """The tiles and their pager. Unless it `knows`, it does not say how many are alerting."""
    counts = {**layout.counts, "alerting": layout.counts["alerting"] if knows else None}
    pages = page_count(layout.counts["found"])
    empty = "No subject's name has that in it." if counts["everyone"] else "Waiting for data."
    shown = {"tiles": tiles, "columns": layout.columns, "empty": empty if knows else ""}
    return {
        "tiles": part("ward_parts.html", "tiles", **shown),
        "pager": part("ward_parts.html", "pager", page=layout.page, pages=pages, **counts),
    }


def page_count(found: int) -> int:
    return max(1, math.ceil(found / PAGE_SIZE))


class WardPage:
    name = "ward"

    def __init__(self) -> None:
        self._tiles = Tiles()

    def plots(self) -> dict[str, Plot]:
        return {}

    def panels(self) -> list[Panel]:
        return [Panel(self._draw, every=0.25)]

    def _draw(self, snapshot: Snapshot) -> Drawing:
        overview, view = snapshot.overview, snapshot.view
        if not overview.ward and not overview.subjects:
            return Drawing({"waiting": waiting(snapshot), "tiles": "", "pager": "", "earlier": ""})
        layout = lay_out([listing(overview, view)], view)
        shown = [overview.ward[entry.subject] for entry in layout.shown]
        tiles = self._tiles.of(snapshot, shown, banner.rows(overview), layout.waves, layout.pixels)
        stays = matching(overview.earlier, view.search)
        earlier = part("ward_parts.html", "earlier", stays=stays, most=_EARLIER, overview=overview)
        parts = ward_parts(layout, tiles, knows=overview.state != "stopped")
        return Drawing(parts | {"waiting": "", "earlier": earlier})
