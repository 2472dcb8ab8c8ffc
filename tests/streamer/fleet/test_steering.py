"""The command's loops and a worker's calls together, with no Dask and a shard that only idles."""

import asyncio
import time
from types import SimpleNamespace

import pytest

from streamer.fleet import coordinator, hosting, run, steering
from streamer.fleet.shared import SharedFolder
from streamer.settings import Settings

IDLE_SHARD = """
from streamer.core import background, children
import os, time
parent = children.Parent()
parent.receive()
background.start("stop", lambda: (parent.receive(), os._exit(0)))
while True:
    parent.send({"checkpointing": True})
    time.sleep(0.05)
"""
WORKER = SimpleNamespace(
    ip="127.0.0.1",
    address="tcp://127.0.0.1:1",
    security=SimpleNamespace(tls_worker_cert=None, tls_worker_key=None),
)


class Client:
    status, error = "running", None

    def __init__(self):
        self.scheduler = self

    async def identity(self):
        return {"id": "one", "workers": {WORKER.address: {}}}

    async def run(self, function, *arguments, workers):
        if self.error:
            raise self.error
        more = [WORKER] if function is hosting.start else []
        return {WORKER.address: await function(*arguments, *more)}

    async def close(self):
        pass


@pytest.fixture
def plan(tmp_path, monkeypatch):
    (tmp_path / "idle.py").write_text(IDLE_SHARD)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    monkeypatch.setattr(steering, "POLL_SECONDS", 0.05)
    monkeypatch.setattr(hosting, "_hosted", {})
    # The orders are not unpickled into settings, which would take seconds to import.
    monkeypatch.setattr(hosting.Orders, "__reduce__", lambda _: (int, ()), raising=False)

    def plan(name, topic="#"):
        shards = [{"name": name, "topics": [topic]}]
        fleet = {"folder": tmp_path, "shared": tmp_path / "shared", "shards": shards}
        settings = Settings(mqtt=[{"url": "mqtt://127.0.0.1:1"}], fleet=fleet)
        with run.planned(settings, "idle", pages=False) as (shard,):
            return shard

    yield plan
    for hosted in hosting._hosted.values():
        hosted.child.stop()


def steer(shard, condition, client=None, *, stop=False):
    """Run a command until then. Without `stop`, it ends as if it were killed."""

    async def command():
        async def connect():
            return client or Client()

        await (loops := steering.Steering([shard])).start(connect)
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.02)
        if stop:
            await loops.stop()

    asyncio.run(command())


def alive():
    return {name: h.epoch for (_, name), h in hosting._hosted.items() if h.news and not h.ended}


def test_a_new_command_keeps_restarts_or_stops_what_the_last_one_left(plan):
    steer(plan("north"), lambda: alive() == {"north": 1})
    same, later = plan("north"), time.monotonic() + 2 * coordinator._STILL_SECONDS
    steer(same, lambda: same.report and time.monotonic() > later)
    assert alive() == {"north": 1}
    steer(plan("north", "other/#"), lambda: alive() == {"north": 2})
    steer(plan("nord"), lambda: alive() == {"nord": 1}, stop=True)
    assert alive() == {}


def test_a_start_that_was_held_up_spares_a_shard_that_has_shown_life_since(plan):
    shard = plan("north")
    shared = SharedFolder(shard.plan.shared / "north")
    owner = shared.claim(None, "127.0.0.2", "")
    seen = shared.look()
    shared.beat()
    assert asyncio.run(hosting.start(shard.plan, seen, WORKER)) is None
    assert (shared.owner(), hosting._hosted) == (owner, {})


def test_a_worker_that_cannot_run_the_calls_is_named(plan):
    shard, client = plan("north"), Client()
    client.error = ModuleNotFoundError("streamer")
    steer(shard, lambda: shard.problem, client)
    assert "Install the same versions" in shard.status().detail
