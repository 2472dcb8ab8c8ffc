"""The table of beats that `analyze` gives: the found and the given ones, with their verdicts."""

import math

from streamer.core.records import Beat, Json, as_dict
from streamer.pipeline.series.verdicts import JudgedBeat

UNJUDGED = "unjudged"
"""A waveform's first beat, which has no interval, and those of its last two seconds."""
_VALUES = {"rr": "interval", "sbp": "sbp", "dbp": "dbp"}


def beat_rows(found: list[Json], judged: list[JudgedBeat], origin: float | None) -> list[Json]:
    """Give the `found` beats their verdicts, and add a row for each beat that was given.

    A found beat keeps one row, however many series it enters. Its ``verdict`` is on its interval.
    """
    by_beat = {(row["subject"], row["channel"], row["t"]): row for row in found}
    for row in found:
        row.update(kept=False, verdict=UNJUDGED)
    given = []
    # Channels are analysed on several threads, so only the order within each is certain.
    for subject, series, t, value, verdict in sorted(judged, key=lambda b: (b[0], b[1].name)):
        if series.parent is None:
            row = as_dict(Beat(subject, series.name, round(t, 6)), origin)
            if math.isfinite(value):
                column = _VALUES.get(series.kind, "value")
                row[column] = round(value / 1000, 9) if column == "interval" else value
            given.append(row | {"kept": verdict == "ok", "verdict": verdict})
        elif beat := by_beat.get((subject, series.parent, t)):
            if series.kind == "rr":
                beat.update(kept=verdict == "ok", verdict=verdict)
            else:
                beat[f"{series.kind}_verdict"] = verdict
    return found + given
