"""Brings thousands of wearables to the steady state quickly, and measures a monitor there.

To fill every device's windows and baselines through the broker would take half an hour. So a real
monitor is sent the past of a few, their rows are copied for all the others, and it resumes that.
"""

import sqlite3
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from benchmarks.wearables import MODELS, Wearables, past_beats
from streamer.session import commits, minutes
from streamer.session.appender import BLOCK_SECONDS
from streamer.session.database import sizes
from streamer.session.reader import Session
from streamer.session.schema import format_of
from tests.support import wait_for

NO_STALLS = "[monitor]\nstall_seconds = 3600\n"
"""For the run that is sent the pasts, so that no open alert is copied."""
SINGLE_ROWS = 250
"""The latest beats of each device get a row each, as they would live. With this many, each device
has pages of the journal's index to itself, so that a new row costs what it does after hours."""

OLD_BEATS = 700
"""For retention to delete, so many of each device's first beats are stored as they would live."""

_OLD_READINGS, _NEW_READINGS = 140, 60
"""Those that are copied. They fill a page of their index for each device."""
_SETTLING_SECONDS = 20
_LOOK_SECONDS = 0.25


def copy_models(
    path: Path, devices: int, single_rows: int = SINGLE_ROWS, old_beats: int = 0
) -> None:
    """Add to a closed session, of any format, the devices whose models are in it."""
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("PRAGMA cache_size = -500000")
        in_blocks = format_of(db) >= 3
        journal, readings = (
            ("journal_rows", "reading_rows") if in_blocks else ("journal", "readings")
        )
        _list_copies(db, devices)
        _copy(db, "channels", "own.id = model", id="copy", subject="copy_name")
        _copy(db, "layouts", "own.channel = model", id="NULL", channel="copy")
        _copy(db, "states", "own.subject = model_name", subject="copy_name")
        key = "{} || char(9) || 'rr'"
        _copy(db, "positions", f"key = {key.format('model_name')}", key=key.format("copy_name"))
        nth = (
            f"(SELECT t FROM {readings} WHERE channel = model ORDER BY t {{}} LIMIT {{}}, 1)".format
        )
        for span in (f"< {nth('', _OLD_READINGS)}", f"> {nth('DESC', _NEW_READINGS)}"):
            _copy(
                db,
                readings,
                f"own.channel = model AND own.t {span} ORDER BY CAST(own.t / 5 AS INTEGER), copy",
                id="NULL",
                channel="copy",
                record="replace(record, json_quote(model_name), json_quote(copy_name))",
            )
        old_starts = range(0, old_beats + 1, round(BLOCK_SECONDS) if in_blocks else 1)
        _rewrite_journal(db, journal, old_starts, single_rows)
        if in_blocks:
            db.execute("DELETE FROM snapshots")  # The monitor makes them for all alike.
            minutes.open_for(db, latest=-1)
            commits.start(db, db.execute("SELECT max(id) FROM journal_rows").fetchone()[0])


def _list_copies(db: sqlite3.Connection, devices: int) -> None:
    models = dict(db.execute("SELECT subject, id FROM channels"))
    pairs = [(f"w{device % MODELS}", f"w{device}") for device in range(MODELS, devices)]
    db.execute("CREATE TEMP TABLE copies (model INTEGER, model_name, copy INTEGER, copy_name)")
    db.executemany(
        "INSERT INTO copies VALUES (?, ?, ?, ?)",
        [(models[m], m, MODELS + 1 + i, name) for i, (m, name) in enumerate(pairs) if m in models],
    )


def _copy(db: sqlite3.Connection, table: str, belongs: str, **changed: str) -> None:
    """Copy each row that `belongs` to a model, with these expressions in place of some columns."""
    names = [column[1] for column in db.execute(f"PRAGMA table_info({table})")]
    values = ", ".join(changed.get(name, f'own."{name}"') for name in names)
    db.execute(
        f"INSERT INTO {table} SELECT {values} FROM copies CROSS JOIN {table} AS own ON {belongs}"
    )


def _rewrite_journal(
    db: sqlite3.Connection, table: str, old_starts: range, single_rows: int
) -> None:
    """Give every device its model's beats, with the rows of all devices mixed in time order."""
    db.execute("CREATE TEMP TABLE pieces (turn, model INTEGER, t, position, samples, times)")
    pasts = db.execute(
        "SELECT channel, dtype, samples, times FROM journal WHERE type = 'samples'"
    ).fetchall()
    assert len(pasts) == len({past[0] for past in pasts}), "each past should be one row"
    pieces = []
    for model, dtype, *blobs in pasts:
        samples, times = np.frombuffer(blobs[0], dtype).astype("<f8"), np.frombuffer(blobs[1])
        starts = [*old_starts, *range(len(times) - single_rows, len(times))]
        for turn, (a, b) in enumerate(zip(starts, [*starts[1:], None], strict=True)):
            pieces.append((turn, model, times[a], a, samples[a:b].tobytes(), times[a:b].tobytes()))
    db.executemany("INSERT INTO pieces VALUES (?, ?, ?, ?, ?, ?)", sorted(pieces))
    db.execute(
        """CREATE TEMP TABLE devices AS
           SELECT ifnull(model, channel) AS model, channel, layouts.id AS layout
           FROM layouts LEFT JOIN copies ON copy = channel"""
    )
    db.execute("CREATE INDEX temp.devices_by_model ON devices (model, channel, layout)")
    db.execute(f"DELETE FROM {table}")
    db.execute(
        f"""INSERT INTO {table} (type, channel, t, layout, position, missing, dtype, samples, times)
           SELECT 'samples', channel, t, layout, position, 0, '<f8', samples, times
           FROM pieces CROSS JOIN devices USING (model)"""
    )


@dataclass(frozen=True)
class Tally:
    """Counters at one moment."""

    wall: float
    sent: int
    monitor_cpu: float
    broker_cpu: float
    sender_cpu: float
    file_bytes: int
    written_bytes: int


class Trial:
    """Wearables that send to monitors which have resumed their copied sessions."""

    def __init__(
        self,
        wearables: Wearables,
        sessions: Sequence[Session],
        monitors: Sequence[psutil.Process],
        broker: psutil.Process,
    ) -> None:
        """`monitors` are all the processes whose cost is to be counted."""
        self._wearables, self._sessions = wearables, sessions
        self._monitors, self._broker = monitors, broker
        self._past = self._stored()

    def _stored(self) -> int:
        return sum(session.samples_stored() for session in self._sessions)

    def wait(self) -> float:
        """The messages that are sent but not yet stored, in seconds of sending."""
        stored = self._stored() - self._past
        return (self._wearables.sent - stored) / self._wearables.devices

    def settle(self, seconds: float = _SETTLING_SECONDS) -> None:
        """Start sending, and let the monitors get over each device's first message."""
        self._wearables.start()
        time.sleep(seconds)

    def _tally(self) -> Tally:
        return Tally(
            time.monotonic(),
            self._wearables.sent,
            sum(sum(process.cpu_times()[:2]) for process in self._monitors),
            sum(self._broker.cpu_times()[:2]),
            self._wearables.cpu,
            sum(sizes(session.db)[1] for session in self._sessions),
            sum(process.io_counters().write_bytes for process in self._monitors),
        )

    def measure(self, seconds: float) -> str:
        """What the next `seconds` cost."""
        before, waits = self._tally(), []
        while time.monotonic() < before.wall + seconds:
            time.sleep(_LOOK_SECONDS)
            waits.append(self.wait())
        after = self._tally()
        used = Tally(*(vars(after)[name] - value for name, value in vars(before).items()))
        megabytes = sum(process.memory_info().rss for process in self._monitors) / 1e6
        return (
            f"{used.sent / used.wall:.0f} messages/s, {used.monitor_cpu / used.wall:.2f} cores "
            f"({1e6 * used.monitor_cpu / used.sent:.0f} µs a message), {megabytes:.0f} MB; "
            f"stored after a median of {np.median(waits):.2f} s, "
            f"{np.percentile(waits, 99):.2f} s p99, at most {max(waits):.2f} s, "
            f"{np.mean(waits[:20]):.2f} s at first and {np.mean(waits[-20:]):.2f} s at the end; "
            f"a message adds {used.file_bytes / used.sent:.0f} bytes "
            f"and writes {used.written_bytes / used.sent:.0f}; "
            f"broker {used.broker_cpu / used.wall:.2f} cores, "
            f"sender {used.sender_cpu / used.wall:.2f}"
        )

    def finish(self) -> str:
        """Stop sending, and compare each device's stored beats with those that it sent."""
        self._wearables.stop()
        with suppress(AssertionError):  # What never comes is counted below.
            wait_for(lambda: self.wait() <= 0, "the last messages", 120)
        stored = {c.channel.subject: c.samples for s in self._sessions for c in s.channels()}
        surplus = [
            stored[f"w{device}"] - past_beats(device) - beats
            for device, beats in enumerate(self._wearables.beats)
        ]
        return (
            f"{-sum(n for n in surplus if n < 0)} lost, {sum(n for n in surplus if n > 0)} doubled"
        )
