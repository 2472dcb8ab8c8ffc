import pytest

from streamer.fleet import names, shard
from streamer.fleet.link import FolderLink
from streamer.fleet.shard import CheckpointingWriter, Ownership
from streamer.fleet.shared import SharedFolder
from streamer.session.update import Update
from streamer.settings import Settings
from tests.support.sessions import BEATS, beats, reading


class LeftError(BaseException):
    """In place of the end of the process."""


class SteppedLink(FolderLink):
    """It has no thread: it takes a turn whenever the writer waits for it."""

    def wait(self, timeout):
        self.turn()
        return super().wait(0)

    def _leave(self):
        raise LeftError


@pytest.fixture
def own(tmp_path, monkeypatch):
    """Claims a shard for a node, and opens its file."""
    monkeypatch.setattr(shard, "RELEASE_SECONDS", 0.2)
    root, writers = tmp_path / "shared", []
    for folder in ("north", "south", names.FOLDER):
        (root / folder).mkdir(parents=True)

    def own(node, name="north"):
        shared = SharedFolder(root / name)
        claim = shared.claim(shared.owner(), node, "")
        link = SteppedLink(shared, claim, names.Names(root, name))
        parts = Ownership(name, tmp_path / node, shared, claim).prepare_file()
        writer = CheckpointingWriter(link, parts, tmp_path / node / parts[-1].name, origin=None)
        writers.append(writer)
        writer.link = link
        writer.begin_run("live", Settings(), 0.0)
        return writer

    own.root, own.shared = root, SharedFolder(root / "north")
    yield own
    for writer in writers:
        writer.close()


def beat(n, *records):
    return Update(
        n,
        [beats([n], [800 + n])],
        [reading(n, BEATS), *records],
        channels=[BEATS],
        positions={"p": {"n": n}},
    )
