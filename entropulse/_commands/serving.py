"""The dashboard as the commands run it: opened in a browser, and restarted if it dies."""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dashboards.server.listening import public_url_for
from dashboards.server.process import DashboardProcess
from streamer.core import background
from streamer.core.children import supervised as supervised
from streamer.settings.dashboard import DashboardSettings
from streamer.settings.loading import validate

log = logging.getLogger(__name__)


def with_address(
    settings: DashboardSettings, host: str | None, port: int | None
) -> DashboardSettings:
    flags = {name: value for name, value in (("host", host), ("port", port)) if value is not None}
    fields = settings.model_dump(exclude_unset=True) | flags
    return validate(DashboardSettings, fields, "The dashboard's settings")


@contextmanager
def dashboard(path: Path, settings: DashboardSettings, *, browser: bool) -> Iterator[str]:
    """It gives the address at which other machines find the pages."""
    process = DashboardProcess(path, settings)

    def announce(done: threading.Event) -> None:
        while not process.ready:
            if done.wait(0.05):
                return
        log.info("The dashboard is at %s", process.url)
        if browser:
            open_browser(process.url)

    with supervised(process, "dashboard") as done:
        background.start("announcing the dashboard", announce, done)
        yield public_url_for(settings, process.port)


def open_browser(url: str) -> None:
    """From a process of its own, so that a browser's chatter stays out of the records on stdout,
    and only on a desktop, so that no text browser takes over the terminal."""
    desktop = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if desktop or sys.platform in ("win32", "darwin"):
        nowhere = subprocess.DEVNULL
        subprocess.run(
            [sys.executable, "-m", "webbrowser", "-t", url],
            stdin=nowhere,
            stdout=nowhere,
            stderr=nowhere,
            start_new_session=True,
        )
