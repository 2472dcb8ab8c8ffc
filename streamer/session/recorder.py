"""Stores a live run on a thread of its own, so that a bad disk never stops the monitoring."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable

from streamer.core import background
from streamer.core.events import Chunk, Command
from streamer.core.records import Alert, Marker
from streamer.session import minutes
from streamer.session.reserve import Reserve
from streamer.session.retention import Retention
from streamer.session.space import SpaceKeeper, Storage
from streamer.session.update import Update
from streamer.session.writer import UNSTORABLE, SessionWriter

log = logging.getLogger(__name__)

COMMIT_SECONDS = 0.08
RETRY_SECONDS = 1.0
TRIM_SECONDS = 1.0
MOST_AHEAD_SECONDS = 0.8
"""The monitor waits for the disk when this far ahead of it, which bounds what a crash loses."""
HUNG_SECONDS = 5.0
BACKLOG_BYTES = 128_000_000


def _samples(update: Update) -> int:
    return sum(len(e.samples) for e in update.events if isinstance(e, Chunk))


def _size(update: Update) -> int:
    """Roughly how many bytes the update takes in memory."""
    objects = 1000 + 400 * len(update.events) + 1500 * len(update.records)
    return objects + 8 * _samples(update) + sum(map(len, update.snapshots.values()))


class Recorder:
    """Queues a live run's updates, and commits them to the session file in batches.

    The engine's thread calls `submit` and `keep_pace`. The recorder's own thread does all the
    writing, applies retention, and fetches the dashboard's requests.

    While the disk fails, updates wait in memory. Past `backlog` bytes the oldest samples and
    readings are dropped and counted; alerts, markers and state never are.

    An update's `on_stored` callbacks are called in order, and only after its commit. Those of an
    update whose samples were dropped are called once the disk takes what was kept of it.
    """

    def __init__(
        self, writer: SessionWriter, retention: Retention, backlog: int = BACKLOG_BYTES
    ) -> None:
        self.unsaved = 0
        """Samples that will never be in the file."""
        self.backlog = 0
        """Bytes waiting to be stored."""
        self.requests: deque[tuple[int, Command]] = deque()
        """The dashboard's commands, for the monitor to take."""
        self.reserve = Reserve(writer.path)
        self._reserving = threading.Lock()
        self._writer = writer
        self._retention = retention
        self._space = SpaceKeeper(writer, retention)
        self._limit = backlog
        self._pending: deque[tuple[Update, int]] = deque()
        self._essentials: list[Update] = []
        """What is kept of the updates whose samples were dropped."""
        self._writing: list[Update] = []
        self._submitted = self._taken = 0
        self._callbacks: deque[tuple[int, Callable[[], None]]] = deque()
        self._waiting_since: float | None = None
        self._error: str | None = None
        self._last_request = 0
        self._trimmed = self._woke = 0.0
        self._changed = threading.Condition()
        self._stopping = threading.Event()
        self._thread = background.Thread("recorder", self._run)

    def start(self) -> None:
        """On return, `requests` holds those that an earlier run left undone."""
        self._fetch_requests()
        self.reserve.open()
        if self._retention.settings.flush:
            self._writer.flush_commits()
        self._thread.start()

    @property
    def storage(self) -> Storage:
        return self._space.storage

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def failure(self) -> str | None:
        """Why nothing is being stored, if so."""
        if self._error is None and self._waited() > HUNG_SECONDS:
            return "the disk does not answer"
        return self._error

    def suspended(self, start: float, end: float) -> None:
        """The process has just woken. That time is not the disk's fault, and ages nothing."""
        self._woke = time.monotonic()
        self._retention.add_absence(start, end)

    def _waited(self) -> float:
        since = self._waiting_since
        return 0.0 if since is None else time.monotonic() - max(since, self._woke)

    def submit(self, update: Update, on_stored: Iterable[Callable[[], None]] = ()) -> None:
        size = _size(update)
        with self._changed:
            self._submitted += 1
            self._callbacks.extend((self._submitted, callback) for callback in on_stored)
            self._pending.append((update, size))
            self.backlog += size
            if self._waiting_since is None:
                self._waiting_since = time.monotonic()
            while self.backlog > self._limit and self.failure and self._pending:
                self._drop_oldest_samples()

    def keep_pace(self, timeout: float) -> bool:
        """Wait until the disk has caught up, unless it is failing. False if it has not yet."""
        with self._changed:
            return self._changed.wait_for(
                lambda: self._waited() < MOST_AHEAD_SECONDS or self.failure is not None, timeout
            )

    def flush(self, timeout: float) -> None:
        """Wait until all that was submitted is stored."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting_since is None or self.failure, timeout)

    def unsaved_alerts(self) -> list[Alert]:
        """While the disk fails, the alerts that wait for it. They must be delivered regardless."""
        if not self.failure:
            return []
        with self._reserving:
            with self._changed:
                updates = [*self._writing, *self._essentials, *(u for u, _ in self._pending)]
            alerts = [r for u in updates for r in u.records if isinstance(r, Alert)]
            self.reserve.note(alerts)
        return alerts

    def stop(self, timeout: float) -> bool:
        """Store what is left. False if the disk did not take it."""
        self._stopping.set()
        self._thread.join(timeout)
        stored = not self._thread.is_alive() and self._error is None
        if stored and not self.reserve.inherited:
            self.reserve.remove()
        return stored

    def _drop_oldest_samples(self) -> None:
        update, size = self._pending.popleft()
        self.backlog -= size
        self.unsaved += _samples(update)
        for event in update.events:
            if isinstance(event, Chunk):
                update.lost[event.channel.key] += len(event.samples) + event.missing
        update.events = [event for event in update.events if not isinstance(event, Chunk)]
        update.snapshots = {}
        update.records = [r for r in update.records if isinstance(r, Alert | Marker)]
        if self._essentials and not self._essentials[-1].ends_stay:
            self._essentials[-1].absorb(update)
        else:
            self._essentials.append(update)

    def _acknowledge(self, through: int) -> None:
        while self._callbacks and self._callbacks[0][0] <= through:
            self._callbacks.popleft()[1]()

    def _run(self) -> None:
        while not self._stopping.wait(RETRY_SECONDS if self._error else COMMIT_SECONDS):
            self._cycle()
        self._cycle()

    def _cycle(self) -> None:
        try:
            if self._writing:  # They failed before, and go first so that the order holds.
                self._store()
            with self._changed:
                taken_at, self._taken = time.monotonic(), self._submitted
                self._writing = [*self._essentials, *(update for update, _ in self._pending)]
                self._essentials = []
                self._pending.clear()
                self.backlog = 0
            if self._writing:
                self._store()
            with self._changed:
                self._waiting_since = taken_at if self._pending else None
                self._error = None
                self._changed.notify_all()
            self._fetch_requests()
        except Exception as error:  # Whatever it was, monitoring goes on and the user is told.
            log.debug("Could not store", exc_info=True)
            with self._changed:
                self._error = str(error)
                self._changed.notify_all()

    def _fetch_requests(self) -> None:
        for request in self._writer.requests(self._last_request):
            self.requests.append(request)
            self._last_request = request[0]

    def _store(self) -> None:
        now = self._writing[-1].now
        if time.monotonic() - self._trimmed > TRIM_SECONDS or self._retention.too_large:
            self._space.bound_log()
            with self._writer.transaction():
                self._retention.step(self._writer.db, now)
                minutes.backfill(self._writer.db)
            self._space.measure(now)
            self._trimmed = time.monotonic()
        try:
            self._writer.write(self._writing)
        except UNSTORABLE:
            self._store_singly()
        with self._changed:
            self._acknowledge(through=self._taken)
            self._writing = []

    def _store_singly(self) -> None:
        """Store the updates one by one, and skip any whose samples the file cannot hold."""
        while self._writing:
            update = self._writing[0]
            try:
                self._writer.write([update])
            except UNSTORABLE:
                log.exception("Part of the run could not be stored, and is left out")
                self.unsaved += _samples(update)
            with self._changed:
                del self._writing[0]
