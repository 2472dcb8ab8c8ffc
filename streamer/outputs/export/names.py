"""Display names are often people's names, so an export holds none unless it is asked to."""

import re
from dataclasses import replace

from streamer.core.records import Marker
from streamer.session import audit
from streamer.session.reader import Session

_NAMING = re.compile(
    r"(Changed: (?:.*?; )??display name) (.*?)(?=(?:; sensitivity [a-z ]+)?(?:; threshold .*)?$)"
)
"""The marker that release 1.1 made when a page set a display name."""
_SHORT = 3
"""A name of so few letters is looked for in its own case only, or "Al" would match "et al"."""


class DisplayNames:
    """What an export of one session says of display names."""

    def __init__(self, session: Session, *, shown: bool) -> None:
        self.shown = shown
        self._markers, stored = session.markers(), session.channels()
        runs, stays = session.runs(), session.stays()
        configured = {name: about for run in runs for name, about in run.settings.subjects.items()}
        self.current = {
            subject: name
            for subject in {each.channel.subject for each in stored} & {*stays, *configured}
            if (name := session.subject_settings(subject).display_name)
        }
        """By subject or stay."""
        starts = [
            (each.first_t, each.channel.subject) for each in stored if each.first_t is not None
        ]
        self._began = {subject: t for t, subject in sorted(starts, reverse=True)}
        ever = {about.display_name for run in runs for about in run.settings.subjects.values()}
        ever |= {*self.current.values(), *audit.display_names_given(session.db)}
        ever |= {found[2] for marker in self._markers if (found := _NAMING.search(marker.text))}
        ever -= {"not set", *(each.channel.subject for each in stored)}
        patterns = [
            re.escape(name) if len(name) <= _SHORT else f"(?i:{re.escape(name)})"
            for name in sorted(filter(None, ever), key=len, reverse=True)
        ]
        self._any = re.compile(
            rf"(?<![A-Za-z0-9])(?:{'|'.join(patterns) or '(?!)'})(?![A-Za-z0-9])"
        )

    def text(self, typed: str) -> str:
        """Somebody's note, with ``[name]`` for each display name that the session has had."""
        return typed if self.shown else self._any.sub("[name]", _NAMING.sub(r"\1", typed))

    def markers(self) -> list[Marker]:
        """The session's. If names are shown, one more gives each at the start of its subject."""
        if not self.shown:
            return [replace(marker, text=self.text(marker.text)) for marker in self._markers]
        naming = [
            Marker(subject, self._began[subject], f"Display name: {name}", "monitor")
            for subject, name in self.current.items()
            if subject in self._began
        ]
        return sorted([*naming, *self._markers], key=lambda marker: marker.t)
