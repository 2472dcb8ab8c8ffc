"""Runs the dashboard in a process of its own, so that no page can stall the monitor.

This module is imported by the monitor's process, and so stays clear of Bokeh.
"""

import logging
import threading
from contextlib import suppress
from pathlib import Path

from dashboards.server.listening import password_for, tls_for, url_for
from streamer.core import background
from streamer.core.addresses import is_loopback
from streamer.core.children import START_SECONDS, ChildEndedError, ChildProcess
from streamer.core.errors import UserError
from streamer.settings.dashboard import DashboardSettings

log = logging.getLogger(__name__)


class DashboardProcess:
    """Starts and stops the server's process. The main thread and its supervisor take turns."""

    def __init__(self, path: Path, settings: DashboardSettings, *, relayed: bool = False) -> None:
        """A shard's pages are `relayed`: the fleet's site says who asks for them."""
        self._path = path.resolve()
        self._settings, self._relayed = settings, relayed
        self.port = settings.port
        self._child: ChildProcess | None = None
        self._serving = threading.Event()

    @property
    def url(self) -> str:
        """Where a browser on this machine finds the pages, once `start` has been called."""
        return url_for(self._settings, self.port)

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    @property
    def alive(self) -> bool:
        child = self._child
        return child is not None and child.alive

    @property
    def ready(self) -> bool:
        """Whether it is serving. A request that comes sooner waits, and is not refused."""
        return self._serving.is_set() and self.alive

    def start(self) -> None:
        """Return once it listens, before it has loaded. A restart keeps the port."""
        settings = self._settings
        password = password_for(settings)
        if tls_for(settings) is None and not is_loopback(settings.host):
            log.warning("The dashboard has no TLS: its password and pages travel unencrypted.")
        self.stop()
        self._child = child = ChildProcess("dashboards.server")
        try:
            child.send((settings.host, self.port))
            answer = child.receive(START_SECONDS)
            if isinstance(answer, int):
                child.send((self._path, settings, password, self._relayed))
        except ChildEndedError:
            answer = "The dashboard did not start. Run with --verbose, and see the log."
        if isinstance(answer, str):
            self.stop()
            raise UserError(answer)
        self.port = answer
        self._serving = threading.Event()
        background.start("start of the dashboard", _await_serving, child, self._serving)

    def stop(self) -> None:
        child, self._child = self._child, None
        if child:
            child.stop()  # All that it writes is single SQLite statements.


def _await_serving(child: ChildProcess, serving: threading.Event) -> None:
    with suppress(ChildEndedError):
        child.receive()
        serving.set()
