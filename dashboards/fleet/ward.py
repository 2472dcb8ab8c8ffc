"""The fleet's ward page: every shard's subjects in one list, those who alert first."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from dashboards.pages.banner import timeless
from dashboards.text import wording
from dashboards.text.markup import part
from streamer.core.records import Alert, Json
from streamer.fleet.coordinator import Shard
from streamer.session.views.overview import urgency
from streamer.session.views.ward_list import WardRow

PAGE_SIZE = 50
_QUIET_SECONDS = 10.0
"""A subject whose samples are older is greyed. The list itself is up to two seconds old."""


@dataclass(frozen=True, slots=True)
class Line:
    """One subject in the list."""

    shard: Shard
    row: WardRow
    alerts: list[Alert]
    """The most urgent first."""

    @property
    def name(self) -> str:
        return self.shard.names.get(self.row.subject, self.row.subject)

    @property
    def message(self) -> str:
        return timeless(self.alerts[0].message)

    @property
    def age(self) -> float:
        return max(0.0, self.shard.rows_heartbeat - (self.row.arrived or 0.0))

    @property
    def stale(self) -> bool:
        return not self.shard.running or self.age > _QUIET_SECONDS


class FleetWard:
    """Makes the page's parts from what the shards last reported, on the server's event loop."""

    def __init__(self, shards: Sequence[Shard]) -> None:
        self._shards = shards
        self._sources: list[list[WardRow]] = []
        self._everyone: list[tuple[Shard, WardRow]] = []

    def _in_order(self) -> list[tuple[Shard, WardRow]]:
        """All subjects by name. They are sorted again only when a shard has sent a new list."""
        sources = [shard.rows for shard in self._shards]
        if list(map(id, sources)) != list(map(id, self._sources)):
            everyone = [(shard, row) for shard in self._shards for row in shard.rows]
            everyone.sort(key=lambda each: wording.natural(each[1].subject))
            self._sources, self._everyone = sources, everyone
        return self._everyone

    def _alerts(self) -> dict[tuple[Shard, str], list[Alert]]:
        by_subject: dict[tuple[Shard, str], list[Alert]] = defaultdict(list)
        for shard in self._shards:
            for alert in sorted(shard.alerts, key=urgency):
                by_subject[shard, alert.subject].append(alert)
        return by_subject

    def parts(self, search: str, page: int, own_alerts: Sequence[Alert]) -> Json:
        """The HTML of each part by its element's id, and the alerts that should sound."""
        alerts, everyone, words = self._alerts(), self._in_order(), search.casefold().split()
        faults: list[tuple[Shard | None, Alert]] = [(None, alert) for alert in own_alerts]
        faults += [(shard, a) for shard in self._shards for a in alerts.pop((shard, ""), ())]

        def wanted(shard: Shard, subject: str) -> bool:
            names = f"{subject} {shard.names.get(subject, '')} {shard.plan.name}".casefold()
            return all(word in names for word in words)

        found = [(s, row) for s, row in everyone if wanted(s, row.subject)] if words else everyone
        rows = {(s, row.subject): row for s, row in found if (s, row.subject) in alerts}
        # An alert is reported sooner than the list, in which its subject may not be yet.
        alerting = [key for key in alerts if wanted(*key)]
        calm = [(s, row) for s, row in found if (s, row.subject) not in rows]
        count = len(alerting) + len(calm)
        pages = max(1, math.ceil(count / PAGE_SIZE))
        page = min(max(page, 1), pages)
        end = page * PAGE_SIZE
        urgent = heapq.nsmallest(end, alerting, key=lambda key: urgency(alerts[key][0]))
        lines = [Line(key[0], rows.get(key) or WardRow(key[1]), alerts[key]) for key in urgent]
        lines += [Line(shard, row, []) for shard, row in calm[: end - len(lines)]]
        every_alert = [a for _, a in faults] + [each[0] for each in alerts.values()]
        unanswered = heapq.nsmallest(
            PAGE_SIZE, (alert for alert in every_alert if alert.state == "raised"), key=urgency
        )
        return {
            "alarms": {alert.id: alert.priority for alert in unanswered},
            "parts": {
                "status": part("fleet_parts.html", "status", shards=self._shards),
                "notice": part("fleet_parts.html", "notices", shards=self._shards),
                "alerts": part("fleet_parts.html", "faults", faults=faults),
                "pager": part(
                    "fleet_parts.html",
                    "pager",
                    page=page,
                    pages=pages,
                    everyone=len(everyone),
                    found=count if words else None,
                    alerting=len(alerts),
                ),
                "subjects": part(
                    "fleet_parts.html", "subjects", lines=lines[end - PAGE_SIZE :], searching=words
                ),
            },
        }
