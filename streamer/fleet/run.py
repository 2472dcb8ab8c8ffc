"""A fleet's run: the cluster, the shards, and the monitor that watches them."""

import logging
import secrets
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

import filelock

from streamer.core.accounts import InputStatus
from streamer.core.errors import UserError
from streamer.fleet import cluster, names
from streamer.fleet.coordinator import Shard
from streamer.fleet.hosting import Plan
from streamer.fleet.shard import shard_settings
from streamer.fleet.shared import TOKEN_FILE, SharedFolder
from streamer.fleet.steering import Steering
from streamer.fleet.watched import SHARED_FOLDER, Watched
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
    """The shards, none yet started. Meanwhile no other fleet can use the shared folder."""
    check_fleet(settings)
    fleet = settings.fleet
    shared = fleet.shared.resolve()
    lock = filelock.FileLock(shared / "fleet.lock")
    try:
        fleet.folder.mkdir(parents=True, exist_ok=True)
        shared.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
        _prepare(shared, [shard.name for shard in fleet.shards])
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
        plan = Plan(each.name, its_own, fleet.folder, shared, program, password, own)
        return Shard(plan, fleet.move_seconds)

    try:
        yield [shard(each) for each in fleet.shards]
    finally:
        with suppress(OSError):
            lock.release()


def _prepare(shared: Path, shards: list[str]) -> None:
    """Make the shards' folders, and end those shards that the configuration no longer has."""
    for name in (*shards, names.FOLDER):
        (shared / name).mkdir(exist_ok=True)
    (shared / TOKEN_FILE).write_text(secrets.token_hex(16))
    gone = [path.parent for path in shared.glob("*/owner-1.json") if path.parent.name not in shards]
    for path in gone:
        if SharedFolder(path).retire():
            log.warning("The shard %s is no longer in the configuration, so it stops.", path.name)
    if gone:
        names.free(shared, [path.name for path in gone])


def own_file(settings: Settings) -> Path:
    return settings.fleet.folder / OWN_FILE


def watching_monitor(settings: Settings, shards: list[Shard]) -> Monitor:
    """A monitor whose inputs are the shards: it stores and delivers the alerts about them."""

    def folder() -> InputStatus:
        trouble = (
            f"The command cannot read the shared folder {shards[0].plan.shared}, so no shard can "
            "be started or moved. Check that it is mounted."
        )
        if all(shard.sees_folder for shard in shards):
            return InputStatus(SHARED_FOLDER, "up")
        return InputStatus(SHARED_FOLDER, "down" if shards[0].look else "waiting", trouble)

    outputs = settings.outputs.model_copy(update={"lsl": False})
    own = Settings(outputs=outputs, session=settings.session, monitor=settings.monitor)
    watched = [Watched(status) for status in (folder, *(shard.status for shard in shards))]
    return Monitor(own, own_file(settings), more_inputs=watched)


@asynccontextmanager
async def running(
    shards: list[Shard], settings: Settings, scheduler: str | None, workers: int
) -> AsyncIterator[Steering]:
    """Keep the shards running, on that `scheduler` or else on so many local `workers`."""
    async with AsyncExitStack() as stack:
        if scheduler is None:
            local = await stack.enter_async_context(
                cluster.local_cluster(workers, asynchronous=True)
            )
            scheduler = str(local.scheduler_address)
        options = cluster.client_options(scheduler, settings.fleet) | {"asynchronous": True}
        steering = Steering(shards)
        try:
            await steering.start(partial(cluster.distributed().Client, **options))
        except OSError as error:
            raise cluster.unreachable(scheduler, error) from None
        stack.push_async_callback(steering.stop)
        yield steering
