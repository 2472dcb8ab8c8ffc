"""How much of its disk a live session file takes, how fast that grows, and what could go wrong."""

import shutil
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from streamer.session.database import sizes
from streamer.session.retention import Retention
from streamer.session.writer import SessionWriter
from streamer.settings.operation import GIGABYTE

DAY = 86_400.0
_SAMPLE_SECONDS = 5.0
_LEAST_SECONDS, _MOST_SECONDS = 30.0, 3600.0
"""Growth is measured over the last hour, and not before this run has lasted half a minute."""
_FOLD_BYTES = 128_000_000
"""SQLite keeps the log to 65 MB and a commit by itself. One this large has been held by readers."""
_PASSING_BYTES = """SELECT (SELECT total(length(state)) FROM snapshots)
    + (SELECT total(length(entries) + ifnull(length(positions), 0) + length(data)) FROM commits)"""


@dataclass(frozen=True, slots=True)
class Storage:
    """The figures that the pages, /metrics and the alerts use. Sizes are in bytes."""

    bytes: int = 0
    growth_per_day: float | None = None
    free: int | None = None
    full_in: float | None = None
    """Seconds until the disk is full. None if unknown, or if the file stops growing first."""
    cap: int | None = None
    over_cap: bool = False
    """Whether the file is over its cap with nothing left that may be deleted."""
    log_bytes: int = 0
    log_held: bool = False
    """Whether a reader has kept the log from being folded in for a worrying time."""


class LogFullError(Exception):
    """The log beside the session file has reached its limit."""


class SpaceKeeper:
    """Measures the file and its disk, and bounds the log. It runs on the recorder's thread."""

    def __init__(self, writer: SessionWriter, retention: Retention) -> None:
        settings = retention.settings
        self.storage = Storage(cap=settings.cap)
        """The latest figures. Any thread may read it."""
        self._writer, self._retention, self._settings = writer, retention, settings
        self._log = Path(f"{writer.path.resolve()}-wal")
        self._most_log = settings.max_log_gigabytes * GIGABYTE
        self._sizes: deque[tuple[float, int]] = deque()

    def bound_log(self) -> None:
        """Empty a large log if readers allow it. Raise if it is at its limit and they do not."""
        if self._log_bytes() > min(_FOLD_BYTES, self._most_log / 10):
            self._writer.fold_log()
            if self._log_bytes() > self._most_log:
                raise LogFullError(
                    "another program has held a read of it open until its log reached "
                    "session.max_log_gigabytes; close that program"
                )

    def measure(self, now: float) -> None:
        size, used = sizes(self._writer.db)
        log_bytes = self._log_bytes()
        try:
            free = shutil.disk_usage(self._log.parent).free
        except OSError:
            free = None
        growth = self._growth(now, used)
        full_in = None
        if growth and free is not None:
            room = free + size - used
            if min(growth * self._retention.seconds_of_growth(now), self._below_cap(used)) > room:
                full_in = round(room / growth)
        self.storage = Storage(
            bytes=size,
            growth_per_day=None if growth is None else round(growth * DAY),
            free=free,
            full_in=full_in,
            cap=self._settings.cap,
            over_cap=self._retention.over_cap,
            log_bytes=log_bytes,
            log_held=log_bytes > self._most_log / 10,
        )

    def _below_cap(self, used: int) -> float:
        return float("inf") if self._settings.cap is None else self._settings.cap - used

    def _growth(self, now: float, used: int) -> float | None:
        """Bytes a second, net of what retention deletes, and of the tables that do not grow."""
        sizes = self._sizes
        if not sizes or now - sizes[-1][0] >= _SAMPLE_SECONDS:
            used -= self._writer.db.execute(_PASSING_BYTES).fetchone()[0]
            sizes.append((now, used))
        while len(sizes) > 1 and now - sizes[1][0] >= _MOST_SECONDS:
            sizes.popleft()
        (then, used_then), (now, used) = sizes[0], sizes[-1]
        return max(0.0, (used - used_then) / (now - then)) if now - then >= _LEAST_SECONDS else None

    def _log_bytes(self) -> int:
        try:
            return self._log.stat().st_size
        except OSError:
            return 0
