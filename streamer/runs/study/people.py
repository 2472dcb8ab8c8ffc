"""A study's table as it is compared: one value for each person, condition and channel."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from streamer.core.errors import UserError
from streamer.measures.declaration import DECLARED, Measure
from streamer.measures.kinds import KINDS

MOST_CONDITIONS = 8
"""More segments than this are trials or epochs, and are taken together."""
MOST_LEVELS = 4
"""A column of numbers with more values than this is a quantity, such as age, and not groups."""
FEWEST_FOR_MEAN = 3
"""So many waveforms of one kind, such as an EEG's, are also compared by their mean."""
ALL_CHANNELS = "all channels"
_ABOUT_A_ROW = ("kind", "rate", "n", "ci", "method", "delta_method", "drifts", "delta_linear")


@dataclass(frozen=True, slots=True)
class People:
    """What contrasts and figures are made from."""

    rows: Any
    """The table's rows, with the columns ``person``, ``channel``, ``condition`` and ``group``."""
    values: Any
    """The same, with the rows of one person, channel and condition replaced by their medians."""
    measures: dict[str, Measure]
    conditions: list[str]
    """In order. There is one, which is empty, in a study without conditions."""
    groups: list[str]
    """Likewise."""
    group_column: str | None
    is_quantity: bool
    """Whether ``quantity`` holds that column, and there are no groups."""

    def cells(self) -> Iterator[tuple[str, Measure, Any]]:
        """Each channel and measure, with the values that there are of it."""
        for channel, own in self.values.groupby("channel", sort=False):
            for name, measure in self.measures.items():
                if len(known := own[own[name].notna()]):
                    yield channel, measure, known


def people_of(
    table: Any,
    group: str | None = None,
    asked: Sequence[str] | None = None,
    declared: Mapping[str, Measure] | None = None,
) -> People:
    """`group` is by default ``group``, or else ``sex``. `declared` adds plug-ins' measures."""
    if "subject" not in table:
        raise UserError("The table has no column 'subject'. Give the table of a study.")
    table = table.reset_index(drop=True)
    measures, column = _measures(table, asked, declared or {}), _group_column(table, group)
    curves = [name for name in table if re.fullmatch(r"curve_\d+", str(name))]
    rows = table.reindex(columns=list(dict.fromkeys([*measures, *curves, *_ABOUT_A_ROW])))
    rows["person"] = table.get("person", table["subject"]).fillna(table["subject"]).astype(str)
    rows["channel"] = compared_channels(table)
    facts = table[column] if column else pd.Series("", table.index)
    is_quantity = facts.dtype.kind in "if" and facts.nunique() > MOST_LEVELS
    rows["quantity"] = facts.astype(float) if is_quantity else float("nan")
    labels = pd.Series("", table.index) if is_quantity else _labels(facts)
    parts = _conditions(table)
    if (labels[labels != ""].groupby(rows["person"]).nunique() > 1).any():
        # It varies within people, as in a crossover, so it is a condition.
        parts, labels = parts | {column: labels}, pd.Series("", table.index)
    rows["group"] = labels
    rows["condition"] = [", ".join(filter(None, c)) for c in zip(*parts.values(), strict=True)]
    conditions = list(dict.fromkeys(rows["condition"]))
    if any(re.search(r"\d", name) for name in conditions):
        conditions.sort(key=natural)
    keys = ["channel", "condition", "group", "person"]
    numbers = list(dict.fromkeys(["quantity", *measures, *curves]))
    ranks = rows["kind"].map({kind: each.rank for kind, each in KINDS.items()})
    rows = rows.loc[ranks[rows["channel"] != ""].sort_values(kind="stable").index]
    values = rows.groupby(keys, sort=False)[numbers].median().reset_index()
    values = _with_summaries(values, rows, measures, numbers)
    groups = sorted(set(labels) - {""}, key=natural) or [""]
    return People(rows, values, measures, conditions, groups, column, is_quantity)


def _with_summaries(
    values: Any, rows: Any, measures: Mapping[str, Measure], numbers: list[str]
) -> Any:
    """Adds the mean of many like channels, and moves a whole subject's measures to one row."""
    keys, shared = ["condition", "group", "person"], [n for n, m in measures.items() if not m.kinds]
    whole = values.groupby(keys, sort=False)[["quantity", *shared]].median().reset_index()
    values = values.assign(**dict.fromkeys(shared, float("nan")))
    means = []
    for kind, own in rows[rows["rate"].notna() & (rows["kind"] != "signal")].groupby("kind"):
        if own.groupby("person")["channel"].nunique().median() >= FEWEST_FOR_MEAN:
            like = values[values["channel"].isin(own["channel"])].groupby(keys, sort=False)
            means.append(like[numbers].mean().reset_index().assign(channel=mean_of(kind)))
    wholes = [whole.assign(channel=ALL_CHANNELS)] if shared else []
    return pd.concat([*means, values, *wholes], ignore_index=True)


def mean_of(kind: str) -> str:
    """What the mean of a kind's channels is called."""
    return f"mean of {KINDS[kind].title if kind in KINDS else kind}"


def _measures(
    table: Any, asked: Sequence[str] | None, declared: Mapping[str, Measure]
) -> dict[str, Measure]:
    """A table names its plug-ins' measures, so it is compared even where they are not loaded."""
    listed = " ".join(table["measures"].dropna().unique()).split() if "measures" in table else []
    numeric = [name for name in table if table[name].dtype.kind in "if"]
    known = {name: Measure(name, name, ("any",), digits=None) for name in [*listed, *(asked or ())]}
    known = DECLARED | known | DECLARED | dict(declared)
    usual = [name for name, each in known.items() if name in numeric and _is_result(each)]
    usual = [name for name in usual if table[name].notna().any()]
    if unknown := [name for name in asked or () if name not in numeric]:
        raise UserError(
            f"--measures names {unknown[0]!r}, of which the table has no numbers. "
            f"It has: {', '.join(usual) or 'none'}."
        )
    return {name: known[name] for name in asked or sorted(usual, key=lambda n: known[n].companion)}


def _is_result(measure: Measure) -> bool:
    """Not so the pipeline's aids to its alert rules, such as drift, which must be asked for."""
    is_aid = measure.share or not measure.baseline or measure.name == "kurtosis"
    return bool(measure.function) or not is_aid


def _group_column(table: Any, asked: str | None) -> str | None:
    if asked is None:
        return next((name for name in ("group", "sex") if name in table), None)
    columns = {str(name).casefold(): name for name in table}
    if (found := columns.get(f"subject_{asked}".casefold(), columns.get(asked.casefold()))) is None:
        raise UserError(f"--group {asked} names no column of the table. Join it with --subjects.")
    return str(found)


def _labels(column: Any) -> Any:
    """As text, empty where there is none."""
    texts = column.map(lambda value: f"{value:g}" if isinstance(value, float) else str(value))
    return texts.where(column.notna(), "").astype(object)


def _conditions(table: Any) -> dict[str | None, Any]:
    """Those of the columns ``condition`` and ``segment`` that tell rows apart."""
    parts: dict[str | None, Any] = {None: [""] * len(table)}
    for name in ("condition", "segment"):
        if name in table and 1 < table[name].nunique() <= MOST_CONDITIONS:
            labels = _labels(table[name])
            if not labels.str.fullmatch(r"(epoch \d+)?").all():
                parts[name] = labels
    return parts


def compared_channels(table: Any) -> Any:
    """Each row's channel. Recordings that each have one of a kind may name it differently."""
    if "channel" not in table:
        return pd.Series("all", table.index)
    names = _labels(table["channel"])
    names = names.groupby(names.str.casefold()).transform("first")
    if not {"kind", "file"} <= {*table}:
        return names
    kinds = _labels(table["kind"])
    most = names.groupby([kinds, table["file"], table["subject"]]).transform("nunique")
    alone = most.groupby(kinds).transform("max") == 1
    merged = alone & (names.groupby(kinds).transform("nunique") > 1)
    ambiguous = kinds.groupby(names).transform("nunique") > 1
    return names.mask(ambiguous, names + " (" + kinds + ")").mask(merged, kinds)


def natural(name: str) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
