"""What the session file costs a disk.

    python -m benchmarks.storage day [--tree FOLDER]
    python -m benchmarks.storage demo [--tree FOLDER] [--seconds 300]

``day`` stores hours of a few wearables, a beat at a time and without waiting, and gives the file's
growth. ``demo`` counts the bytes that ``entropulse demo --speed 1`` writes, on Linux.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil

from entropulse import pink_noise
from streamer.core.events import Channel, Chunk
from streamer.pipeline import Pipeline
from streamer.runs.stepper import Stepper
from streamer.session.database import sizes
from streamer.session.reader import Session
from streamer.session.writer import SessionWriter
from streamer.settings import Settings
from tests.support import wait_for

DAY, HOUR = 86_400, 3600
WEARABLES = 8
_DEMO_FILL_SECONDS = 70
"""By then the demo's waveforms give whole readings."""


def day() -> str:
    """From the end of the first hour, when windows and baselines are full, to that of the third."""
    channels = [Channel(f"w{n}", "rr", "rr", "ms") for n in range(WEARABLES)]
    intervals = [np.round(1000 + 40 * pink_noise(3 * HOUR, seed=n)) for n in range(WEARABLES)]
    times = [np.cumsum(each) / 1000 for each in intervals]
    stepper, used = Stepper(Pipeline(Settings())), []
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(SessionWriter(Path(folder, "day.entropulse"), origin=time.time())) as writer,
    ):
        writer.begin_run("live", Settings(), 0.0)
        for n in range(3 * HOUR):
            beats = zip(channels, intervals, times, strict=True)
            events = [Chunk(c, x[n : n + 1], t.item(n), t[n : n + 1]) for c, x, t in beats]
            writer.write([stepper.push(events, float(n))])
            if n + 1 in (HOUR, 3 * HOUR):
                used.append(sizes(writer.db)[1])
    a_beat = (used[1] - used[0]) / (2 * HOUR * WEARABLES)
    return f"{a_beat:.0f} bytes a beat, {a_beat * DAY / 1e6:.1f} MB a wearable's day"


def demo(seconds: float, tree: Path | None) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "demo.entropulse")
        flags = ["--speed", "1", "--headless", "--port", "0", "--session", str(path)]
        command = [sys.executable, "-m", "entropulse", "demo", *flags, "--duration", "3600"]
        process = subprocess.Popen(command, cwd=tree, stderr=subprocess.DEVNULL)
        try:
            wait_for(path.exists, "the session file")
            with Session(path) as session:
                wait_for(session.samples_stored, "the first samples", timeout=300)
            time.sleep(min(_DEMO_FILL_SECONDS, seconds))
            counters = psutil.Process(process.pid).io_counters
            before = counters().write_bytes
            time.sleep(seconds)
            written = counters().write_bytes - before
        finally:
            process.send_signal(signal.SIGTERM)
            process.wait(30)
    return f"the demo writes {written / seconds * DAY / 1e9:.1f} GB a day"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cost", choices=("day", "demo"))
    parser.add_argument("--seconds", type=float, default=300, help="how long to measure the demo")
    parser.add_argument("--tree", type=Path, help="a checkout of another version, to measure that")
    options = parser.parse_args()
    if options.cost == "demo":
        print(demo(options.seconds, options.tree))
    elif options.tree:  # This file, with that version's packages.
        variables = os.environ | {"PYTHONPATH": str(options.tree.resolve())}
        subprocess.run([sys.executable, "-P", __file__, "day"], env=variables, check=True)
    else:
        print(day())


if __name__ == "__main__":
    main()
