"""Runs the dashboard in a process of its own, so that no page can stall the monitor.

This module is imported by the monitor's process, and so stays clear of Bokeh.
"""

import json
import logging
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO

from dashboards.listening import is_loopback, listen, password_for, tls_for
from streamer.settings.dashboard import DashboardSettings

log = logging.getLogger(__name__)


class DashboardProcess:
    def __init__(self, path: Path, settings: DashboardSettings) -> None:
        self._path = path.resolve()
        self._settings = settings
        self._port = settings.port
        self._socket: socket.socket | None = None
        self._child: subprocess.Popen[bytes] | None = None
        self._serving = threading.Event()

    @property
    def url(self) -> str:
        """Where a browser on this machine finds the pages, once `start` has been called."""
        host = self._settings.host.strip("[]")
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        scheme = "https" if self._settings.cert_file else "http"
        address = f"[{host}]" if ":" in host else host
        return f"{scheme}://{address}:{self._port}{self._settings.prefix}/"

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    @property
    def alive(self) -> bool:
        child = self._child
        return child is not None and child.poll() is None

    @property
    def ready(self) -> bool:
        """Whether it is serving. A request that comes sooner waits, and is not refused."""
        return self._serving.is_set() and self.alive

    def start(self) -> None:
        """Return without waiting for it to load. After a crash, it comes back on the same port."""
        settings = self._settings
        password = password_for(settings)
        if tls_for(settings) is None and not is_loopback(settings.host):
            log.warning("The dashboard has no TLS: its password and pages travel unencrypted.")
        self._end_child()
        self._socket = listener = self._socket or listen(settings.host, self._port)
        self._port = listener.getsockname()[1]
        self._child = child = subprocess.Popen(
            [sys.executable, "-P", "-m", "dashboards.server"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=() if sys.platform == "win32" else (listener.fileno(),),
            start_new_session=True,  # Ctrl-C is for the parent, which then stops the child.
        )
        orders = {
            "path": str(self._path),
            "settings": settings.model_dump(mode="json"),
            "password": password,
            "socket": listener.fileno(),
        }
        if sys.platform == "win32":
            orders["socket"] = listener.share(child.pid).hex()
        assert child.stdin
        self._serving = threading.Event()
        threading.Thread(
            target=_await_word, args=(child.stdout, self._serving), daemon=True
        ).start()
        with suppress(BrokenPipeError):  # It has died already, which `alive` tells.
            child.stdin.write(json.dumps(orders).encode() + b"\n")
            child.stdin.flush()

    def stop(self) -> None:
        self._end_child()
        if self._socket:
            self._socket.close()
            self._socket = None

    def _end_child(self) -> None:
        child, self._child = self._child, None
        if child:
            child.kill()  # All that it writes is single SQLite statements.
            child.wait()
            assert child.stdin
            with suppress(BrokenPipeError):
                child.stdin.close()


def _await_word(pipe: IO[bytes], serving: threading.Event) -> None:
    with pipe:
        if pipe.readline():
            serving.set()
