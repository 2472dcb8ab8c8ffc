"""A study's contrasts: between groups, between conditions within people, and with a quantity."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from algorithms import effects
from streamer.core.records import Json
from streamer.measures.declaration import Measure
from streamer.runs.study.people import ALL_CHANNELS, People, mean_of

FEWEST_PEOPLE = 3
LEVEL = 0.05
UNEQUAL = 2.0
"""Segments are of very different lengths when one has over this many times the samples."""

COLUMNS = (
    *("contrast", "channel", "measure", "among", "a", "b", "n_a", "n_b", "median_a", "median_b"),
    *("higher", "effect_size", "effect", "effect_low", "effect_high"),
    *("difference", "difference_low", "difference_high"),
    *("test", "p", "p_holm", "significant", "caution"),
)


def contrasts_of(people: People) -> Any:
    """A DataFrame with `COLUMNS`. Its p values are corrected for all of its rows together."""
    found = []
    for channel, measure, values in people.cells():
        rows = people.rows[people.rows[measure.name].notna()]
        if (own := rows["channel"] == channel).any():
            rows = rows[own]
        elif channel != ALL_CHANNELS:
            rows = rows[rows["kind"].map(mean_of) == channel]
        for test in (_between, _paired, _correlated):
            tested = test(people, measure, values, rows)
            found += [{"channel": channel, "measure": measure.name, **each} for each in tested]
    frame = pd.DataFrame(found, columns=list(COLUMNS))
    frame["p_holm"] = effects.holm(frame["p"].to_numpy(float))
    frame["significant"] = frame["p_holm"] <= LEVEL
    return frame


def _between(people: People, measure: Measure, values: Any, rows: Any) -> Iterator[Json]:
    for condition in people.conditions:
        here, behind = (each[each["condition"] == condition] for each in (values, rows))
        sizes = here["group"].value_counts()
        for names in combinations(
            [g for g in people.groups if sizes.get(g, 0) >= FEWEST_PEOPLE], 2
        ):
            a, b = (here[measure.name][here["group"] == name].to_numpy() for name in names)
            caution = _caution(measure, *(behind[behind["group"] == name] for name in names))
            row = _row("groups", condition, names, effects.between(a, b), caution)
            yield row | _sides(a, b)


def _paired(people: People, measure: Measure, values: Any, rows: Any) -> Iterator[Json]:
    """Among everyone, and then within each group."""
    groups = ["", *people.groups * (len(people.groups) > 1)]
    for group in groups if len(people.conditions) > 1 else ():
        here, behind = (each[each["group"] == group] if group else each for each in (values, rows))
        wide = here.pivot_table(measure.name, "person", "condition", aggfunc="median")
        for names in combinations([c for c in people.conditions if c and c in wide], 2):
            a, b = wide[list(names)].dropna().to_numpy().T
            if len(a) >= FEWEST_PEOPLE:
                caution = _caution(measure, *(behind[behind["condition"] == c] for c in names))
                yield _row("paired", group, names, effects.paired(a, b), caution) | _sides(a, b)


def _correlated(people: People, measure: Measure, values: Any, rows: Any) -> Iterator[Json]:
    for condition in people.conditions if people.is_quantity else ():
        here, behind = (each[each["condition"] == condition] for each in (values, rows))
        x, y = here[["quantity", measure.name]].dropna().to_numpy().T
        if len(x) >= FEWEST_PEOPLE and np.ptp(x) and np.ptp(y):
            low = behind["quantity"] <= np.median(x)
            caution = _caution(measure, behind[low], behind[~low])
            names = f"greater {people.group_column}", f"smaller {people.group_column}"
            row = _row("correlation", condition, names, effects.correlation(x, y), caution)
            yield row | {"a": people.group_column, "b": None, "n_a": len(x)}


def _row(
    contrast: str, among: str, names: tuple[str, str], effect: effects.Effect, caution: str
) -> Json:
    size = effect.size[0]
    return {
        "contrast": contrast,
        "among": among or "all",
        "a": names[0],
        "b": names[1],
        "higher": None if size == effect.null else names[int(size < effect.null)],
        "effect_size": effect.name,
        **{
            name + ending: value
            for name, estimate in (("effect", effect.size), ("difference", effect.difference))
            for ending, value in zip(("", "_low", "_high"), estimate, strict=True)
        },
        "test": effect.test,
        "p": effect.p,
        "caution": caution or None,
    }


def _sides(a: Any, b: Any) -> Json:
    return {"n_a": len(a), "n_b": len(b), "median_a": np.median(a), "median_b": np.median(b)}


def _caution(measure: Measure, a: Any, b: Any) -> str:
    """What besides the physiology may have made the rows of two sides differ."""
    if measure.companion or not (measure.kinds and len(a) and len(b)):
        return ""
    of_delta = measure.name in ("delta", "delta_long") or measure.reads == "delta"
    both, notes = pd.concat([a, b]), []
    methods = both["delta_method" if of_delta else "method"].dropna()
    lengths = a["n"].median(), b["n"].median()
    if methods.nunique() > 1:
        notes.append("The rows differ in method.")
    elif (methods == "whole").any() and max(lengths) > UNEQUAL * min(lengths):
        notes.append("The two sides differ much in length.")
    if measure.name in ("ci", "sampen") and (drifting := both["drifts"].eq(True).sum()):
        notes.append(f"Drift sets the tolerance in {drifting} of {len(both)} rows.")
    if measure.name == "delta" and 2 * both["delta_linear"].eq(False).sum() > len(both):
        notes.append("δ is mostly a trend only.")
    return " ".join(notes)


def warnings_of(people: People) -> Iterator[str]:
    """Why a study's rows should be compared with care."""
    rows = people.rows[people.rows["ci"].notna()]
    whole = rows[rows["method"] == "whole"].groupby("channel", sort=False)["n"].agg(["min", "max"])
    if len(uneven := whole[whole["max"] > UNEQUAL * whole["min"]]):
        name, fewest, most = next(uneven.itertuples())
        others = f", and so in {len(uneven) - 1} more channels" if len(uneven) > 1 else ""
        yield (
            f"The segments differ much in length: n is from {fewest:,.0f} to {most:,.0f} in "
            f"{name}{others}. The index and δ depend on length, so compare equal ones: see "
            "--end and --method windows."
        )
    windowed = {*rows["channel"][rows["method"] == "median of windows"]}
    if mixed := [name for name in whole.index if name in windowed]:
        yield (
            f"In {', '.join(mixed[:8])}{' and more' * (len(mixed) > 8)}, some segments were "
            "measured whole and others by their windows, and the two differ. --method windows "
            "treats them alike."
        )
    if drifting := rows["drifts"].eq(True).sum():
        yield (
            f"In {drifting} of {len(rows)} rows a trend or a shift of level sets the tolerance, "
            "which lowers the index and can reverse a contrast. The table marks them under "
            "'drifts'. Use --method windows, with a shorter window if the recordings are short."
        )


def in_words(row: Any) -> tuple[str, str, str]:
    """What a row of the contrasts compares, its effect, and that effect's interval."""
    what = f"with {row.a}" if row.contrast == "correlation" else f"{row.a} vs {row.b}"
    size, low, high = (
        f"{100 * value:.0f} %" if row.contrast == "paired" else f"{value:z.2f}".replace("-", "−")
        for value in (row.effect, row.effect_low, row.effect_high)
    )
    effect = f"first higher in {size}" if row.contrast == "paired" else f"{row.effect_size} {size}"
    ends = "" if np.isnan(row.effect_low) else f"({low.removesuffix(' %')} to {high})"
    return what + ("" if row.among == "all" else f", in {row.among}"), effect, ends


def remarks(row: Any) -> str:
    """Which side is higher, if the test supports that, and any caution."""
    side = "with" if row.contrast == "correlation" else "in"
    higher = ""
    if isinstance(row.higher, str) and row.p <= LEVEL:
        higher = (
            f"Higher {side} {row.higher}{'' if row.significant else ', before the correction'}."
        )
    return f"{higher} {row.caution if isinstance(row.caution, str) else ''}".strip()


def p_text(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"
