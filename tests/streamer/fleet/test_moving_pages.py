"""What paging and the audit keep when a shard moves."""

from streamer.session import paging
from streamer.session.audit import Deed
from streamer.session.parts import whole_session
from streamer.session.reader import Session
from streamer.session.update import Update
from tests.streamer.fleet.conftest import beat


def test_what_was_paged_moves_with_the_shard_and_the_audit_is_joined(own):
    old = own("a")
    old.write([beat(1)])
    old.write([Update(2.0, paging={("notify 1", "e"): {"paged": 2}}, audit=[Deed("page")])])
    new = own("b")
    new.write([Update(3.0, audit=[Deed("acknowledge", "ada")])])
    with Session(new.path) as session:
        assert paging.states(session, "notify 1") == {"e": {"paged": 2}}
    with whole_session(new.path) as whole, Session(whole) as session:
        deeds = session.db.execute("SELECT action FROM audit ORDER BY id")
        assert [row[0] for row in deeds] == ["page", "acknowledge"]
