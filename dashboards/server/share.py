"""What a shard answers when the fleet draws its ward page. No answer grows with its subjects."""

import threading
from dataclasses import dataclass
from functools import lru_cache, partial

from pydantic import TypeAdapter

from dashboards.pages import banner, header, ward
from dashboards.pages.panel import Snapshot
from dashboards.pages.tiles import Tile, Tiles
from dashboards.pages.view import View
from dashboards.server.handlers import Handler
from streamer.core.errors import UserError
from streamer.session.reader import Session
from streamer.session.views.events import subject_of
from streamer.session.views.overview import Overview

_MOST_ROWS = 60


@dataclass(frozen=True, slots=True)
class Share:
    """One session's part of the ward."""

    listing: ward.Listing
    rows: list[banner.Row]
    """Of the banner. If they are many, those that nobody has answered are kept."""
    open: int
    """How many rows there are in all."""
    live: bool
    notice: header.Notice | None


@dataclass(frozen=True, slots=True)
class AskShare:
    search: str
    page: int

    def answer(self, snapshot: Snapshot) -> Share:
        overview = snapshot.overview
        rows = banner.rows(overview)
        return Share(
            ward.listing(overview, View(search=self.search, page=self.page), overview.title),
            sorted(rows, key=lambda row: row.state != "raised")[:_MOST_ROWS],
            len(rows),
            overview.state == "live",
            header.ward_notice(overview, rows),
        )


@dataclass(frozen=True, slots=True)
class AskTiles:
    subjects: tuple[str, ...]
    waves: int
    pixels: int

    def answer(self, snapshot: Snapshot) -> list[Tile]:
        overview = snapshot.overview
        subjects = [overview.ward[name] for name in self.subjects if name in overview.ward]
        tiles, turn = _tiles_for(self)
        with turn:
            return tiles.of(snapshot, subjects, banner.rows(overview), self.waves, self.pixels)


@lru_cache(maxsize=16)
def _tiles_for(question: AskTiles) -> tuple[Tiles, threading.Lock]:
    """Pages that show the same tiles share what is kept between drawings."""
    return Tiles(), threading.Lock()


@dataclass(frozen=True, slots=True)
class AskWhose:
    """Whether the shard has this alert, or else a subject of this name in the fleet."""

    subject: str | None
    alert: str | None

    def answer(self, snapshot: Snapshot) -> str | None:
        """The subject's name within the shard."""
        if self.alert:
            return subject_of(snapshot.session, self.alert)
        everyone = (snapshot.overview.subjects | snapshot.overview.ward).values()
        return next((s.name for s in everyone if (s.fleet_name or s.name) == self.subject), None)


Question = AskShare | AskTiles | AskWhose
QUESTION: TypeAdapter[Question] = TypeAdapter(Question)
ANSWERS = {
    AskShare: TypeAdapter(Share),
    AskTiles: TypeAdapter(list[Tile]),
    AskWhose: TypeAdapter(str | None),
}
ROUTE = "/share.json"


def answer(question: Question, session: Session, overview: Overview) -> object:
    return question.answer(Snapshot(session, overview, View(), lambda job: iter(job())))


class ShareHandler(Handler):
    async def get(self) -> None:
        try:
            question = QUESTION.validate_json(self.fields().get("ask", ""))
        except ValueError:
            self.refuse(400, "This address is for the fleet's command.")
            return
        try:
            found = await self.source.read(partial(answer, question))
        except UserError as error:
            self.refuse(503, error)
        else:
            self.set_header("Content-Type", "application/json")
            self.finish(ANSWERS[type(question)].dump_json(found))  # type: ignore[attr-defined]
