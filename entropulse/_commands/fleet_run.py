"""What ``fleet`` starts: the shards, the monitor that watches them, and the web server."""

import asyncio
import logging
import socket
import threading
import time
from contextlib import closing
from dataclasses import dataclass

from dashboards.fleet.site import serving
from dashboards.server.listening import listen, password_for, public_url_for, tls_for, url_for
from entropulse._commands.headless import USUAL_PORT
from entropulse._commands.serving import open_browser, with_address
from streamer.core import background
from streamer.fleet import cluster
from streamer.fleet.coordinator import Shard
from streamer.fleet.run import own_file, planned, running, watching_monitor
from streamer.settings import Settings
from streamer.settings.dashboard import DashboardSettings

log = logging.getLogger(__name__)

_SHARD_PROGRAM = "entropulse._commands.shard"
_START_SECONDS = 30.0


@dataclass(frozen=True, slots=True)
class FleetFlags:
    workers: int | None
    scheduler: str | None
    headless: bool
    duration: float | None
    host: str | None
    port: int | None
    browser: bool


def run_fleet(settings: Settings, flags: FleetFlags, stop: threading.Event) -> None:
    pages = with_address(settings.dashboard, flags.host, flags.port)
    password_for(pages), tls_for(pages), cluster.distributed()  # Refuse before anything starts.
    port = USUAL_PORT if flags.headless and "port" not in pages.model_fields_set else pages.port
    with closing(listen(pages.host, port)) as listener:
        settings = _for_shards(settings, pages, listener.getsockname()[1], flags)
        with planned(settings, _SHARD_PROGRAM, pages=not flags.headless) as shards:
            asyncio.run(_run(shards, settings, pages, listener, flags, stop))
    log.info("Stopped. Each shard's session is in %s on its node.", settings.fleet.folder)


def _for_shards(
    settings: Settings, pages: DashboardSettings, port: int, flags: FleetFlags
) -> Settings:
    """They need the address for the links in their pages, and no user's password."""
    address = pages.public_address if flags.headless else public_url_for(pages, port)
    theirs = pages.model_copy(update={"public_url": address, "users": []})
    return settings.model_copy(update={"dashboard": theirs})


async def _run(
    shards: list[Shard],
    settings: Settings,
    pages: DashboardSettings,
    listener: socket.socket,
    flags: FleetFlags,
    stop: threading.Event,
) -> None:
    with watching_monitor(settings, shards) as monitor:
        if address := settings.dashboard.public_address:
            monitor.link_to(address)
        async with running(
            shards, settings, flags.scheduler, flags.workers or len(shards)
        ) as steering:
            watching = background.task("watch on the shards", asyncio.to_thread(monitor.run, stop))
            try:
                with serving(steering, own_file(settings), pages, listener):
                    _announce(url_for(pages, listener.getsockname()[1]), flags)
                    await _until_the_end(shards, flags.duration, watching)
            finally:
                stop.set()
                await watching  # It ends first, or it would alert on shards that are being stopped.


def _announce(url: str, flags: FleetFlags) -> None:
    if flags.headless:
        log.info("Headless: /healthz and /metrics are at %s", url)
        return
    log.info("The dashboard is at %s", url)
    if flags.browser:
        background.start("browser", open_browser, url)


async def _until_the_end(
    shards: list[Shard], duration: float | None, watching: asyncio.Task[None]
) -> None:
    """The duration counts from when every shard runs, or from when it is clear that one cannot."""
    started, ready = time.monotonic(), None
    while not watching.done():
        if ready is None and all(shard.running for shard in shards):
            ready = time.monotonic()
            log.info("Monitoring, in %d shard%s.", len(shards), "s" * (len(shards) != 1))
        failing = any(shard.status().state != "up" for shard in shards)
        since = ready or (started + _START_SECONDS if failing else None)
        if duration and since and time.monotonic() - since > duration:
            return
        await asyncio.wait([watching], timeout=0.05)
