"""A fleet on one machine, and each fault that `failover` can give it. It harms only its own."""

import os
import signal
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from streamer.fleet.shared import TOKEN_FILE, SharedFolder
from tests.support import free_port, wait_for
from tests.support.commands import Running
from tests.support.fleet import Cluster, family, running, signal_all
from tests.support.mosquitto import Mosquitto
from tests.support.receivers import Webhook

SHARDS, NODES = ("north", "south"), ("127.0.0.2", "127.0.0.3")
MOVE_SECONDS = 8
"""Shorter than the default, so that a pause can outlast it without making the run long."""
_BRIEF, _LONG = (0.5, 2.0), (MOVE_SECONDS + 1.5, MOVE_SECONDS + 3.0)
_SHARD_PROGRAM = "entropulse._commands.shard"
_BROKER = "allow_anonymous true\nmax_queued_messages 100000\npersistence true"


class Fleet:
    def __init__(self, folder: Path) -> None:
        self.folder, self.shared, self.port = folder, folder / "checkpoints", free_port()
        self.broker, self.webhook = Mosquitto(folder, _BROKER), Webhook()
        self.cluster, self.command = Cluster(folder), None
        self.sending = threading.Lock()
        """The devices wait while another holds it."""
        shards = "".join(f'[[fleet.shards]]\nname = "{s}"\ntopics = ["{s}/#"]\n' for s in SHARDS)
        (folder / "fleet.toml").write_text(
            f'[[mqtt]]\nurl = "{self.broker.url}"\nsubject = "{{2}}"\n'
            f'[outputs.webhook]\nurl = "{self.webhook.url}"\n'
            '[[alerts.rules]]\nmetric = "ci"\nbelow = 100\nhold = 1\nsubject = "bed1"\n'
            f"[fleet]\nmove_seconds = {MOVE_SECONDS}\n{shards}"
        )

    def start(self) -> None:
        self.broker.start()
        for node in NODES:
            self.cluster.start_node(node)
        for node in NODES:
            log = self.folder / node / "dask.log"
            wait_for(lambda log=log: "Registered to" in log.read_text(), "the nodes", 120)
        self.start_command()
        self.until_well()

    def start_command(self) -> None:
        flags = ("--scheduler", self.cluster.address, "--no-browser", "--port", self.port)
        self.command = Running(self.folder, "fleet", "fleet.toml", *flags, "--duration", 7200)

    def close(self) -> None:
        if self.command:
            self.command.kill()
        self.cluster.close()
        self.webhook.close()
        if self.broker.process:
            self.broker.kill()

    def url(self, route: str) -> str:
        return f"http://127.0.0.1:{self.port}/{route}"

    def files(self, shard: str) -> list[Path]:
        """Oldest first."""
        paths = self.folder.glob(f"127.*/sessions/{shard}*.entropulse")
        return sorted(paths, key=lambda path: int(path.stem.partition(".")[2] or 1))

    def epochs(self) -> dict[str, int]:
        return {shard: SharedFolder(self.shared / shard).owner().epoch for shard in SHARDS}

    def node_of(self, shard: str) -> str:
        return SharedFolder(self.shared / shard).owner().node

    def processes(self, node: str) -> list[psutil.Process]:
        return family(self.cluster.nodes[node].pid)

    def process_of(self, shard: str, node: str) -> psutil.Process:
        for process in running(self.processes(node), _SHARD_PROGRAM):
            if any(Path(file.path).name.startswith(shard) for file in process.open_files()):
                return process
        raise LookupError(f"{shard} is not on {node}")

    def until_well(self) -> None:
        """Every shard is subscribed, has one process and has all its files."""

        def well() -> bool:
            with suppress(OSError):
                urllib.request.urlopen(self.url("healthz"), timeout=3).close()
                with urllib.request.urlopen(self.url("metrics"), timeout=3) as answer:
                    lines = answer.read().decode().splitlines()
                inputs = [line for line in lines if line.startswith("entropulse_input_up")]
                away = [line for line in lines if line.startswith("entropulse_files_missing")]
                owners = [p for n in NODES for p in running(self.processes(n), _SHARD_PROGRAM)]
                return (
                    sum("mqtt" in line for line in inputs) == len(owners) == len(SHARDS)
                    and all(line.endswith(" 1.0") for line in inputs)
                    and all(line.endswith(" 0.0") for line in away)
                    and self.nodes_have_joined()
                )
            return False

        self.command.until(lambda: time.sleep(0.2) or well(), "the fleet to be well", 180)

    def nodes_have_joined(self) -> bool:
        logs = [(self.folder / node / "dask.log").read_text() for node in NODES]
        return all("Registered to" in log for log in logs)

    def restart_node(self, node: str) -> None:
        """As a service manager would."""
        self.cluster.signal_node(node, signal.SIGKILL)
        self.cluster.nodes[node].wait()
        log = self.folder / node / "dask.log"
        log.rename(log.with_name(f"dask-{self.cluster.nodes[node].pid}.log"))
        self.cluster.start_node(node)


Injection = Callable[[Fleet, str, str], AbstractContextManager[None]]
"""Given the fleet, a shard and that shard's node. The fault lasts until the context is left."""


@dataclass(frozen=True)
class Fault:
    part: str
    inject: Injection
    seconds: tuple[float, float]
    ends: str = ""
    """Whose process it ends or stops: that "shard", all on its "node", "all", or nobody's."""
    takes_node: bool = False
    """Only then may a shard go on in a new file."""


def _paused(find: Callable[[Fleet, str, str], list[psutil.Process]]) -> Injection:
    @contextmanager
    def pause(fleet: Fleet, shard: str, node: str) -> Iterator[None]:
        processes = find(fleet, shard, node)
        signal_all(processes, signal.SIGSTOP)
        try:
            yield
        finally:
            signal_all(processes, signal.SIGCONT)

    return pause


def _killed(
    find: Callable[[Fleet, str, str], list[psutil.Process]],
    restart: Callable[[Fleet, str], None] = lambda *_: None,
) -> Injection:
    @contextmanager
    def kill(fleet: Fleet, shard: str, node: str) -> Iterator[None]:
        signal_all(find(fleet, shard, node), signal.SIGKILL)
        yield
        restart(fleet, node)

    return kill


def _shard(fleet: Fleet, shard: str, node: str) -> list[psutil.Process]:
    return [fleet.process_of(shard, node)]


def _worker(fleet: Fleet, shard: str, node: str) -> list[psutil.Process]:
    return [fleet.process_of(shard, node).parent()]


def _node(fleet: Fleet, shard: str, node: str) -> list[psutil.Process]:
    return fleet.processes(node)


def _scheduler(fleet: Fleet, *_: str) -> list[psutil.Process]:
    return family(fleet.cluster.scheduler.pid)


def _cluster(fleet: Fleet, *_: str) -> list[psutil.Process]:
    return [*_scheduler(fleet), *(p for node in NODES for p in fleet.processes(node))]


def _command(fleet: Fleet, *_: str) -> list[psutil.Process]:
    return family(fleet.command.process.pid)


def _broker(fleet: Fleet, *_: str) -> list[psutil.Process]:
    return family(fleet.broker.process.pid)


def _restart_cluster(fleet: Fleet, last: str) -> None:
    """Workers close with their scheduler. One node is back well before the other."""
    fleet.cluster.scheduler.wait()
    fleet.cluster.start_scheduler()
    for node in sorted(NODES, key=last.__eq__):
        fleet.restart_node(node)
        log = fleet.folder / node / "dask.log"
        wait_for(lambda log=log: "Registered to" in log.read_text(), "the node", 120)


def _restart_command(fleet: Fleet, _: str) -> None:
    fleet.command.process.wait()
    fleet.start_command()


@contextmanager
def _broker_killed(fleet: Fleet, *_: str) -> Iterator[None]:
    """It saves first, so that what a broker loses by itself is not put down to the fleet."""
    saved = fleet.folder / "mosquitto.db"
    with fleet.sending:
        saved.unlink(missing_ok=True)
        fleet.broker.process.send_signal(signal.SIGUSR1)
        wait_for(saved.exists, "the broker to save")
        fleet.broker.kill()
    yield
    fleet.broker.start()


@contextmanager
def _unmounted(fleet: Fleet, *_: str) -> Iterator[None]:
    away = fleet.shared.rename(fleet.folder / "away")
    fleet.shared.mkdir()
    yield
    away.replace(fleet.shared)


@contextmanager
def _failing(fleet: Fleet, *_: str) -> Iterator[None]:
    """It becomes a link to a name that is too long, so that every use of it raises an error."""
    away = fleet.shared.rename(fleet.folder / "away")
    fleet.shared.symlink_to("x" * 300)
    yield
    fleet.shared.unlink()
    away.rename(fleet.shared)


@contextmanager
def _hanging(fleet: Fleet, *_: str) -> Iterator[None]:
    """Its token and the pulses become pipes, whose opening waits as on a server that is away."""
    paths = [fleet.shared / TOKEN_FILE, *(fleet.shared / shard / "pulse" for shard in SHARDS)]
    for path in paths:
        os.link(path, f"{path}.kept")
        os.mkfifo(f"{path}.pipe")
        os.link(f"{path}.pipe", f"{path}.new")
        Path(f"{path}.new").replace(path)
    yield
    for path in paths:
        Path(f"{path}.kept").replace(path)
        os.close(os.open(f"{path}.pipe", os.O_RDWR))
        Path(f"{path}.pipe").unlink()


FAULTS = {
    "shard killed": Fault("cluster", _killed(_shard), _BRIEF, "shard"),
    "shard paused": Fault("cluster", _paused(_shard), _LONG, "shard"),
    "worker killed": Fault("cluster", _killed(_worker), _BRIEF, "node"),
    "worker paused": Fault("cluster", _paused(_worker), _LONG),
    "node killed": Fault("cluster", _killed(_node, Fleet.restart_node), _LONG, "node", True),
    "node paused": Fault("cluster", _paused(_node), _LONG, "node", True),
    "scheduler killed": Fault("cluster", _killed(_scheduler, _restart_cluster), _BRIEF, "all"),
    "cluster killed": Fault("cluster", _killed(_cluster, _restart_cluster), _BRIEF, "all"),
    "scheduler paused": Fault("cluster", _paused(_scheduler), _LONG),
    "command killed": Fault("observer", _killed(_command, _restart_command), _BRIEF),
    "command paused": Fault("observer", _paused(_command), _LONG),
    "broker killed": Fault("broker", _broker_killed, _BRIEF),
    "broker paused": Fault("broker", _paused(_broker), _LONG),
    "folder unmounted": Fault("observer", _unmounted, _LONG),
    "folder failing": Fault("observer", _failing, _BRIEF),
    "folder hanging": Fault("observer", _hanging, _LONG),
}
"""Two of one `part` never come together. A command cannot start without its folder."""
