"""Copies the files of a shard's session, each up to its cut, into one new file."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamer.session import blocks, commits, database, minutes, readings, schema
from streamer.session.checkpoint import NUMBERED, Cut
from streamer.session.reader import Session
from streamer.session.sql import columns

_WANTED = "IN (SELECT id FROM main.channels WHERE :only IS NULL OR subject = :only)"


@contextmanager
def _attached(db: sqlite3.Connection, path: Path) -> Iterator[None]:
    db.execute("ATTACH ? AS part", (f"{database.file_uri(path.resolve())}?mode=ro",))
    db.execute("BEGIN")
    yield
    db.execute("COMMIT")
    db.execute("DETACH part")


def begin(db: sqlite3.Connection, newest: Path, renamed: dict[str, str]) -> None:
    """The newest part's names hold, as a discharge renames a stay in the file of its time only.

    Some subjects are then `renamed`.
    """
    with _attached(db, newest):
        for table in ("channels", "stays", "states", "inputs"):
            names = ", ".join(columns(db, table, "part."))
            db.execute(f"INSERT INTO main.{table} ({names}) SELECT * FROM part.{table}")
        db.execute("UPDATE main.channels SET samples = 0, sent_as = ifnull(sent_as, subject)")
    for table, column in (("channels", "subject"), ("states", "subject"), ("stays", "name")):
        db.executemany(f"UPDATE {table} SET {column} = ?2 WHERE {column} = ?1", renamed.items())


def add(db: sqlite3.Connection, path: Path, before: Cut, cut: Cut | None, only: str | None) -> None:
    """Copy what a part has from the cut `before` to its own. With `only`, the signals and readings
    of other subjects are left out."""
    cut = cut or dict.fromkeys(NUMBERED, 2**62)
    values = {**cut, "only": only} | {f"after_{table}": id for table, id in before.items()}
    with _attached(db, path), Session(path) as part:
        if columns(db, "reading_rows", "part."):
            schema.describe(db, schema.described(db, "part.").values())
            readings.add_columns(db, readings.number_columns(db, "part."))
            db.execute("INSERT OR IGNORE INTO main.shapes (shape) SELECT shape FROM part.shapes")
        for statement in _copying(db):
            db.execute(statement, values)
        query = f"SELECT id FROM main.channels WHERE id <= :channels AND id {_WANTED}"
        for (channel,) in db.execute(query, values).fetchall():
            for whole in part.blocks(channel):
                if block := whole.between(0, cut["journal"]):
                    blocks.store(db, [(channel, block)])
                    db.execute(
                        """UPDATE main.channels SET samples = samples + ?1,
                           last_t = max(ifnull(last_t, ?2), ?2) WHERE id = ?3""",
                        (block.starts[-1], block.end(part.layout(block.layout).rate), channel),
                    )


def finish(db: sqlite3.Connection) -> None:
    db.execute(
        """UPDATE channels SET last_reading = (
               SELECT id FROM reading_rows WHERE channel = channels.id ORDER BY t DESC LIMIT 1)"""
    )
    minutes.open_for(db, latest=-1)
    query = "SELECT max(id + ifnull(json_extract(ids, '$[#-1]'), 0)) FROM journal_rows"
    commits.start(db, db.execute(query).fetchone()[0] or 0)


def _copying(db: sqlite3.Connection) -> list[str]:
    """The statements that copy all of the attached part but its samples."""
    renamed = """ifnull((SELECT new.subject FROM part.channels AS old
                         JOIN main.channels AS new USING (id) WHERE old.subject = {}), {})"""
    subject = renamed.format("own.subject", "own.subject")
    in_detail = "json_extract(own.detail, '$.subject')"
    changed = {
        "subject": subject,
        "detail": f"""CASE WHEN channel IS NULL THEN json_set(detail, '$.subject',
                      {renamed.format(in_detail, in_detail)}) ELSE detail END""",
        "after_journal": "max(after_journal, :after_journal)",
        "after_reading": "max(after_reading, :after_readings)",
        "shape": """(SELECT new.id FROM part.shapes AS old JOIN main.shapes AS new USING (shape)
                     WHERE old.id = own.shape)""",
    }

    def copy(table: str, condition: str) -> str:
        into = schema.ROWS_OF.get(table, table)
        source = into if columns(db, into, "part.") else table
        names = [name for name in columns(db, source, "part.") if name in columns(db, into)]
        values = ", ".join(changed.get(name, f'"{name}"') for name in names)
        return f"""INSERT OR IGNORE INTO main.{into} ("{'", "'.join(names)}")
                   SELECT {values} FROM part.{source} AS own WHERE {condition}"""

    def append(table: str, condition: str = "true") -> list[str]:
        """For what the dashboard writes: it has no other copy, and its ids restart in each part."""
        names = columns(db, table, "part.")[1:]
        values = ", ".join(subject if name == "subject" else name for name in names)
        rows = f"SELECT {values} FROM part.{table} AS own WHERE {condition} ORDER BY own.id"
        return [f"INSERT INTO main.{table} ({', '.join(names)}) {rows}"] if names else []

    is_wanted = f"channel {_WANTED}"
    is_event = "type IN ('stall', 'command')"
    return [
        copy("runs", "id > :after_runs AND id <= :runs"),
        copy("layouts", "id <= :layouts"),
        copy("journal", f"id <= :journal AND {is_event} AND (channel IS NULL OR {is_wanted})"),
        copy("readings", f"id <= :readings AND {is_wanted}"),
        copy("beats", is_wanted),
        copy("synchrony", "id <= :synchrony"),
        copy("alerts", "id <= :alerts"),
        *append("audit"),
        *append("verdicts"),
        *append("markers", "id <= :markers OR source = 'dashboard'"),
        """UPDATE main.channels AS new SET first_t = min(old.first_t, ifnull(new.first_t, 1e300))
           FROM part.channels AS old
           WHERE old.id = new.id AND old.id <= :channels AND old.first_t IS NOT NULL""",
    ]
