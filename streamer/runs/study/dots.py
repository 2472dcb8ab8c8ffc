"""The figure of a channel's contrasts: each person is a dot, with lines between conditions."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from algorithms import plots
from algorithms.jit import Floats
from streamer.measures.declaration import Measure
from streamer.measures.quartiles import quartiles
from streamer.runs.study.contrasts import in_words, p_text
from streamer.runs.study.people import People

_SMALL = plots.TEXT_SIZE - 1.5
_MOST_BRACKETS = 3
"""Of more contrasts than this in a panel, only the strongest significant ones are drawn."""
_SPREAD = 0.24

Cell = tuple[str, str]
"""A group and a condition."""


def dots_figure(channel: str, people: People, contrasts: Any) -> Figure | None:
    """A panel for each measure but the companions, unless there are only those."""
    cells = [(measure, values) for name, measure, values in people.cells() if name == channel]
    if not (cells := [cell for cell in cells if not cell[0].companion] or cells):
        return None
    places = 2 if people.is_quantity else len(people.groups) * len(people.conditions)
    most = 4 if places <= 2 and not people.is_quantity else 3 if places <= 3 else 2 - (places > 8)
    rows = math.ceil(len(cells) / most)
    columns = math.ceil(len(cells) / rows)
    width = min(plots.PAGE, max(plots.COLUMN, plots.PAGE * columns / min(most, 3)))
    figure = plots.new_figure(width, 0.4 + 2.5 * rows, shown=False)
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    own = contrasts[contrasts["channel"] == channel]
    note = "A dot is a person" + ("." if people.is_quantity else ", a bar the median.")
    note += f" p is corrected for {len(contrasts)} tests." * (len(contrasts) > 1)
    kinds = people.rows["kind"][people.rows["channel"] == channel]
    for axes, (measure, values) in zip(grid, cells, strict=False):
        draw = _draw_correlation if people.is_quantity else _draw_dots
        draw(axes, people, measure, values, own[own["measure"] == measure.name])
        if measure.name == "ci" and len(kinds) and _draw_published(axes, kinds.iloc[0]):
            note += "\nGrey: Lee et al.'s median and quartiles, after a TIA or minor stroke."
    for axes in grid[len(cells) :]:
        axes.remove()
    figure.suptitle(channel, fontsize=plots.TEXT_SIZE + 1, x=0.01, ha="left", parse_math=False)
    figure.supxlabel(note, fontsize=_SMALL, x=0.01, ha="left")
    return figure


def _draw_published(axes: Axes, kind: str) -> bool:
    if not (published := quartiles(kind, None, None)):
        return False
    low, median, high = (published.fields()[f"cohort_ci_{q}"] for q in ("q1", "median", "q3"))
    axes.axhspan(low, high, color="#000000", alpha=0.07, linewidth=0, zorder=0)
    axes.axhline(median, color="#777777", linewidth=0.6, linestyle="--", zorder=0)
    return True


def _label(measure: Measure) -> str:
    return measure.heading + (f" ({measure.unit})" if "{" not in (measure.unit or "{") else "")


def _draw_dots(axes: Axes, people: People, measure: Measure, values: Any, tests: Any) -> None:
    values = values[values["group"].isin(people.groups)]
    present = {*zip(values["group"], values["condition"], strict=True)}
    cells = [(g, c) for g in people.groups for c in people.conditions if (g, c) in present]
    places = {cell: place for place, cell in enumerate(cells)}
    x, labels = values[measure.name].copy(), []
    for (group, condition), place in places.items():
        y = values[measure.name][(values["group"] == group) & (values["condition"] == condition)]
        x[y.index] = place + _swarm(y.to_numpy(), np.ptp(values[measure.name]))
        shade = people.conditions.index(condition) if condition else people.groups.index(group)
        colour, size = plots.COLOURS[shade % len(plots.COLOURS)], 13 if len(y) < 60 else 6
        axes.scatter(x[y.index], y, size, colour, alpha=0.85, linewidths=0, zorder=2)
        axes.hlines(y.median(), place - 0.33, place + 0.33, "black", linewidth=1.3, zorder=3)
        names = [textwrap.fill(name[:36], 13) for name in (condition, group) if name]
        labels.append("\n".join([*names, f"n = {len(y)}"]))
    for _, own in values.groupby("person") if len(people.conditions) > 1 else ():
        order = x[own.index].sort_values().index
        axes.plot(x[order], own[measure.name][order], color="#999999", lw=0.5, alpha=0.6, zorder=1)
    axes.set_xticks(range(len(cells)), labels, parse_math=False)
    axes.set_xlim(-0.6, max(1, len(cells)) - 0.4)
    plots.label(axes, "", _label(measure))
    _draw_brackets(axes, people, places, tests)


def _swarm(y: Floats, extent: float) -> Floats:
    """Offsets that set dots of like value side by side."""
    levels = np.floor((y - y.min()) / (extent or 1) * 25)
    offsets = np.zeros(len(y))
    for level in np.unique(levels):
        beside = np.flatnonzero(levels == level)
        offsets[beside] = np.arange(len(beside)) - (len(beside) - 1) / 2
    return offsets * min(0.09, _SPREAD / max(float(offsets.max()), 1))


def _draw_brackets(axes: Axes, people: People, places: dict[Cell, int], tests: Any) -> None:
    spans = []
    for row in tests.sort_values("p").itertuples():
        among = "" if row.among == "all" else row.among
        ends = [(s, among) if row.contrast == "groups" else (among, s) for s in (row.a, row.b)]
        if len(people.groups) == 1:
            ends = [(people.groups[0], condition) for _, condition in ends]
        if all(end in places for end in ends):
            spans.append((*sorted(places[end] for end in ends), row))
    if len(spans) > _MOST_BRACKETS:
        spans = [span for span in spans if span[2].significant][:_MOST_BRACKETS]
    bottom, top = axes.get_ylim()
    step = (0.2 if len(spans) == 1 else 0.12) * (top - bottom)
    for level, (left, right, row) in enumerate(sorted(spans, key=lambda s: (s[1] - s[0], s[0]))):
        y, foot = top + level * step, 0.02 * (top - bottom)
        axes.plot([left, left, right, right], [y - foot, y, y, y - foot], color="black", lw=0.6)
        text = _p(row)
        if len(spans) == 1:
            _, effect, interval = in_words(row)
            text = f"{effect}\n{interval}, {text}"
        axes.text((left + right) / 2, y + foot / 2, text, size=_SMALL, ha="center", va="bottom")
    axes.set_ylim(bottom, top + len(spans) * step)


def _p(row: Any) -> str:
    return f"p = {p_text(row.p_holm)}".replace("= <", "< ")


def _draw_correlation(
    axes: Axes, people: People, measure: Measure, values: Any, tests: Any
) -> None:
    results = {row.among: row for row in tests.itertuples() if row.contrast == "correlation"}
    for shade, condition in enumerate(people.conditions):
        own, row = values[values["condition"] == condition], results.get(condition or "all")
        found = f"{' '.join(in_words(row)[1:])}\nn = {row.n_a:.0f}, {_p(row)}" if row else "no test"
        label = f"{condition[:30]}: ".lstrip("_") * bool(condition) + found
        colour = plots.COLOURS[shade % len(plots.COLOURS)]
        axes.scatter(own["quantity"], own[measure.name], 10, colour, alpha=0.7, lw=0, label=label)
    plots.label(axes, people.group_column or "", _label(measure))
    key = int(len(people.conditions) > 1)  # A lone key would pass for a person.
    plots.legend(axes, loc="lower left", bbox_to_anchor=(0, 1), handlelength=key, markerscale=key)
