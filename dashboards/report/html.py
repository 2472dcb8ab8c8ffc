"""One self-contained HTML file about a session.

Its charts are SVG and it has no script, so that it prints, passes mail filters, and stays light
however many channels there are.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from algorithms.jit import Floats
from dashboards.pages.watching import Band, quartile_band
from dashboards.text import wording
from dashboards.text.markup import svg_path, templates
from streamer.core.errors import UserError
from streamer.core.events import Channel
from streamer.core.records import Marker, iso_time
from streamer.core.saving import check_target, saving
from streamer.measures import BUILT_IN, Measure
from streamer.pipeline import Analysis, analysis_for
from streamer.runs.study.measuring import Measurement
from streamer.runs.study.stored import for_device, is_notice
from streamer.runs.study.whole import ShortChannels, is_short
from streamer.session import SessionError
from streamer.session.database import unreadable
from streamer.session.parts import whole_session
from streamer.session.reader import Session
from streamer.session.views import history, moments
from streamer.session.views.overview import Overview, OverviewReader, SubjectOverview
from streamer.session.views.report import (
    Stretch,
    delta_counts,
    latest_choices,
    reading_counts,
    stretches,
)
from streamer.session.views.trends import Trend, extent, synchrony_trend, trend
from streamer.settings import Settings
from streamer.settings.thresholds import thresholds_for

_POINTS = 700
_MOST_CURVES = 6
_HEIGHTS = {"ci": 150, "sampen": 70, "delta_long": 90, "delta": 90, "delta_fast": 70}
"""The measures that are always charted. Another is if it is optional, or has raised an alert."""
_OTHER_FORMATS = frozenset(
    (".pdf", ".doc", ".docx", ".odt", ".rtf", ".png", ".jpg", ".svg", ".csv", ".xlsx", ".edf")
)


@dataclass(frozen=True, slots=True)
class Axes:
    """Places values in an SVG chart of `width` by `height`."""

    x_range: tuple[float, float]
    y_range: tuple[float, float]
    x_ticks: dict[float, str]
    width: int
    height: int

    def x(self, value: float) -> float:
        left, right = self.x_range
        return round(self.width * (min(max(value, left), right) - left) / (right - left), 1)

    def y(self, value: float) -> float:
        bottom, top = self.y_range
        return round(self.height * (top - value) / (top - bottom), 1)

    def path(self, x: Floats, y: Floats) -> str:
        (left, right), (bottom, top) = self.x_range, self.y_range
        across = self.width * (x - left) / (right - left)
        return svg_path(across, self.height * (top - y) / (top - bottom))


@dataclass(frozen=True, slots=True)
class Chart:
    """The trend of one measure of one channel."""

    measure: Measure
    axes: Axes
    trend: Trend
    band: Band | None


@dataclass(frozen=True, slots=True)
class Section:
    """The part of the report that describes one channel."""

    channel: Channel
    analysis: Analysis
    """How the channel is analysed under the settings of the latest run."""
    rules: list[str]
    readings: int
    trusted: int
    about_delta: str | None
    whole: Measurement | None
    """Its whole-recording numbers, if it is too short for its windows to have filled."""
    charts: list[Chart]
    stretches: list[Stretch]
    """The stretches between markers that hold a whole trusted window."""
    trend_only: list[bool]
    """For each of those, whether the fit of δ is mostly no line."""
    too_short: int
    """How many stretches hold no whole trusted window, and are left out."""
    curve_axes: Axes | None
    curves: list[tuple[int, str]]
    """The place of a stretch in `stretches`, and the path of its median curve."""


def _sections(
    session: Session,
    overview: Overview,
    subject: SubjectOverview,
    markers: list[Marker],
    alerts: Sequence[history.Episode],
) -> Iterator[Section]:
    first, last = subject.first_t, max(subject.last_t, subject.first_t + 1)
    device, about = subject.stay.subject, subject.settings
    settings = for_device(session.settings(), device)
    ticks = overview.timeline.ticks(first, last)
    counts = {c.channel.key: reading_counts(session, c.id) for c in subject.channels}
    deltas = {c.channel.key: delta_counts(session, c.id) for c in subject.channels}
    complete = {key for key in counts if counts[key][1] and deltas[key].trusted}
    wholes = _whole_recording(session, subject, settings, complete)
    boundaries = [marker for marker in markers if not (is_notice(marker) or marker.is_bad)]
    for stored in subject.channels:
        channel, charts = stored.channel, []
        alerted = [a.first.metric for a in alerts if a.first.channel == channel.name]
        measures = overview.measures_on(channel)
        charted = [name for name, each in measures.items() if each.optional or name in alerted]
        for name in dict.fromkeys([*_HEIGHTS, *charted]):
            measure = measures[name]
            line = trend(session, stored.id, measure, first, last, _POINTS)
            band = quartile_band(about, channel, measure)
            y_range = line.extent(measure, *((band.low, band.high) if band else ()))
            if len(line.t) and (line.has("least") or name == "ci"):
                axes = Axes((first, last), y_range, ticks, 940, _HEIGHTS.get(name, 70))
                charts.append(Chart(measure, axes, line, band))
        every = list(stretches(session, stored.id, boundaries, first, last))
        compared = [stretch for stretch in every if stretch.metrics]
        analysis = analysis_for(settings, channel)
        stripe, mains = latest_choices(session, stored.id)
        thresholds = thresholds_for(settings.alerts, about, device, channel.name, channel.kind)
        yield Section(
            channel,
            replace(analysis, stripe=stripe or analysis.stripe, notch=mains or analysis.notch),
            [wording.about_threshold(threshold) for threshold in thresholds],
            *counts[channel.key],
            deltas[channel.key].note(channel.kind),
            wholes.get(channel.name),
            charts,
            compared,
            [delta_counts(session, stored.id, s.start, s.end).mostly_trend_only for s in compared],
            len(every) - len(compared),
            *_curves(compared),
        )


def _synchrony(session: Session, overview: Overview, subject: SubjectOverview) -> Chart | None:
    """Its trend, over a band that reaches up to the latest chance level."""
    first, last = subject.first_t, max(subject.last_t, subject.first_t + 1)
    line, measure = (
        synchrony_trend(session, subject.name, first, last, _POINTS),
        BUILT_IN["synchrony"],
    )
    if not line.has("least"):
        return None
    chance = (moments.synchrony_at(session, subject.name) or {}).get("synchrony_chance")
    band = (
        Band(-chance, chance, "what unrelated channels give, as last estimated") if chance else None
    )
    y_range = line.extent(measure, *((band.low, band.high) if band else ()))
    axes = Axes((first, last), y_range, overview.timeline.ticks(first, last), 940, 90)
    return Chart(measure, axes, line, band)


def _whole_recording(
    session: Session, subject: SubjectOverview, settings: Settings, complete: set[tuple[str, str]]
) -> dict[str, Measurement]:
    """By name, the short channels measured whole, unless retention has deleted some of them."""
    short = ShortChannels(settings)
    for stored in subject.channels:
        if not stored.channel.parent and is_short(settings, stored.channel, stored.samples):
            chunks = list(session.chunks(stored.id))
            short.add(chunks if chunks and chunks[0].t == stored.first_t else ())
    return {result.channel.name: result for result in short.measure(complete)}


def _curves(compared: list[Stretch]) -> tuple[Axes | None, list[tuple[int, str]]]:
    curves = [(i, s.curve) for i, s in enumerate(compared) if s.curve is not None][:_MOST_CURVES]
    if not curves:
        return None, []
    scales = max(2, *(len(curve) for _, curve in curves))
    ticks = {float(scale): str(scale) for scale in range(1, scales + 1, 1 + scales // 11)}
    y_range = extent(np.concatenate([curve for _, curve in curves]), BUILT_IN["sampen"])
    axes = Axes((1, scales), y_range, ticks, 250, 120)
    return axes, [(i, axes.path(np.arange(1.0, len(curve) + 1), curve)) for i, curve in curves]


def report_pieces(session: Session, only: str | None = None) -> Iterator[str]:
    """The report of every subject, or of `only` one, as pieces of HTML that are made on demand."""
    overview = OverviewReader().overview(session)
    names = sorted(overview.subjects, key=wording.natural) if only is None else [only]

    def chapters() -> Iterator[dict[str, object]]:
        for name in names:
            subject, markers = overview.subjects[name], history.markers(session, name)
            alerts = history.episodes(session, name)
            yield {
                "subject": subject,
                "markers": markers,
                "alerts": alerts,
                "synchrony": _synchrony(session, overview, subject),
                "sections": _sections(session, overview, subject, markers, alerts),
            }

    page = templates.get_template("report.html").stream(
        overview=overview,
        title=session.title or session.path.name,
        began=None if session.origin is None else iso_time(session.origin),
        names=names,
        chapters=chapters(),
        faults=history.episodes(session, ""),
        runs=[(run, _settings_in_force(run.settings_json)) for run in session.runs()],
        version=version("entropulse"),
    )
    page.enable_buffering(500)
    return page


def write_report(
    session_path: Path, out_path: Path, pieces: Callable[[Session], Iterator[str]] = report_pieces
) -> None:
    """Write a report of a session file, or nothing if that fails."""
    check_target(out_path, session_path)
    if out_path.suffix.lower() in _OTHER_FORMATS:
        raise UserError(
            f"The report is HTML, so it cannot be {out_path.name}. Name it "
            f"{out_path.stem}.html. For a PDF, open that in a browser and print it."
        )
    with (
        whole_session(session_path) as whole,
        Session(whole) as session,
        saving(out_path) as draft,
        draft.open("w", encoding="utf-8") as file,
    ):
        try:
            file.writelines(pieces(session))
        except SessionError as error:
            raise unreadable(session_path, error) from error


def _settings_in_force(stored: str) -> str:
    """A run's stored settings as indented JSON, without the keys that were not set."""
    return json.dumps(_set_only(json.loads(stored)), indent=2, ensure_ascii=False)


def _set_only(value: object) -> object:
    if isinstance(value, list):
        return [_set_only(item) for item in value]
    if isinstance(value, dict):
        items = ((key, _set_only(item)) for key, item in value.items())
        return {key: item for key, item in items if item not in (None, [], {})}
    return value
