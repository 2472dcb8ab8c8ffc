"""When and where a shard is started, among stand-ins, under a clock that the test moves."""

from dataclasses import replace
from pathlib import Path

import pytest

from streamer.fleet.coordinator import COLD_START_PATIENCE, Shard, Worker
from streamer.fleet.hosting import Plan, Report, Survey
from streamer.fleet.shared import Claim, Look
from streamer.session.parts import Part
from streamer.settings import Settings

MOVE, TICK = 20, 0.25
PLAN = Plan("north", Settings(), Path(), Path(), "", None, "1")


class World:
    """One shard, which runs on worker a and has its file there. Worker b is idle."""

    def __init__(self):
        self.now, self.starts = 0.0, []
        self.owner, self.pulse = Claim(1, "a", "a"), 0.0
        self.parts = [Part("p1", "a", "north.entropulse", 0)]
        self.files = {"a": {"p1"}, "b": set()}
        """By each worker that the scheduler lists."""
        self.process = "a"
        self.mute, self.refusing = set(), set()
        """Of the workers, "shard" and "folder"."""
        self.spoke = 0.0
        self.new_command()
        self.run(2)
        assert (self.shard.state, self.starts) == ("ok", [])

    def new_command(self):
        self.shard, self.workers = Shard(PLAN, MOVE, lambda: self.now), {}

    def run(self, seconds):
        for _ in range(round(seconds / TICK)):
            self.now += TICK
            # The decision comes first, as it may when a paused command wakes.
            if address := self.shard.where_to_start(self.workers, []):
                self.start(address)
            if self.process and "shard" not in self.mute:
                self.spoke = self.now
                self.pulse = self.pulse if "folder" in self.mute else self.now
            if "folder" not in self.mute:
                self.shard.see(Look(self.owner, str(self.pulse), self.parts, [], ""), self.now)
            self.workers = {a: self.workers.get(a, Worker()) for a in self.files}
            for address in self.files.keys() - self.mute:
                self.survey(address)

    def survey(self, address):
        report = Report("north", self.owner.epoch, self.now - self.spoke, "ok", self.spoke)
        holds = {part.id: part.id in self.files[address] for part in self.shard.sought}
        worker = self.workers[address]
        worker.survey, worker.asked = Survey([report] * (self.process == address), holds), self.now
        self.shard.hear(address, worker)

    def start(self, address):
        self.shard.sent(address, "No folder." if address in self.refusing else None)
        if address not in self.refusing:
            self.starts.append(address)
            self.owner, self.process = Claim(self.owner.epoch + 1, address, address), address
            self.mute.discard("shard")


@pytest.fixture
def world():
    return World()


@pytest.mark.parametrize(
    "mute",
    [{"a", "b"}, {"a"}, {"folder"}, {"a", "b", "folder"}, {"a", "folder"}],
    ids=["scheduler", "worker", "folder", "scheduler and folder", "worker and folder"],
)
def test_silence_of_the_observer_is_not_the_death_of_a_shard(world, mute):
    world.mute = mute
    world.run(10 * MOVE)
    assert world.shard.running == ("a" not in mute)
    assert ("is running" in world.shard.status().detail) == ("folder" not in mute)
    world.mute = set()
    world.run(2 * MOVE)
    assert (world.starts, world.shard.state) == ([], "ok")


def test_a_command_that_wakes_knows_nothing_and_moves_nothing(world):
    world.now += 10 * MOVE
    assert world.shard.state == "silent"
    world.run(2 * MOVE)
    assert (world.starts, world.shard.state) == ([], "ok")


def test_an_answer_that_was_held_up_is_as_old_as_its_question(world):
    world.now += 25
    world.shard.hear("a", world.workers["a"])
    assert not world.shard.running


def test_a_new_command_leaves_a_running_shard_alone(world):
    world.new_command()
    world.run(5 * MOVE)
    assert (world.starts, world.shard.state) == ([], "ok")


def test_a_dead_process_is_restarted_at_once_beside_its_file(world):
    world.process = None
    world.run(3)
    assert (world.starts, world.shard.state) == (["a"], "ok")


@pytest.mark.parametrize(("frozen", "to"), [({"shard"}, "a"), ({"shard", "a"}, "b")])
def test_what_is_frozen_is_replaced_after_move_seconds(world, frozen, to):
    world.mute = set(frozen)
    world.run(MOVE - 1)
    assert (world.starts, world.shard.status().state) == ([], "down")
    world.run(3)
    assert world.starts == [to]


@pytest.mark.parametrize(("late", "to"), [(2 * MOVE, "a2"), (COLD_START_PATIENCE * MOVE + 2, "b2")])
@pytest.mark.parametrize("with_command", [False, True])
def test_after_a_restart_of_the_cluster_it_waits_for_its_file(world, late, to, with_command):
    world.process, world.files = None, {}
    world.run(10 * MOVE)
    world.new_command() if with_command else world.shard.cluster_restarted()
    world.files["b2"] = set()
    world.run(late)
    world.files["a2"] = {"p1"}
    world.run(3)
    assert world.starts == [to]


def test_it_waits_for_a_new_worker_that_is_slow_to_give_its_first_answer(world):
    world.process, world.files, world.mute = None, {"a2": {"p1"}, "b": set()}, {"a2"}
    world.run(2 * MOVE)
    world.mute = set()
    world.run(3)
    assert world.starts == ["a2"]


def test_a_node_without_the_shared_folder_is_left_in_the_end(world):
    world.process, world.refusing = None, {"a"}
    world.run(MOVE - 1)
    assert (world.starts, "No folder." in world.shard.status().detail) == ([], True)
    world.run(12)
    assert (world.starts, world.shard.problem) == (["b"], None)


def test_a_new_shard_goes_to_the_worker_with_fewest(world):
    world.new_command()
    world.process, world.parts, world.owner = None, [], Claim(0)
    world.run(0.5)
    world.now += 1
    assert [world.shard.where_to_start(world.workers, [busy]) for busy in "ab"] == ["b", "a"]


def test_only_other_settings_make_another_plan():
    with_pages = replace(PLAN, password="one")
    assert with_pages.fingerprint() == replace(PLAN, password="two").fingerprint()
    others = (PLAN, with_pages, replace(PLAN, settings=Settings(monitor={"stall_seconds": 99})))
    assert len({plan.fingerprint() for plan in others}) == 3
