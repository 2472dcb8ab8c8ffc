"""A Dask cluster whose nodes are folders and loopback addresses, and wearables that send to it."""

import json
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import nullcontext, suppress

import numpy as np
import paho.mqtt.client as paho
import psutil

from streamer.core.errors import UserError
from streamer.session import SessionError
from streamer.session.reader import Session
from tests.support import free_port, listening, missing, wait_for


def certificate(folder):
    """One that signs itself, for every role in the cluster."""
    program = shutil.which("openssl") or missing("install openssl")
    cert, key = folder / "cert.pem", folder / "key.pem"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=fleet", "-days", "2"]
    subprocess.run(
        [program, *request, "-out", cert, "-keyout", key], check=True, capture_output=True
    )
    return cert, key


def family(pid):
    with suppress(psutil.NoSuchProcess):
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return []


def signal_all(processes, how):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(how)


def running(processes, module):
    """Those of the processes whose command line names the module."""
    found = []
    for process in processes:
        with suppress(psutil.Error):
            found += [process] * (module in process.cmdline())
    return found


def hosts_of(processes):
    """Every address that the processes listen on or are connected to."""
    hosts = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            for link in process.net_connections():
                hosts |= {end.ip for end in (link.laddr, link.raddr) if end}
    return hosts


class Cluster:
    """Every address is given, as Dask's defaults would leave loopback."""

    def __init__(self, folder, tls=None):
        self.folder, self.nodes, self._port = folder, {}, free_port()
        self._scheme, self._tls = "tls" if tls else "tcp", []
        if tls:
            self._tls = ["--tls-ca-file", tls[0], "--tls-cert", tls[0], "--tls-key", tls[1]]
        self.address = f"{self._scheme}://127.0.0.1:{self._port}"
        self.start_scheduler()

    def _start(self, program, host, folder, *arguments):
        folder.mkdir(exist_ok=True)
        where = ["--host", host, "--no-dashboard", "--dashboard-address", f"{host}:0"]
        command = [sys.executable, "-m", f"distributed.cli.{program}", *where, *self._tls]
        with (folder / "dask.log").open("ab") as log:
            return subprocess.Popen(
                [*command, "--protocol", self._scheme, *arguments],
                cwd=folder,
                stdout=log,
                stderr=log,
            )

    def start_scheduler(self):
        port = ("--port", str(self._port))
        self.scheduler = self._start("dask_scheduler", "127.0.0.1", self.folder, *port)
        wait_for(lambda: listening(self._port), "the scheduler", 120)

    def start_node(self, host):
        options = ("--nthreads", "1", "--memory-limit", "0", "--death-timeout", "120")
        self.nodes[host] = self._start(
            "dask_worker", host, self.folder / host, *options, self.address
        )

    def signal_node(self, host, how):
        signal_all(family(self.nodes[host].pid), how)

    def files(self):
        return sorted(self.folder.glob("127.*/sessions/*.entropulse"))

    def close(self):
        for process in (*self.nodes.values(), self.scheduler):
            if process.poll() is None:
                signal_all(family(process.pid), signal.SIGKILL)
            process.wait()


class Wearables:
    """Each sends numbered beats at QoS 1. A beat's value is known from its device and number."""

    def __init__(self, port, topics):
        self.topics, self.sent = topics, 0
        self._series = np.round(800 + 40 * np.random.default_rng(1).normal(size=200_000), 3)
        self._seq = 0
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._taken = threading.Semaphore(0)
        self._client.on_publish = lambda *_: self._taken.release()
        self._client.reconnect_delay_set(0.2, 0.5)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        self._stop = threading.Event()
        self._thread = None

    def expected(self, device):
        return self._series[100 * device :][: self.sent]

    def send(self, beats):
        """Returns once the broker has them. After an outage, paho would let a new message overtake
        those that wait."""
        self.sent += beats
        for device, topic in enumerate(self.topics):
            samples = self.expected(device)[-beats:].tolist()
            body = {"kind": "rr", "unit": "ms", "seq": self._seq, "samples": samples}
            self._client.publish(topic, json.dumps(body), qos=1)
        self._seq += 1
        for _ in self.topics:
            assert self._taken.acquire(timeout=120), "the broker takes nothing"

    def keep_sending(self, pause=0.05, seconds=1200, turn=None):
        def send():
            end = time.monotonic() + seconds
            while not self._stop.wait(pause) and time.monotonic() < end:
                with turn or nullcontext():
                    self.send(1)

        self._thread = threading.Thread(target=send, daemon=True)
        self._thread.start()

    def close(self):
        self._stop.set()
        if self._thread:
            self._thread.join()
        self._client.disconnect()
        self._client.loop_stop()


def stored(paths):
    """Each subject's samples, through the files in the order of their first runs."""
    samples = {}
    with suppress(UserError, SessionError):
        parts = []
        for path in paths:
            with Session(path) as session:
                parts += [
                    (
                        max((run.id for run in session.runs()), default=0),
                        c.channel.subject,
                        [
                            value
                            for chunk in session.chunks(c.id)
                            for value in chunk.samples.tolist()
                        ],
                    )
                    for c in session.channels()
                ]
        for _, subject, values in sorted(parts):
            samples.setdefault(subject, []).extend(values)
    return samples
