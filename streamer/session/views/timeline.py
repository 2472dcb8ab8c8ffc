"""How a session's times are written: as the time of day, or as time since its start."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from streamer.session.reader import Session, StoredRun

DAY = 86_400
_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)
_LAST_DAY = 2**35
"""A Unix time that every platform's calendar still has."""


def is_real_time(t: float, clock: float) -> bool:
    """False where signals have run ahead of the session's clock, as a fast replay does."""
    return t <= clock + 60


@dataclass(frozen=True, slots=True)
class Timeline:
    origin: float | None = None
    """The Unix time of t = 0, where the time of day is shown."""

    @classmethod
    def of(cls, session: Session, run: StoredRun | None, last_t: float) -> Self:
        """The time of day suits only signals that came as they happened."""
        real_time = run and run.mode == "live" and is_real_time(last_t, run.heartbeat)
        return cls(session.origin if real_time and not session.simulated else None)

    def _moment(self, t: float) -> datetime | None:
        if self.origin is None or not DAY < self.origin + t < _LAST_DAY:
            return None
        return datetime.fromtimestamp(self.origin + t).astimezone()

    def caption(self, t: float) -> str:
        moment = self._moment(t)
        return f"time of day, {moment:%Z}" if moment else "time since the start"

    def at(self, t: float) -> str:
        """Such as ``14:05:09``, or ``0:12:30`` since the start."""
        if moment := self._moment(t):
            return f"{moment:%H:%M:%S}"
        minutes, seconds = divmod(abs(math.floor(t)), 60)
        return f"{'−' if t < 0 else ''}{minutes // 60}:{minutes % 60:02}:{seconds:02}"

    def dated(self, t: float) -> str:
        moment = self._moment(t)
        return f"{moment:%d %b} {self.at(t)}" if moment else self.at(t)

    def ticks(self, start: float, end: float, most: int = 8) -> dict[float, str]:
        """Round times from `start` to `end`, with their labels."""
        least = (end - start) / most
        step = next((s for s in _STEPS if s >= least), DAY * math.ceil(least / DAY))
        offset = 0.0
        if self.origin is not None and (moment := self._moment(end)):
            zone = moment.utcoffset()
            offset = self.origin + (zone.total_seconds() if zone else 0.0)
        counts = range(math.ceil((start + offset) / step), math.floor((end + offset) / step) + 1)
        label = self.dated if end - start > DAY else self.at
        short = step >= 60 and (self.origin is not None or end - start > 3600)
        # A millisecond on, so that rounding cannot name the second before.
        times = (round(count * step - offset + 1e-3, 4) for count in counts)
        return {t: label(t)[:-3] if short else label(t) for t in times}
