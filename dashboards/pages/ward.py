"""The ward: which subjects get a tile, in what order, and how the tiles share the screen."""

import math
from collections.abc import Iterable

from bokeh.models import Plot

from dashboards.pages import banner
from dashboards.pages.header import waiting
from dashboards.pages.panel import Drawing, Panel, Snapshot
from dashboards.pages.tiles import Tile, Tiles
from dashboards.pages.view import View
from dashboards.text import wording
from dashboards.text.markup import part
from streamer.session.views.overview import SubjectOverview, gravity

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


def matching(subjects: Iterable[SubjectOverview], search: str) -> list[SubjectOverview]:
    sought = search.strip().casefold()
    return [s for s in subjects if sought in s.name.casefold() or sought in s.label.casefold()]


def ward_parts(
    tiles: list[Tile],
    columns: int | None,
    page: int,
    everyone: int,
    alerting: int | None,
    found: int,
) -> dict[str, str]:
    """One page of tiles and its pager. With `columns`, the tiles fill the screen.

    `alerting` is None where it cannot be known.
    """
    counts = {"everyone": everyone, "alerting": alerting, "found": found}
    return {
        "tiles": part("ward_parts.html", "tiles", tiles=tiles, columns=columns),
        "pager": part("ward_parts.html", "pager", page=page, pages=page_count(found), **counts),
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
        return [Panel(self._draw, every=0.2)]

    def _draw(self, snapshot: Snapshot) -> Drawing:
        overview, view = snapshot.overview, snapshot.view
        everyone = overview.ward.values()
        if not everyone and not overview.subjects:
            return Drawing({"waiting": waiting(snapshot), "tiles": "", "pager": "", "earlier": ""})
        found, wall = matching(everyone, view.search), fits(len(everyone), view)
        found.sort(key=(lambda subject: wording.natural(subject.name)) if wall else place)
        page = min(view.page, page_count(len(found)))
        shown = found[(page - 1) * PAGE_SIZE :][:PAGE_SIZE]
        columns = columns_for(len(shown), view) if wall else None
        waves = 1 if view.phone or not wall or len(shown) > 9 else 3 if len(shown) <= 6 else 2
        pixels = round(0.7 * view.width / columns) if columns else _NARROWEST_TILE
        tiles = self._tiles.of(snapshot, shown, banner.rows(overview), waves, pixels)
        alerting = sum(bool(subject.alerts) for subject in everyone)
        stays = matching(overview.earlier, view.search)
        earlier = part("ward_parts.html", "earlier", stays=stays, most=_EARLIER, overview=overview)
        parts = ward_parts(tiles, columns, page, len(everyone), alerting, len(found))
        return Drawing(parts | {"waiting": "", "earlier": earlier})
