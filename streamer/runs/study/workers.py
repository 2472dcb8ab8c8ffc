"""Shares a study's sources among processes on this machine.

The pool is joblib's, since that of the standard library would run a caller's script again in each
worker unless the script guards against it.
"""

import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from itertools import islice
from multiprocessing import Pipe, current_process
from multiprocessing.connection import Connection

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from streamer.core import background
from streamer.runs.study.source import Outcome, Task

Work = Callable[[Task], Outcome]
Map = Callable[[Work, Iterable[Task]], Iterable[Outcome]]
"""Like ``map``: lazy, and in order."""

_AHEAD = 8
"""Tasks handed out for each worker. It keeps them busy, and bounds the outcomes that wait."""


def lost(task: Task, reason: str) -> Outcome:
    """The outcome of a source that killed its worker."""
    return Outcome(task.file, failure=reason)


def local_map(jobs: int | None) -> Map:
    """A map over `jobs` processes, by default one for each core. With 1 it starts none."""

    def run(work: Work, tasks: Iterable[Task]) -> Iterator[Outcome]:
        waiting = deque(tasks)
        workers = min(jobs or cpu_count(), len(waiting))
        if workers < 2 or current_process().daemon:  # A pool's worker may start no process.
            yield from map(work, waiting)
            return
        while waiting:
            try:
                for outcome in _in_pool(work, list(waiting), workers):
                    waiting.popleft()
                    yield outcome
            except BrokenExecutor:  # The next source is tried alone, to see if it was the cause.
                if waiting:
                    yield _alone(work, waiting.popleft())

    return run


def _alone(work: Work, task: Task) -> Outcome:
    try:
        (outcome,) = _in_pool(work, [task], 1)
    except BrokenExecutor:
        return lost(task, "The process that analysed it died, perhaps for want of memory.")
    return outcome


def _in_pool(work: Work, tasks: list[Task], workers: int) -> Iterator[Outcome]:
    """The workers end with this generator, however it ends, and with this process."""
    theirs, ours = Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(theirs,))
    try:
        submitted = (pool.submit(work, task) for task in tasks)
        running: deque[Future[Outcome]] = deque(islice(submitted, _AHEAD * workers))
        while running:
            yield running.popleft().result()
            running.extend(islice(submitted, 1))
    finally:
        pool.shutdown(kill_workers=True)
        ours.close()
        theirs.close()


def _start_worker(parent: Connection) -> None:
    """Leave Ctrl-C to the parent, and exit when its end of the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        with suppress(EOFError, OSError):
            parent.recv()
        os._exit(1)

    background.start("watch on the parent", exit_with_parent)
