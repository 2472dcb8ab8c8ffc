"""A shard whose shared folder fails, and the names that shards keep apart in it."""

import errno
import threading
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from streamer.core import background
from streamer.core.records import as_dict
from streamer.fleet import link, names, run
from streamer.fleet.link import FolderLink, ShardNaming
from streamer.fleet.shard import Ownership, shard_monitor
from streamer.fleet.shared import SharedFolder
from streamer.outputs.mqtt_queue import topic_of
from streamer.runs.monitor import selfcheck
from streamer.session.reader import Session
from streamer.session.shard_names import fleet_names
from streamer.settings import Settings
from tests.streamer.fleet.conftest import LeftError, beat
from tests.support import wait_for
from tests.support.fleet import stored
from tests.support.receivers import Webhook
from tests.support.sessions import alert


@contextmanager
def unmounted(root):
    away = root.rename(root.with_name("away"))
    root.mkdir()
    yield
    root.rmdir()  # So nothing was written to the bare mount point.
    away.rename(root)


@contextmanager
def failing(root):
    def stat(path, **options):
        if root in path.parents:
            raise OSError(errno.ESTALE, "Stale file handle")
        return usual(path, **options)

    usual = Path.stat
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "stat", stat)
        patch.setattr(Path, "exists", stat)
        yield


@pytest.mark.parametrize("outage", [unmounted, failing])
def test_without_the_folder_it_stores_and_alerts_but_does_not_acknowledge(own, outage):
    writer, acknowledged = own("a"), []

    def write(n, *records):
        writer.write([beat(n, *records)])
        writer.link.when_saved(lambda: acknowledged.append(n))

    write(1)
    with outage(own.root):
        write(2)
        write(3, alert())
        with pytest.raises(OSError, match=r"No such|Stale"):
            own.shared.look()
        assert writer.link.status().state == "down"
    with Session(writer.path) as session:
        assert (len(session.open_alerts()), acknowledged) == (1, [1])
    pulse = own.shared.pulse()
    writer.link._beaten = 0
    write(4)  # The link finds the folder back, but the checkpoint still lacks these.
    assert (acknowledged, writer.link.status().state) == ([1], "up")
    write(5)
    assert (acknowledged, own.shared.pulse() != pulse) == ([1, 2, 3, 4, 5], True)
    assert stored([writer.path]) == {"bed1": [801, 802, 803, 804, 805]}
    with Session(own("b").path) as session:
        assert (session.positions(), len(session.open_alerts())) == ({"p": {"n": 5}}, 1)


def test_a_folder_that_hangs_does_not_hold_up_the_file(own, monkeypatch):
    writer, thaw, acknowledged = own("a"), threading.Event(), []
    monkeypatch.setattr(type(writer.link), "wait", FolderLink.wait)
    monkeypatch.setattr(SharedFolder, "superseded", lambda *_: not thaw.wait(60))
    turn = background.call("link", writer.link.turn)
    writer.write([beat(1)])
    writer.link.when_saved(lambda: acknowledged.append(1))
    monkeypatch.setattr(link, "HUNG_SECONDS", 0)
    assert (stored([writer.path]), acknowledged) == ({"bed1": [801]}, [])
    assert "does not answer" in writer.link.status().detail
    thaw.set()
    turn.result()


def test_a_folder_that_goes_during_a_start_begins_no_new_session(own, tmp_path):
    own("a").write([beat(1)])
    claim = own.shared.claim(own.shared.owner(), "b", "")
    with unmounted(own.root), pytest.raises(FileNotFoundError):
        Ownership("north", tmp_path / "b", own.shared, claim).prepare_file()


def topics(writer, *alerts):
    writer.link.names.ask(each.subject for each in alerts if each.subject)
    writer.link.turn()
    records = [ShardNaming(writer.link).record(as_dict(each)) for each in alerts]
    return [(topic_of("out", record), record["shard"]) for record in records]


def test_only_a_name_that_two_shards_have_changes_and_it_stays_so(own):
    bed1, bed2 = alert(), replace(alert(), subject="bed2")
    usual = [topic_of("out", as_dict(each)) for each in (bed1, bed2)]
    for node in "ab":
        north, south = own(node), own(node, "south")
        if node == "a":
            assert topics(north, bed1) == [(usual[0], "north")]
        assert topics(south, bed1, bed2) == [
            (usual[0].replace("bed1", "bed1 (south)"), "south"),
            (usual[1], "south"),
        ]
        assert topics(north, bed1) == [(usual[0], "north")]
        south.write([beat(1)])
        assert fleet_names(south.db) == {"bed1": "bed1 (south)"}
    assert topics(north, replace(bed1, subject="bed1 (south)"))[0][0].count("(north)") == 1


def test_the_shards_own_alerts_have_topics_of_their_own(own):
    north, south = own("a"), own("a", "south")
    disk = replace(alert(), subject="", channel="session file")
    assert topics(north, disk)[0][0] != topics(south, disk)[0][0]
    assert ShardNaming(south.link).record(as_dict(disk))["message"].startswith("Shard south: ")
    broker = replace(disk, channel="mqtt://127.0.0.1:1883/north/#")
    assert topics(north, broker)[0][0] == topic_of("out", as_dict(broker))


def test_an_alert_sent_before_its_name_was_settled_is_cleared_under_that_name(own, monkeypatch):
    writer = own("a")
    naming = ShardNaming(writer.link)
    monkeypatch.setattr(link, "HUNG_SECONDS", -1)
    assert naming.record(as_dict(alert()))["subject"] == "bed1 (north)"
    writer.link.turn()
    assert naming.record(as_dict(replace(alert(), state="cleared")))["subject"] == "bed1 (north)"
    assert naming.record(as_dict(replace(alert(), id="later")))["subject"] == "bed1"


def test_same_subjects_keeps_every_name(own):
    topics(own("a"), alert())
    assert names.Names(own.root, "south", same_subjects=True).get("bed1") == "bed1"


def test_a_shards_monitor_tells_its_outputs_of_the_folder(own, tmp_path, monkeypatch, request):
    monkeypatch.setattr(selfcheck, "RECONNECT_GRACE", 0)
    request.addfinalizer((webhook := Webhook()).close)
    (writer := own("a")).close()
    settings, stop = Settings(outputs={"webhook": {"url": webhook.url}}), threading.Event()
    with shard_monitor(settings, writer.link, own.shared.parts()) as monitor, unmounted(own.root):
        running = background.call("monitor", lambda: monitor.run(stop, 60))
        try:
            sent = wait_for(lambda: webhook.accepted, "the alert")[0]
        finally:
            stop.set()
            running.result()
    assert (sent["shard"], sent["channel"], sent["state"]) == ("north", "shared folder", "raised")


def test_a_renamed_shard_stops_and_gives_up_its_names(own, tmp_path):
    old = own("a")
    topics(old, alert())
    fleet = {
        "folder": tmp_path,
        "shared": own.root,
        "shards": [{"name": "south", "topics": ["north/#"]}],
    }
    settings = Settings(mqtt=[{"url": "mqtt://127.0.0.1:1"}], fleet=fleet)
    with run.planned(settings, "", pages=False), pytest.raises(LeftError):
        old.write([beat(1)])
    assert topics(own("a", "south"), alert())[0][0] == topic_of("out", as_dict(alert()))
