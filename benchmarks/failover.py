"""Counts every sample and alert of a fleet through seeded faults, and watches its ward page.

    python -m benchmarks.failover [--faults 100] [--seed 1] [--keep FOLDER]

It runs real Dask processes and Mosquitto, all on loopback. Two nodes are folders with loopback
addresses of their own. It exits with status 1 unless every count of a wrong is 0.
"""

import argparse
import json
import random
import re
import statistics
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.request
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from benchmarks.fleet_faults import FAULTS, MOVE_SECONDS, SHARDS, Fleet
from streamer.core.errors import UserError
from streamer.session import SessionError
from streamer.session.reader import Session
from tests.support import wait_for
from tests.support.fleet import Wearables, stored

DEVICES = [("north", "bed1"), ("north", "bed2"), ("south", "bed1"), ("south", "bed3")]
ALERTING = [device for device in DEVICES if device[1] == "bed1"]
WARNING_SECONDS = 5.0
"""The manual's time for a page to show that data has stopped."""
_TILE = re.compile(r'class="tile card([^"]*)" data-key="shard/(\w+)/(\w+)"')


class PageWatch(threading.Thread):
    """Holds the ward page against the shards' own files, three times a second."""

    def __init__(self, fleet: Fleet) -> None:
        super().__init__(daemon=True)
        self.fleet, self.stop = fleet, threading.Event()
        self.looks, self.unknowing, self.lies = 0, 0, []

    def run(self) -> None:
        while not self.stop.wait(0.3):
            asked = time.time()
            # A page that gets no answer says so by its own timer, which the tests check.
            with (
                suppress(OSError),
                urllib.request.urlopen(self.fleet.url("ward.json"), None, 3) as r,
            ):
                self.judge(json.load(r)["parts"], asked)

    def judge(self, parts: dict[str, str], asked: float) -> None:
        tiles = {(s, name): classes for classes, s, name in _TILE.findall(parts["tiles"])}
        admits = "alerting" not in parts["pager"] and "notice" in parts["notice"]
        self.looks, self.unknowing = self.looks + 1, self.unknowing + admits
        arrivals = self.arrivals()
        for device in DEVICES:
            classes = tiles.get(device)
            if classes is None:
                lie = not admits and "is left out, with no notice"
            elif device in ALERTING and "alerting" not in classes:
                lie = "has an open alert that is not shown"
            else:
                age = asked - arrivals.get(device, asked)
                lie = age > WARNING_SECONDS and "stale" not in classes and f"is {age:.1f} s old"
            if lie:
                self.lies.append(f"{time.strftime('%X')} {'/'.join(device)} {lie}")

    def arrivals(self) -> dict[tuple[str, str], float]:
        """The Unix time of each device's latest stored sample."""
        times = {}
        for shard in SHARDS:
            with suppress(UserError, SessionError), Session(self.fleet.files(shard)[-1]) as session:
                for each in session.channels():
                    times[shard, each.channel.subject] = session.origin + (each.arrived or 0)
        return times


def rounds(count: int, chance: random.Random) -> list[list[str]]:
    """Every fault comes equally often. Half the rounds have a second, of another part."""
    deck: list[str] = []
    while len(deck) < count:
        deck += chance.sample(sorted(FAULTS), len(FAULTS))
    deck, dealt = deck[:count], []
    while deck:
        dealt.append([first := deck.pop(0)])
        apart = [name for name in deck if FAULTS[name].part != FAULTS[first].part]
        if apart and chance.random() < 0.5:
            deck.remove(apart[0])
            dealt[-1].append(apart[0])
    return dealt


def play(fleet: Fleet, names: list[str], chance: random.Random, wrongs: Counter[str]) -> float:
    """One round. Returns the seconds from the end of its faults until all is well."""
    epochs, files = fleet.epochs(), {shard: len(fleet.files(shard)) for shard in SHARDS}
    target, hit = chance.choice(SHARDS), set()
    node = fleet.node_of(target)
    neighbours = {shard for shard in SHARDS if fleet.node_of(shard) == node}
    with ExitStack() as lasting:
        for name in names:
            time.sleep(chance.uniform(0, 1))
            fault = FAULTS[name]
            lasting.enter_context(fault.inject(fleet, target, node))
            hit |= {"shard": {target}, "node": neighbours, "all": set(SHARDS)}.get(
                fault.ends, set()
            )
        time.sleep(max(chance.uniform(*FAULTS[name].seconds) for name in names))
    ended = time.monotonic()
    fleet.until_well()
    back = time.monotonic() - ended
    may_move = neighbours if any(FAULTS[name].takes_node for name in names) else set()
    restarted = {shard for shard, epoch in fleet.epochs().items() if epoch != epochs[shard]}
    moved = {shard for shard in SHARDS if len(fleet.files(shard)) != files[shard]}
    wrongs["healthy shards restarted or moved"] += len(restarted - hit)
    wrongs["shards that left a file they could have resumed"] += len(moved - may_move)
    print(
        f"{time.strftime('%X')} {' + '.join(names)}: well after {back:.1f} s; "
        f"restarted {sorted(restarted)}, moved {sorted(moved)}",
        flush=True,
    )
    return back


def count_samples(fleet: Fleet, wearables: Wearables, wrongs: Counter[str]) -> None:
    """A device's values follow from its number, so the two lists must be equal."""
    sent = {device: wearables.expected(n).tolist() for n, device in enumerate(DEVICES)}

    def found() -> dict[tuple[str, str], list[float]]:
        return {(s, name): v for s in SHARDS for name, v in stored(fleet.files(s)).items()}

    with suppress(AssertionError):
        wait_for(lambda: found() == sent, "the last samples", 90)
    kept = found()
    for device, values in sent.items():
        wanted, got = Counter(values), Counter(kept.get(device, []))
        wrongs["samples lost"] += (wanted - got).total()
        wrongs["samples doubled"] += (got - wanted).total()
        wrongs["devices out of order"] += wanted == got and values != kept[device]
    print(f"{sum(map(len, sent.values())):,} samples sent, {sum(map(len, kept.values())):,} stored")


def count_alerts(fleet: Fleet, wrongs: Counter[str]) -> None:
    """A step may be sent again under its id. Each bed1 must have one alert, under its own name."""
    own = [fleet.folder / "sessions/_fleet.entropulse"]
    steps = set()
    for path in own + [path for shard in SHARDS for path in fleet.files(shard)]:
        with Session(path) as session:
            steps |= {(record["id"], record["step"]) for record in session.records("alerts")}

    def received() -> set[tuple[str, int]]:
        return {(record["id"], record["step"]) for record in list(fleet.webhook.accepted)}

    with suppress(AssertionError):
        wait_for(lambda: steps <= received(), "the last alerts", 10)
    wrongs["steps of alerts not delivered"] += len(steps - received())
    theirs = [record for record in fleet.webhook.accepted if record["class"] == "physiological"]
    ids = {
        record["id"] for record in theirs if (record["metric"], record["cause"]) == ("ci", "low")
    }
    wrongs["alerts doubled"] += abs(len(ids) - len(ALERTING))
    names = {(record["subject"], record["shard"]) for record in theirs}
    wrongs["names shared"] += len(names) - len(dict(names))
    repeats = len(fleet.webhook.accepted) - len(received())
    print(f"{len(steps)} steps of alerts stored, {len(received())} received, {repeats} repeats")


def run(folder: Path, faults: int, seed: int) -> bool:
    chance, wrongs = random.Random(seed), Counter[str]()
    waits, began = defaultdict(list), time.monotonic()
    with closing(Fleet(folder)) as fleet:
        fleet.start()
        topics = [f"{shard}/{name}/rr" for shard, name in DEVICES]
        with closing(Wearables(fleet.broker.port, topics)) as wearables:
            wearables.send(700)
            wearables.keep_sending(pause=0.2, seconds=120 * faults + 300, turn=fleet.sending)
            wait_for(
                lambda: len({a["subject"] for a in fleet.webhook.accepted} - {""}) > 1, "alerts"
            )
            fleet.until_well()
            (page := PageWatch(fleet)).start()
            for names in rounds(faults, chance):
                back = play(fleet, names, chance, wrongs)
                waits[names[0] if len(names) == 1 else "two at once"].append(back)
            page.stop.set()
            assert page.is_alive(), "the watch on the page has failed"
            page.join()
        count_samples(fleet, wearables, wrongs)
        count_alerts(fleet, wrongs)
    wrongs["false claims by the page"] = len(page.lies)
    print(*page.lies[:20], sep="\n")
    print(f"{page.looks:,} looks at the page; in {page.unknowing:,} it said that it could not know")
    minutes = (time.monotonic() - began) / 60
    print(f"{faults} faults in {minutes:.0f} min, with move_seconds = {MOVE_SECONDS}")
    for name, each in sorted(waits.items()):
        usual, most = statistics.median(each), max(each)
        print(f"  {name} ({len(each)}): well again {usual:.1f} s after its end, at most {most:.1f}")
    for name, count in wrongs.items():
        print(f"{count:6} {name}")
    return not wrongs.total()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave files and logs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.keep or Path(temporary, "fleet")).resolve()
        folder.mkdir()
        sys.exit(not run(folder, options.faults, options.seed))


if __name__ == "__main__":
    main()
