"""One subject: its signals, the trends of one channel, and all its channels side by side."""

from collections.abc import Callable
from functools import partial

from bokeh.models import Plot

from dashboards.pages.comparison import Comparison, common_measure
from dashboards.pages.exclusions import draw_excluded
from dashboards.pages.header import picker, waiting
from dashboards.pages.numbers import Numbers, alerts_at, numbers
from dashboards.pages.panel import Drawing, Panel, Snapshot
from dashboards.pages.spans import cursor_of, plot_facts, spans_part, trend_inputs
from dashboards.pages.strips import Strips
from dashboards.pages.subject_form import threshold_fields
from dashboards.pages.tracks import draw_tracks, track_inputs
from dashboards.pages.watching import drawn_measures
from dashboards.plots.signal import SignalPlot
from dashboards.text.markup import part
from streamer.measures.kinds import BEAT_SERIES
from streamer.session.reader import StoredChannel
from streamer.session.views.overview import SubjectOverview

_CHIPS = 8
"""With more channels, one is chosen from a list."""

_part = partial(part, "subject_parts.html")


class SubjectPage:
    name = "subject"

    def __init__(self) -> None:
        self._signal, self._strips, self._comparison = SignalPlot(), Strips(), Comparison()

    def plots(self) -> dict[str, Plot]:
        compared = {name: getattr(self._comparison, name) for name in ("overlay", "matrix", "heat")}
        canvases = {"signal": self._signal, **self._strips.plots, **compared}
        return {name: canvas.figure for name, canvas in canvases.items()}

    def panels(self) -> list[Panel]:
        return [
            Panel(_draw_numbers, every=0.12),
            Panel(_draw_controls, every=0.5),
            Panel(draw_excluded, every=1.0, inputs=trend_inputs, pace="slow"),
            Panel(partial(draw_tracks, self._signal), every=0.15, inputs=track_inputs),
            Panel(self._strips.draw, every=1.0, inputs=trend_inputs, pace="slow"),
            Panel(self._comparison.draw, every=2.0, inputs=trend_inputs, pace="slow"),
        ]


def _draw_controls(snapshot: Snapshot) -> Drawing:
    """The picker, the menus and the settings, all of which an empty bed has too."""
    overview, view = snapshot.overview, snapshot.view
    if (subject := view.chosen(overview)) is None:
        return Drawing({"waiting": waiting(snapshot)})
    focus = view.focus(overview)
    device = subject.stay.subject
    stays = [s for s in overview.earlier if s.stay.subject == device and s is not subject]
    live = overview.running and not subject.discharged
    where = {"subject": subject, "overview": overview}
    controls = partial(part, "subject_controls.html")
    form = ""
    if view.editing and live:
        form = controls("settings", fields=threshold_fields(overview, subject), **where)
    return Drawing(
        {
            "waiting": "",
            "picker": picker(overview, subject),
            "tools": controls(
                "tools",
                chosen=focus and numbers(snapshot.session, overview, *focus),
                live=live,
                editing=view.editing,
                stays=stays,
                **where,
            ),
            "stay": controls("stay", stays=stays, **where),
            "settings": form,
        },
        facts={"subject": subject.name},
    )


def _draw_numbers(snapshot: Snapshot) -> Drawing:
    overview, view = snapshot.overview, snapshot.view
    if (focus := view.focus(overview)) is None:
        return Drawing({"age": "", "review": ""})
    subject, stored = focus
    cursor = cursor_of(snapshot, subject)
    at_cursor = partial(numbers, snapshot.session, overview, subject, t=cursor)
    chosen = at_cursor(stored)
    chips = [at_cursor(c) for c in subject.channels] if len(subject.channels) <= _CHIPS else None
    choice = drawn_measures(snapshot, subject, stored)
    first = choice.first.name
    where = {"subject": subject, "chosen": chosen, "cursor": cursor, "overview": overview}
    parts = {
        "age": part("common.html", "age", subject=subject, overview=overview),
        "channels": _part(
            "channels",
            subject=subject,
            chosen=chosen,
            chips=chips,
            metric=common_measure(choice.first).name,
        ),
        "spans": spans_part(snapshot, subject),
        "review": _part("review", cursor=cursor, overview=overview, subject=subject),
        "metrics": _part("metrics", choice=choice),
        "companions": _companions(subject, chosen, at_cursor),
    }
    alerts = alerts_at(snapshot.session, subject, stored.channel.name, cursor)
    big = partial(_part, "big", alerts=alerts, **where)
    parts["index-number"] = big(metric=first)
    scaling = "delta" if first == "delta_long" else chosen.delta.measure.name
    parts["delta-number"] = "" if first == scaling else big(metric=scaling)
    return Drawing(parts, facts=plot_facts(overview, subject, stored.channel.name))


def _companions(
    subject: SubjectOverview,
    chosen: Numbers,
    numbers_of: Callable[[StoredChannel], Numbers],
) -> str:
    """The channel's own. A waveform also shows those of the last series that is found in it."""
    derived = [c for c in subject.channels if c.channel.parent == chosen.stored.channel.name]
    groups = []
    for each in (*map(numbers_of, derived[-1:]), chosen):
        kind = each.stored.channel.kind
        names = [name for name, m in each.measures.items() if m.companion and kind in m.kinds]
        rows = [each[name] for name in names if name in each.reading]
        if rows or kind in BEAT_SERIES:
            groups.append((each, rows))
    return _part("companions", groups=groups).strip()
