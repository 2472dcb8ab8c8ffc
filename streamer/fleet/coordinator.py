"""Knows how each shard stands, and decides when and where one is started. It does no I/O.

A shard shows life in two ways: its worker reports on it, and it changes its pulse in the shared
folder. Either is enough. Its silence is counted only while the command can hear both ways, since
a pause of the command, of the scheduler or of the folder says nothing about a shard.
"""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from streamer.core.accounts import InputStatus
from streamer.fleet.hosting import Plan, Report, Survey, Wanted
from streamer.fleet.shared import Claim, Look
from streamer.session.parts import Part
from streamer.session.views.overview import STALE_SECONDS

log = logging.getLogger(__name__)

COLD_START_PATIENCE = 3
"""The multiple of ``move_seconds`` for which a shard waits for a node that has yet to join."""
_LONGEST_STEP = 1.0
"""If more passes between two decisions, the command was paused."""
_STILL_SECONDS = 0.7
"""A shard that no worker has is taken for dead once its pulse has been still for this long."""
_RESTART_PAUSES = (1.0, 10.0)
_GATHER_SECONDS = 5.0
"""How long new shards wait for every worker's first answer, so as to be spread over them all."""
_BUSY_SECONDS = 10.0
"""A shard that lives may take this long over a burst of samples without an alert."""


@dataclass(slots=True)
class Worker:
    """One that the scheduler lists."""

    survey: Survey = field(default_factory=Survey)
    asked: float = -math.inf
    """When that survey was asked for. An answer may have been held up, so it is as old as this."""


class Shard:
    """One shard as the fleet sees it. The fleet's event loop runs it."""

    def __init__(
        self, plan: Plan, move_seconds: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.plan = plan
        self.name = f"shard {plan.name}"
        self.look: Look | None = None
        self.report: Report | None = None
        self.worker: str | None = None
        """Where it runs, or was last sent."""
        self.problem: str | None = None
        self._fingerprint = plan.fingerprint()
        self._move_seconds, self._clock = move_seconds, clock
        self._ran = self._told_silent = self._home_seen = False
        self._looked = self._pulsed = self._answered = self._beaten = -math.inf
        """When the folder was read, the pulse changed, its process spoke, and its file moved on."""
        self._changed = self._decided = clock()
        """When it last got an owner or was sent somewhere, and when `where_to_start` last ran."""
        self._quiet = 0.0
        """Seconds for which it could have been heard, and was not."""
        self._pause = 0.0
        self._unfit: set[str] = set()
        """The workers that have refused it since it last had a new owner."""

    @property
    def owner(self) -> Claim | None:
        return self.look.owner if self.look else None

    @property
    def missing(self) -> list[Part]:
        """Earlier files, on nodes that have not returned."""
        return self.look.missing if self.look else []

    @property
    def password(self) -> str | None:
        """That of its pages. It is an earlier command's, if that one started it."""
        return self.report.password if self.report else None

    @property
    def wanted(self) -> Wanted:
        epochs = (each.epoch for each in (self.owner, self.report) if each)
        return Wanted(self._fingerprint, max(epochs, default=0))

    @property
    def sought(self) -> list[Part]:
        """The files that the workers should look for."""
        return [*self.missing, *(self.look.parts[-1:] if self.look and not self._heard else [])]

    @property
    def sees_folder(self) -> bool:
        return self._clock() - self._looked <= STALE_SECONDS

    @property
    def shows_life(self) -> bool:
        return self._clock() - max(self._answered, self._pulsed) <= STALE_SECONDS

    @property
    def _heard(self) -> bool:
        return self._clock() - self._answered <= _STILL_SECONDS

    @property
    def condition(self) -> str:
        """``ok``, ``behind``, ``failed``, ``starting``, ``stale`` (not storing) or ``silent``."""
        now, report = self._clock(), self.report
        if report is None or now - self._answered > STALE_SECONDS:
            return "silent" if self._ran else "starting"
        if report.state in ("starting", "ended") or self._beaten == -math.inf:
            return "starting"
        return "stale" if now - self._beaten > STALE_SECONDS else report.state

    @property
    def running(self) -> bool:
        """Whether what its file says is true of this moment."""
        return self.condition in ("ok", "behind")

    @property
    def state(self) -> str:
        """For ``/healthz``, where a checkpoint that cannot be written counts as not storing."""
        unsafe = self.running and self.report and not self.report.checkpointing
        return "stale" if unsafe else self.condition

    def status(self) -> InputStatus:
        """For the fleet's own monitor, which alerts while it is down. Any thread may call it."""
        condition, now = self.condition, self._clock()
        compiling = not self._ran and now - self._beaten < STALE_SECONDS
        busy = condition == "stale" and now - self._beaten < _BUSY_SECONDS
        if self.running or compiling or busy:
            return InputStatus(self.name, "up")
        return InputStatus(self.name, "down" if self._ran else "waiting", self.trouble())

    def trouble(self) -> str:
        """What to tell the user while it is not running."""
        condition = self.condition
        if condition == "stale":
            return f"The {self.name} is busy, or has stopped storing. Check its disk."
        if condition == "starting" and not self.problem:
            return f"The {self.name} is starting. Its samples wait at the broker."
        if self.shows_life and not self.problem:
            return (
                f"The {self.name} is running, but its worker does not answer, so it could not be "
                "restarted. Check that worker and the scheduler."
            )
        remedy = self.problem or "Check its node and the scheduler."
        return f"The {self.name} is silent, and its subjects may not be monitored. {remedy}"

    def see(self, look: Look, asked: float) -> None:
        """Take in what the shared folder showed."""
        before, self.look, self._looked = self.look, look, asked
        if before and before.pulse != look.pulse:
            self._quiet, self._pulsed = 0.0, asked
        if before and before.owner != look.owner:
            self._quiet, self._changed = 0.0, self._clock()
            self._unfit.clear()
        if self.report and self.report.epoch < self.wanted.epoch:
            self.report = None

    def hear(self, address: str, worker: Worker) -> None:
        """Take in a worker's survey."""
        name, epoch = self.plan.name, self.wanted.epoch
        reports = (r for r in worker.survey.reports if r.name == name and r.epoch >= epoch)
        if report := next(reports, None):
            self._accept(report, worker.asked)
            self.worker, self._home_seen = address, True
        elif address == self.worker and worker.asked > self._changed:
            self.report = None
            self.tell(worker.survey.problems.get(name))

    def _accept(self, report: Report, asked: float) -> None:
        before, self.report = self.report, report
        self._answered = asked - report.silence
        if report.silence < _STILL_SECONDS:
            self._quiet = 0.0
        if not before or before.epoch != report.epoch:
            self._beaten = -math.inf
        elif None not in (report.heartbeat, before.heartbeat):
            self._beaten = self._beaten if report.heartbeat == before.heartbeat else asked
        if self.running:
            self._ran, self.problem, self._pause = True, None, 0.0

    def cluster_restarted(self) -> None:
        self._home_seen = False

    def where_to_start(
        self, workers: Mapping[str, Worker], others: Iterable[str | None]
    ) -> str | None:
        """The worker on which to start it now, if any. Call it several times a second.

        `others` has the worker of each other shard.
        """
        now = self._clock()
        step, self._decided = min(now - self._decided, _LONGEST_STEP), now
        self._log_changes()
        answering = {a: w for a, w in workers.items() if now - w.asked <= STALE_SECONDS}
        if not (answering and self.look and self.sees_folder):
            return None
        self._quiet += step
        if self._quiet < _STILL_SECONDS or now - self._changed < self._pause:
            return None
        candidates = self._candidates(self.look, workers, answering)
        return min(candidates, key=Counter(others).__getitem__, default=None)

    def _candidates(
        self, look: Look, workers: Mapping[str, Worker], answering: Mapping[str, Worker]
    ) -> list[str]:
        """Those that have its file. Once it has waited long enough for them, any."""
        if look.parts:
            home = [a for a, w in answering.items() if w.survey.holds.get(look.parts[-1].id)]
        else:
            gathered = len(answering) == len(workers) or self._quiet > _GATHER_SECONDS
            home = list(answering) if gathered else []
        self._home_seen |= bool(home)
        fit_home = [address for address in home if address not in self._unfit]
        joining = any(worker.asked == -math.inf for worker in workers.values())
        patience = 1 if self._home_seen and not joining else COLD_START_PATIENCE
        if self._quiet > self._move_seconds * patience:
            return (
                fit_home or [a for a in answering if a not in self._unfit] or home or [*answering]
            )
        host = workers.get(look.owner.worker) if look.owner else None
        has_ended = host is None or (host.asked > self._changed and self.report is None)
        return (fit_home or home) if has_ended else []

    def sent(self, address: str, refusal: str | None) -> None:
        """A worker has been asked to start it."""
        self.worker, self._changed = address, self._clock()
        least, most = _RESTART_PAUSES
        self._pause = min(most, max(least, 2 * self._pause))
        if refusal:
            self._unfit.add(address)
            self.tell(refusal)

    def tell(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            self.problem = problem
            log.error("The %s cannot run. %s", self.name, problem)

    def _log_changes(self) -> None:
        if not self._told_silent and self.condition == "silent":
            self._told_silent = True
            log.warning("The %s is silent.", self.name)
        elif self._told_silent and self.running and self.owner:
            self._told_silent = False
            log.info("The %s is back, on node %s.", self.name, self.owner.node)
