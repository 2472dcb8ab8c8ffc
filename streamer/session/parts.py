"""A shard's session, which lies in several files once it has moved between nodes."""

import json
import logging
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

from streamer.core.errors import UserError
from streamer.core.records import to_json
from streamer.session import database, joining
from streamer.session.checkpoint import NUMBERED, Cut, meta_of

log = logging.getLogger(__name__)

CATALOGUE = "parts.json"
"""The list of a shard's parts, in its shared folder."""


@dataclass(frozen=True, slots=True)
class Part:
    """One file of a shard's session."""

    id: str
    """Random, and also in the file's ``meta``."""
    node: str
    path: str
    """As that node knows it."""
    since: float
    until: float | None = None
    """Both are Unix times. The part that is being written has no end, and no cut."""
    cut: Cut | None = None

    @property
    def name(self) -> str:
        return Path(self.path).name

    def copy_in(self, shared: Path) -> Path:
        """Where its node leaves a copy of it, on returning after the shard has moved."""
        return shared / f"{self.name}.copy"

    def is_at(self, path: Path) -> bool:
        try:
            return database.is_session(path) and meta_of(path).get("part") == self.id
        except (sqlite3.Error, UserError, OSError):
            return False

    def missing(self) -> str:
        period = f"from {_clock(self.since)} {f'to {_clock(self.until)}' if self.until else 'on'}"
        return f"What was stored {period} is in {self.name} on node {self.node}, out of reach"


def _clock(unix: float) -> str:
    return f"{datetime.fromtimestamp(unix, UTC):%Y-%m-%d %H:%M:%S} UTC"


def dump_parts(parts: Sequence[Part]) -> str:
    return to_json([asdict(part) for part in parts])


def load_parts(text: str) -> list[Part]:
    return [Part(**fields) for fields in json.loads(text)]


def shard_of(path: Path) -> tuple[str, float] | None:
    """What the parts of one shard's session have in common. None for any other file."""
    meta = meta_of(path) if database.is_session(path) else {}
    return (meta["title"], meta["origin"]) if "part" in meta else None


def reachable(path: Path, *, later: bool = True) -> list[tuple[Part, Path | None]]:
    """Each part of the shard's session, oldest first, and where it can be read, if anywhere.

    It is empty for a file that is no shard's. Without `later`, it ends with this file.
    """
    if shard_of(path) is None:
        return []
    meta = meta_of(path)
    shared, parts = Path(meta["shared"]), load_parts(meta["parts"])
    with suppress(OSError, ValueError):  # The file itself knows only the parts before it.
        newer = load_parts((shared / CATALOGUE).read_text()) if later else []
        if meta["part"] in [part.id for part in newer]:
            parts = newer
    found = []
    for part in parts:
        places = (path, path.with_name(part.name), Path(part.path), part.copy_in(shared))
        found.append((part, next(filter(part.is_at, places), None)))
    return found


def latest_part(path: Path) -> Path:
    """`path`, or the newest file of the same shard that can be reached."""
    found = reachable(path)
    for part in (part for part, place in found if place is None):
        log.warning("%s. It is left out.", part.missing())
    return next((place for _, place in reversed(found) if place), path)


@contextmanager
def whole_session(path: Path, subject: str | None = None) -> Iterator[Path]:
    """`path`, or for one of a shard's several files, a temporary file that joins them all.

    A part that cannot be found is logged, and marked in the joined file. With a `subject`, only
    that one's signals and readings are copied. Without one, subjects have their names in the fleet.
    """
    found = reachable(path)
    meta = meta_of(path) if found else {}
    names = {} if subject else meta.get("names", {})
    if len(found) <= 1 and not names:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        joined = Path(folder, f"{meta['title']}{database.SUFFIX}")
        try:
            database.create(joined, {key: meta[key] for key in ("origin", "title", "simulated")})
            with closing(database.connect(joined, write=True)) as db:
                _join(db, found, meta["origin"], subject, names)
        except sqlite3.Error as error:
            raise UserError(
                f"Cannot join the files of {path} ({error}). Set TMPDIR to a folder with room."
            ) from error
        yield joined


def _join(
    db: sqlite3.Connection,
    found: list[tuple[Part, Path | None]],
    origin: float,
    only: str | None,
    names: dict[str, str],
) -> None:
    db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
    cuts = [dict.fromkeys(NUMBERED, 0), *(part.cut for part, _ in found)]
    joining.begin(db, next(path for _, path in reversed(found) if path), names)
    for (part, path), before in zip(found, cuts, strict=False):
        if path:
            joining.add(db, path, before or {}, part.cut, only)
        else:
            log.warning("%s. It is left out.", part.missing())
            db.execute(
                "INSERT INTO markers (subject, t, text, source) VALUES ('', ?, ?, 'monitor')",
                (max(0.0, part.since - origin), f"Missing: {part.missing()}"),
            )
    joining.finish(db)
