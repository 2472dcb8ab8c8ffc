"""What a page has been asked to show. Its address holds all but the last three fields."""

import math
from dataclasses import dataclass
from itertools import chain
from typing import Self
from urllib.parse import parse_qsl

from streamer.session.reader import StoredChannel
from streamer.session.views.overview import Overview, SubjectOverview

SHORTEST_SPAN = 10.0
FILTERS = ("priority", "rule", "state", "verdict")


@dataclass(frozen=True, slots=True)
class View:
    subject: str | None = None
    channel: str | None = None
    t: float | None = None
    """The moment under review. None follows the newest data."""
    span: float | None = None
    """Seconds of trend. Infinity is the whole session."""
    end: float | None = None
    """Where a zoomed trend ends. None follows the newest data, or the moment under review."""
    metric: str | None = None
    """That of the large number. None leaves it to the alerts and their rules."""
    editing: bool = False
    """Whether the subject's settings are open."""
    alert: str = ""
    """The id of any alert of the event whose onset is shown."""
    filters: tuple[tuple[str, str], ...] = ()
    """Those of the list of alerts that are set."""
    search: str = ""
    page: int = 1
    stripe: float | None = None
    fit_from: float | None = None
    fit_to: float | None = None
    width: int = 1400
    """The pixels across the page's plots."""
    phone: bool = False
    """Whether the screen is so narrow that the page's parts are stacked."""
    draft: tuple[tuple[str, str], ...] = ()
    """The fields of the settings that have been edited, and not yet saved."""

    @classmethod
    def parse(cls, query: str, width: int = 1400, phone: bool = False, draft: str = "") -> Self:
        """Addresses get edited by hand: whatever makes no sense is left at its default."""
        fields = dict(parse_qsl(query))

        def number(name: str) -> float | None:
            try:
                value = float(fields.get(name, ""))
            except ValueError:
                return None
            return value if abs(value) < 1e12 else None

        span = math.inf if fields.get("span") == "all" else number("span")
        return cls(
            subject=fields.get("subject"),
            channel=fields.get("channel"),
            t=number("t"),
            span=None if span is None else max(span, SHORTEST_SPAN),
            end=number("end"),
            metric=fields.get("metric"),
            editing="settings" in fields,
            alert=fields.get("alert", ""),
            filters=tuple((name, fields[name]) for name in FILTERS if name in fields),
            search=fields.get("search", ""),
            page=max(1, int(number("page") or 1)),
            stripe=number("stripe"),
            fit_from=number("fit_from"),
            fit_to=number("fit_to"),
            width=max(200, int(width)),
            phone=phone,
            draft=tuple(parse_qsl(draft, keep_blank_values=True)),
        )

    def chosen(self, overview: Overview) -> SubjectOverview | None:
        """The subject that is named, or else the one whose alert is gravest, or the first."""
        if self.subject is not None:
            return overview.find(self.subject)
        alerting = (overview.ward.get(alert.subject) for alert in overview.alerts)
        current = (subject for subject in overview.ward.values() if subject.channels)
        others = chain(overview.subjects.values(), overview.ward.values())
        return next(filter(None, chain(alerting, current, others)), None)

    def focus(self, overview: Overview) -> tuple[SubjectOverview, StoredChannel] | None:
        """The subject and channel meant. None without such a subject, or for an empty bed."""
        subject = self.chosen(overview)
        if subject is None or not subject.channels:
            return None
        return subject, subject.channel(self.channel) or subject.lead()
