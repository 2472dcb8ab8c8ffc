"""When an event is owed a page. It reads no clock and sends nothing."""

from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import get_args

from streamer.core.records import Json, Priority
from streamer.settings.outputs import NotifySettings

_RANKS = {priority: rank for rank, priority in enumerate(get_args(Priority), start=1)}


def rank(alert: Json | None) -> int:
    """From 1 for a low priority to 3 for a high one, and 0 for no alert."""
    return _RANKS[alert["priority"]] if alert else 0


def concerns(receiver: NotifySettings, alert: Json) -> bool:
    """By class and subject. Its priority may yet rise."""
    names = {alert["subject"], alert["subject"].removesuffix(f" ({alert.get('shard')})")}
    patterns = ["*"] if receiver.subjects is None else receiver.subjects
    return alert["class"] in receiver.classes and any(
        fnmatchcase(name.lower(), pattern.lower()) for name in names for pattern in patterns
    )


@dataclass(slots=True)
class PagedEvent:
    """What one receiver knows of one event. It is stored as JSON; times are the session clock's."""

    open: dict[str, Json] = field(default_factory=dict)
    """By id, the latest step of each of its alerts that has not cleared."""
    owed: Json | None = None
    """The step that a page is yet to tell of."""
    paged: int = 0
    acknowledged: int = 0
    """Both are ranks: the highest that was sent, and the highest that somebody has answered."""
    unanswered_since: float | None = None
    last_step_at: float = 0.0

    def follow(self, step: Json, receiver: NotifySettings, now: float) -> None:
        """Take in a step. It does no harm to take one again, as after a restart."""
        self.open[step["id"]], self.last_step_at = step, now
        if step["state"] == "cleared":
            del self.open[step["id"]]
        elif step["state"] == "acknowledged":
            self.acknowledged = max(self.acknowledged, *map(rank, self.open.values()))
        if not self._unanswered(receiver):
            self.unanswered_since = None
            if receiver.after and step["state"] != "cleared":
                self.owed = None  # Somebody has answered while the receiver was away.
        elif self.unanswered_since is None:
            self.unanswered_since = now
        self.fall_due(receiver, now)

    def fall_due(self, receiver: NotifySettings, now: float) -> bool:
        """Whether a page has become owed by now."""
        if self.unanswered_since is None or now < self.unanswered_since + receiver.after:
            return False
        gravest = self._unanswered(receiver)
        if rank(gravest) <= max(self.paged, rank(self.owed)):
            return False
        self.owed = gravest
        return True

    def settle(self) -> None:
        self.paged, self.owed = rank(self.owed), None

    def _unanswered(self, receiver: NotifySettings) -> Json | None:
        """The gravest alert that waits for an answer, if it is grave enough."""
        raised = (alert for alert in self.open.values() if alert["state"] == "raised")
        gravest = max(raised, key=rank, default=None)
        least = max(_RANKS[receiver.min_priority], self.acknowledged + 1)
        return gravest if rank(gravest) >= least else None
