"""Passes a request that has been admitted on to the dashboard of a shard."""

import asyncio
import ssl
from collections.abc import Mapping
from contextlib import closing, suppress
from urllib.parse import urlsplit

from tornado.iostream import IOStream
from tornado.tcpclient import TCPClient
from tornado.web import RequestHandler

from dashboards.server.access import VISITOR_HEADER
from streamer.core import background
from streamer.fleet.coordinator import Shard

_CONNECT_SECONDS = 3.0
_PIECE_BYTES = 1 << 16
_PASSED_ON = ("Host", "Accept", "Accept-Encoding", "Content-Type", "If-None-Match", "User-Agent")


class Relay(RequestHandler):
    """It copies bytes, so that pages, websockets and slow downloads all go the same way."""

    def initialize(self, shards: Mapping[str, Shard], tls: ssl.SSLContext | None) -> None:
        self._shards, self._tls = shards, tls

    async def get(self, name: str) -> None:
        shard = self._shards.get(name)
        url = shard.report.url if shard and shard.report and shard.shows_life else None
        try:
            upstream = await self._connect(url) if url else None
        except OSError:
            upstream = None
        if shard is None or upstream is None:
            self.set_status(503 if shard else 404)
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            self.finish(
                f"The {shard.name} is not answering, so nothing was done. Try again in a minute.\n"
                if shard
                else "The fleet has no such shard.\n"
            )
            return
        upgrading = self.request.headers.get("Upgrade", "").lower() == "websocket"
        request = self._request_for(shard, upgrading=upgrading)
        with closing(upstream), closing(self.detach()) as browser:
            upstream.write(request)
            directions = [(upstream, browser), *([(browser, upstream)] if upgrading else [])]
            jobs = [background.task("relay", _copy(*direction)) for direction in directions]
            jobs.append(background.task("relay", _until_moved(shard)))
            await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
            jobs[-1].cancel()  # The copies end with their streams.

    post = get

    async def _connect(self, url: str) -> IOStream:
        address = urlsplit(url)
        assert address.hostname
        assert address.port
        tls = self._tls if address.scheme == "https" else None
        stream = await TCPClient().connect(
            address.hostname, address.port, ssl_options=tls, timeout=_CONNECT_SECONDS
        )
        stream.set_nodelay(True)
        return stream

    def _request_for(self, shard: Shard, *, upgrading: bool) -> bytes:
        """With the shard's password and the visitor's name and role. Their login stays here."""
        request = self.request
        headers = {
            name: value
            for name, value in request.headers.get_all()
            if name in _PASSED_ON or name.startswith("Sec-Websocket-")
        }
        headers["Authorization"] = f"Bearer {shard.password}"
        headers[VISITOR_HEADER] = request.headers[VISITOR_HEADER]
        if upgrading:
            headers |= {"Connection": "Upgrade", "Upgrade": "websocket"}
        else:
            headers |= {"Connection": "close", "Content-Length": str(len(request.body))}
        lines = [f"{request.method} {request.uri} HTTP/1.1", *map(": ".join, headers.items()), ""]
        return "".join(f"{line}\r\n" for line in lines).encode("latin-1") + request.body


async def _copy(source: IOStream, target: IOStream) -> None:
    with suppress(OSError):
        while True:
            await target.write(await source.read_bytes(_PIECE_BYTES, partial=True))


async def _until_moved(shard: Shard) -> None:
    """A frozen owner never closes its connections."""
    owner = shard.owner
    while shard.owner == owner or (shard.owner and owner and shard.owner.epoch == owner.epoch):
        await asyncio.sleep(0.5)
