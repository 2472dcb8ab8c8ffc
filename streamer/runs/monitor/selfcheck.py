"""Watches the monitor itself: faults of its parts become alerts, and a suspension is noticed."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from streamer.core import clock
from streamer.core.accounts import InputStatus
from streamer.core.events import Command
from streamer.core.records import Alert
from streamer.core.wording import duration
from streamer.outputs.base import Output
from streamer.pipeline.alerts import Faults
from streamer.session.space import DAY, Storage
from streamer.settings.operation import GIGABYTE, MonitorSettings

RECONNECT_GRACE = 3.0
"""Seconds for which a connection may be down before an alert is raised."""
START_GRACE = 15.0
"""Seconds before an alert is raised for a stream or a broker that has never been seen."""
WAKING_SECONDS = 10.0
"""Seconds after a suspension in which the monitor may reconnect and catch up, under that alert."""


@dataclass(frozen=True, slots=True)
class Trouble:
    """A fault of one part, which becomes an alert once it has lasted `grace` seconds."""

    cause: str
    message: str
    grace: float = 0.0


class SelfCheck:
    """Raises and clears the alerts about the monitor itself: suspension, lag, disk, inputs,
    outputs and threads.

    The engine calls it on its own thread, twice a second.
    """

    def __init__(self, settings: MonitorSettings, salt: str, open_alerts: Sequence[Alert]) -> None:
        self.behind = False
        self.dead: dict[str, Trouble] = {}
        """The background work that an error has ended. Only a restart brings it back."""
        self._behind_seconds = settings.behind_seconds
        self._woke, self._slept = -math.inf, 0.0
        own = [alert for alert in open_alerts if not alert.subject]
        self._faults = Faults(salt, own)
        self._since: dict[str, float] = {alert.channel: alert.t for alert in own}
        self._alerted = set(self._since)

    def suspended(self, now: float, seconds: float) -> None:
        """The process has just woken."""
        self._woke, self._slept = now, seconds

    def died(self, name: str, error: BaseException) -> None:
        """Safe to call from any thread."""
        self.dead[f"{name} thread"] = Trouble(
            "thread_died",
            f"A part of the monitor ({name}) has stopped on an error ({type(error).__name__}). "
            "Restart the monitor, and report the error that is in its log.",
        )

    def command(self, command: Command) -> list[Alert]:
        return self._faults.command(command)

    def check(
        self,
        now: float,
        lag: float,
        disk: str | None,
        inputs: Sequence[InputStatus],
        outputs: Sequence[Output],
        storage: Storage | None = None,
    ) -> list[Alert]:
        """`disk` is why nothing can be stored, if so. Leave out inputs that are down on purpose."""
        troubles = self.dead.copy() | (self._storage_troubles(storage) if storage else {})
        self.behind = lag > self._behind_seconds / (4 if self.behind else 1)
        if self.behind:
            troubles["monitor"] = Trouble(
                "behind",
                f"The monitor is {lag:.0f} s behind its inputs, so readings and alerts are late. "
                "Follow fewer channels, or lengthen the hop.",
            )
        if disk:
            troubles["session file"] = Trouble(
                "disk",
                f"The session file cannot be written ({disk}). Monitoring goes on, but nothing "
                "is being stored. Free some space or check the disk.",
            )
        for status in inputs:
            if status.state != "up":
                grace = RECONNECT_GRACE if status.state == "down" else START_GRACE
                message = status.detail or f"Nothing is coming from {status.name}."
                troubles[status.name] = Trouble("input_down", message, grace)
            elif status.faults:
                message = " ".join(status.faults[:3])
                troubles[status.name] = Trouble("input_down", message, RECONNECT_GRACE)
        for output in outputs:
            if output.failure:
                troubles[f"{output.name} output"] = Trouble(
                    "output_down", output.failure, START_GRACE
                )
            if notice := output.notice:
                troubles[f"{output.name} receiver"] = Trouble("set_aside", notice)
        if now - self._woke < WAKING_SECONDS:
            # Lag and lost connections are what a suspension leaves behind. They are not news yet.
            troubles = {part: t for part, t in troubles.items() if part in self._alerted}
            troubles["computer"] = Trouble(
                "suspended",
                f"The monitor was suspended for {duration(self._slept)}, as when a computer "
                "sleeps, and nobody was watched in that time. Keep the computer awake.",
            )
        return self._alerts(round(now, 6), troubles)

    def _storage_troubles(self, storage: Storage) -> dict[str, Trouble]:
        troubles = {}
        # Once raised, it stays until two days are left, so that it does not come and go.
        ahead = 2 * DAY if "disk space" in self._alerted else DAY
        if storage.full_in is not None and storage.full_in < ahead:
            growth = (storage.growth_per_day or 0.0) / GIGABYTE
            troubles["disk space"] = Trouble(
                "disk_filling",
                f"The session file grows by {growth:.3g} GB a day, and will fill its disk in "
                f"about {duration(storage.full_in)}. Free some space, or set "
                "session.max_gigabytes.",
            )
        if storage.over_cap:
            troubles["session size"] = Trouble(
                "over_cap",
                "The session file is over session.max_gigabytes, although it holds only the last "
                "hour, which is always kept. Raise the cap.",
            )
        if storage.log_held:
            troubles["session log"] = Trouble(
                "log_held",
                "Another program is holding a read of the session file open, so the log beside it "
                "keeps growing. Let that program finish, or close it.",
                RECONNECT_GRACE,
            )
        return troubles

    def _alerts(self, now: float, troubles: dict[str, Trouble]) -> list[Alert]:
        alerts: list[Alert] = []
        for part in [part for part in self._since if part not in troubles]:
            del self._since[part]
            self._alerted.discard(part)
            for alert in self._faults.clear(part, now):
                if alert.cause == "suspended":  # It is raised only on waking, so has no length.
                    alert.message = "The monitor is running again."
                alerts.append(alert)
        for part, trouble in troubles.items():
            if now - self._since.setdefault(part, now) >= trouble.grace:
                self._alerted.add(part)
                alerts += self._faults.report(part, trouble.cause, now, trouble.message)
        return alerts


SHORTEST_SECONDS = 4.5
"""Just under the 5 s after which lag or a slow disk would be blamed instead."""
_MOST_BUSY_SHARE = 0.1
"""A process that used more of a processor than this was slow, and not suspended."""


class SuspensionTimer:
    """The engine's thread asks it several times a second, so a long pause is a suspension."""

    def __init__(self) -> None:
        self._elapsed, self._busy = clock.elapsed(), time.process_time()

    def seconds(self) -> float:
        """For how long the process was suspended since the last call, or 0."""
        elapsed, busy = clock.elapsed(), time.process_time()
        pause, used = elapsed - self._elapsed, busy - self._busy
        self._elapsed, self._busy = elapsed, busy
        return pause if pause > SHORTEST_SECONDS and used < _MOST_BUSY_SHARE * pause else 0.0
