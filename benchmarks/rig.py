"""A real monitor in its own process, and what it costs. All traffic stays on loopback."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from streamer.session.reader import Session
from tests.support import wait_for
from tests.support.mosquitto import Mosquitto


@dataclass(frozen=True)
class Usage:
    wall: float
    cpu: float

    def cores_since(self, earlier: "Usage") -> float:
        return (self.cpu - earlier.cpu) / (self.wall - earlier.wall)


class Rig:
    def __init__(self, process: subprocess.Popen[bytes], path: Path, runs_before: int) -> None:
        self.path, self._runs_before = path, runs_before
        self.process = psutil.Process(process.pid)
        wait_for(path.exists, "the session file")
        self.session = Session(path)
        wait_for(lambda: self.status.get("phase") == "running", "the monitor", timeout=900)

    @property
    def status(self) -> dict:
        runs = self.session.runs()[self._runs_before :]
        return runs[-1].status if runs and not runs[-1].ended else {}

    def is_subscribed(self) -> bool:
        return [entry["state"] for entry in self.status["inputs"].values()] == ["up"]

    def total(self, outcome: str) -> int:
        return sum(entry[outcome] for entry in self.status["inputs"].values())

    def stored(self) -> int:
        return self.session.samples_stored()

    def usage(self) -> Usage:
        return Usage(time.monotonic(), sum(self.process.cpu_times()[:2]))

    def megabytes(self) -> float:
        return self.process.memory_info().rss / 1e6

    def file_megabytes(self) -> float:
        return self.path.stat().st_size / 1e6


@contextmanager
def monitor(
    config: str,
    on_record: Callable[[float, dict], None] | None = None,
    folder: str | None = None,
    tree: Path | None = None,
) -> Iterator[Rig]:
    """`on_record` is given each printed record, and the monotonic time at which it was read. A
    second monitor in the same `folder` resumes the first. `tree` is a checkout to run instead."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = folder or temporary
        path, settings = Path(folder, "load.entropulse"), Path(folder, "load.toml")
        settings.write_text(config)
        runs_before = 0
        if path.exists():
            with Session(path) as session:
                runs_before = len(session.runs())
        flags = ["--headless", "--port", "0", "--session", str(path), "--duration", "3600"]
        command = [sys.executable, "-m", "entropulse", "run", str(settings), *flags]
        process = subprocess.Popen(
            [*command, *(["--jsonl"] if on_record else [])],
            cwd=tree,
            stdout=subprocess.PIPE,
            stderr=None if os.environ.get("VERBOSE") else subprocess.DEVNULL,
        )

        def read() -> None:
            for line in process.stdout:
                on_record(time.monotonic(), json.loads(line))

        threading.Thread(target=read, daemon=True).start()
        try:
            rig = Rig(process, path, runs_before)
            with rig.session:
                yield rig
        finally:
            process.send_signal(signal.SIGTERM)
            process.wait(30)


@contextmanager
def mosquitto() -> Iterator[Mosquitto]:
    """With the queue of examples/mosquitto.conf."""
    with tempfile.TemporaryDirectory() as folder:
        broker = Mosquitto(Path(folder), "allow_anonymous true\nmax_queued_messages 2000000")
        broker.start()
        try:
            yield broker
        finally:
            broker.kill()
