"""Child processes: how one is started, talked to, restarted, and ended with its parent.

Parent and child exchange pickled messages over the child's standard input and output. Nothing
else is inherited, so every platform runs the same code.
"""

import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, Protocol

from streamer.core import background
from streamer.core.errors import UserError

log = logging.getLogger(__name__)

START_SECONDS = 60.0
"""How long a child may take to give its first answer."""
_RESTART_PAUSES = (0.5, 30.0)
"""The least and most seconds between restarts. One that keeps dying must not take the processor."""


class ChildEndedError(Exception):
    """The child has ended, or was ended for not answering in time."""


class ChildProcess:
    """The parent's handle on ``python -m module``. One thread at a time may send and receive."""

    def __init__(self, module: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the parent, which then stops the child.
        )
        self.pid = self._process.pid

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def send(self, message: object) -> None:
        assert self._process.stdin
        try:
            self._process.stdin.write(pickle.dumps(message))
            self._process.stdin.flush()
        except (OSError, ValueError) as error:
            raise ChildEndedError from error

    def receive(self, timeout: float | None = None) -> Any:
        """The child's next message. A child that sends none within `timeout` is killed."""
        assert self._process.stdout
        answered = threading.Event()

        def kill_if_late() -> None:
            if not answered.wait(timeout):
                self._process.kill()

        if timeout is not None:
            background.start("deadline", kill_if_late)
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError) as error:
            raise ChildEndedError from error
        finally:
            answered.set()

    def stop(self) -> None:
        """Kill it. A child must therefore hold nothing that a kill would lose."""
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()


class Parent:
    """The child's handle on its parent. Make it first, before any heavy import.

    A thread of its own reads the parent's messages, and ends this process when the parent's end
    of the pipe closes, as it does however the parent dies. The death of any background thread
    ends the process too, since the parent can notice that and start it again.
    """

    def __init__(self) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        # Both pipes leave the standard streams. A stray print would corrupt the messages, and on
        # Windows, importing numpy hangs while another thread waits on standard input.
        incoming, self._outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        nothing = os.open(os.devnull, os.O_RDONLY)
        os.dup2(nothing, 0)
        os.close(nothing)
        os.dup2(2, 1)
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        background.listen(lambda *_: os._exit(1))
        background.start("link to the parent", self._listen, incoming)

    def _listen(self, incoming: BinaryIO) -> None:
        try:
            while True:
                self._messages.put(pickle.load(incoming))
        finally:
            os._exit(0)

    def receive(self) -> Any:
        return self._messages.get()

    def send(self, message: object) -> None:
        try:
            self._outgoing.write(pickle.dumps(message))
            self._outgoing.flush()
        except OSError:
            os._exit(0)


class Service(Protocol):
    """Something that runs in a child process, and can be started again after it has died."""

    @property
    def alive(self) -> bool: ...

    def start(self) -> None: ...

    def stop(self) -> None: ...


@contextmanager
def supervised(service: Service, name: str) -> Iterator[threading.Event]:
    """Keep a service running, from a thread of its own. The event is set when that ends."""
    done = threading.Event()
    restarting = threading.Lock()

    def watch() -> None:
        shortest, longest = _RESTART_PAUSES
        pause = shortest
        while not done.wait(pause):
            with restarting:
                if service.alive or done.is_set():
                    pause = max(shortest, pause * 0.8)
                    continue
                pause = min(longest, pause * 2)
                log.warning("The %s has stopped, and is being restarted.", name)
                try:
                    service.start()
                except (UserError, OSError) as error:
                    log.error("%s", error)

    service.start()
    background.start(f"{name} supervisor", watch)
    try:
        yield done
    finally:
        done.set()
        with restarting:
            service.stop()
