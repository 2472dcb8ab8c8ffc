"""The parts of a page that are drawn, each at its own pace."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from dashboards.pages.view import View
from dashboards.server.source import Pace
from dashboards.server.worker import Worker
from streamer.core.records import Json
from streamer.session.reader import Session
from streamer.session.views.overview import Overview


@dataclass(frozen=True, slots=True)
class Snapshot:
    """All that a panel draws from."""

    session: Session
    overview: Overview
    view: View
    worker: Worker


@dataclass(frozen=True, slots=True)
class Drawing:
    parts: dict[str, str] = field(default_factory=dict)
    """HTML, by the id of the element that holds it."""
    plots: list[Callable[[], None]] = field(default_factory=list)
    """Changes to Bokeh's models, which may be made only under the document's lock."""
    facts: Json = field(default_factory=dict)
    """For the page's script."""


@dataclass(frozen=True, slots=True)
class Panel:
    draw: Callable[[Snapshot], Drawing]
    every: float
    """Seconds from one drawing to the next, unless the view changes."""
    inputs: Callable[[Snapshot], Hashable] | None = None
    """While this and the view stay the same, it is not drawn again."""
    pace: Pace = "quick"
    always: bool = False
    """Whether it is drawn in a hidden tab too."""
