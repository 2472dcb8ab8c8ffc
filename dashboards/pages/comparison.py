"""All of a subject's channels side by side: their δ, their synchrony, and a heat map."""

import math
from functools import partial

import numpy as np

from algorithms.diffusion.synchrony import MIN_SHARED
from dashboards.pages.panel import Drawing, Snapshot
from dashboards.pages.spans import time_axis
from dashboards.pages.watching import drawn_measures
from dashboards.plots import channels, theme
from dashboards.text.markup import part
from streamer.core.wording import duration
from streamer.measures import BUILT_IN, Measure
from streamer.measures.kinds import KINDS
from streamer.session.views import moments
from streamer.session.views.overview import SubjectOverview
from streamer.session.views.trends import means

HEAT_MAP_FROM = 4
"""Channels."""

_part = partial(part, "subject_parts.html")


def common_measure(first: Measure) -> Measure:
    """The page's first measure if every channel has it, and otherwise the index."""
    return first if len(first.kinds) == len(KINDS) and not first.optional else BUILT_IN["ci"]


def _until_synchrony(snapshot: Snapshot, subject: SubjectOverview, cursor: float | None) -> str:
    """Why there is no synchrony yet, and in a live view when the first is due."""
    settings = snapshot.session.settings()
    span, ready = settings.synchrony.span, []
    for stored in subject.channels:  # An estimate: it passes over settings for single channels.
        table = settings.kinds.get(stored.channel.kind)
        window = (table and table.delta_window) or KINDS[stored.channel.kind].analysis.delta_window
        if stored.first_t is not None and settings.synchrony.takes(window):
            ready.append(stored.first_t + window)
    if not settings.synchrony.enabled:
        return "It is turned off in the settings."
    if len(ready) < 2:
        return "It needs two waveforms, since the δ of a beat series changes too slowly."
    left = sorted(ready)[1] + MIN_SHARED * span - subject.last_t
    if left > 0 and cursor is None and snapshot.overview.running and not subject.discharged:
        return f"The first value comes in about {duration(math.ceil(left))}."
    return f"It needs two channels that have had a δ for {duration(MIN_SHARED * span)}."


class Comparison:
    """Reads on a pool thread, and returns the changes to its plots in a `Drawing`."""

    def __init__(self) -> None:
        self.heat, self.overlay = channels.HeatMap(), channels.Overlay()
        self.matrix = channels.Matrix()

    def draw(self, snapshot: Snapshot) -> Drawing:
        focus = snapshot.view.focus(snapshot.overview)
        if focus is None or len(focus[0].channels) < 2:
            return Drawing({"overlay-key": "", "synchrony": "", "heat-rows": ""})
        subject, chosen = focus
        session, width = snapshot.session, channels.HEAT_COLUMNS
        measure = common_measure(drawn_measures(snapshot, subject, chosen).first)
        axis = time_axis(snapshot, subject, chosen.channel.name)
        ids, names = zip(*((c.id, c.channel.name) for c in subject.channels), strict=True)
        moment = math.inf if axis.cursor is None else axis.cursor
        deltas = means(session, ids, BUILT_IN["delta"], axis.start, axis.end, width)
        plots = [partial(self.overlay.show, axis, deltas, ids.index(chosen.id))]
        few = len(ids) <= channels.NUMBERED_CHANNELS
        drawn = [i for i, (_, delta) in enumerate(deltas) if np.isfinite(delta).any()]
        if few:
            key = [(names[i], theme.SERIES[i]) for i in drawn]
        else:
            key = [(chosen.channel.name, theme.DELTA)]
        others = 0 if few else len(ids) - 1
        parts = {"overlay-key": _part("overlay_key", key=key, others=others), "heat-rows": ""}

        synchrony = moments.synchrony_at(session, subject.name, moment)
        cells = None
        if synchrony and len(synchrony["channels"]) > channels.NUMBERED_CHANNELS:
            plots.append(partial(self.matrix.show, synchrony))
        elif synchrony:
            cells = [channels.square(synchrony, field).tolist() for field in ("r", "chance")]
        parts["synchrony"] = _part(
            "synchrony",
            record=synchrony,
            cells=cells,
            timeline=axis.timeline,
            waiting="" if synchrony else _until_synchrony(snapshot, subject, axis.cursor),
        )

        if len(ids) >= HEAT_MAP_FROM:
            lines = means(session, ids, measure, axis.start, axis.end, width)
            change = channels.heat(lines, axis.start, axis.end)
            for row, channel in zip(change, ids, strict=True):
                reading = moments.reading_at(session, channel, moment) or {}
                known = row[np.isfinite(row)]
                usual = reading.get(f"{measure.name}_baseline") or (len(known) and np.median(known))
                row[:] = 100 * (row / usual - 1) if usual else np.nan
            plots.append(partial(self.heat.show, axis, change))
            parts["heat-rows"] = _part(
                "heat_rows",
                names=names,
                chosen=chosen.channel.name,
                measure=measure,
                limit=channels.HEAT_PERCENT,
            )
        return Drawing(parts, list(plots))
