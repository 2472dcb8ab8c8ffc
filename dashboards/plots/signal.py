"""Raw signals with their beats, in tracks of one figure."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dashboards.plots import theme
from dashboards.plots.theme import Canvas, fill, fill_rows, table
from dashboards.text.wording import ticks
from streamer.core.events import Channel
from streamer.measures.kinds import KINDS
from streamer.session.views.signals import Trace

_HEADROOM = 0.14
_LABEL_ROOM = 0.15


@dataclass(frozen=True, slots=True)
class Track:
    channel: Channel
    trace: Trace
    start: float
    end: float
    colour: str
    left_out: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, bool))
    """For each of the trace's beats, whether the analysis has left it out."""


class SignalPlot(Canvas):
    def __init__(self) -> None:
        super().__init__(axes=False, min_border_left=16, min_border_right=24)
        self._lines, self._beats = table("x", "y", "colour"), table("x", "y")
        self._scales: dict[str, tuple[float, float]] = {}
        plot = self.figure
        plot.vspan([i / 10 for i in range(11)], line_color=theme.GRID)
        self._levels = table("level", "text")
        plot.hspan("level", source=self._levels, line_color=theme.GRID, line_width=1.5)
        plot.multi_line(
            "x", "y", source=self._lines, color="colour", line_width=1.5, line_join="round"
        )
        plot.scatter("x", "y", source=self._beats, size=4, color=theme.TEXT, line_color=None)
        self._left_out = table("x", "y")
        plot.scatter(
            "x", "y", source=self._left_out, marker="x", size=11, color=theme.TEXT, line_width=2
        )
        labels = plot.text(0, "level", source=self._levels, anchor="bottom_left")
        labels.glyph.update(
            text_color=theme.MUTED, background_fill_color=theme.CARD, background_fill_alpha=0.85
        )

    def show(self, tracks: list[Track], height: float = 1.0) -> None:
        """`height` is the share of each track that its trace may fill, from the bottom."""
        self.frame((0, 1), (0, max(1, len(tracks))))
        self._scales = {
            t.channel.name: steady_scale(t, self._scales.get(t.channel.name)) for t in tracks
        }
        lines: list[NDArray[np.float32]] = []
        beats: list[NDArray[np.float32]] = [np.empty((2, 0), np.float32)]
        levels: list[tuple[float, str]] = []
        for row, track in enumerate(reversed(tracks)):
            low, high = self._scales[track.channel.name]
            if track.channel.rate is None and np.isfinite(track.trace.value).any():
                unit = "ms" if track.channel.kind == "rr" else track.channel.unit
                levels += [
                    (row + height * (value - low) / (high - low), f"{label} {unit}")
                    for value, label in ticks(low, high - _LABEL_ROOM * (high - low)).items()
                ]
            for points, t, value in (
                (lines, track.trace.t, track.trace.value),
                (beats, track.trace.beat_t, track.trace.beat_value),
            ):
                x = (t - track.start) / (track.end - track.start)
                points.append(
                    np.array([x, row + height * (value - low) / (high - low)], np.float32)
                )
        colours = [track.colour for track in reversed(tracks)]
        fill(self._lines, x=[x for x, _ in lines], y=[y for _, y in lines], colour=colours)
        fill_rows(self._levels, levels)
        x, y = np.hstack(beats)
        out = np.concatenate([np.empty(0, bool), *(each.left_out for each in reversed(tracks))])
        fill(self._beats, x=x[~out], y=y[~out])
        fill(self._left_out, x=x[out], y=y[out])


def steady_scale(track: Track, previous: tuple[float, float] | None) -> tuple[float, float]:
    """The track's previous scale while the signal fits it well, so that the trace is steady."""
    values = track.trace.value[np.isfinite(track.trace.value)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    spare = max(0.0, KINDS[track.channel.kind].least_range - (high - low)) / 2
    low, high = low - spare, high + spare
    bottom, top = previous or (0.0, 0.0)
    edge = 0.03 * (top - bottom)
    if bottom + edge < low and high < top - edge and high - low > 0.5 * (top - bottom):
        return bottom, top
    margin = _HEADROOM * (high - low) or max(1.0, abs(low))
    return low - margin, high + margin
