"""Asks the workers and the shared folder how the shards stand, and starts those that are due."""

import asyncio
import logging
import ssl
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any

from streamer.core import background
from streamer.fleet import hosting
from streamer.fleet.coordinator import Shard, Worker
from streamer.fleet.hosting import off_loop
from streamer.fleet.shared import SharedFolder

log = logging.getLogger(__name__)

POLL_SECONDS = 0.3
_CALL_SECONDS = 5.0
_RETURN_SECONDS = 3.0


class Steering:
    """Each worker and each shard has loops of its own, so that what hangs holds up nothing else."""

    def __init__(self, shards: Sequence[Shard]) -> None:
        self.shards = shards
        self.client: Any = None
        self._shared, self._folder = shards[0].plan.shared, shards[0].plan.folder
        self._workers: dict[str, Worker] = {}
        self._surveys: dict[str, asyncio.Task[None]] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._stopping = False

    @property
    def tls(self) -> ssl.SSLContext | None:
        """The cluster's, with which to reach the shards' pages."""
        context: ssl.SSLContext | None = self.client.connection_args.get("ssl_context")
        return context

    async def start(self, connect: Callable[[], Awaitable[Any]]) -> None:
        """`connect` makes a Dask client. Raises `OSError` if the first cannot be made."""
        self.client = await connect()
        self._tasks = [background.task("watch on the scheduler", self._follow_scheduler(connect))]
        self._tasks += [
            background.task(f"watch on {shard.name}", job(shard))
            for shard in self.shards
            for job in (self._follow_folder, self._keep_running, self._collect_parts)
        ]

    async def stop(self) -> None:
        """Let each shard store its end. One that cannot be reached is told through the folder."""
        self._stopping, began = True, time.monotonic()

        def busy() -> bool:
            hosts = filter(None, (self._workers.get(s.worker or "") for s in self.shards))
            return any(host.asked < began or host.survey.reports for host in hosts)

        while busy() and time.monotonic() - began < _CALL_SECONDS:
            await asyncio.sleep(0.05)
        for task in (*self._tasks, *self._surveys.values()):
            task.cancel()
        ends = [off_loop(SharedFolder(self._shared / s.plan.name).retire) for s in self.shards]
        with suppress(TimeoutError):  # The scheduler or the folder may have gone.
            await asyncio.wait_for(
                asyncio.gather(*ends, self.client.close(), return_exceptions=True), 2
            )

    async def metrics(self, shard: Shard) -> bytes | None:
        """The shard's own ``/metrics``."""
        if shard.running and shard.worker:
            with suppress(Exception):
                call = self._call(shard.worker, hosting.metrics, self._shared, shard.plan.name)
                return bytes(await asyncio.wait_for(call, _CALL_SECONDS))
        return None

    async def _call(self, worker: str, function: Callable[..., Any], *arguments: object) -> Any:
        """A worker or a scheduler that is going raises all sorts."""
        return (await self.client.run(function, *arguments, workers=[worker]))[worker]

    async def _follow_scheduler(self, connect: Callable[[], Awaitable[Any]]) -> None:
        """Dask's client gives up on a scheduler that stays away. The fleet does not."""
        known = None
        while True:
            try:
                if self.client.status in ("closed", "failed"):
                    self.client = await connect()
                # Python 3.11's wait_for can swallow a cancellation, and this loop would go on.
                async with asyncio.timeout(_CALL_SECONDS):
                    identity = await self.client.scheduler.identity()
            except Exception:
                log.debug("No answer from the scheduler", exc_info=True)
            else:
                if known not in (None, identity["id"]):
                    log.info("The scheduler is back.")
                    self._list([])
                    for shard in self.shards:
                        shard.cluster_restarted()
                known = identity["id"]
                self._list(list(identity["workers"]))
            await asyncio.sleep(2 * POLL_SECONDS)

    def _list(self, addresses: list[str]) -> None:
        for address in self._workers.keys() - addresses:
            del self._workers[address]
            self._surveys.pop(address).cancel()
        for address in addresses:
            if address not in self._workers:
                worker = self._workers[address] = Worker()
                survey = self._follow_worker(address, worker)
                self._surveys[address] = background.task("watch on a worker", survey)

    async def _follow_worker(self, address: str, worker: Worker) -> None:
        """With no time limit: each call that was given up would hold a connection open."""
        while True:
            asked = time.monotonic()
            wanted = {} if self._stopping else {s.plan.name: s.wanted for s in self.shards}
            sought = [part for shard in self.shards for part in shard.sought]
            try:
                question = (self._shared, self._folder, wanted, sought)
                worker.survey = await self._call(address, hosting.survey, *question)
            except Exception as error:
                self._note_failure(address, error)
            else:
                worker.asked = asked
                for shard in self.shards:
                    shard.hear(address, worker)
            await asyncio.sleep(POLL_SECONDS)

    def _note_failure(self, address: str, error: Exception) -> None:
        log.debug("No answer from %s", address, exc_info=error)
        if self.client.status == "running" and not isinstance(error, OSError):
            for shard in self.shards:
                if shard.worker in (None, address) and not (shard.running or shard.problem):
                    shard.tell(
                        f"The worker {address} failed with {error!r}. Install the same versions "
                        "of Entropulse and Dask everywhere."
                    )

    async def _follow_folder(self, shard: Shard) -> None:
        shared = SharedFolder(self._shared / shard.plan.name)
        while True:
            asked = time.monotonic()
            try:
                shard.see(await off_loop(shared.look), asked)
            except (OSError, ValueError):
                log.debug("Cannot read %s", shared.path, exc_info=True)
            await asyncio.sleep(POLL_SECONDS)

    async def _keep_running(self, shard: Shard) -> None:
        while not self._stopping:
            others = (each.worker for each in self.shards if each is not shard)
            if address := shard.where_to_start(self._workers, others):
                shard.worker, refusal = address, None
                try:
                    async with asyncio.timeout(_CALL_SECONDS):
                        refusal = await self._call(address, hosting.start, shard.plan, shard.look)
                except Exception as error:
                    self._note_failure(address, error)
                shard.sent(address, refusal)
            await asyncio.sleep(POLL_SECONDS / 2)

    async def _collect_parts(self, shard: Shard) -> None:
        """Ask the nodes for the files that the shard left behind, until each has been returned."""
        shared = self._shared / shard.plan.name
        while True:
            await asyncio.sleep(_RETURN_SECONDS)
            for address, worker in list(self._workers.items()):
                held = [part for part in shard.missing if worker.survey.holds.get(part.id)]
                if held and shard.sees_folder and time.monotonic() - worker.asked < _CALL_SECONDS:
                    try:
                        await self._call(address, hosting.return_parts, shared, self._folder, held)
                    except Exception:
                        log.debug("%s did not return its files", address, exc_info=True)
