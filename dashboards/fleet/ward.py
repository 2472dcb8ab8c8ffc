"""Draws the ward page from the answers of all shards, with the parts that one monitor uses."""

import asyncio
import ssl
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from dashboards.fleet.asking import NoAnswerError, ShardPages
from dashboards.pages import header, ward
from dashboards.pages.banner import Row
from dashboards.pages.header import Notice
from dashboards.pages.tiles import Tile
from dashboards.pages.view import View
from dashboards.server.share import AskShare, AskTiles, AskWhose, Share
from dashboards.text.markup import part
from streamer.core.records import Json
from streamer.fleet.coordinator import Shard

_NOTICES_SHOWN = 3
_IDLE_SECONDS = 10.0


class FleetWard:
    """The server's event loop runs it."""

    def __init__(self, shards: Sequence[Shard], tls: ssl.SSLContext | None) -> None:
        self._shards = shards
        self._pages = [ShardPages(shard, tls) for shard in shards]

    async def keep_asking(self) -> NoReturn:
        """So that a page opened after a shard has gone still shows the alerts that it had."""
        while True:
            await self._shares(AskShare("", 1))
            await asyncio.sleep(_IDLE_SECONDS)

    async def _shares(self, question: AskShare) -> dict[ShardPages, Share]:
        answers = await asyncio.gather(*(pages.share(question) for pages in self._pages))
        return {pages: share for pages, share in zip(self._pages, answers, strict=True) if share}

    async def find(self, question: AskWhose) -> tuple[str, str] | None:
        """The home of the one shard that says yes, and its own name for the subject."""

        async def ask(pages: ShardPages) -> tuple[str, str] | None:
            with suppress(NoAnswerError):
                if (name := await pages.ask(question)) is not None:
                    return pages.home, name
            return None

        found = list(filter(None, await asyncio.gather(*map(ask, self._pages))))
        return found[0] if len(found) == 1 else None

    async def draw(self, view: View, own: list[Row] | None) -> Json:
        """`own` has the command's alerts about shards, or is None if they cannot be read."""
        shares = await self._shares(AskShare(view.search, view.page))
        layout = ward.lay_out([share.listing for share in shares.values()], view)
        tiles, live = await self._tiles(layout, shares)
        knows = len(live) == len(self._pages)
        rows = [*(own or ()), *(row for share in shares.values() for row in share.rows)]
        rows.sort(key=lambda row: (row.gravity, row.seconds))
        raised = [row for row in rows if row.state == "raised"]
        notices = self._notices(shares, live)
        parts = ward.ward_parts(layout, tiles, knows=knows) | {
            "tabs": part("fleet_parts.html", "tabs", page="ward"),
            "status": part("fleet_parts.html", "status", shards=self._shards, live=live),
            "notice": "".join(part("header.html", "notice", notice=each) for each in notices),
            "alerts": header.alerts_part(
                rows,
                header.rows_shown("ward", view),
                calm=knows and own is not None and not rows,
                left_out=sum(share.open - len(share.rows) for share in shares.values()),
            ),
        }
        return {
            "parts": parts,
            "title": header.tab_title("Ward", raised, next(iter(notices), None)),
            "state": "live",
            "alarms": {row.id: row.tone for row in raised},
        }

    async def _tiles(
        self, layout: ward.Layout, shares: dict[ShardPages, Share]
    ) -> tuple[list[Tile], list[Shard]]:
        """The tiles in their places, and the shards whose present is known."""

        async def of(pages: ShardPages, share: Share) -> tuple[list[Tile], bool]:
            names = tuple(entry.subject for entry in layout.shown if entry.home == pages.home)
            question = AskTiles(names, layout.waves, layout.pixels)
            return await pages.tiles(question, live=share.live) if names else ([], share.live)

        answers = await asyncio.gather(*(of(*each) for each in shares.items()))
        found = {(tile.home, tile.subject): tile for tiles, _ in answers for tile in tiles}
        placed = (found.get((entry.home, entry.subject)) for entry in layout.shown)
        live = [pages.shard for pages, (_, is_live) in zip(shares, answers, strict=True) if is_live]
        return list(filter(None, placed)), live

    def _notices(self, shares: dict[ShardPages, Share], live: list[Shard]) -> list[Notice]:
        unknown, others = [], []
        for pages in self._pages:
            shard, share = pages.shard, shares.get(pages)
            name = shard.plan.name
            if shard not in live:
                why = shard.trouble() if not shard.running else "Its pages do not answer."
                if shard.running and share and share.notice:
                    why = f"{share.notice.headline}."
                detail = f"{why} Its subjects are grey or left out, and may be alerting."
                unknown.append(Notice(f"No news from shard {name}", detail))
            elif share and share.notice:
                others.append(share.notice._replace(headline=f"{name}: {share.notice.headline}"))
            others += [
                Notice(f"Shard {name} has missing data", f"{p.missing()} until it returns.", False)
                for p in shard.missing[-1:]
            ]
        if more := len(unknown[_NOTICES_SHOWN:]):
            unknown[_NOTICES_SHOWN:] = [Notice(f"Nor from {more} more", "See the list of shards.")]
        return unknown + others[:_NOTICES_SHOWN]
