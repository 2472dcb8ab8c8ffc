"""Records from the session file, each until its receiver has confirmed it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamer.core.clock import SessionClock
from streamer.core.records import Json, as_dict
from streamer.outputs.naming import AS_STORED, Naming
from streamer.session.reader import RecordTable, Session
from streamer.session.recorder import Recorder
from streamer.session.update import Update

POLL_SECONDS = 0.05


@dataclass(frozen=True, slots=True)
class Outgoing:
    """A record to be sent, and its row in the session file."""

    record: Json
    row: int | None
    """None for an alert that a failing disk has kept out of the file."""


class Feed:
    """Reads one table's records for one receiver, on that output's thread.

    The last confirmed row is stored in the file, so a restart repeats a few records and skips none.
    """

    def __init__(
        self,
        receiver: str,
        table: RecordTable,
        path: Path,
        recorder: Recorder,
        clock: SessionClock,
        naming: Naming = AS_STORED,
    ) -> None:
        self._named = naming.record
        self._key = f"{receiver}/{table}"
        self._table: RecordTable = table
        self.session = session = Session(path)
        self._recorder = recorder
        self.clock = clock
        self._from_memory: dict[tuple[str, int], bool] = {}
        """By id and step, the alerts handed out before they were stored; True once confirmed."""
        self._unconfirmed: dict[int, None] = {}
        """The rows that have been handed out and not confirmed, in order."""
        self._newest = session.newest(table)
        # A receiver that is new to this session is not sent its past.
        self._delivered = self._read = session.deliveries().get(self._key, self._newest)
        self._store_position()

    @property
    def pending(self) -> int:
        return max(0, self._newest - self._read) + len(self._unconfirmed)

    def next(self, most: int) -> list[Outgoing]:
        """Records that have not been handed out before. The caller keeps each until it is sent."""
        # In this order, so that no alert overtakes one that is stored in between.
        unsaved = self._recorder.unsaved_alerts() if self._table == "alerts" else []
        self._newest = self.session.newest(self._table)
        while rows := self.session.records_after(self._table, self._read, most):
            self._read = rows[-1][0]
            if self._from_memory:
                sent = self._from_memory
                rows = [(n, a) for n, a in rows if not sent.pop((a["id"], a["step"]), False)]
            self._unconfirmed |= dict.fromkeys(row for row, _ in rows)
            if rows:
                return [Outgoing(self._named(record), row) for row, record in rows]
            self.confirm([])
        waiting = [a for a in unsaved if (a.id, a.step) not in self._from_memory][:most]
        self._from_memory |= {(alert.id, alert.step): False for alert in waiting}
        return [Outgoing(self._named(as_dict(a, self.clock.origin)), None) for a in waiting]

    def confirm(self, records: Iterable[Outgoing]) -> None:
        """In any order. The stored place stays before the first record that is unconfirmed."""
        for outgoing in records:
            if outgoing.row is not None:
                del self._unconfirmed[outgoing.row]
            elif (key := (outgoing.record["id"], outgoing.record["step"])) in self._from_memory:
                self._from_memory[key] = True
        delivered = next(iter(self._unconfirmed), self._read + 1) - 1
        if delivered != self._delivered:
            self._delivered = delivered
            self._store_position()

    def store(self, **fields: Any) -> None:
        """Write these fields of an `Update` to the session file, after all that came before."""
        self._recorder.submit(Update(self.clock.now(), **fields))

    def close(self) -> None:
        self.session.close()

    def _store_position(self) -> None:
        self.store(deliveries={self._key: self._delivered})
