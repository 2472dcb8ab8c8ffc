"""A session's events with their verdicts, and the tally of those by rule, as CSV."""

from collections.abc import Iterator

from streamer.core.records import iso_time
from streamer.outputs.export.names import DisplayNames
from streamer.outputs.export.table import csv_rows
from streamer.session.verdicts import VERDICTS
from streamer.session.views.events import Event, tally
from streamer.session.views.naming import title_of

_COLUMNS = (
    *("subject", "alert", "class", "priority", "title", "rules", "channels"),
    *("onset", "onset_time", "raised", "answered", "answered_by", "end", "ending"),
    *("verdict", "note", "verdict_by", "verdict_time"),
)


def event_lines(events: list[Event], origin: float | None, names: DisplayNames) -> Iterator[str]:
    """A row for each, the earliest first. `origin` is the Unix time of t = 0, if known."""

    def row(event: Event) -> list[object]:
        lead, answer, given = event.lead, event.answer, event.verdict
        return [
            *(event.subject, event.id, lead.class_, lead.priority, title_of(lead)),
            *(" ".join(event.rules), ", ".join(event.channels), event.onset),
            None if origin is None else iso_time(origin + event.onset),
            event.alerts[0].t,
            *((answer.t, answer.by) if answer else (None, None)),
            *((None, "open") if event.is_open else (event.end, event.last.closed or "cleared")),
            *(
                (given.verdict, names.text(given.note), given.user, iso_time(given.time))
                if given
                else [None] * 4
            ),
            *([names.current.get(event.subject)] if names.shown else []),
        ]

    columns = [*_COLUMNS, "display_name"] if names.shown else _COLUMNS
    return csv_rows(columns, map(row, sorted(events, key=lambda event: event.onset)))


def tally_lines(events: list[Event]) -> Iterator[str]:
    return csv_rows(
        ("rule", "title", "class", "events", *VERDICTS, "unmarked"),
        (
            (r.rule, r.title, r.class_, r.events, *(r.verdicts[v] for v in (*VERDICTS, "none")))
            for r in tally(events)
        ),
    )
