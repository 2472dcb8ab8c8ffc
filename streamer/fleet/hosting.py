"""What runs on a Dask worker: the fleet's calls, which start its shards and ask how they stand.

A shard's monitor is a child process of the worker. It ends with the worker, has a GIL of its own,
and cannot delay the worker's heartbeat. It is no Dask task, so it outlives the fleet's command.
"""

import asyncio
import hashlib
import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from streamer.core import background
from streamer.core.children import START_SECONDS, ChildEndedError, ChildProcess
from streamer.core.errors import UserError
from streamer.fleet.shared import TOKEN_FILE, Claim, Look, SharedFolder
from streamer.runs import health
from streamer.session import SessionError, checkpoint
from streamer.session.parts import Part
from streamer.session.reader import Session
from streamer.settings import Settings

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Plan:
    """All that a worker is told of a shard."""

    name: str
    settings: Settings
    folder: Path
    shared: Path
    program: str
    """The module that runs the monitor and its pages."""
    password: str | None
    """With which the fleet reads the shard's pages. None for a headless fleet."""
    version: str

    def fingerprint(self) -> str:
        """A shard that an earlier command started is left running if this is the same."""
        facts = (self.settings.model_dump_json(), self.folder, bool(self.password), self.version)
        return hashlib.sha256(repr(facts).encode()).hexdigest()


@dataclass(frozen=True, slots=True)
class Orders:
    """What the shard's process is told."""

    plan: Plan
    claim: Claim
    tls: tuple[Path, Path | None] | None
    """The worker's certificate and key, which the shard's pages use too."""


@dataclass(frozen=True, slots=True)
class Wanted:
    """A shard that should be running. A worker stops any other of the same fleet."""

    fingerprint: str
    epoch: int
    """An owner from before this one has been replaced."""


@dataclass(slots=True)
class Report:
    """How a shard's process stands."""

    name: str
    epoch: int
    silence: float = 0.0
    """Seconds since it last said that it lives."""
    state: str = "starting"
    """As in a monitor's ``/healthz``."""
    heartbeat: float | None = None
    checkpointing: bool = True
    url: str | None = None
    password: str | None = None


@dataclass(slots=True)
class Survey:
    """What a worker has of one fleet."""

    reports: list[Report] = field(default_factory=list)
    holds: dict[str, bool] = field(default_factory=dict)
    """By the id of each part that was asked about, whether its file is here."""
    problems: dict[str, str] = field(default_factory=dict)
    """By shard, why its last process here could not run."""


@dataclass(slots=True)
class _Hosted:
    child: ChildProcess
    plan: Plan
    fingerprint: str
    epoch: int
    heard: float = field(default_factory=lambda: time.monotonic() + START_SECONDS)
    """It lies in the future while the process loads its libraries, and cannot yet speak."""
    news: dict[str, Any] = field(default_factory=dict)
    ended: bool = False
    stopping: bool = False


_hosted: dict[tuple[Path, str], _Hosted] = {}
"""This worker's latest process of each shard, by the fleet's shared folder and the shard's name."""
_returning = threading.Lock()


async def off_loop(work: Callable[[], T]) -> T:
    """Not on a pool, which a folder that hangs would use up, and which would hold up the exit."""
    return await asyncio.wrap_future(background.call("file access", work))


def _is_news(record: logging.LogRecord) -> bool:
    """Dask logs every call to a worker, and the fleet makes several a second."""
    routine = {(call.__name__,) for call in (survey, metrics, return_parts)}
    return not (str(record.msg).startswith("Run out-of-band") and record.args in routine)


async def start(plan: Plan, seen: Look, dask_worker: Any = None) -> str | None:
    """Start a shard here, unless it has shown life since the command's look at it.

    The call may have been held up for any time. Returns what is wrong with this node, if anything.
    """
    worker = dask_worker

    def claim_and_start() -> str | None:
        if (own := version("entropulse")) != plan.version:
            return f"has Entropulse {own}, not {plan.version}. Install the same version everywhere."
        shared = SharedFolder(plan.shared / plan.name)
        with suppress(OSError):
            if (plan.shared / TOKEN_FILE).read_text() == seen.token:
                still = shared.pulse() == seen.pulse
                claim = shared.claim(seen.owner, worker.ip, worker.address) if still else None
                if claim:
                    _host(Orders(plan, claim, _certificate(worker)))
                return None
        return f"does not see the shared folder {plan.shared}. Mount it there, at the same path."

    problem = await off_loop(claim_and_start)
    return problem and f"Node {worker.ip} {problem}"


def _host(orders: Orders) -> None:
    plan = orders.plan
    if earlier := _hosted.get((plan.shared, plan.name)):
        earlier.child.stop()  # If it is frozen, it still holds the file.
    hosted = _Hosted(ChildProcess(plan.program), plan, plan.fingerprint(), orders.claim.epoch)
    _hosted[plan.shared, plan.name] = hosted

    def listen() -> None:
        try:
            with suppress(ChildEndedError):
                hosted.child.send(orders)
                while True:
                    hosted.news |= hosted.child.receive()
                    hosted.heard = time.monotonic()
        finally:
            hosted.child.stop()
            hosted.ended = True

    background.start(f"shard {plan.name}", listen)


def _certificate(worker: Any) -> tuple[Path, Path | None] | None:
    cert, key = worker.security.tls_worker_cert, worker.security.tls_worker_key
    if not (worker.address.startswith("tls://") and cert):
        return None
    return Path(cert), Path(key) if key else None


async def survey(
    shared: Path, folder: Path, wanted: Mapping[str, Wanted], sought: Sequence[Part]
) -> Survey:
    """It does not touch the shared folder, so it is answered while that is away."""
    logging.getLogger("distributed.worker").addFilter(_is_news)

    def read() -> Survey:
        found = Survey(holds={part.id: part.is_at(folder / part.name) for part in sought})
        for (fleet, name), hosted in list(_hosted.items()):
            if fleet == shared and not hosted.ended:
                _stop_unless_wanted(hosted, wanted.get(name))
                found.reports.append(_report(hosted))
            elif fleet == shared and "problem" in hosted.news:
                found.problems[name] = hosted.news["problem"]
        return found

    return await off_loop(read)


def _stop_unless_wanted(hosted: _Hosted, wanted: Wanted | None) -> None:
    right = wanted and wanted.fingerprint == hosted.fingerprint and wanted.epoch <= hosted.epoch
    if not (right or hosted.stopping or not hosted.news):  # Without news, its orders are unread.
        hosted.stopping = True
        with suppress(ChildEndedError):
            hosted.child.send("stop")


def _report(hosted: _Hosted) -> Report:
    news, plan = hosted.news, hosted.plan
    report = Report(plan.name, hosted.epoch, max(0.0, time.monotonic() - hosted.heard))
    report.checkpointing = news.get("checkpointing", True)
    report.url, report.password = news.get("url"), plan.password
    if "path" in news:
        with suppress(SessionError, UserError), Session(news["path"]) as session:
            report.state = health.healthz(session)[1]["status"]
            report.heartbeat = max((run.heartbeat for run in session.runs()), default=None)
    return report


async def metrics(shared: Path, name: str) -> bytes:
    def read() -> bytes:
        with Session(_hosted[shared, name].news["path"]) as session:
            return health.metrics(session)

    return await off_loop(read)


async def return_parts(shared: Path, folder: Path, parts: Sequence[Part]) -> None:
    """Close, and copy to the shard's shared folder, files that it left on this node."""

    def close_and_copy() -> None:
        with _returning:
            for part in parts:
                path, copy = folder.resolve() / part.name, part.copy_in(shared)
                if part.cut and not copy.exists() and part.is_at(path):
                    with suppress(UserError):  # Its old owner is still frozen, and holds it.
                        checkpoint.close_at(path, part.cut, copy)

    await off_loop(close_and_copy)
