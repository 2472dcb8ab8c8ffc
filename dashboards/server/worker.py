"""A process for slow work. On a thread, it would hold the GIL and starve every open page."""

import logging
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from streamer.core.children import ChildEndedError, ChildProcess, Parent
from streamer.core.errors import UserError

T = TypeVar("T")


class Worker:
    """Runs one job at a time. Its process starts with the first job, and again if it dies."""

    def __init__(self) -> None:
        self._busy = threading.Lock()
        self._child: ChildProcess | None = None

    def run(self, job: Callable[[], Iterable[T]]) -> Iterator[T]:
        """What `job`, which must pickle, yields in the process. Any thread may call it."""
        with self._busy:
            if self._child is None or not self._child.alive:
                self.close()
                self._child = ChildProcess(__name__)
            child = self._child
            try:
                child.send(job)
                while isinstance(answer := child.receive(), tuple):
                    yield answer[0]
            except GeneratorExit:
                self.close()  # Or the next job would get the rest of this one's answers.
                raise
            except ChildEndedError:
                self.close()
                raise UserError("The work broke off. Try again, and see the log.") from None
            if answer is not None:
                raise UserError(answer)

    def close(self) -> None:
        child, self._child = self._child, None
        if child:
            child.stop()


def run_in_background() -> None:
    """Give the processor to the monitor first, and log under the dashboard's name."""
    if hasattr(os, "nice"):
        os.nice(4)
    logging.basicConfig(format="Dashboard: %(message)s", level=logging.WARNING)


def main() -> None:
    """Answer with each result in a tuple, then with None or the message of a user's error."""
    parent = Parent()
    run_in_background()
    while True:
        try:
            for result in parent.receive()():
                parent.send((result,))
        except UserError as error:
            parent.send(str(error))
        else:
            parent.send(None)


if __name__ == "__main__":
    main()
