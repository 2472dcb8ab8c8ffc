"""One self-contained HTML file about a study: its contrasts, figures, quality and methods."""

import base64
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dashboards.report.study_methods import Methods
from dashboards.text.markup import svg_path, templates
from streamer.core.saving import saving
from streamer.runs.study import contrasts as words
from streamer.runs.study.figures import result_figures, save
from streamer.runs.study.people import People
from streamer.runs.study.previews import Preview
from streamer.runs.study.quality import Checked

_WIDTH, _HEIGHT, _LOST_HEIGHT = 300, 44, 8
"""Of a recording's small picture, and of the strip under it."""
_MOST_DRAWN = 12
"""Channels that have figures. Of more, those with the strongest contrasts."""


class Picture(NamedTuple):
    """A preview in the units of its SVG."""

    kept: str
    lost: str
    excluded: list[tuple[float, float]]
    low: float
    high: float


def _picture(preview: Preview) -> Picture:
    x, known = np.linspace(0, _WIDTH, len(preview.low)), preview.low[np.isfinite(preview.low)]
    low, high = (
        (float(known.min()), float(np.nanmax(preview.high))) if len(known) else (np.nan,) * 2
    )
    y = 1 + (_HEIGHT - 2) * (high - np.c_[preview.low, preview.high]) / (high - low or 1)
    lost = (
        f"M{at:.1f} {_HEIGHT + _LOST_HEIGHT + 1}v-{max(1.5, _LOST_HEIGHT * share):.1f}"
        for at, share in zip(x.tolist(), preview.lost.tolist(), strict=True)
        if share
    )
    spans = np.interp(preview.excluded, (preview.start, preview.end), (0, _WIDTH)).round(1)
    return Picture(svg_path(x.repeat(2), y.ravel()), "".join(lost), spans.tolist(), low, high)


def _images(people: People, contrasts: Any, channel: str) -> Iterator[tuple[str, int, str]]:
    """Each figure's sort, its width in pixels, and its address, which holds the whole image."""
    for sort, _, figure in result_figures(people, contrasts, [channel]):
        save(figure, svg := io.BytesIO(), "svg")
        address = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
        yield sort, round(135 * figure.get_figwidth()), address


def _surrogates(table: Any) -> Iterator[dict[str, object]]:
    for channel, rows in table.groupby("channel", sort=False):
        for name in (column.removesuffix("_excess") for column in rows.filter(like="_excess")):
            if f"{name}_p" in rows and len(own := rows[rows[f"{name}_p"].notna()]):
                measure, _, copies = name.partition("_")
                excess = own[f"{name}_excess"]
                differing = excess[own[f"{name}_p"] <= words.LEVEL]
                yield {
                    "channel": channel,
                    "measure": measure,
                    "copies": copies.replace("_", "-"),
                    "rows": len(own),
                    "excess": excess.median(),
                    "above": (differing > 0).sum(),
                    "below": (differing < 0).sum(),
                }


def write_study_report(
    path: Path,
    table: Any,
    people: People,
    contrasts: Any,
    checked: Sequence[Checked],
    methods: Methods,
    warnings: Sequence[str],
) -> None:
    """Write it, or nothing if that fails."""
    rows = list(contrasts.itertuples())
    channels = list(people.values["channel"].unique())
    strength = contrasts.groupby("channel")["p"].min()
    drawn = sorted(channels, key=lambda name: strength.get(name, 1.0))[:_MOST_DRAWN]
    page = templates.get_template("study.html").stream(
        title=path.stem,
        table=table,
        people=people,
        contrasts=rows,
        channels=channels,
        images=lambda channel: _images(people, contrasts, channel) if channel in drawn else (),
        undrawn=len(channels) - len(drawn),
        surrogates=list(_surrogates(table)),
        checked=sorted(checked, key=lambda each: each.badness, reverse=True),
        picture=_picture,
        methods=methods,
        warnings=warnings,
        say=words,
    )
    with saving(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.writelines(page)
