"""The session file, as the server's event loop reads it: never on the loop itself."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NoReturn, TypeVar, get_args

from dashboards.pages.panel import Pace
from dashboards.server.worker import Worker
from streamer.core.errors import UserError
from streamer.session import SessionError
from streamer.session.database import unreadable
from streamer.session.reader import Session
from streamer.session.views.overview import Overview, OverviewReader

T = TypeVar("T")
_IDLE_SHARE, _IDLE_PAUSES = 0.01, (1.0, 10.0)
"""The share of a core that reading for no page may take, and the pauses that it stays between."""


class Source:
    """Runs the dashboard's reads of the session file on thread pools.

    Its methods are called on the server's event loop. Each pool thread has its own connection.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.loop = asyncio.get_running_loop()
        self.overviews = OverviewReader()
        self.worker = Worker()
        self.first_read = asyncio.Event()
        self._own = threading.local()
        self._pools = {pace: ThreadPoolExecutor(2, f"{pace} read") for pace in get_args(Pace)}

    async def read(self, reader: Callable[[Session, Overview], T], pace: Pace = "quick") -> T:
        return await self.loop.run_in_executor(self._pools[pace], self._read, reader)

    def _read(self, reader: Callable[[Session, Overview], T]) -> T:
        if not hasattr(self._own, "session"):
            self._own.session = Session(self.path)
        session: Session = self._own.session
        try:
            return reader(session, self.overviews.overview(session))
        except SessionError as error:
            del self._own.session
            session.close()
            raise unreadable(self.path, error) from error

    async def keep_reading(self) -> NoReturn:
        """Read the overview even while no page is open, to learn how often each sender sends."""
        shortest, longest = _IDLE_PAUSES
        while True:
            began = time.process_time()
            with suppress(UserError):  # A page that opens will say so.
                await self.read(lambda *_: None)
            pause = (time.process_time() - began) / _IDLE_SHARE if self.first_read.is_set() else 0.0
            self.first_read.set()
            await asyncio.sleep(min(max(pause, shortest), longest))
