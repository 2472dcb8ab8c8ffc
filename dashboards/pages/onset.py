"""How an event began: the signal before and after, why it fired, and what became of it."""

from collections.abc import Hashable
from functools import partial

from bokeh.models import Plot

from dashboards.pages.panel import Drawing, Panel, Snapshot
from dashboards.plots.paper import SERIES_SECONDS, channels_of, paper
from dashboards.text.markup import part
from streamer.session import verdicts
from streamer.session.views.events import Event, events, subject_of

_MOST_SIGNALS = 4

_part = partial(part, "event_parts.html")


class OnsetPage:
    name = "onset"

    def __init__(self) -> None:
        self._found: tuple[Hashable, Event | None] = None, None

    def plots(self) -> dict[str, Plot]:
        return {}

    def panels(self) -> list[Panel]:
        return [
            Panel(self._draw_words, every=0.5),
            Panel(self._draw_signals, every=1.0, inputs=self._signal_inputs, pace="slow"),
        ]

    def _event(self, snapshot: Snapshot) -> Event | None:
        session, alert = snapshot.session, snapshot.view.alert
        subject = subject_of(session, alert)
        inputs = alert, subject, session.newest("alerts"), verdicts.newest(session)
        if (found := self._found)[0] != inputs:
            own = [] if subject is None else events(session, snapshot.overview, subject)
            self._found = found = inputs, next((each for each in own if each.has(alert)), None)
        return found[1]

    def _draw_words(self, snapshot: Snapshot) -> Drawing:
        if (event := self._event(snapshot)) is None:
            return Drawing({"waiting": _part("unknown")})
        about = {"event": event, "overview": snapshot.overview}
        return Drawing(
            {
                "waiting": "",
                "event": _part("heading", **about),
                "course": _part("course", **about),
                "verdict": _part("verdict", event=event),
            }
        )

    def _signal_inputs(self, snapshot: Snapshot) -> Hashable:
        """The strips stand still once the signal has passed their end."""
        event = self._event(snapshot)
        if event is None or (subject := snapshot.overview.subjects.get(event.subject)) is None:
            return None
        end = (event.onset if snapshot.view.t is None else snapshot.view.t) + SERIES_SECONDS
        return event.lead.id, event.onset, min(int(subject.last_t), end)

    def _draw_signals(self, snapshot: Snapshot) -> Drawing:
        overview, view, event = snapshot.overview, snapshot.view, self._event(snapshot)
        if event is None or (subject := overview.subjects.get(event.subject)) is None:
            return Drawing({"steps": "", "papers": ""})
        t = event.onset if view.t is None else min(max(view.t, subject.first_t), subject.last_t)
        marks = {event.alerts[0].t: "Alert raised", event.onset: "Onset"}
        channels = channels_of(event, subject)[:_MOST_SIGNALS]
        draw = partial(paper, snapshot.session, subject, around=t, pixels=view.width)
        papers = [
            draw(each, overview.timeline, marks, rows=4 if each is channels[0] else 2)
            for each in channels
        ]
        steps = _part("steps", t=t, event=event, subject=subject, timeline=overview.timeline)
        return Drawing({"steps": steps, "papers": _part("papers", papers=papers, event=event)})
