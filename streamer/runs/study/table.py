"""The study's table: a row for each recording, segment and channel."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import cache
from importlib.metadata import version
from typing import NamedTuple

from streamer.core.records import Json, known, to_json
from streamer.measures.quartiles import quartiles
from streamer.runs.study.measuring import BY_WINDOWS, Measurement
from streamer.settings.subjects import SubjectSettings

UNREADABLE = "unreadable"

LEADING = (
    *("file", "subject", "segment", "start", "end", "channel", "kind", "n", "rejected", "quality"),
    *("ci", "ci_interval_low", "ci_interval_high", "sampen"),
    *("delta", "delta_interval_low", "delta_interval_high", "delta_r2", "delta_linear"),
    *("delta_quality", "delta_fast", "delta_fast_r2", "method", "windows", "reason"),
)
_INTERVALS = {f"{m}_interval_{e}": f"{m}_{e}" for m in ("ci", "delta") for e in ("low", "high")}
"""Each also keeps its shorter name, which in an export is that of an alert's threshold."""
_GROUPS = (
    *("leading", "subject", "curve", "companions", "surrogates", "cohort", "handling"),
    *("settings", "closing"),
)
_PAIRS = {"band": "low high", "range": "low high", "fit": "from to", "fast_fit": "from to"}
_OF_WINDOWS = ("window", "delta_window", "hop")
_OF_WAVEFORMS = ("band", "notch", "find_hum", "decimate", "bridge", "fast_fit", "fast_stripe")
_OF_MEASURES = {"transit_from": "transit_time", "path_length": "pulse_wave_velocity"}
"""Settings that have a column only where their measure has one."""

Row = dict[str, Json]
"""A row's cells, by the group of columns that they are in."""


class About(NamedTuple):
    """Whose a row is, and where it comes from."""

    file: str
    subject: str
    facts: Json
    """The subject's cells in the user's table."""
    notes: Sequence[str]
    settings: SubjectSettings = SubjectSettings()
    person: str | None = None
    """What tells the subject from an earlier one of the same name."""


def row_of(result: Measurement, about: SubjectSettings) -> Row:
    """A measurement's row. `about` picks the published quartiles for a pressure."""
    segment, channel = result.segment, result.channel
    short = {name: result.numbers.get(name) for name in _INTERVALS.values()}
    leading = {name: value for name, value in result.numbers.items() if name not in short}
    leading |= {name: short[shorter] for name, shorter in _INTERVALS.items()}
    leading |= {
        "segment": segment.name,
        "start": round(float(segment.start), 6),
        "end": round(float(segment.end), 6),
        "channel": channel.name,
        "kind": channel.kind,
        "n": result.n,
        "rejected": result.rejected,
        "quality": result.quality,
        "delta_quality": result.delta_quality,
        "method": result.method,
        "windows": result.windows,
        "reason": " ".join(result.reasons) or None,
    }
    curve = result.curve or [None] * result.analysis.scales
    asked = [measure.name for measure in result.analysis.measures if measure.optional]
    measures: Json = result.companions | {name: result.companions.get(name) for name in asked}
    if result.synchrony_with:
        measures |= {"synchrony_with": json.dumps(result.synchrony_with, ensure_ascii=False)}
    return {
        "leading": leading,
        "curve": {f"curve_{scale}": value for scale, value in enumerate(curve, 1)},
        "companions": measures,
        "surrogates": {
            f"{name}_{ending}": known(value)
            for name, trial in result.trials.items()
            for ending, value in (("excess", trial.value - trial.usual), ("p", trial.p))
        },
        "handling": {
            "delta_method": result.delta_method,
            "drifts": result.drifts,
            "pooled": result.pooled,
            "excluded_stretches": len(result.excluded),
            "excluded_seconds": round(sum((b - a for a, b in result.excluded), 0.0), 3),
            **short,
        },
        "cohort": _cohort(channel.kind, about),
        "settings": _settings(result),
    }


def row_without_numbers(quality: str, reason: str) -> Row:
    """The one row of a source that gave no measurement."""
    return {"leading": {"quality": quality, "delta_quality": quality, "reason": reason}}


def _cohort(kind: str, about: SubjectSettings) -> Json:
    published = quartiles(kind, about.sex, about.age)
    return {"cohort": published.cohort, **published.fields()} if published else {}


def _settings(result: Measurement) -> Json:
    """The settings that had an effect on this row. A pair takes two columns."""
    channel, analysis = result.channel, result.analysis
    unused = {"beats", "r" if analysis.tolerance else "tolerance"}
    unused |= set(_OF_WINDOWS if result.windows is None else ())
    unused |= set(() if result.delta_method == BY_WINDOWS else ("delta_window",))
    unused -= {"window"} if result.numbers.get("delta_fast") is not None else set()
    unused |= set(("max_missing",) if channel.rate else _OF_WAVEFORMS)
    unused |= set(() if analysis.fast_fit else ("fast_stripe", "fast_stripe_size"))
    unused |= set(("stripe", "range") if analysis.stripe_size else ())
    unused |= set(("fast_stripe",) if analysis.fast_stripe_size else ())
    unused |= set(() if result.companions.get("delta_long") else ("long_stripe_size",))
    cells: Json = {"unit": "ms" if channel.kind == "rr" else channel.unit or None}
    cells["rate"] = channel.rate
    for name in (field.name for field in fields(analysis)):
        value = None if name in unused else getattr(analysis, name)
        if name in _PAIRS:
            ends = value if isinstance(value, tuple) else (None, None)
            cells |= zip((f"{name}_{end}" for end in _PAIRS[name].split()), ends, strict=True)
        elif name in _OF_MEASURES:
            cells |= {name: value} if _OF_MEASURES[name] in result.companions else {}
        elif name == "measures":
            cells[name] = " ".join(each.name for each in analysis.measures) or None
        elif name != "beats":
            is_unset = value == "auto" or (name == "notch" and not value)
            cells[name] = None if is_unset else value
    cells["fit_from_lag"], cells["fit_to_lag"] = result.fit_lags or (None, None)
    return cells


@cache
def _version() -> str:
    return version("entropulse")


class Table:
    """Holds its rows in a temporary file, since the columns are known only after the last.

    One thread uses it. `subject_columns` are those of the user's table of subjects.
    """

    def __init__(self, subject_columns: Sequence[str] = ()) -> None:
        self._rows = tempfile.TemporaryFile("w+", encoding="utf-8")  # noqa: SIM115
        self._columns: dict[str, dict[str, None]] = {group: {} for group in _GROUPS}
        self._columns["leading"] = dict.fromkeys(LEADING)
        self._columns["subject"] = dict.fromkeys(subject_columns)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, row: Row, about: About) -> None:
        leading = row["leading"] | {"file": about.file, "subject": about.subject}
        closing = {"notes": " ".join(about.notes) or None, "version": _version()}
        row = row | {"leading": leading, "subject": about.facts, "closing": closing}
        if about.person:
            row["handling"] = row["handling"] | {"person": about.person}
        for group, cells in row.items():
            self._columns[group] |= dict.fromkeys(cells)
        self._rows.write(to_json(row) + "\n")
        self._count += 1

    def columns(self) -> list[str]:
        """A column of the user's that has the name of one of ours gets the prefix ``subject_``."""
        ours = {
            name for group, names in self._columns.items() if group != "subject" for name in names
        }
        return [
            f"subject_{name}" if group == "subject" and name in ours else name
            for group, names in self._columns.items()
            for name in names
        ]

    def rows(self) -> Iterator[list[object]]:
        """Each row's cells, in the order of `columns`. None stands for an empty cell."""
        self._rows.seek(0)
        for line in self._rows:
            row = json.loads(line)
            yield [row.get(g, {}).get(name) for g, names in self._columns.items() for name in names]

    def close(self) -> None:
        self._rows.close()
