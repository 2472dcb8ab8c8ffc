"""Tables as CSV that is safe to open in a spreadsheet, and a session's readings as such a table."""

import csv
import io
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping

from streamer.core.records import Json, to_json
from streamer.session.reader import Session

_FIRST = ("subject", "channel", "kind", "t", "time", "delta", "delta_r2", "ci", "sampen", "quality")
_OF_RELEASE_1_0 = frozenset(
    (
        *("type", "curve", "delta_quality", "stripe"),
        *("span", "delta_span", "missing", "delta_missing"),
        *("mean", "cv", "drift", "sdrr", "rmssd", "lf", "hf", "lf_hf", "pulse_pressure"),
        *("brs_lf", "brs_hf", "brs_lf_coherence", "brs_hf_coherence"),
        *(f"cohort_{name}_{q}" for name in ("ci", "cv") for q in ("q1", "median", "q3")),
        *(
            f"{name}_{level}"
            for name in ("ci", "sampen", "delta")
            for level in ("baseline", "low", "high", "pinned")
        ),
    )
)
_SYNCHRONY = ("synchrony", "synchrony_chance")
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r", "\n")


def _cell(value: object) -> object:
    if isinstance(value, list):
        return to_json(value)
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_SIGNS):
        return f"'{value}"  # Or a spreadsheet would run it.
    return value


def _quoted(name: str) -> str:
    return name if name.isidentifier() else '"' + str(_cell(name)).replace('"', '""') + '"'


def csv_rows(columns: Iterable[str], rows: Iterable[Iterable[object]]) -> Iterator[str]:
    """The lines of a table: its header, and then its rows. None becomes an empty cell."""
    buffer = io.StringIO()
    # Text is always quoted, so a spreadsheet that splits at semicolons cannot find a formula in it.
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    yield ",".join(map(_quoted, columns)) + "\r\n"
    for row in rows:
        writer.writerow(map(_cell, row))
        yield buffer.getvalue()
        buffer.seek(0)
        buffer.truncate()


def reading_columns(readings: Iterable[Json]) -> list[str]:
    """Every field that any of the readings has. Channels differ in their companions.

    The fields of release 1.0 keep their places, which is the order in which readings with a window
    bring them. Later fields follow them all.
    """
    placed: dict[str, None] = dict.fromkeys(_FIRST)
    seen: dict[str, None] = {}
    for reading in readings:
        seen.update(dict.fromkeys(reading))
        if "rmssd" not in reading or "mean" in reading:  # Not a heart rate's early reading.
            placed.update(dict.fromkeys(reading))
    old = [name for name in placed if name in _FIRST or name in _OF_RELEASE_1_0]
    added_last = sorted(seen, key=lambda name: "_threshold_" in name or name in _SYNCHRONY)
    return list(dict.fromkeys([*old, *added_last]))


def with_threshold_names(reading: Json) -> Json:
    """Adds ``ci_threshold_low`` for ``ci_low``, which in a study means an interval, and so on."""
    return reading | {
        f"{name}_threshold_{side}": value
        for key, value in reading.items()
        for name, _, side in [key.rpartition("_")]
        if side in ("low", "high")
    }


class _Synchronies:
    """Each subject's synchrony by time, to be set beside the readings of its channels."""

    def __init__(self, session: Session, subject: str | None) -> None:
        self._of: dict[str, list[tuple[float, frozenset[str], Json]]] = {}
        self._longest = 2 * session.settings().synchrony.hop
        sets: dict[frozenset[str], frozenset[str]] = {}
        for record in session.records("synchrony", session.newest("synchrony")):
            if subject in (None, record["subject"]):
                names = sets.setdefault(own := frozenset(record["channels"]), own)
                cells = {name: record[name] for name in _SYNCHRONY}
                self._of.setdefault(record["subject"], []).append((record["t"], names, cells))
        for records in self._of.values():
            records.sort(key=lambda record: record[0])

    def at(self, reading: Json) -> Json:
        """The latest, unless that is out of date or is of other channels."""
        records = self._of.get(reading["subject"], [])
        if place := bisect_right(records, reading["t"], key=lambda record: record[0]):
            t, names, cells = records[place - 1]
            if reading["t"] - t < self._longest and reading["channel"] in names:
                return cells
        return {}


def csv_lines(
    session: Session, subject: str | None = None, names: Mapping[str, str] | None = None
) -> Iterator[str]:
    """A header, then the session's readings up to now, or one subject's.

    With `names`, a last column has each subject's display name.
    """
    newest = session.newest("readings")

    synchronies = _Synchronies(session, subject)

    def stored() -> Iterator[Json]:
        if subject is None:
            return session.records("readings", newest)
        channels = session.channels(subject)
        return (reading for c in channels for reading in session.readings(c.id, through=newest))

    def readings() -> Iterator[Json]:
        return (with_threshold_names(each) | synchronies.at(each) for each in stored())

    columns = reading_columns(readings())
    if names is None:
        return csv_rows(columns, (map(reading.get, columns) for reading in readings()))
    rows = ([*map(each.get, columns), names.get(each["subject"])] for each in readings())
    return csv_rows([*columns, "display_name"], rows)
