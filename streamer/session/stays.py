"""The rows of the ``stays`` table, and the renaming that sets an ended stay apart."""

import json
import sqlite3
from dataclasses import replace

from streamer.core.records import to_json
from streamer.settings.stays import Stay


def _stay_from(row: sqlite3.Row) -> Stay:
    name, subject, number, until, standby, changes = row
    return Stay(name, subject, number, until, standby, json.loads(changes))


def load_all(db: sqlite3.Connection) -> dict[str, Stay]:
    rows = db.execute("SELECT * FROM stays ORDER BY subject, number")
    return {row["name"]: _stay_from(row) for row in rows}


def load(db: sqlite3.Connection, name: str) -> Stay:
    """A subject that has no row is in its first stay, with nothing set."""
    row = db.execute("SELECT * FROM stays WHERE name = ?", (name,)).fetchone()
    return _stay_from(row) if row else Stay(name, name)


def store(db: sqlite3.Connection, stay: Stay) -> None:
    db.execute(
        "INSERT OR REPLACE INTO stays VALUES (?, ?, ?, ?, ?, ?)",
        (stay.name, stay.subject, stay.number, stay.until, stay.standby, to_json(stay.changes)),
    )


def set_apart(db: sqlite3.Connection, stay: Stay) -> None:
    """Move all that is stored under an ended stay's name to a name that nobody has.

    The JSON of its records is left as it was sent, since outputs may yet have to deliver it.
    """
    name = f"{stay.subject} (stay {stay.number})"
    taken = "SELECT 1 FROM channels WHERE subject = ?1 UNION SELECT 1 FROM stays WHERE name = ?1"
    while db.execute(taken, (name,)).fetchone():
        name += "+"
    names = {"old": stay.name, "new": name}
    db.execute("UPDATE channels SET sent_as = ifnull(sent_as, :old) WHERE subject = :old", names)
    for table in ("channels", "alerts", "synchrony", "markers", "audit"):
        db.execute(f"UPDATE {table} SET subject = :new WHERE subject = :old", names)
    db.execute(
        """UPDATE journal_rows SET detail = json_set(detail, '$.subject', :new)
           WHERE channel IS NULL AND json_extract(detail, '$.subject') = :old""",
        names,
    )
    db.execute("DELETE FROM stays WHERE name = :old", names)
    store(db, replace(stay, name=name))
