"""The ward page of a fleet, from shards that are session files and answer through JSON."""

import asyncio
import re
import time
from dataclasses import replace
from pathlib import Path

import pytest

from dashboards.fleet.asking import NoAnswerError, ShardPages
from dashboards.fleet.ward import FleetWard
from dashboards.pages.panel import Snapshot
from dashboards.pages.view import View
from dashboards.pages.ward import PAGE_SIZE, WardPage
from dashboards.server import share
from streamer.fleet.coordinator import Shard
from streamer.fleet.hosting import Plan
from streamer.session.reader import Session
from streamer.session.shard_names import store_names
from streamer.session.update import Update
from streamer.session.views.overview import OverviewReader
from streamer.session.writer import SessionWriter
from streamer.settings import Settings
from tests.support.sessions import BEATS, alert, beats


class Fleet:
    def __init__(self, folder):
        self.folder, self.sessions, self.away, self.bytes = folder, {}, set(), 0

    def add(self, name, subjects, alerts=(), renamed=None):
        path = self.folder / f"{name}.entropulse"
        writer = SessionWriter(path, origin=time.time(), title=name)
        writer.begin_run("live", Settings(), 0.0)
        chunks = [beats([1], [800], replace(BEATS, subject=subject)) for subject in subjects]
        writer.write([Update(1, chunks, list(alerts))])
        store_names(writer.db, renamed or {})
        writer.close(ended=False)
        self.sessions[name] = session = Session(path)
        return session

    def ward(self):
        plans = (Plan(n, Settings(), Path(), Path(), "", "", "1") for n in self.sessions)
        return FleetWard([Shard(plan, 20) for plan in plans], None)

    def answer(self, name, question):
        if name in self.away:
            raise NoAnswerError
        session, kind = self.sessions[name], share.ANSWERS[type(question)]
        question = share.QUESTION.validate_json(share.QUESTION.dump_json(question))
        sent = kind.dump_json(share.answer(question, session, OverviewReader().overview(session)))
        self.bytes += len(sent)
        return kind.validate_json(sent)


@pytest.fixture
def fleet(tmp_path, monkeypatch):
    async def ask(pages, question, seconds=0):
        return fleet.answer(pages.shard.plan.name, question)

    fleet = Fleet(tmp_path)
    monkeypatch.setattr(ShardPages, "ask", ask)
    yield fleet
    for session in fleet.sessions.values():
        session.close()


def draw(ward, **view):
    return asyncio.run(ward.draw(View(**view), []))["parts"]


def keys(parts):
    return re.findall(r'class="tile card.*?data-key="(?:shard/)?(.*?)"', parts["tiles"])


def test_its_pages_are_those_of_one_monitor_with_the_same_subjects(fleet):
    names, alerting = [f"bed{n}" for n in range(60)], [alert(subject="bed41")]
    one = fleet.add("one", names, alerting)
    snapshot = Snapshot(one, OverviewReader().overview(one), View(), None)
    del fleet.sessions["one"]
    fleet.add("north", names[::2])
    fleet.add("south", names[1::2], alerting)
    with one:
        for view in ({}, {"page": 2}, {"page": 9}, {"search": "bed4"}):
            alone = WardPage().panels()[0].draw(replace(snapshot, view=View(**view))).parts
            together = draw(fleet.ward(), **view)
            assert [key.partition("/")[2] for key in keys(together)] == keys(alone) != []
            assert together["pager"] == alone["pager"]
    assert keys(draw(fleet.ward(), search="south d59")) == ["south/bed59"]


def test_what_a_shard_sends_does_not_grow_with_its_subjects(fleet):
    sizes = []
    for count in (100, 2000):
        fleet.add(f"s{count}", [f"bed{n:04}" for n in range(count)])
        fleet.bytes = 0
        assert len(keys(draw(fleet.ward()))) == PAGE_SIZE
        sizes.append(fleet.bytes)
        fleet.sessions.popitem()[1].close()
    assert sizes[1] < 1.05 * sizes[0]


def test_it_does_not_say_that_all_is_well_while_a_shard_gives_no_news(fleet):
    fleet.add("north", ["bed1"])
    fleet.add("south", ["bed2"])
    ward = fleet.ward()
    well = "".join(draw(ward).values())
    assert ("none alerting" in well, "No alert is open" in well) == (True, True)
    fleet.away = {"south"}
    for each, tiles in ((ward, ["north/bed1", "south/bed2"]), (fleet.ward(), ["north/bed1"])):
        parts = draw(each)
        assert "alerting" not in parts["pager"]
        assert "No alert is open" not in parts["alerts"]
        assert "No news from shard south" in parts["notice"]
        assert keys(parts) == tiles
        assert len(re.findall(r'class="tile card[^"]*stale', parts["tiles"])) == len(tiles) - 1


def test_a_silent_shards_alerts_stay_on_the_page(fleet):
    fleet.add("north", ["bed1"], [alert()])
    draw(ward := fleet.ward())
    fleet.away = {"north"}
    assert 'data-home="shard/north/"' in draw(ward, search="other")["alerts"]


def test_two_people_share_no_name_and_no_address(fleet):
    fleet.add("north", ["bed1"])
    fleet.add("south", ["bed1"], [alert()], renamed={"bed1": "bed1 (south)"})
    ward = fleet.ward()
    headings = re.findall(r"<h2.*?>(.*?)</h2>", draw(ward)["tiles"])
    assert [re.sub("<.*?>", "", text) for text in headings] == ["bed1 (north)", "bed1 (south)"]

    def find(subject, alert=None):
        return asyncio.run(ward.find(share.AskWhose(subject, alert)))

    assert find("bed1") == ("shard/north/", "bed1")
    assert find("bed1 (south)") == find(None, "a1") == ("shard/south/", "bed1")
    fleet.away = {"north"}
    assert find("bed1") is None
