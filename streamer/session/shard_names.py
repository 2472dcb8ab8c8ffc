"""What a shard's subjects are called in its fleet, where another shard has the same name."""

import json
import sqlite3
from collections.abc import Mapping

from streamer.core.records import to_json


def stored_subjects(db: sqlite3.Connection) -> list[str]:
    return [row[0] for row in db.execute("SELECT DISTINCT subject FROM channels")]


def store_names(db: sqlite3.Connection, renamed: Mapping[str, str]) -> None:
    db.execute("INSERT OR REPLACE INTO meta VALUES ('names', ?)", (to_json(renamed),))


def fleet_names(db: sqlite3.Connection) -> dict[str, str]:
    """By each subject's own name. Empty for a file that is no shard's."""
    rows = db.execute("SELECT value FROM meta WHERE key = 'names'").fetchall()
    return dict(json.loads(rows[0][0])) if rows else {}
