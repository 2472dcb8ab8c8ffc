"""Creates and opens session files, and refuses those that it must not touch."""

import os
import sqlite3
from contextlib import closing
from importlib.resources import files
from pathlib import Path, PurePath
from urllib.parse import quote

from streamer.core.errors import UserError
from streamer.core.records import Json, to_json
from streamer.session.schema import FORMAT, upgrade

APPLICATION_ID = int.from_bytes(b"EnPu")
SUFFIX = ".entropulse"
BUSY_SECONDS = 5
"""How long a connection waits for another's lock."""
OLDEST_SQLITE = (3, 35, 0)
"""The first with ``RETURNING``."""


def file_uri(absolute: PurePath) -> str:
    """SQLite refuses a host in a URI, so a UNC path keeps its server as part of the path."""
    path = quote(os.fsencode(absolute.as_posix()), safe="/:")
    return f"file://{path}" if path.startswith("/") else f"file:///{path}"


def _open(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{file_uri(path.resolve())}?{options}"
    return sqlite3.connect(
        uri, timeout=BUSY_SECONDS, uri=True, isolation_level=None, check_same_thread=False
    )


def _stamp(path: Path) -> tuple[int, int]:
    """The file's application id and format, read without leaving a trace beside it."""
    has_log = Path(f"{path.resolve()}-wal").exists()
    with closing(_open(path, "mode=ro" if has_log else "immutable=1")) as db:
        return (
            db.execute("PRAGMA application_id").fetchone()[0],
            db.execute("PRAGMA user_version").fetchone()[0],
        )


def is_session(path: Path) -> bool:
    try:
        return path.is_file() and _stamp(path)[0] == APPLICATION_ID
    except sqlite3.Error:
        return False


def check_sqlite() -> None:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        found, needed = (
            ".".join(map(str, version)) for version in (sqlite3.sqlite_version_info, OLDEST_SQLITE)
        )
        raise UserError(
            f"Session files need SQLite {needed} or later, and this Python has {found}. Use a "
            "Python that brings its own, such as one from conda or uv."
        )


def check(path: Path) -> None:
    """Raise unless `path` is a session file that this version can read."""
    check_sqlite()
    if not path.is_file():
        raise UserError(f"There is no session file {path}. Check the path.")
    try:
        application, version = _stamp(path)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_NOTADB:
            raise unreadable(path, error) from error
        application = version = 0
    if application != APPLICATION_ID:
        raise UserError(
            f"{path} is not an Entropulse session file, and was left as it is. Name another file."
        )
    if version > FORMAT:
        raise UserError(
            f"{path} is in session format {version}, and this version reads up to {FORMAT}. "
            "It was left as it is. Upgrade Entropulse to open it."
        )


def unreadable(path: Path, error: Exception) -> UserError:
    return UserError(
        f"Cannot use the session file {path}: {error}. "
        "Check its permissions and its disk, or that it was copied whole."
    )


def connect(path: Path, *, write: bool = False) -> sqlite3.Connection:
    """A connection in autocommit mode, whose rows can be indexed by column name."""
    check(path)
    db = _open(path, "mode=rw" if write else "mode=ro")
    db.row_factory = sqlite3.Row
    # Only the monitor's writer may checkpoint. Before SQLite 3.51.3, a checkpoint that overlaps
    # another connection's commit can corrupt the file.
    db.execute("PRAGMA wal_autocheckpoint = 0")
    return db


def create(path: Path, meta: Json) -> None:
    """Write an empty session. It appears under its name only once it is whole."""
    draft = Path(f"{path}-new")
    draft.unlink(missing_ok=True)
    with closing(_open(draft, "mode=rwc")) as db:
        db.executescript(
            f"PRAGMA journal_mode = OFF; BEGIN; PRAGMA application_id = {APPLICATION_ID};"
            + files(__package__).joinpath("schema.sql").read_text(encoding="utf-8")
        )
        db.executemany("INSERT INTO meta VALUES (?, ?)", [(k, to_json(v)) for k, v in meta.items()])
        upgrade(db)
        db.execute("COMMIT")
    draft.replace(path)


def sizes(db: sqlite3.Connection) -> tuple[int, int]:
    """The file's size in bytes once its log is folded in, and how much of that holds rows."""
    pages, free, page = (
        db.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    return pages * page, (pages - free) * page
