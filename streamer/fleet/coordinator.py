"""Keeps each shard submitted to Dask, and knows how each stands.

Dask places a shard, notices the death of its worker, and restarts it. All that is added here is a
preference: a shard waits a while for the node that has its file, and then goes to another.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from streamer.core.accounts import InputStatus
from streamer.core.records import Alert
from streamer.fleet import hosting
from streamer.fleet.hosting import Plan, Report
from streamer.fleet.shared import Claim, SharedFolder
from streamer.session.parts import Part
from streamer.session.views.overview import STALE_SECONDS
from streamer.session.views.ward_list import WardRow, ward_rows

log = logging.getLogger(__name__)

POLL_SECONDS = 0.3
_ROWS_SECONDS = (2.0, 10.0)
"""How often the list of subjects is read, with a ward page open and without."""
_CALL_SECONDS = 5.0
_RESTART_PAUSES = (0.3, 10.0)
_BUSY_SECONDS = 10.0
"""A shard that lives may take this long over a burst of samples without an alert."""
_LOADING_SECONDS = 15.0
"""Allowed for a worker to import the libraries, before it can claim its first shard."""
_RETURN_SECONDS = 3.0
_UNSEEN_SECONDS = 10.0
"""A worker whose heartbeat is this much older than the newest is not given a shard."""


class Shard:
    """One shard as the fleet sees it. Its coroutines run on the fleet's event loop.

    It is also an input of the fleet's own monitor, which raises an alert while it is down.
    """

    def __init__(self, plan: Plan, move_seconds: float) -> None:
        self._move_seconds = move_seconds
        self.plan = plan
        self.name = f"shard {plan.name}"
        self.client: Any = None
        self.owner: Claim | None = None
        self.report: Report | None = None
        self.alerts: list[Alert] = []
        self.rows: list[WardRow] = []
        self.rows_heartbeat = 0.0
        """The shard's clock when `rows` were read."""
        self.names: dict[str, str] = {}
        self.missing: list[Part] = []
        """Earlier files, on nodes that have not returned."""
        self.watched_at = 0.0
        """When a ward page last asked."""
        self.problem: str | None = None
        self._shared = SharedFolder(plan.shared / plan.name)
        self._future: Any = None
        self._ran = False
        self._claimed = self._answered = self._beaten = self._rows_read = -float("inf")
        """When its owner changed, its process spoke, its file moved on, and its rows were read."""
        self._heard = time.monotonic()
        """From when the wait for its node counts."""

    @property
    def state(self) -> str:
        """``ok``, ``behind``, ``starting``, ``stale`` (alive, but not storing) or ``silent``."""
        now = time.monotonic()
        if self.report is None or now - self._answered > STALE_SECONDS:
            return "silent" if self._ran else "starting"
        if self.report.state not in ("ok", "behind", "stale") or self._beaten < self._claimed:
            return "starting"
        return "stale" if now - self._beaten > STALE_SECONDS else self.report.state

    @property
    def running(self) -> bool:
        return self.state in ("ok", "behind")

    def status(self) -> InputStatus:
        """Safe to call from any thread."""
        state, now = self.state, time.monotonic()
        compiling = not self._ran and now - self._beaten < STALE_SECONDS
        busy = state == "stale" and now - self._beaten < _BUSY_SECONDS
        if self.running or compiling or busy:
            return InputStatus(self.name, "up")
        remedy = self.problem or "It is being restarted. Check its node and the scheduler."
        detail = f"The {self.name} is silent, and its subjects are not being monitored. {remedy}"
        if state == "stale":
            detail = f"The {self.name} has stopped storing. Check its disk and the shared folder."
        return InputStatus(self.name, "down" if self._ran else "waiting", detail)

    async def tell_changes(self) -> None:
        """Log each time that it falls silent, and that it is back."""
        silent = False
        while True:
            if not silent and self.state == "silent":
                silent = True
                log.warning("The %s is silent, and is being restarted.", self.name)
            elif silent and self.running and self.owner:
                silent = False
                log.info("The %s is back, on node %s.", self.name, self.owner.node)
            await asyncio.sleep(POLL_SECONDS)

    def start(self) -> None:
        """`keep_running` and `follow` do the work of an input's thread."""

    stop = close = start

    def release(self, subject: str) -> None:
        """The fleet's own monitor has no subjects."""

    async def _call(self, worker: str, function: Callable[..., Any], *arguments: object) -> Any:
        """Its result on that worker, or None if there is none in time."""
        try:
            call = self.client.run(function, self._shared.path, *arguments, workers=[worker])
            return (await asyncio.wait_for(call, _CALL_SECONDS))[worker]
        except Exception:  # A worker or a scheduler that is going raises all sorts.
            log.debug("No answer from %s", worker, exc_info=True)
            return None

    async def _call_owner(self, function: Callable[..., Any], *arguments: object) -> Any:
        owner = self.owner
        if not (owner and owner.worker):
            return None
        return await self._call(owner.worker, function, owner.epoch, *arguments)

    async def _read_owner(self) -> None:
        with suppress(OSError):  # Without the shared folder, the last owner is still the owner.
            owner = await asyncio.to_thread(self._shared.owner)
            if owner != self.owner:
                self.owner, self.report = owner, None
                self._heard = self._claimed = time.monotonic()

    async def follow(self) -> None:
        while True:
            await self._read_owner()
            now = time.monotonic()
            due = _ROWS_SECONDS[now - self.watched_at > _ROWS_SECONDS[1]]
            last_alert = self.report.last_alert if self.report else -1
            rows = now - self._rows_read > due
            if report := await self._call_owner(hosting.report, last_alert, rows):
                self._accept(report)
            await asyncio.sleep(POLL_SECONDS)

    def _accept(self, report: Report) -> None:
        now, before, self.report = time.monotonic(), self.report, report
        self._answered = now - report.silence
        self._heard = max(self._heard, self._answered)
        if before and None not in (report.heartbeat, before.heartbeat):
            self._beaten = self._beaten if report.heartbeat == before.heartbeat else now
        if report.alerts is not None:
            self.alerts = report.alerts
        if report.rows is not None:
            self.rows, self.names, self._rows_read = ward_rows(report.rows), report.names, now
            self.rows_heartbeat = report.heartbeat or 0.0
        if self.running:
            self._ran, self.problem = True, None

    async def keep_running(self) -> None:
        pause, self._heard = _RESTART_PAUSES[0], time.monotonic()
        while True:
            began = time.monotonic()
            try:
                await self._run_once()
            except Exception as error:
                log.debug("The %s could not be submitted", self.name, exc_info=True)
                # A scheduler that is away is reported as such, and raises all sorts meanwhile.
                if self.client.status == "running" and not isinstance(error, OSError):
                    self._tell(f"Dask would not take it ({error!r}). Check Dask's versions.")
            steady = time.monotonic() - began > self._move_seconds or not self.problem
            pause = _RESTART_PAUSES[0] if steady else min(2 * pause, _RESTART_PAUSES[1])
            await asyncio.sleep(pause)

    def _overdue(self) -> bool:
        return time.monotonic() - self._heard > self._move_seconds

    async def _run_once(self) -> None:
        """Submit the shard, and return when it has ended or has been silent for too long."""
        await self._read_owner()
        owner, take_over = self.owner, None
        where: dict[str, Any] = {"workers": [owner.node]} if owner and owner.node else {}
        if self._overdue():
            take_over = owner.epoch if owner else None
            where = {"workers": await self._others(owner) or None}
        if take_over or not owner:
            self._heard = time.monotonic() + _LOADING_SECONDS
        key = f"shard-{self.plan.name}-{secrets.token_hex(4)}"
        task = partial(hosting.host_shard, self.plan, take_over)
        future = self._future = self.client.submit(task, key=key, **where)
        while not (future.done() or self._overdue()):
            await asyncio.sleep(0.1)
        if future.status == "finished":
            self._tell(await asyncio.wait_for(future.result(), _CALL_SECONDS))
        elif future.status == "error":
            error = await future.exception()
            if type(error).__name__ != "KilledWorker":
                self._tell(f"Its worker failed with {error!r}.")
        future.release()

    def _tell(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            self.problem = problem
            log.error("The %s cannot run. %s", self.name, problem)

    async def _live_workers(self) -> dict[str, str]:
        """The host of each worker whose heartbeat goes on."""
        identity = self.client.scheduler.identity()
        workers = (await asyncio.wait_for(identity, _CALL_SECONDS))["workers"]
        newest = max((about["last_seen"] for about in workers.values()), default=0.0)
        return {
            address: about["host"]
            for address, about in workers.items()
            if newest - about["last_seen"] < _UNSEEN_SECONDS
        }

    async def _others(self, silent: Claim | None) -> list[str]:
        """The workers to move to: those of the same node, which has the file, if any live."""
        workers = await self._live_workers()
        others = [address for address in workers if not silent or address != silent.worker]
        return [a for a in others if silent and workers[a] == silent.node] or others

    async def collect_parts(self) -> None:
        """Ask the nodes for the files that the shard left behind, until each has been returned."""

        def missing() -> list[Part]:
            ended = [part for part in self._shared.parts() if part.cut]
            return [part for part in ended if not part.copy_in(self._shared.path).exists()]

        while True:
            try:
                self.missing = await asyncio.to_thread(missing)
                workers = await self._live_workers() if self.missing else {}
            except Exception:
                log.debug("Could not look for earlier files", exc_info=True)
            else:
                one_a_node = {host: address for address, host in workers.items()}.values()
                calls = (self._call(w, hosting.return_parts, self.plan.folder) for w in one_a_node)
                await asyncio.gather(*calls)
            await asyncio.sleep(_RETURN_SECONDS)

    async def metrics(self) -> bytes | None:
        """The shard's own ``/metrics``."""
        text: bytes | None = await self._call_owner(hosting.metrics) if self.running else None
        return text

    async def shut_down(self) -> None:
        """After `keep_running` has been cancelled: let the monitor store its end."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_CALL_SECONDS):
                while self._future is not None and not self._future.done():
                    await self._read_owner()
                    await self._call_owner(hosting.stop)
                    await asyncio.sleep(0.1)
