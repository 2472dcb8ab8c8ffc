"""Puts the ward page's questions to one shard's dashboard, and keeps its last answers."""

import asyncio
import logging
import ssl
import time
from dataclasses import replace
from typing import Any

from tornado.httpclient import AsyncHTTPClient, HTTPClientError

from dashboards.pages.banner import Row
from dashboards.pages.tiles import Tile
from dashboards.server.share import ANSWERS, QUESTION, ROUTE, AskShare, AskTiles, Question, Share
from dashboards.text.markup import query
from streamer.fleet.coordinator import Shard

log = logging.getLogger(__name__)

_SHARE_SECONDS, _TILES_SECONDS = 1.8, 1.2
"""Together, less than the silence after which a page calls its connection lost."""
_KEPT_SECONDS = 5.0
"""A tile that has not been drawn for this long, though its shard answers, is forgotten."""


class NoAnswerError(Exception):
    """The shard's dashboard did not answer in time."""


class ShardPages:
    """While the shard does not answer, what it last said stands in, marked as not live."""

    def __init__(self, shard: Shard, tls: ssl.SSLContext | None) -> None:
        self.shard, self.home = shard, f"shard/{shard.plan.name}/"
        self._tls = tls
        self._last: tuple[AskShare, Share] | None = None
        self._tiles: dict[str, tuple[float, Tile]] = {}

    async def ask(self, question: Question, seconds: float = _SHARE_SECONDS) -> Any:
        """It goes straight to the shard, so a scheduler that is paused does not blind the page."""
        report = self.shard.report
        if not (report and report.url and self.shard.shows_life):
            raise NoAnswerError
        client = AsyncHTTPClient(force_instance=True)
        fetching = client.fetch(
            f"{report.url.rstrip('/')}{ROUTE}?{query(ask=QUESTION.dump_json(question))}",
            headers={"Authorization": f"Bearer {report.password}"},
            ssl_options=self._tls,
            request_timeout=seconds + 1,
        )
        # It is left to end by itself, as Tornado logs the error of one that was cancelled.
        fetching.add_done_callback(asyncio.Future.exception)
        try:
            response = await asyncio.wait_for(asyncio.shield(fetching), seconds)
            return ANSWERS[type(question)].validate_json(response.body)  # type: ignore[attr-defined]
        except (OSError, HTTPClientError, ValueError) as error:
            log.debug("No answer from the pages of %s", self.shard.name, exc_info=True)
            raise NoAnswerError from error
        finally:
            client.close()

    async def share(self, question: AskShare) -> Share | None:
        """None if it has never answered."""
        try:
            share: Share = await self.ask(question)
        except NoAnswerError:
            if self._last is None:
                return None
            asked, share = self._last
            listing = share.listing if asked == question else share.listing.without_entries()
            return replace(share, listing=listing, live=False, notice=None)
        first = [entry._replace(home=self.home) for entry in share.listing.first]
        share = replace(
            share, listing=replace(share.listing, first=first), rows=self._homed(share.rows)
        )
        self._last, old = (question, share), time.monotonic() - _KEPT_SECONDS
        if share.live:
            self._tiles = {name: kept for name, kept in self._tiles.items() if kept[0] > old}
        return share

    async def tiles(self, question: AskTiles, *, live: bool) -> tuple[list[Tile], bool]:
        """The tiles, and whether they are of this moment."""
        try:
            fresh: list[Tile] = await self.ask(question, _TILES_SECONDS)
        except NoAnswerError:
            live = False
        else:
            for tile in fresh:
                homed = replace(tile, home=self.home, rows=self._homed(tile.rows))
                self._tiles[tile.subject] = time.monotonic(), homed
        tiles = [self._tiles[name][1] for name in question.subjects if name in self._tiles]
        if not live:
            tiles = [replace(tile, stale=True, absence="No news from its shard") for tile in tiles]
        return tiles, live

    def _homed(self, rows: list[Row]) -> list[Row]:
        own = f"Shard {self.shard.plan.name}"
        return [replace(r, home=self.home, label=r.label if r.subject else own) for r in rows]
