"""A shard's move between nodes, step by step, with no process or broker."""

from contextlib import closing
from dataclasses import replace
from itertools import product

import pytest
from paho.mqtt.client import topic_matches_sub

from streamer.core.addresses import covering
from streamer.core.events import Command
from streamer.core.records import Marker
from streamer.fleet.shared import SharedFolder
from streamer.session import checkpoint, requests
from streamer.session.parts import whole_session
from streamer.session.reader import Session
from streamer.session.update import Update
from streamer.session.writer import SessionWriter
from tests.streamer.fleet.conftest import LeftError, beat
from tests.support.fleet import stored
from tests.support.sessions import BEATS, alert


def test_only_one_claims_an_epoch(own):
    first = own.shared.claim(None, "a", "")
    assert own.shared.claim(None, "b", "") is None
    assert (own.shared.owner(), own.shared.superseded(first)) == (first, False)


def test_what_a_frozen_owner_had_not_accounted_for_ends_in_one_file(own):
    old = own("a")
    old.write([beat(1)])
    old.write([beat(2, alert())])
    SessionWriter.write(old, [beat(3)])  # Frozen between its commit and its checkpoint.
    requests.add_marker(old.path, Marker("bed1", 3, "turned over", "dashboard"))

    new = own("b")
    with Session(new.path) as session:
        assert (session.positions(), [a.id for a in session.open_alerts()]) == (
            {"p": {"n": 2}},
            ["a1"],
        )
    new.write([beat(3), beat(4)])
    with pytest.raises(LeftError):
        old.write([beat(4)])

    with whole_session(old.path) as whole, Session(whole) as session:
        assert stored([whole]) == {"bed1": [801, 802, 803, 804]}
        assert [record["t"] for record in session.records("readings")] == [1, 2, 3, 4]
        assert len(list(session.records("alerts"))) == 1
        assert "turned over" in [marker.text for marker in session.markers()]
        assert [(c.samples, c.first_t, c.last_t) for c in session.channels()] == [(4, 1, 4)]
    old.close()
    part = own.shared.parts()[0]
    checkpoint.close_at(old.path, part.cut, part.copy_in(own.shared.path))
    assert stored([old.path, new.path]) == {"bed1": [801, 802, 803, 804]}
    assert stored([part.copy_in(own.shared.path)]) == {"bed1": [801, 802]}


def test_an_owner_that_is_replaced_during_a_commit_does_not_return_from_it(own, monkeypatch):
    old = own("a")
    old.write([beat(1)])
    extend = SharedFolder.extend_checkpoint
    monkeypatch.setattr(SharedFolder, "extend_checkpoint", lambda *a: (extend(*a), own("b")))
    with pytest.raises(LeftError):
        old.write([beat(2)])


def test_a_move_that_loses_nothing_leaves_no_gap(own):
    old = own("a")
    for n in (1, 20):
        old.write([replace(beat(n), positions={"\t".join(BEATS.key): {"end": n}})])
    with Session(own("b").path) as session:
        assert [stored.last_t for stored in session.channels()] == [20]


def test_an_entry_that_was_cut_short_is_passed_over(own):
    own("a").write([beat(1)])
    with (own.shared.path / "checkpoint-1.json").open("ab") as file:
        file.write(b'{"cut":{"chan')
    with Session(own("b").path) as session:
        assert session.positions() == {"p": {"n": 1}}


def test_a_file_is_resumed_once_released_and_left_while_held(own):
    with closing(own("a")) as first:
        first.write([beat(1)])
    second = own("a")
    second.write([beat(2)])
    assert [second.path.name, own("a").path.name] == ["north.entropulse", "north.2.entropulse"]


def test_a_stay_that_ends_after_a_move_is_not_joined_to_the_next(own):
    own("a").write([beat(1, Marker("bed1", 1, "before", "monitor"))])
    new = own("b")
    new.write([beat(2), Update(3, [Command("discharge", "bed1", 3)])])
    new.write([beat(4)])
    with whole_session(new.path) as whole, Session(whole) as session:
        assert stored([whole]) == {"bed1 (stay 1)": [801, 802], "bed1": [804]}
        assert [m.subject for m in session.markers() if m.text == "before"] == ["bed1 (stay 1)"]


def test_filters_overlap_just_when_a_topic_matches_both():
    def paths(levels, most):
        return ["/".join(p) for n in range(1, most + 1) for p in product(levels, repeat=n)]

    filters = [*paths("ab+", 2), "#", *(f"{path}/#" for path in paths("ab+", 2))]
    matches = {f: {t for t in paths("ab", 3) if topic_matches_sub(f, t)} for f in filters}
    for first, second in product(filters, repeat=2):
        assert bool(covering(first, second)) == bool(matches[first] & matches[second])
