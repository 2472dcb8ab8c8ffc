"""Pages one receiver. What it has been told is stored, so a restart neither repeats nor forgets."""

import logging
from collections.abc import Iterable
from dataclasses import asdict

from streamer.core.records import Json
from streamer.outputs.courier import Courier, Parcel
from streamer.outputs.feed import Feed
from streamer.outputs.paging import text
from streamer.outputs.paging.event import PagedEvent, concerns, rank
from streamer.outputs.paging.service import Service
from streamer.session import paging
from streamer.session.audit import Deed
from streamer.settings.outputs import NotifySettings

log = logging.getLogger(__name__)

_REMEMBERED_SECONDS = 600.0
"""After its last alert has cleared, since a channel that is delivered late may still join it."""


def _event_of(alert: Json) -> str:
    return str(alert.get("event") or alert["id"])


class PagingOutput(Courier[Parcel]):
    _poll_seconds = 0.25
    """A ward may have dozens of receivers, and each takes the GIL whenever it looks."""

    def __init__(self, name: str, settings: NotifySettings, service: Service, alerts: Feed) -> None:
        super().__init__(name, service.title, alerts)
        self._settings, self._service = settings, service
        self._events: dict[str, PagedEvent] = {}
        self._parcels: dict[str, Parcel] = {}
        """By event, the pages that are owed."""
        for event_id, state in paging.states(alerts.session, name).items():
            event = PagedEvent(**state)
            # The settings may have changed, so that this name is now somebody else's.
            if not all(concerns(settings, a) for a in (event.owed, *event.open.values()) if a):
                event = PagedEvent()
            self._events[event_id] = event
            self._update_parcel(event_id)

    @property
    def pending(self) -> int:
        return self._alerts.pending + len(self._parcels)

    def _collect(self) -> list[Parcel]:
        while steps := self._alerts.next(200):
            now, changed = self._alerts.clock.now(), {}
            for step in (outgoing.record for outgoing in steps):
                if concerns(self._settings, step) and not self._is_own_fault(step):
                    event = self._events.setdefault(_event_of(step), PagedEvent())
                    event.follow(step, self._settings, now)
                    changed[_event_of(step)] = event
            self._store(changed)  # Before the feed's place, so that a kill loses no step.
            self._alerts.confirm(steps)
        self._review(self._alerts.clock.now())
        # After an outage, what is still going on comes first, and of that the gravest.
        return sorted(
            self._parcels.values(),
            key=lambda p: (not self._events[_event_of(p.alert)].open, -rank(p.alert)),
        )

    def _is_own_fault(self, alert: Json) -> bool:
        """That a receiver was away is news for the others only."""
        return (alert["cause"], alert["channel"]) == ("output_down", f"{self.name} output")

    def _review(self, now: float) -> None:
        events = self._events
        self._store([id for id, event in events.items() if event.fall_due(self._settings, now)])
        over = [
            id
            for id, event in events.items()
            if not (event.open or event.owed) and now - event.last_step_at > _REMEMBERED_SECONDS
        ]
        if over:
            self._events = {id: events[id] for id in events.keys() - over}
            self._alerts.store(paging={(self.name, id): None for id in over})

    def _store(self, event_ids: Iterable[str], *deeds: Deed) -> None:
        states = {}
        for event_id in event_ids:
            self._update_parcel(event_id)
            states[self.name, event_id] = asdict(self._events[event_id])
        if states:
            self._alerts.store(paging=states, audit=list(deeds))

    def _update_parcel(self, event_id: str) -> None:
        if owed := self._events[event_id].owed:
            self._parcels.setdefault(event_id, Parcel(owed)).alert = owed
        else:
            self._parcels.pop(event_id, None)

    def _send(self, parcel: Parcel) -> None:
        alert, clock, session = parcel.alert, self._alerts.clock, self._alerts.session
        event = self._events[_event_of(alert)]
        name = paging.display_name(session, alert["id"]) if self._settings.display_names else None
        since = event.unanswered_since if self._settings.after else None
        waited = None if since is None else clock.now() - since
        body = text.body(event, clock.origin, waited, self.dashboard)
        self._service.send(text.title(alert, name), body, alert["priority"])

    def _settle(self, parcel: Parcel, *, sent: bool) -> None:
        alert, event_id = parcel.alert, _event_of(parcel.alert)
        self._events[event_id].settle()
        if not sent:
            self._store([event_id])
            return
        subject, priority = alert["subject"], alert["priority"]
        log.info("Paged %s about %s (%s).", self.name, subject or "the monitor", priority)
        detail = {"output": self.name, "alert": alert["id"], "event": event_id}
        self._store(
            [event_id], Deed("page", subject=subject, detail=detail | {"priority": priority})
        )
