"""A fleet of two shards on two workers under load, and its ward page in Chromium.

    python -m benchmarks.capacity [--devices 10000 ...]

It is measured twice: with no page open, and with one. Meanwhile a few devices fall silent, and
each one's alert is timed from the session file to the page. All traffic stays on loopback.
"""

import argparse
import shutil
import statistics
import tempfile
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import psutil
from playwright.sync_api import Page, sync_playwright

from benchmarks import rig, steady
from benchmarks.wearables import Wearables
from streamer.session.reader import Session
from tests.support import wait_for
from tests.support.commands import Running
from tests.support.fleet import signal_all

SHARDS = ("north", "south")
DRAWS, ALERTS = 5, 8
_ALERT_SPACING, _STALL_SECONDS = 1.7, 10

_NOTE_TIMES = """
    window.shownAt = {};
    const whenPainted = (note) => requestAnimationFrame(() => setTimeout(note));
    new MutationObserver(() => {
        if (document.querySelector(".tile[data-key]"))
            whenPainted(() => (window.drawnAfter ??= performance.now()));
        for (const { dataset: { key } } of document.querySelectorAll(".tile.alerting"))
            whenPainted(() => (window.shownAt[key.split("/")[2]] ??= Date.now()));
    }).observe(document, { childList: true, subtree: true, attributes: true });
"""


@contextmanager
def fleet(folder: Path, config: str) -> Iterator[tuple[Running, list[Session]]]:
    """The running command and its shards' files, once every shard has subscribed."""
    (folder / "fleet.toml").write_text(config)
    flags = ("--workers", 2, "--no-browser", "--port", 0, "--duration", 1800)
    command = Running(folder, "fleet", "fleet.toml", *flags)

    def subscribed() -> bool:
        with suppress(OSError), urllib.request.urlopen(f"{command.url}/healthz", timeout=30):
            with urllib.request.urlopen(f"{command.url}/metrics", timeout=30) as answer:
                lines = answer.read().decode().splitlines()
            up = [line for line in lines if 'input_up{input="mqtt' in line and line.endswith("1.0")]
            return len(up) == len(SHARDS)
        time.sleep(0.5)
        return False

    try:
        command.until(subscribed, "the shards", 600)
        with ExitStack() as stack:
            yield command, [stack.enter_context(Session(path)) for path in files(folder)]
        command.stop(linger=30)
    finally:
        if command.process.poll() is None:
            signal_all(command.children(), 9)
        command.kill()


def files(folder: Path) -> list[Path]:
    return [folder / "sessions" / f"{name}.entropulse" for name in SHARDS]


def time_draws(page: Page, url: str, devices: int) -> str:
    seconds = []
    for _ in range(DRAWS):
        page.goto(url)
        seconds.append(page.wait_for_function("window.drawnAfter").json_value() / 1000)
        assert f"{devices:,} subjects" in page.inner_text("#pager"), page.inner_text("#pager")
    return f"drawn in a median of {statistics.median(seconds):.2f} s, at most {max(seconds):.2f} s"


class AlertTimer(threading.Thread):
    """Mutes a few devices in turn, and notes when each one's alert is in its shard's file."""

    def __init__(self, folder: Path, wearables: Wearables) -> None:
        super().__init__(daemon=True)
        self._folder, self._wearables = folder, wearables
        self._devices = [wearables.devices // 2 + n for n in range(ALERTS)]
        self._stored_at: dict[str, float] = {}

    def run(self) -> None:
        subjects, began = {f"w{device}" for device in self._devices}, time.monotonic()
        with ExitStack() as stack:
            sessions = [stack.enter_context(Session(path)) for path in files(self._folder)]
            seen = {session: session.newest("alerts") for session in sessions}
            while self._stored_at.keys() != subjects and time.monotonic() < began + 120:
                due = 1 + int((time.monotonic() - began) / _ALERT_SPACING)
                self._wearables.muted.update(self._devices[:due])
                for session in sessions:
                    for row, alert in session.records_after("alerts", seen[session], 1000):
                        seen[session] = row
                        if alert["subject"] in subjects and alert["state"] == "raised":
                            self._stored_at.setdefault(alert["subject"], time.time())
                time.sleep(0.02)

    def result(self, page: Page) -> str:
        self.join()
        assert len(self._stored_at) == ALERTS, "some alerts were never stored"
        page.wait_for_function("all => all.every(s => shownAt[s])", arg=list(self._stored_at))
        shown = page.evaluate("shownAt")
        delays = [shown[subject] / 1000 - at for subject, at in self._stored_at.items()]
        return (
            f"a stored alert shown after a median of {statistics.median(delays):.2f} s, "
            f"at most {max(delays):.2f} s"
        )


def run(folder: Path, devices: int, seconds: int) -> Iterator[str]:
    topics = [f"{SHARDS[device % 2]}/w{device}/rr" for device in range(devices)]
    with rig.mosquitto() as broker, closing(Wearables(broker.port, topics)) as wearables:
        shards = "".join(f'[[fleet.shards]]\nname = "{s}"\ntopics = ["{s}/#"]\n' for s in SHARDS)
        config = f'[[mqtt]]\nurl = "{broker.url}"\nsubject = "{{2}}"\n{shards}'
        config += f"[limits]\nsubjects = {devices}\n"
        with fleet(folder, config + steady.NO_STALLS) as (_, sessions):
            beats = wearables.send_pasts()
            wait_for(lambda: sum(s.samples_stored() for s in sessions) == beats, "the pasts", 600)
        for path in files(folder):
            steady.copy_models(path, devices)
        began = time.monotonic()
        with fleet(folder, config) as (command, sessions), sync_playwright() as playwright:
            yield f"{devices} devices: started and resumed in {time.monotonic() - began:.0f} s"
            processes = [psutil.Process(command.process.pid), *command.children()]
            trial = steady.Trial(wearables, sessions, processes, psutil.Process(broker.process.pid))
            trial.settle()
            yield f"With no page: {trial.measure(seconds)}"
            program = shutil.which("chromium") or shutil.which("chromium-browser")
            page = playwright.chromium.launch(executable_path=program).new_page()
            page.add_init_script(_NOTE_TIMES)
            yield f"The ward page: {time_draws(page, command.url, devices)}"
            timer = AlertTimer(folder, wearables)
            timer.start()
            yield f"With the page: {trial.measure(_STALL_SECONDS + ALERTS * _ALERT_SPACING)}"
            yield f"The ward page: {timer.result(page)}"
            yield trial.finish()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--devices", type=int, nargs="+", default=[10_000])
    parser.add_argument("--seconds", type=int, default=60, help="how long to measure")
    options = parser.parse_args()
    for devices in options.devices:
        with tempfile.TemporaryDirectory() as folder:
            for line in run(Path(folder), devices, options.seconds):
                print(line, flush=True)


if __name__ == "__main__":
    main()
