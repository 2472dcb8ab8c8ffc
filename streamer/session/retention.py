"""Deletes what has grown too old, a little at a time. SQLite reuses the freed pages."""

import math
import sqlite3

from streamer.session.database import sizes
from streamer.settings.operation import SessionSettings

_PASS_SECONDS = 60.0
"""Between passes over the channels. Old readings of many channels share each page of the file,
so deleting them together and seldom writes least."""
_NEVER = -math.inf, -math.inf
_CHANNELS_A_STEP = 500
_ROWS_A_STEP = 20_000
_SLACK = 60.0
"""Seconds past the limit, so that a chunk or a minute that straddles it stays whole."""
_ALWAYS_KEPT = 3600.0 + _SLACK
"""Seconds that the cap never deletes, since a restart rebuilds its windows from them."""
_CAP_SHARE = 0.9
"""Deleting starts at this share of the cap, which leaves room for what comes meanwhile."""
_SHORTENING = 0.95
"""While the file is too large, each pass over the channels keeps this share of the time."""


class Retention:
    """Deletes rows that are past their age limit, and the oldest while the file is at its cap.

    Ages count only the time for which a monitor ran. It runs on the recorder's thread.
    """

    def __init__(self, settings: SessionSettings) -> None:
        self.settings = settings
        self.too_large = False
        """Whether it is deleting to stay under the cap, and so should be stepped often."""
        self.over_cap = False
        """Whether the file is over its cap although all that may be deleted is gone."""
        self._raw = settings.keep_raw_hours * 3600 + _SLACK
        self._readings = settings.keep_readings_hours * 3600 + _SLACK
        self._cap = settings.cap
        self._capped_age = math.inf
        """The age of the oldest rows that the cap has left,"""
        self._capped_at = 0.0
        """when monitors had run for this long."""
        self._absences: list[tuple[float, float]] = []
        """The start and end of each time that no monitor ran, the latest first."""
        self._has_read_absences = False
        self._after = 0
        self._passed_at = _NEVER
        """The session clock and the newest sample's time when the last pass began."""

    def step(self, db: sqlite3.Connection, now: float) -> None:
        """Trim the next few channels. Call it inside a transaction.

        Age counts from the session clock, or from a channel's newest sample if that is later,
        as it is when a sender runs faster than real time.
        """
        if not self._has_read_absences:
            self._absences += _stored_absences(db)
            self._has_read_absences = True
        if not self._after:
            times = now, db.execute("SELECT ifnull(max(last_t), 0) FROM channels").fetchone()[0]
            if self._cap:
                self._apply_cap(db, self._time_run(max(times)), self._cap)
            waited = max(t - before for t, before in zip(times, self._passed_at, strict=True))
            if waited < _PASS_SECONDS and not self.too_large:
                return
            self._passed_at = times
        most_age = self._capped_age if self.too_large or self.over_cap else math.inf
        raw, readings = min(self._raw, most_age), min(self._readings, most_age)
        channels = db.execute(
            """SELECT own.id AS channel, own.subject,
                   max(:now, coalesce(own.last_t, parent.last_t, :now)) AS newest
               FROM channels AS own LEFT JOIN channels AS parent
               ON parent.subject = own.subject AND parent.name = own.parent
               WHERE own.id > :after ORDER BY own.id LIMIT :most""",
            {"now": now, "after": self._after, "most": _CHANNELS_A_STEP},
        ).fetchall()
        limit = db.total_changes + _ROWS_A_STEP
        for table, column, age in (
            ("journal_rows", "channel", raw),
            ("beats", "channel", raw),
            ("reading_rows", "channel", readings),
            ("minute_rows", "channel", readings),
            ("synchrony", "subject", readings),
        ):
            cutoffs = [(row[column], self._cutoff(row["newest"], age)) for row in channels]
            _delete_before(db, table, column, cutoffs)
        if db.total_changes >= limit:
            self._passed_at = _NEVER
            return  # These channels come first again.
        if channels:
            self._after = channels[-1]["channel"]
        if len(channels) < _CHANNELS_A_STEP:
            db.execute("DELETE FROM positions WHERE t < ?", (self._cutoff(now, self._raw),))
            self._after = 0

    def add_absence(self, start: float, end: float) -> None:
        """The monitor has just woken from a suspension. Any thread may call this."""
        self._absences.insert(0, (start, end))

    def seconds_of_growth(self, now: float) -> float:
        """For how long the file can go on growing before its oldest rows reach their age limit.

        Once they have, any growth that is still measured comes from a greater load.
        """
        longest = max(self._raw, self._readings)
        left = longest - self._time_run(now)
        return left if left > 0 else longest

    def _time_run(self, now: float) -> float:
        return now - sum(end - start for start, end in self._absences)

    def _cutoff(self, newest: float, age: float) -> float:
        """The time from which monitors have run for `age` seconds up to `newest`."""
        cutoff = newest - age
        for start, end in self._absences:
            if cutoff >= end:
                break
            cutoff -= end - start
        return cutoff

    def _apply_cap(self, db: sqlite3.Connection, time_run: float, cap: int) -> None:
        """Before each pass over the channels, decide how much time fits under the cap."""
        _, used = sizes(db)
        if not (self.too_large or self.over_cap):  # The cap has deleted nothing meanwhile.
            self._capped_age += max(0.0, time_run - self._capped_at)
        self._capped_at = time_run
        if used <= _CAP_SHARE * cap:
            self.too_large = self.over_cap = False
        elif self._capped_age <= _ALWAYS_KEPT:
            self.too_large, self.over_cap = used <= cap, used > cap
        else:
            held = min(self._capped_age, time_run, max(self._raw, self._readings))
            self._capped_age, self.too_large = max(_ALWAYS_KEPT, _SHORTENING * held), True


def _delete_before(
    db: sqlite3.Connection, table: str, column: str, cutoffs: list[tuple[object, float]]
) -> None:
    """Delete up to a step's rows, given a time for each value of `column`.

    It is one statement, since after each the thread has to wait for the GIL.
    """
    whole = "AND ifnull(last_t, t) < column2" if table == "journal_rows" else ""  # Of a block.
    if cutoffs:
        db.execute(
            f"""DELETE FROM {table} WHERE ({column}, t) IN (
                    SELECT {column}, t FROM (VALUES {",".join(["(?,?)"] * len(cutoffs))})
                    CROSS JOIN {table} ON {column} = column1 AND t < column2 {whole}
                    LIMIT {_ROWS_A_STEP})""",
            [value for pair in cutoffs for value in pair],
        )


def _stored_absences(db: sqlite3.Connection) -> list[tuple[float, float]]:
    """The times between runs, and the suspensions of earlier runs, the latest first."""
    rows = db.execute(
        """SELECT * FROM (SELECT lag(heartbeat) OVER (ORDER BY id) AS stopped, started FROM runs)
           WHERE started > stopped
           UNION ALL
           SELECT t - json_extract(detail, '$.seconds'), t FROM journal_rows
           WHERE channel IS NULL AND json_extract(detail, '$.action') = 'suspended'
           ORDER BY 2 DESC"""
    )
    return [(stopped, started) for stopped, started in rows]
