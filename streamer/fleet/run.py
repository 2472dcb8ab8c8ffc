"""A fleet's run: the cluster, the shards, and the monitor that watches them."""

import asyncio
import logging
import secrets
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import filelock

from streamer.core import background
from streamer.core.errors import UserError
from streamer.fleet import cluster
from streamer.fleet.coordinator import Shard
from streamer.fleet.hosting import TOKEN_FILE, Plan
from streamer.fleet.shard import shard_settings
from streamer.runs.monitor.run import Monitor
from streamer.session.database import SUFFIX
from streamer.settings import Settings
from streamer.settings.fleet import ShardSettings

log = logging.getLogger(__name__)

OWN_FILE = f"_fleet{SUFFIX}"
"""It holds the alerts about shards. No shard's name begins with an underscore."""


def check_fleet(settings: Settings) -> None:
    """Raise unless the settings describe a fleet that can run."""
    if not settings.fleet.shards:
        raise UserError("The fleet has no shards. Add [[fleet.shards]], with a name and topics.")
    if settings.lsl or settings.bluetooth or settings.broker or len(settings.mqtt) != 1:
        raise UserError(
            "A fleet takes its samples from one broker, which keeps them while a shard restarts. "
            "Give one [[mqtt]] table, and no [[lsl]], [[bluetooth]] or [broker]."
        )
    if not settings.mqtt[0].keep_session_hours:
        raise UserError(
            "With keep_session_hours = 0, a shard would lose what is sent while it restarts. "
            "Take that key out of [[mqtt]]."
        )


@contextmanager
def planned(settings: Settings, program: str, *, pages: bool) -> Iterator[list[Shard]]:
    """The shards, none yet running. Meanwhile no other fleet can use the shared folder."""
    check_fleet(settings)
    fleet, token = settings.fleet, secrets.token_hex(16)
    shared = fleet.shared.resolve()
    lock = filelock.FileLock(shared / "fleet.lock")
    try:
        fleet.folder.mkdir(parents=True, exist_ok=True)
        shared.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
        (shared / TOKEN_FILE).write_text(token)
    except filelock.Timeout:
        raise UserError(
            f"Another fleet is using {shared}. Stop it, or set another shared in [fleet]."
        ) from None
    except OSError as error:
        raise UserError(
            f"Cannot write to {error.filename} ({error.strerror}). "
            "Set folder and shared in [fleet]."
        ) from None
    password, own = secrets.token_hex(24) if pages else None, version("entropulse")

    def shard(each: ShardSettings) -> Shard:
        its_own = shard_settings(settings, each)
        plan = Plan(each.name, its_own, fleet.folder, shared, token, program, password, own)
        return Shard(plan, fleet.move_seconds)

    try:
        yield [shard(each) for each in fleet.shards]
    finally:
        with suppress(OSError):  # A task that is still queued then finds that it is too late.
            (shared / TOKEN_FILE).unlink()
        lock.release()


def own_file(settings: Settings) -> Path:
    return settings.fleet.folder / OWN_FILE


def watching_monitor(settings: Settings, shards: list[Shard]) -> Monitor:
    """A monitor whose inputs are the shards: it stores and delivers the alerts about them."""
    outputs = settings.outputs.model_copy(update={"lsl": False})
    own = Settings(outputs=outputs, session=settings.session, monitor=settings.monitor)
    return Monitor(own, own_file(settings), more_inputs=shards)


@asynccontextmanager
async def running(
    shards: list[Shard], settings: Settings, scheduler: str | None, workers: int
) -> AsyncIterator[ssl.SSLContext | None]:
    """Keep the shards running, on that `scheduler` or else on so many local `workers`.

    It gives the cluster's TLS context, if it has one, with which to reach the shards' pages.
    """
    async with AsyncExitStack() as stack:
        if scheduler is None:
            local = await stack.enter_async_context(
                cluster.local_cluster(workers, asynchronous=True)
            )
            scheduler = str(local.scheduler_address)
        options = cluster.client_options(scheduler, settings.fleet) | {"asynchronous": True}
        try:
            await _connect(shards, options)
        except OSError as error:
            raise cluster.unreachable(scheduler, error) from None
        jobs = [
            job()
            for s in shards
            for job in (s.keep_running, s.follow, s.collect_parts, s.tell_changes)
        ]
        tasks = [background.task("fleet", job) for job in (*jobs, _stay_connected(shards, options))]
        try:
            yield shards[0].client.connection_args.get("ssl_context")
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*(shard.shut_down() for shard in shards))
            with suppress(Exception):  # The scheduler may have gone.
                await asyncio.wait_for(shards[0].client.close(), 2)


async def _connect(shards: list[Shard], options: dict[str, Any]) -> None:
    client = await cluster.distributed().Client(**options)
    for shard in shards:
        shard.client = client


async def _stay_connected(shards: list[Shard], options: dict[str, Any]) -> None:
    """Dask's client gives up on a scheduler that stays away. The fleet does not."""
    while True:
        await asyncio.sleep(1)
        if shards[0].client.status in ("closed", "failed"):
            with suppress(OSError):
                await _connect(shards, options)
                log.info("The scheduler is back.")
