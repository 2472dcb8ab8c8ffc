"""Every event of the session, with filters, verdicts, and the tally of each rule."""

import math
import time
from collections.abc import Hashable, Mapping
from functools import partial

from bokeh.models import Plot

from dashboards.pages.panel import Drawing, Panel, Snapshot
from dashboards.pages.view import View
from dashboards.text import wording
from dashboards.text.markup import part, query
from streamer.core.errors import UserError
from streamer.session import verdicts
from streamer.session.reader import Session
from streamer.session.verdicts import VERDICTS, Verdict
from streamer.session.views.events import Event, events, subject_of, tally
from streamer.session.views.overview import Overview

PAGE_SIZE = 25
LONGEST_NOTE = 500
_SPANS = {"1 h": 3600, "12 h": 43_200, "24 h": 86_400, "7 d": 604_800, "All": math.inf}

_part = partial(part, "event_parts.html")


def filtered(found: list[Event], overview: Overview, view: View) -> list[Event]:
    """Those that pass the page's search, its span and all its filters."""
    sought, start = (
        view.search.strip().casefold(),
        overview.last_t - (view.span or math.inf),
    )

    def passes(event: Event) -> bool:
        subject = overview.find(event.subject)
        names = f"{subject.name} {subject.label}" if subject else event.subject or "monitor"
        lead, given = event.lead, event.verdict
        facts = {
            "priority": [wording.tone_of(lead), lead.class_],
            "rule": list(event.rules),
            "state": ["open" if event.is_open else "ended", "" if event.answer else "unanswered"],
            "verdict": [given.verdict if given else "none"],
        }
        return (
            event.end >= start
            and sought in f"{names} {given.note if given else ''}".casefold()
            and all(value in facts[name] for name, value in view.filters)
        )

    return list(filter(passes, found))


def give_verdict(fields: Mapping[str, str], session: Session, overview: Overview, user: str) -> str:
    """It needs no running monitor."""
    alert, verdict = fields.get("alert", ""), fields.get("verdict", "")
    subject, note = subject_of(session, alert), " ".join(fields.get("note", "").split())
    own = [] if subject is None else events(session, overview, subject)
    if (event := next((each for each in own if each.has(alert)), None)) is None:
        raise UserError("This session has no such alert. Choose one on the page of alerts.")
    if verdict not in VERDICTS:
        raise UserError("Choose true, false or unsure. The note is saved with it.")
    if len(note) > LONGEST_NOTE:
        raise UserError(f"A note has up to {LONGEST_NOTE} characters. Shorten it.")
    verdicts.add(session.path, Verdict(event.id, verdict, note, user, time.time()))
    return f"Marked {verdict}."


class AlertsPage:
    name = "alerts"

    def __init__(self) -> None:
        self._read: Hashable = None
        self._events: list[Event] = []

    def plots(self) -> dict[str, Plot]:
        return {}

    def panels(self) -> list[Panel]:
        return [Panel(self._draw, every=0.5, pace="slow")]

    def _draw(self, snapshot: Snapshot) -> Drawing:
        session, overview, view = snapshot.session, snapshot.overview, snapshot.view
        latest = session.newest("alerts"), verdicts.newest(session), len(overview.earlier)
        if latest != self._read:
            self._read, self._events = latest, events(session, overview)
        found = filtered(self._events, overview, view)
        pages = max(1, math.ceil(len(found) / PAGE_SIZE))
        page = min(view.page, pages)
        shown, span = found[(page - 1) * PAGE_SIZE :][:PAGE_SIZE], view.span or math.inf
        rules = {rule: title for event in self._events for rule, title in event.rules.items()}
        chosen = dict(view.filters)
        asked = query(search=view.search or None, span=span if span < math.inf else None, **chosen)
        return Drawing(
            {
                "filters": _part("filters", chosen=chosen, rules=rules),
                "spans": part("common.html", "spans", spans=_SPANS, span=span, zoomed=False),
                "files": _part("files", asked=asked),
                "pager": _part("pager", found=len(found), page=page, pages=pages),
                "listed": _part("listed", events=shown, any=bool(self._events), overview=overview),
                "tally": _part("tally", rules=tally(found)),
            }
        )
