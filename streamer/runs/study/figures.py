"""A study's figures, as SVG and PDF: ModMSE curves by group and segment, and MDEA's panels."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from algorithms import plots
from algorithms.jit import Floats
from algorithms.results import figure_of
from streamer.core.saving import saving
from streamer.runs.study.comparisons import Line, Pool
from streamer.runs.study.segments import UNMARKED, WHOLE

_MARKERS = "os^Dv<>P"
_PANELS_A_ROW = 3
_EDITABLE_TEXT: dict[Any, object] = {
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "entropulse",
}
"""Journals ask for real text in embedded fonts. The salt makes a figure's bytes repeatable."""
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def write_figures(pools: Mapping[str, Pool], folder: Path) -> Iterator[Path]:
    """Write ``modmse-CHANNEL`` and ``mdea-CHANNEL`` in both formats, and yield each path."""
    taken: set[str] = set()
    for channel, pool in pools.items():
        stem = re.sub(r"[^\w-]+", "_", channel).strip("_")[:60] or "channel"
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        if pool.curves:
            yield from _save(curves_figure(channel, pool), folder / f"modmse-{stem}")
        if pool.example:
            title, result = pool.example
            yield from _save(figure_of(result, title, shown=False), folder / f"mdea-{stem}")


def mean_and_sem(subjects: Mapping[str, tuple[Floats, int]]) -> tuple[Floats, Floats | None]:
    """Over subjects, each of which counts once by its own mean. One subject has no SEM."""
    scales = min(len(total) for total, _ in subjects.values())
    means = np.array([total[:scales] / count for total, count in subjects.values()])
    sem = means.std(axis=0, ddof=1) / math.sqrt(len(means)) if len(means) > 1 else None
    return means.mean(axis=0), sem


def curves_figure(channel: str, pool: Pool) -> Figure:
    """A curve for each group and segment. With several of both, each group has a panel."""
    groups = sorted({group for group, _ in pool.curves}, key=_natural)
    segments = list(dict.fromkeys(segment for _, segment in pool.curves))
    panels: dict[str, dict[str, Line]]
    if len(segments) == 1:
        names = groups
        panels = {"" if segments == [WHOLE] else segments[0]: {g: (g, segments[0]) for g in groups}}
    else:
        numbered = any(re.search(r"\d", name) for name in segments)
        names = (
            sorted(segments, key=lambda s: (s != UNMARKED, _natural(s))) if numbered else segments
        )
        panels = {group: {name: (group, name) for name in names} for group in groups}
    columns = min(len(panels), _PANELS_A_ROW)
    rows = math.ceil(len(panels) / columns)
    figure = plots.new_figure(plots.COLUMN if columns == 1 else plots.PAGE, 3 * rows, shown=False)
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    has_sem = any(len(subjects) > 1 for subjects in pool.curves.values())
    for axes, (title, lines) in zip(grid, panels.items(), strict=False):
        for name, line in lines.items():
            if line in pool.curves:
                _draw_curve(axes, name, pool.curves[line], names.index(name), len(names))
        what = "ModMSE, mean ± SEM" if has_sem else "ModMSE"
        plots.label_curve(axes, f"{', '.join(filter(None, (channel, title)))}: {what}")
        across = 2 if max(map(len, names)) <= 12 and columns < _PANELS_A_ROW else 1
        plots.legend(axes, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=across)
    for axes in grid[len(panels) :]:
        axes.remove()
    entries = min(len(names), len(plots.COLOURS))
    figure.set_figheight(rows * (2.7 + 0.15 * math.ceil(entries / across)))
    return figure


def _draw_curve(
    axes: Axes, name: str, subjects: Mapping[str, tuple[Floats, int]], place: int, lines: int
) -> None:
    """More lines than the palette has colours are shaded in order, and only a few are named."""
    mean, sem = mean_and_sem(subjects)
    scales = np.arange(1, len(mean) + 1)
    label = f"{name[:40] or 'all'} (n = {len(subjects)})".replace("_", " ", name.startswith("_"))
    if lines > len(plots.COLOURS):
        colour = matplotlib.colormaps["viridis"](place / (lines - 1))
        is_named = place in np.linspace(0, lines - 1, len(plots.COLOURS)).round()
        axes.plot(scales, mean, color=colour, linewidth=0.8, label=label if is_named else None)
        if sem is not None:
            axes.fill_between(scales, mean - sem, mean + sem, color=colour, alpha=0.08, linewidth=0)
        return
    axes.errorbar(
        scales,
        mean,
        sem,
        label=label,
        color=plots.COLOURS[place],
        marker=_MARKERS[place],
        markersize=3,
        linewidth=1,
        elinewidth=0.7,
        capsize=1.5,
    )


def _natural(name: str) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _save(figure: Figure, stem: Path) -> Iterator[Path]:
    for kind, metadata in _NO_DATE.items():
        path = stem.with_name(f"{stem.name}.{kind}")
        with (
            matplotlib.rc_context(_EDITABLE_TEXT),
            warnings.catch_warnings(),
            saving(path) as draft,
        ):
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(draft, format=kind, metadata=metadata)
        figure.set_layout_engine("none")  # The second format keeps the layout of the first.
        yield path
