"""A study's figures: each person as a dot, ModMSE curves by group, and MDEA's panels."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from algorithms import plots
from algorithms.diffusion.mdea import MDEAResult
from algorithms.results import figure_of
from streamer.core.saving import saving
from streamer.runs.study.dots import dots_figure
from streamer.runs.study.people import People

_MARKERS = "os^Dv<>P"
_PANELS_A_ROW = 3
_EDITABLE_TEXT: dict[Any, object] = {
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "entropulse",
}
"""Journals ask for real text in embedded fonts. The salt makes a figure's bytes repeatable."""
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Drawn(NamedTuple):
    sort: str
    """``contrast``, ``modmse`` or ``mdea``."""
    channel: str
    figure: Figure


def result_figures(people: People, contrasts: Any, only: Iterable[str] = ()) -> Iterator[Drawn]:
    """Each channel's dots, if there is anything to compare, and its curves."""
    compares = people.is_quantity or len(people.groups) * len(people.conditions) > 1
    for channel in only or people.values["channel"].unique():
        if compares and (figure := dots_figure(channel, people, contrasts)):
            yield Drawn("contrast", channel, figure)
        if figure := curves_figure(channel, people):
            yield Drawn("modmse", channel, figure)


def example_figures(
    people: People, examples: Mapping[tuple[str, str], tuple[str, MDEAResult]]
) -> Iterator[Drawn]:
    """MDEA's panels, for the first example of each channel as it is compared."""
    left = list(people.values["channel"].unique())
    for (name, kind), (title, result) in examples.items():
        if channel := next((c for c in (f"{name} ({kind})", name, kind) if c in left), None):
            left.remove(channel)
            yield Drawn("mdea", channel, figure_of(result, title, shown=False))


def write_figures(figures: Iterable[Drawn], folder: Path) -> int:
    """Write each as ``SORT-CHANNEL``, in both formats. Returns how many there were."""
    taken: set[str] = set()
    for sort, channel, figure in figures:
        stem = f"{sort}-" + (re.sub(r"[^\w-]+", "_", channel).strip("_")[:60] or "channel")
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        for kind in _NO_DATE:
            with saving(folder / f"{stem}.{kind}") as draft:
                save(figure, draft, kind)
    return len(taken)


def curves_figure(channel: str, people: People) -> Figure | None:
    """A curve for each group and condition. With several of both, each group has a panel."""
    own = people.values[people.values["channel"] == channel]
    curves = own.filter(regex=r"^curve_\d+$").dropna(axis=1, how="all").dropna()
    if curves.empty:
        return None
    own = own.loc[curves.index]
    lines, panels = (
        ("group", "condition") if len(people.conditions) == 1 else ("condition", "group")
    )
    orders = {"group": [*people.groups, ""], "condition": people.conditions}
    names, titles = (
        [n for n in dict.fromkeys(orders[c]) if n in {*own[c]}] for c in (lines, panels)
    )
    columns = min(len(titles), _PANELS_A_ROW)
    rows = math.ceil(len(titles) / columns)
    across = 2 if max(map(len, names)) <= 14 and columns < _PANELS_A_ROW else 1
    height = rows * (2.7 + 0.15 * math.ceil(len(names) / across))
    figure = plots.new_figure(plots.COLUMN if columns == 1 else plots.PAGE, height, shown=False)
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    what = "ModMSE, mean ± SEM" if own["person"].nunique() > 1 else "ModMSE"
    for axes, title in zip(grid, titles, strict=False):
        for place, name in enumerate(names):
            if len(line := curves[(own[lines] == name) & (own[panels] == title)]):
                unnamed = "no group" if len(names) > 1 else "all"
                _draw_curve(axes, name or unnamed, line, place)
        plots.label_curve(axes, f"{', '.join(filter(None, (channel, title)))}: {what}")
        plots.legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=across)
    for axes in grid[len(titles) :]:
        axes.remove()
    return figure


def _draw_curve(axes: Axes, name: str, curves: Any, place: int) -> None:
    """`curves` has a row for each person."""
    axes.errorbar(
        np.arange(1, curves.shape[1] + 1),
        curves.mean(),
        curves.sem() if len(curves) > 1 else None,
        label=f"{name[:40]} (n = {len(curves)})".replace("_", " ", name.startswith("_")),
        color=plots.COLOURS[place % len(plots.COLOURS)],
        marker=_MARKERS[(place + place // len(_MARKERS)) % len(_MARKERS)],
        markersize=3,
        linewidth=1,
        elinewidth=0.7,
        capsize=1.5,
    )


def save(figure: Figure, to: Path | IO[bytes], kind: str) -> None:
    with matplotlib.rc_context(_EDITABLE_TEXT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(to, format=kind, metadata=_NO_DATE[kind])
    figure.set_layout_engine("none")  # A second format keeps the layout of the first.
