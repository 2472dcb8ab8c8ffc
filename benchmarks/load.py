"""The whole monitor under load, with default settings and the session file on.

    python -m benchmarks.load eeg [--channels 64 ...]
    python -m benchmarks.load wearables [--devices 2000 ...]
    python -m benchmarks.load file [--hours 24 ...]

This process is the sender. The windows are filled first, so that what is measured is the steady
state.
"""

import argparse
import os
import secrets
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil

from benchmarks import rig, steady
from benchmarks.wearables import MODELS, PAST_BEATS, Wearables
from entropulse import pink_noise
from streamer.core.events import Channel, Chunk
from streamer.core.records import as_dict
from streamer.pipeline import Pipeline
from streamer.settings import Settings
from streamer.transports.lsl import keep_on_this_machine, load
from tests.support import wait_for

EEG_RATE, EEG_CHUNK, EEG_FILL = 512, 16, 65
_HOURS_KEPT = PAST_BEATS / 3600
_SHORT_RETENTION = (
    f"[session]\nkeep_raw_hours = {_HOURS_KEPT}\nkeep_readings_hours = {_HOURS_KEPT}\n"
)


def sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.monotonic()))


def eeg(channels: int, seconds: int, tree: Path | None) -> str:
    keep_on_this_machine()
    pylsl, name = load(), f"cap-{secrets.token_hex(3)}"
    length = (EEG_FILL + seconds) * EEG_RATE
    signal = np.column_stack([20 * pink_noise(length, seed=c) for c in range(channels)])
    signal = signal.astype(np.float32)
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", channels, EEG_RATE, "float32", name))
    read: list[tuple[float, float]] = []
    pushed: dict[int, float] = {}

    def on_record(at: float, record: dict) -> None:
        if record["type"] == "reading":
            read.append((at, record["t"]))

    config = f'[[lsl]]\nname = "{name}"\n[limits]\nchannels_per_subject = {max(512, channels)}'
    with rig.monitor(config, on_record, tree=tree) as monitor:
        assert outlet.wait_for_consumers(30)
        zero = pylsl.local_clock() - EEG_FILL

        def push(start: int, stop: int) -> None:
            outlet.push_chunk(signal[start:stop], zero + (stop - 1) / EEG_RATE)

        filled = EEG_FILL * EEG_RATE
        for start in range(0, filled, EEG_RATE):
            push(start, start + EEG_RATE)
            due = (start - 10 * EEG_RATE) * channels  # More at once could overflow its queue.
            wait_for(lambda due=due: monitor.stored() >= due, "the monitor")
        wait_for(lambda: monitor.stored() == filled * channels, "the windows to fill", 600)
        before, memory = monitor.usage(), 0.0
        for stop in range(filled + EEG_CHUNK, length + 1, EEG_CHUNK):
            sleep_until(before.wall + (stop - filled) / EEG_RATE)
            if stop % EEG_RATE == 0:
                pushed[stop // EEG_RATE] = time.monotonic()
                memory = max(memory, monitor.megabytes())
            push(stop - EEG_CHUNK, stop)
        wait_for(lambda: monitor.stored() == length * channels, "the last samples", 600)
        cores = monitor.usage().cores_since(before)
        first = monitor.session.channels()[0].first_t
    seconds_of = [(at, round(t - first)) for at, t in read]
    delays = [1000 * (at - pushed[second]) for at, second in seconds_of if second in pushed]
    assert len(delays) == channels * seconds, "readings are missing"
    p50, p99 = np.percentile(delays, [50, 99])
    cost = f"{cores:.2f} cores, {memory:.0f} MB"
    return f"{channels} channels: {cost}, {p50:.0f} ms p50, {p99:.0f} ms p99"


def wearables(devices: int, options: argparse.Namespace) -> str:
    topics, tree = [f"entropulse/in/w{device}/rr" for device in range(devices)], options.tree
    with (
        rig.mosquitto() as broker,
        tempfile.TemporaryDirectory() as folder,
        closing(Wearables(broker.port, topics)) as sender,
    ):
        config = f'[[mqtt]]\nurl = "{broker.url}"\n[limits]\nsubjects = {max(5000, devices)}\n'
        with rig.monitor(config + steady.NO_STALLS, folder=folder, tree=tree) as monitor:
            wait_for(monitor.is_subscribed, "the subscription")
            beats = sender.send_pasts()
            wait_for(lambda: monitor.stored() == beats, "the pasts", 600)
        steady.copy_models(monitor.path, devices, options.rows, steady.OLD_BEATS * options.deleting)
        config += _SHORT_RETENTION * options.deleting
        with rig.monitor(config, folder=folder, tree=tree) as monitor:
            processes = [monitor.process], psutil.Process(broker.process.pid)
            trial = steady.Trial(sender, [monitor.session], *processes)
            trial.settle(options.settle)
            cost = f"{trial.measure(options.seconds)}; {trial.finish()}"
            monitor.process.kill()
        if not options.resume:
            return f"{devices} devices: {cost}"
        began = time.monotonic()
        with rig.monitor(config, folder=folder, tree=tree) as monitor:
            took, cpu = time.monotonic() - began, monitor.usage().cpu
            cost += f"; resumed after a kill in {took:.1f} s, with {cpu:.1f} s of CPU"
            if tree is None:
                cost += (
                    f", and {_unlike_unbroken(monitor, sender)} then read unlike an unbroken run"
                )
            return f"{devices} devices: {cost}"


def _unlike_unbroken(monitor: rig.Rig, sender: Wearables) -> int:
    """Send each device's next beats, and count those whose last reading an unbroken run lacks."""
    sent = monitor.stored() + sender.send_more(10)
    wait_for(lambda: monitor.stored() >= sent, "the beats after the restart", 600)
    unbroken = []
    for series in sender.series:
        x = np.array(series, float)
        chunk = Chunk(Channel("", "rr", "rr", "ms"), x, x[0] / 1000, np.cumsum(x) / 1000)
        unbroken.append({_numbers(as_dict(r)) for r in Pipeline(Settings()).push([chunk])})
    unlike = 0
    for stored in monitor.session.channels():
        *_, last = monitor.session.readings(stored.id, stored.last_t - 10)
        unlike += _numbers(last) not in unbroken[int(stored.channel.subject[1:]) % MODELS]
    return unlike


def _numbers(record: dict) -> tuple:
    return tuple(record.get(name) for name in ("ci", "sampen", "delta"))


def file(hours: float, tree: Path | None) -> str:
    intervals = np.round(820 + 45 * pink_noise(round(hours * 3600 / 0.82), seed=1))
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "rr.txt"), intervals, fmt="%d")
        began = time.monotonic()
        command = [sys.executable, "-m", "entropulse", "analyze", path]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=tree)
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    took = time.monotonic() - began
    return f"{hours:g} h, {len(intervals)} beats: {took:.1f} s, {usage.ru_maxrss / 1000:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("load", choices=("eeg", "wearables", "file"))
    parser.add_argument("--channels", type=int, nargs="+", default=[64])
    parser.add_argument("--devices", type=int, nargs="+", default=[2000])
    parser.add_argument("--hours", type=float, nargs="+", default=[24])
    parser.add_argument("--seconds", type=int, default=60, help="how long to measure")
    parser.add_argument(
        "--rows",
        type=int,
        default=steady.SINGLE_ROWS,
        help="of each wearable's past, the beats that are stored one to a row",
    )
    parser.add_argument("--settle", type=float, default=20, help="seconds before measuring")
    parser.add_argument("--deleting", action="store_true", help="retention deletes the oldest rows")
    parser.add_argument("--resume", action="store_true", help="then kill it, and time its restart")
    parser.add_argument("--tree", type=Path, help="a checkout of another version, to measure that")
    options = parser.parse_args()
    seconds, tree = options.seconds, options.tree
    results = {
        "eeg": (eeg(n, seconds, tree) for n in options.channels),
        "wearables": (wearables(n, options) for n in options.devices),
        "file": (file(hours, tree) for hours in options.hours),
    }
    for line in results[options.load]:
        print(line, flush=True)


if __name__ == "__main__":
    main()
