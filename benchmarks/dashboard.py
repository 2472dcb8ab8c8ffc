"""The dashboard's targets, measured in Chromium against the real commands, on loopback.

python -m benchmarks.dashboard [latency] [stale] [open] [pages] [memory]
"""

import itertools
import json
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np
import paho.mqtt.client as mqtt
import psutil
from playwright.sync_api import BrowserContext, sync_playwright

from dashboards.server.process import DashboardProcess
from streamer.core.events import Channel, Chunk
from streamer.core.records import Reading
from streamer.session.reader import Session
from streamer.session.update import Update
from streamer.session.writer import SessionWriter
from streamer.settings import Settings
from streamer.settings.dashboard import DashboardSettings

RATE, MESSAGE = 250, 10
"""Hz, and samples in a message."""
CHANNELS = ("a", "b", "c", "d")
DAY = 86_400
FLAGS = "background-networking component-update sync quic"
COMMAND = (sys.executable, "-m", "entropulse")

# For each new data-t of an element: that t, and the Unix time once its frame has been painted.
WATCH_PAINT = """selector => {
    const seen = (window.painted ??= {})[selector] = [];
    const element = document.querySelector(selector);
    new MutationObserver(() => {
        const t = Number(element.dataset.t);
        requestAnimationFrame(() => requestAnimationFrame(() => seen.push([t, Date.now() / 1000])));
    }).observe(element, {attributeFilter: ["data-t"]});
}"""
TRENDS_DRAWN = """() => document.querySelector("#index-number .value") && ["index", "delta"].every(
    name => Bokeh.documents[0].get_model_by_name(name).x_range.end > 86000
) && Bokeh.documents[0].is_idle"""
PAINTED = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


@dataclass
class Live:
    """`entropulse run`, fed four channels over its broker."""

    process: subprocess.Popen[str]
    url: str
    path: Path
    sending: threading.Event = field(default_factory=threading.Event)
    delays: list[float] = field(default_factory=list)
    """From each reading's last sample to its line on standard output."""

    def listen(self) -> None:
        assert self.process.stdout
        for line in self.process.stdout:
            if (record := json.loads(line))["type"] == "reading":
                self.delays.append(time.time() - datetime.fromisoformat(record["time"]).timestamp())

    def send(self, port: int) -> None:
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        rng, t, count = np.random.default_rng(1), time.time() - 60, 60 * RATE  # Fills the windows.
        while self.process.poll() is None:
            time.sleep(max(0.0, t + count / RATE - time.time()))
            for name in CHANNELS if self.sending.is_set() else ():
                samples = (
                    np.sin(np.arange(count) / 9 + t * RATE / 9) + rng.normal(0, 0.1, count)
                ).tolist()
                message = {"kind": "signal", "rate": RATE, "t": t, "samples": samples}
                client.publish(f"entropulse/in/bed/{name}", json.dumps(message))
            t, count = t + count / RATE, MESSAGE
        client.loop_stop()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running(*arguments: object, until: str) -> Iterator[subprocess.Popen[str]]:
    """A command, from when it has logged the words `until`."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen([*COMMAND, *map(str, arguments), "--no-browser"], **pipes)
    try:
        if not any(until in line for line in process.stderr):
            sys.exit(f"entropulse {arguments[0]} ended early")
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def live(folder: Path) -> Iterator[Live]:
    broker, port, path = free_port(), free_port(), folder / "live.entropulse"
    flags = ("--broker", broker, "--port", port, "--session", path, "--jsonl", "--duration", 600)
    with running("run", *flags, until="Monitoring") as process:
        monitor = Live(process, f"http://127.0.0.1:{port}/", path)
        monitor.sending.set()
        time.sleep(1)  # For its subscription.
        threading.Thread(target=monitor.listen, daemon=True).start()
        threading.Thread(target=monitor.send, args=(broker,), daemon=True).start()
        yield monitor


def spread(seconds: object) -> str:
    median, p95 = np.percentile(seconds, (50, 95)) * 1000
    return f"median {median:.0f} ms, p95 {p95:.0f} ms (n = {np.size(seconds)})"


def latency(browser: BrowserContext, folder: Path) -> None:
    with live(folder) as monitor:
        page = browser.new_page()
        page.goto(monitor.url + "subject?subject=bed")
        page.wait_for_selector(".track")
        page.wait_for_timeout(3000)
        for selector in (".track", "#index-number .value"):
            page.evaluate(WATCH_PAINT, selector)
        page.wait_for_timeout(30_000)
        signal, number = (np.array(seen).T for seen in page.evaluate("painted").values())
        with Session(monitor.path) as session:
            origin = session.origin
    samples = np.arange(signal[0][0], signal[0][-1], 1 / RATE)
    first_shown = signal[1][np.searchsorted(signal[0], samples, "right")]
    print("Last sample to its index on screen:", spread(number[1] - origin - number[0]))
    print("Any sample to its trace on screen:", spread(first_shown - origin - samples))


def stale(browser: BrowserContext, folder: Path) -> None:
    with live(folder) as monitor:
        page = browser.new_page()
        page.goto(monitor.url + "subject?subject=bed")
        page.wait_for_selector(".track")
        parent = psutil.Process(monitor.process.pid)
        server = next(c for c in parent.children() if "dashboards.server" in c.cmdline())
        for warning, stop, resume in (
            ("No data from", monitor.sending.clear, monitor.sending.set),
            ("The monitor has stopped", parent.suspend, parent.resume),
            ("Connection lost", server.suspend, server.resume),
        ):
            page.wait_for_timeout(4000)
            shown = "words => document.querySelector('.top').innerText.includes(words)"
            began = time.monotonic()
            stop()
            try:
                page.wait_for_function(shown, arg=warning)
                print(f"“{warning}” after {time.monotonic() - began:.1f} s")
            finally:
                resume()
            page.wait_for_selector(".notice:visible", state="detached")


def write_day(path: Path) -> None:
    """Three waveforms with a reading a second, and four beat series with one every four."""
    rng = np.random.default_rng(1)
    waves = [Channel("bed", name, "signal", "", 125.0) for name in "abc"]
    series = [Channel("bed", f"a.{n}", "series", parent="a") for n in range(4)]
    levels = {"ci_baseline": 14.0, "ci_low": 9.0}
    writer = SessionWriter(path, origin=None)
    writer.begin_run("file", Settings(), 0.0)
    for start in range(0, DAY, 60):
        readings = [
            Reading(
                *c.key, c.kind, float(t), ci / 25, 0.98, ci, ci / 9, [ci / 9] * 10, levels=levels
            )
            for c in waves + series
            for t in range(start, start + 60, 1 if c.rate else 4)
            for ci in [14 + rng.normal()]
        ]
        for reading in readings:
            reading.stripe = 0.01
        chunks = [Chunk(c, rng.normal(size=7500).round(), float(start)) for c in waves]
        writer.write([Update(0.0, chunks, readings, [] if start else waves + series)])
    writer.close()


def open_day(browser: BrowserContext, folder: Path) -> None:
    write_day(path := folder / "day.entropulse")
    page, port = browser.new_page(), free_port()
    began = time.monotonic()
    with running("view", path, "--port", port, until="dashboard is at"):
        print(f"`view` of 24 hours serves after {time.monotonic() - began:.1f} s")
        for visit in ("first", "second", "third"):
            began = time.monotonic()
            page.goto(f"http://127.0.0.1:{port}/")
            page.wait_for_function(TRENDS_DRAWN)
            page.evaluate(PAINTED)
            print(
                f"The whole day is drawn in {time.monotonic() - began:.1f} s on the {visit} visit"
            )


def ten_pages(browser: BrowserContext, folder: Path) -> None:
    with live(folder) as monitor:
        time.sleep(3)
        for addresses in ((), ("subject", "ward") * 4 + ("method", "inputs")):
            pages = [browser.new_page() for _ in addresses]
            for page, address in zip(pages, addresses, strict=True):
                page.goto(monitor.url + address, wait_until="commit")
            for page in pages:
                page.wait_for_selector("#tabs a")
            monitor.delays.clear()
            time.sleep(10)
            print(f"Last sample to reading, with {len(pages)} pages open:", spread(monitor.delays))


def memory(browser: BrowserContext, folder: Path) -> None:
    write_day(path := folder / "day.entropulse")
    dashboard = DashboardProcess(path, DashboardSettings(port=0))
    dashboard.start()
    visits = itertools.cycle(
        {
            "subject": "#events *",
            "ward": ".tile",
            "method": "#results .value",
            "inputs": ".input",
        }.items()
    )
    try:
        server = psutil.Process(dashboard.pid)
        for count in range(1, 121):
            address, drawn = next(visits)
            page = browser.new_page()
            page.goto(dashboard.url + address)
            page.wait_for_selector(drawn, timeout=120_000)
            page.close()
            if count in (20, 70, 120):
                time.sleep(14)  # Until Bokeh has let the closed pages go.
                print(f"After {count} pages: {server.memory_info().rss / 1e6:.0f} MB", flush=True)
    finally:
        dashboard.stop()


PARTS: dict[str, Callable[[BrowserContext, Path], None]] = {
    "latency": latency,
    "stale": stale,
    "open": open_day,
    "pages": ten_pages,
    "memory": memory,
}


def main() -> None:
    names = sys.argv[1:] or list(PARTS)
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program or set(names) - set(PARTS):
        sys.exit(f"This needs Chromium, and takes any of: {', '.join(PARTS)}")
    flags = [*(f"--disable-{flag}" for flag in FLAGS.split()), "--no-first-run"]
    for name in names:
        with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
            chromium = playwright.chromium.launch(executable_path=program, args=flags)
            PARTS[name](
                chromium.new_context(viewport={"width": 1920, "height": 1080}), Path(folder)
            )
            chromium.close()


if __name__ == "__main__":
    main()
