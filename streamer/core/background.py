"""Threads and tasks that cannot die unnoticed. All of the product's are started here.

An error that ends one is logged, and told to whoever is `listening`: a monitor raises a technical
alert and fails its health check, and a child process ends, so that its parent starts it again.
"""

import asyncio
import logging
import threading
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")
Listener = Callable[[str, BaseException], None]
"""Takes the name of what has died, and the error. It is called on the thread that failed."""

_listeners: list[Listener] = []


def listen(listener: Listener) -> None:
    """Hear of every death for the rest of this process's life."""
    _listeners.append(listener)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    listen(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _died(name: str, error: BaseException) -> None:
    try:
        log.error("The background work %r has stopped on an error.", name, exc_info=error)
    finally:  # Logging itself can fail, as when memory has run out.
        for listener in list(_listeners):
            listener(name, error)


class Thread(threading.Thread):
    """It is a daemon, so it never holds up the exit. Users see its `name` if it dies."""

    def __init__(self, name: str, work: Callable[..., object], *arguments: object) -> None:
        super().__init__(target=work, args=arguments, name=name, daemon=True)

    def run(self) -> None:
        try:
            super().run()
        except BaseException as error:
            _died(self.name, error)


def start(name: str, work: Callable[..., object], *arguments: object) -> Thread:
    thread = Thread(name, work, *arguments)
    thread.start()
    return thread


def call(name: str, work: Callable[[], T]) -> Future[T]:
    """Do `work` on a thread of its own. Its result, or its error, is for the caller to take."""
    future: Future[T] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

    start(name, run)
    return future


def task(name: str, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
    """Like `start`, on the running event loop. To be cancelled is not to die."""

    def check(ended: asyncio.Task[T]) -> None:
        if not ended.cancelled() and (error := ended.exception()):
            _died(name, error)

    started = asyncio.create_task(work, name=name)
    started.add_done_callback(check)
    return started
