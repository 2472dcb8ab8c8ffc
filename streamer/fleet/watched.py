"""Something that a monitor should alert about while it is down, in the guise of an input."""

from collections.abc import Callable

from streamer.core.accounts import InputStatus

SHARED_FOLDER = "shared folder"


class Watched:
    """An input with no samples and no subjects."""

    def __init__(self, status: Callable[[], InputStatus]) -> None:
        self._status = status
        self.name = status().name

    def status(self) -> InputStatus:
        return self._status()

    def start(self) -> None:
        pass

    stop = close = start

    def release(self, subject: str) -> None:
        pass
