"""The parts of a page that are drawn, each at its own pace."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from dashboards.pages.view import View
from streamer.core.records import Json
from streamer.session.reader import Session
from streamer.session.views.overview import Overview

Pace = Literal["quick", "slow", "worker"]
"""Reads of each pace have threads of their own, so that an alert never queues behind a week's
trend, nor a trend behind the worker."""


@dataclass(frozen=True, slots=True)
class Snapshot:
    """All that a panel draws from."""

    session: Session
    overview: Overview
    view: View
    in_worker: Callable[[Callable[[], Iterable[Any]]], Iterator[Any]]
    """Runs a slow job in another process, and gives what it yields."""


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
