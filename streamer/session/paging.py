"""What paging reads from a session file."""

import json

from streamer.core.records import Json
from streamer.session.reader import Session


def states(session: Session, receiver: str) -> dict[str, Json]:
    """By event, what a receiver has been told."""
    query = "SELECT event, state FROM paging WHERE receiver = ? ORDER BY t"
    return {event: json.loads(state) for event, state in session.db.execute(query, (receiver,))}


def display_name(session: Session, alert: str) -> str | None:
    """Of the stay that an alert belongs to, which may have ended since."""
    query = "SELECT subject FROM alerts WHERE alert = ? LIMIT 1"
    stays = session.db.execute(query, (alert,)).fetchall()
    return session.subject_settings(stays[0][0]).display_name if stays else None
