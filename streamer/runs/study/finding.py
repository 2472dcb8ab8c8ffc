"""Finds the recordings of a study."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from streamer.core.errors import UserError
from streamer.runs.study.source import Task
from streamer.session import SessionError
from streamer.session.database import is_session
from streamer.session.parts import shard_of
from streamer.session.reader import Session
from streamer.sources.files import recordings_in

_OWN_HEADERS = (b"file,subject,segment,start,end,channel,", b"contrast,channel,measure,among,")
_UNREADABLE = (OSError, UserError, SessionError)
"""A file that raises one of these here is kept, so that its row gives the reason."""


class FileFinder:
    """Finds the recordings at paths, each only once.

    `own_files` are the study's own, such as its table of subjects, which a folder may hold too.
    """

    def __init__(self, own_files: Iterable[Path | None]) -> None:
        self._own = {path.resolve() for path in own_files if path}
        self._seen: set[Path] = set()

    def files_at(self, path: str) -> Iterator[str]:
        """The path itself, or if it is a folder, the recordings in it and in its folders."""
        if path == "-":
            raise UserError("A study cannot read standard input. Name files or folders.")
        found = [path]
        if Path(path).is_dir():
            inside = (file for file in recordings_in(Path(path)) if not _holds_no_signals(file))
            found = [str(file) for file in inside if file.resolve() not in self._own]
            if not found:
                raise UserError(f"The folder {path} holds no recordings. Check the path.")
        for file in found:
            if (resolved := Path(file).resolve()) not in self._seen:
                self._seen.add(resolved)
                yield file


def _holds_no_signals(path: Path) -> bool:
    """Whether it is a table of an earlier study, or a session in which nothing was recorded."""
    with suppress(*_UNREADABLE):
        if is_session(path):
            with Session(path) as session:
                return not session.channels()
        with path.open("rb") as file:
            return file.read(100).startswith(_OWN_HEADERS)
    return False


def one_for_each_shard(tasks: Sequence[Task]) -> list[Task]:
    """Each file of a fleet's shard opens its whole session, so only the latest of them is kept."""
    shards: dict[tuple[str, float], list[str]] = {}
    for path in (task.source for task in tasks if isinstance(task.source, str)):
        with suppress(*_UNREADABLE):
            if shard := shard_of(Path(path)):
                shards.setdefault(shard, []).append(path)
    by_age = (
        sorted(paths, key=lambda p: (len(Path(p).name), Path(p).name)) for paths in shards.values()
    )
    earlier = {path for paths in by_age for path in paths[:-1]}
    return [task for task in tasks if not (isinstance(task.source, str) and task.source in earlier)]
