"""A monitor between real brokers and receivers, and the faults that can befall them."""

import json
import re
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from pathlib import Path

import paho.mqtt.client as paho

from benchmarks.faults.devices import Device, Senders
from streamer.session.reader import Session
from tests.support import ROOT, wait_for
from tests.support.link import Link
from tests.support.mosquitto import Mosquitto
from tests.support.receivers import Webhook

OLD_FILE = ROOT / "tests/fixtures/sessions/format2.entropulse"
"""The monitor begins by upgrading a copy of it."""
SLOW_RATE = 12_000
# With topic lines, a restarted Mosquitto 2.0.11 queues nothing for a client until it is back.
_OPEN_ACL = "pattern readwrite #\n"
_READ_ONLY_ACL = "pattern read #\npattern write entropulse/in/#\n"
_ALERT_STEP = re.compile(rb'"type":"alert","id":"([^"]+)","step":(\d+),')


class Ward:
    """One broker is killed now and then, and also takes the output. The other never is, so what
    goes through it shows whether any other fault costs a sample."""

    def __init__(self, folder: Path, seed: int, stack: ExitStack) -> None:
        self.path, self._config = folder / "faults.entropulse", folder / "faults.toml"
        shutil.copy(OLD_FILE, self.path)
        self._acl, self._trap = folder / "acl", folder / "trap"
        self._acl.write_text(_OPEN_ACL)
        self.logs: list[list[str]] = []
        """Each run's log."""
        self.broker_kills: list[float] = []
        self.uploads: dict[tuple[str, int], list[float]] = {}
        """When each step of each alert was passed to the broker."""
        self.from_broker: list[dict] = []
        self._process: subprocess.Popen[str] | None = None
        self._may_run, self._file_limit, self._uploaded = True, resource.RLIM_INFINITY, b""
        saved = f"persistence true\nautosave_interval 1\nacl_file {self._acl}"
        self._killed = _broker(folder / "killed", saved, stack)
        steady = _broker(folder / "steady", "", stack)
        ports = self._killed.port, steady.port, self._killed.port
        self._links = [stack.enter_context(closing(Link(port))) for port in ports]
        self._links[2].on_upload = self._note_upload
        self.webhook = stack.enter_context(closing(Webhook()))
        self._listen(stack)
        self._config.write_text(
            f'[[mqtt]]\nurl = "{self._links[0].url}"\n[[mqtt]]\nurl = "{self._links[1].url}"\n'
            f'[outputs.mqtt]\nurl = "{self._links[2].url}"\n'
            f'[outputs.webhook]\nurl = "{self.webhook.url}"\n'
        )
        sorts = [("rr", "seq t"), ("rr", "t"), ("signal", "seq t"), ("series", "seq")]
        self.exposed = [Device(f"killed{n}", *sort) for n, sort in enumerate(sorts)]
        self.sheltered = [Device(f"steady{n}", *s) for n, s in enumerate([*sorts, ("rr", "")])]
        self.senders = [
            stack.enter_context(closing(Senders(self._killed.port, self.exposed, seed))),
            stack.enter_context(closing(Senders(steady.port, self.sheltered, seed + 1))),
        ]
        stack.callback(self._end_monitor, signal.SIGKILL)

    def _listen(self, stack: ExitStack) -> None:
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, "receiver", clean_session=False)
        client.reconnect_delay_set(1, 1)
        client.on_connect = lambda *_: client.subscribe("entropulse/out/alert/#", qos=1)
        client.on_message = lambda _, __, m: self.from_broker.append(json.loads(m.payload))
        client.connect("127.0.0.1", self._killed.port)
        client.loop_start()
        stack.callback(client.loop_stop)
        stack.callback(client.disconnect)

    def _note_upload(self, data: bytes) -> None:
        seen = self._uploaded + data
        for found in _ALERT_STEP.finditer(seen):
            if found.end() > len(self._uploaded):
                step = found[1].decode(), int(found[2])
                self.uploads.setdefault(step, []).append(time.monotonic())
        self._uploaded = seen[-200:]

    def supervise(self) -> None:
        """Start the monitor if it is not running, as a service manager would."""
        if not self._may_run or (self._process and self._process.poll() is None):
            return
        flags = ["--headless", "--port", "0", "--session", str(self.path), "--duration", "7200"]
        self._process = process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "benchmarks.faults.trapped",
                self._trap,
                "run",
                str(self._config),
                *flags,
            ],
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )
        self._limit_files(self._file_limit)
        self.logs.append([])
        threading.Thread(target=self.logs[-1].extend, args=(process.stderr,), daemon=True).start()

    @property
    def monitoring(self) -> bool:
        alive = self._process is not None and self._process.poll() is None
        return alive and any("Monitoring" in line for line in self.logs[-1])

    def status(self) -> dict:
        with Session(self.path) as session:
            return session.runs()[-1].status

    def settle(self) -> None:
        """Wait until the monitor is connected, and has sent all that it has."""

        def is_well() -> bool:
            self.supervise()
            status = self.status() if self.monitoring else {}
            return (
                time.monotonic() - status.get("monotonic", 0) < 2
                and all(entry["state"] == "up" for entry in status["inputs"].values())
                and not any(o["failure"] or o["pending"] for o in status["outputs"].values())
            )

        wait_for(is_well, "the monitor to be well", timeout=300)

    def stop(self) -> None:
        self._may_run = False
        self._end_monitor(signal.SIGTERM)

    def _end_monitor(self, how: int) -> None:
        if self._process:
            self._process.send_signal(how)
            self._process.wait(60)

    def _limit_files(self, size: int) -> None:
        self._file_limit = size
        if self._process and self._process.poll() is None:
            with suppress(ProcessLookupError):
                limits = size, resource.RLIM_INFINITY
                resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, limits)

    @contextmanager
    def monitor_killed(self) -> Iterator[None]:
        self._may_run = False
        self._end_monitor(signal.SIGKILL)
        yield
        self._may_run = True

    @contextmanager
    def killed_during(self, work: str) -> Iterator[None]:
        """The monitor dies the next time it does that work, of `trapped.PLACES`."""
        self._trap.write_text(work)
        wait_for(lambda: self.supervise() or not self._trap.exists(), f"a kill during {work}", 300)
        with self.monitor_killed():
            yield

    def killed_making_blocks(self) -> AbstractContextManager[None]:
        return self.killed_during("blocks")

    def killed_taking_snapshots(self) -> AbstractContextManager[None]:
        return self.killed_during("snapshots")

    @contextmanager
    def broker_killed(self) -> Iterator[None]:
        self._killed.kill()
        self.broker_kills.append(time.monotonic())
        yield
        self._killed.start()
        time.sleep(0.2)  # It listens a moment before it can be told to reload.

    @contextmanager
    def file_locked(self) -> Iterator[None]:
        with closing(sqlite3.connect(self.path, timeout=60, isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def disk_full(self) -> Iterator[None]:
        """A limit on the size of the monitor's files, so that every write fails."""
        self._limit_files(0)
        yield
        self._limit_files(resource.RLIM_INFINITY)

    @contextmanager
    def link_slow(self) -> Iterator[None]:
        """It ends with the connections cut, and what was on its way lost."""
        for link in self._links:
            link.rate = SLOW_RATE
        yield
        for link in self._links:
            link.cut()
            link.rate = None

    @contextmanager
    def receivers_refusing(self) -> Iterator[None]:
        """The webhook answers 503, and the broker's ACL refuses the output."""
        self._answer(503, _READ_ONLY_ACL)
        yield
        self._answer(204, _OPEN_ACL)

    def _answer(self, status: int, acl: str) -> None:
        self.webhook.status = status
        self._acl.write_text(acl)
        self._killed.reload()


def _broker(folder: Path, config: str, stack: ExitStack) -> Mosquitto:
    folder.mkdir()
    broker = Mosquitto(folder, f"allow_anonymous true\nmax_queued_messages 2000000\n{config}")
    broker.start()
    stack.callback(broker.kill)
    return broker
