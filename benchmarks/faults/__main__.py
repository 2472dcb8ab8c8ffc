"""Usage: python -m benchmarks.faults [--faults 200] [--seed 1] [--keep FOLDER]

It needs Linux and Mosquitto, and stays on loopback. The seed fixes the faults, their order and
their lengths; where in the monitor's work each one lands is up to the machine. It exits with
status 1 if anything is unexplained.
"""

import argparse
import json
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

from benchmarks.faults import accounts
from benchmarks.faults.ward import Ward
from streamer.session.reader import Session
from tests.support import wait_for

LONGEST = {
    "monitor_killed": 2.0,
    "killed_making_blocks": 2.0,
    "killed_taking_snapshots": 2.0,
    "broker_killed": 4.0,
    "file_locked": 12.0,
    "disk_full": 8.0,
    "link_slow": 10.0,
    "receivers_refusing": 10.0,
}
"""Each fault lasts up to so many seconds. They come faster than that, and so overlap."""
_STOP_STORING = {"file_locked", "disk_full", *(name for name in LONGEST if "killed" in name)} - {
    "broker_killed"
}
"""A kill in the middle of a write waits until these are over."""
_UPGRADE_KILLS = ("upgrade", "upgrade", "backfill", "backfill")
_LONGEST_PAUSE = 3.0
_DURING_START = 0.2
"""The share of faults that do not wait for a monitor that is starting."""


def inflict(ward: Ward, count: int, seed: int) -> Counter[str]:
    rng, done = random.Random(seed), Counter()
    active: dict[str, tuple[float, ExitStack]] = {}

    def tick() -> bool:
        for name in [name for name, (end, _) in active.items() if time.monotonic() >= end]:
            active.pop(name)[1].close()
        ward.supervise()
        return True

    for number in range(1, count + 1):
        name, share = rng.choice(list(LONGEST)), rng.uniform(0.1, 1)
        pause, waits = rng.uniform(0, _LONGEST_PAUSE), rng.random() > _DURING_START
        clashes = _STOP_STORING if name.startswith("killed") else {name}
        wait_for(
            lambda c=clashes, w=waits: (
                tick() and not c & active.keys() and (ward.monitoring or not w)
            ),
            "the monitor to start",
            timeout=300,
        )
        start = time.monotonic() + pause
        wait_for(lambda start=start: tick() and time.monotonic() >= start)
        done[name] += 1
        done["begun while another lasted"] += bool(active)
        unwritable = bool(active.keys() & {"file_locked", "disk_full"})
        done["kills of a monitor that could not write"] += name == "monitor_killed" and unwritable
        fault = ExitStack()
        fault.enter_context(getattr(ward, name)())
        active[name] = time.monotonic() + share * LONGEST[name], fault
        print(f"\r{number} of {count}", end="", file=sys.stderr)
    wait_for(lambda: tick() and not active)
    print(file=sys.stderr)
    return done


def finish(ward: Ward) -> None:
    """Let everything that is on its way arrive. What does not is left for the accounts."""

    def all_stored() -> bool:
        with Session(ward.path) as session:
            return all(
                accounts.stored_samples(session, d.subject)[0][-1:] == d.messages[-1][1][-1:]
                for d in ward.exposed + ward.sheltered
            )

    ward.settle()
    time.sleep(3)  # A gap shows only once a later message has come.
    for senders in ward.senders:
        senders.finish()
    with suppress(AssertionError):
        wait_for(all_stored)
    time.sleep(12)  # The silence raises alerts of its own.
    ward.settle()
    ward.stop()
    time.sleep(2)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new folder for the session file and the logs")
    options, began = parser.parse_args(), time.monotonic()
    with ExitStack() as stack:
        folder = options.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(exist_ok=True)
        ward = Ward(folder.resolve(), options.seed, stack)
        stack.callback(
            lambda: (folder / "monitor.log").write_text("\n".join(map("".join, ward.logs)), "utf-8")
        )
        for work in _UPGRADE_KILLS:
            with ward.killed_during(work):
                pass
        ward.settle()
        time.sleep(3)  # The broker saves the subscriptions.
        for senders in ward.senders:
            senders.start()
        faults = inflict(ward, options.faults, options.seed)
        faults["killed while upgrading the file"] = len(_UPGRADE_KILLS)
        finish(ward)
        (folder / "webhook.json").write_text(json.dumps(ward.webhook.accepted), "utf-8")
        tables = {
            "Faults": dict(sorted(faults.items())) | {"starts of the monitor": len(ward.logs)},
            "Samples through the steady broker": accounts.samples_account(ward, ward.sheltered),
            "Samples through the killed broker": accounts.samples_account(ward, ward.exposed),
            "Messages": {"acknowledged early": accounts.acknowledged_early(ward)},
            "The session file": accounts.file_account(ward),
            "Alerts at the webhook": accounts.receiver_account(
                ward, ward.webhook.accepted, by_broker=False
            ),
            "Alerts over MQTT": accounts.receiver_account(ward, ward.from_broker, by_broker=True),
        }
    print(f"{options.faults} faults, seed {options.seed}, {time.monotonic() - began:.0f} s")
    for title, table in tables.items():
        print(title, *(f"  {count:>8,}  {name}" for name, count in table.items()), sep="\n")
    return any(n for table in tables.values() for name, n in table.items() if "unexplained" in name)


if __name__ == "__main__":
    sys.exit(main())
