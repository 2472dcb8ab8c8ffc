"""What the pages and exports show of a shard that has moved."""

from dataclasses import replace

from streamer.core.events import Command
from streamer.core.records import Marker
from streamer.measures import BUILT_IN
from streamer.session import checkpoint
from streamer.session.parts import latest_part, whole_session
from streamer.session.reader import Session
from streamer.session.update import Update
from streamer.session.views import earlier, history, moments, trends
from streamer.session.views.overview import OverviewReader
from tests.streamer.fleet.conftest import beat
from tests.support.sessions import alert


def times(session):
    channel = session.channels()[0].id
    return trends.trend(session, channel, BUILT_IN["ci"], 0, 9).t.tolist()


def test_trends_take_in_an_earlier_file_once_its_node_returns(own, tmp_path, monkeypatch):
    monkeypatch.setattr(earlier, "_RETRY_SECONDS", -1)
    old = own("a")
    old.write([beat(1, Marker("bed1", 1, "before", "monitor")), beat(2, alert())])
    old.close()
    new = own("b")
    new.write([beat(3), beat(4, replace(alert(), step=2, state="cleared"))])
    assert latest_part(old.path) == new.path
    away = (tmp_path / "a").rename(tmp_path / "away")
    with Session(new.path) as session:
        assert times(session) == [3, 4]
        part = own.shared.parts()[0]
        checkpoint.close_at(away / part.name, part.cut, part.copy_in(own.shared.path))
        assert times(session) == [1, 2, 3, 4]
        assert OverviewReader().overview(session).ward["bed1"].first_t == 1
        assert moments.reading_at(session, session.channels()[0].id, 2.5)["t"] == 2
        assert [[a.step for a in e.steps] for e in history.episodes(session, "bed1")] == [[1, 2]]
        assert "before" in [marker.text for marker in history.markers(session, "bed1")]


def test_the_next_person_in_the_bed_is_not_shown_the_last_ones_past(own):
    own("a").write([beat(1, Marker("bed1", 1, "before", "monitor"), alert())])
    new = own("b")
    new.write([beat(2), Update(3, [Command("discharge", "bed1", 3)])])
    new.write([beat(4)])
    with Session(new.path) as session:
        for name, has_it in (("bed1", False), ("bed1 (stay 1)", True)):
            assert ("before" in [m.text for m in history.markers(session, name)]) == has_it
            assert bool(history.episodes(session, name)) == has_it


def test_pages_and_exports_have_the_name_in_the_fleet(own):
    own("a").write([beat(1)])
    south = own("a", "south")
    south.write([beat(1, alert())])
    south.write([beat(2)])
    with Session(south.path) as session:
        assert OverviewReader().overview(session).ward["bed1"].label == "bed1 (south)"
    for wanted, name in ((None, "bed1 (south)"), ("bed1", "bed1")):
        with whole_session(south.path, wanted) as whole, Session(whole) as session:
            records = [*session.records("readings"), *session.records("alerts")]
            assert [record["subject"] for record in records] == [name] * 3
