"""Keeps an open page up to date.

A page is made of panels. Each reads the file on a thread, at its own pace, and returns a drawing:
pieces of HTML, and changes to plots. The browser confirms each drawing, and one that falls behind
gets no more until it has caught up.
"""

import asyncio
import json
import logging
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from bokeh.core.properties import String
from bokeh.document import Document
from bokeh.model import DataModel
from bokeh.models import Plot

from dashboards.pages.header import header
from dashboards.pages.panel import Drawing, Panel, Snapshot
from dashboards.pages.view import View
from dashboards.plots.theme import THEME
from dashboards.server.access import visitor_in
from dashboards.server.source import Source
from dashboards.text.markup import templates
from streamer.core import background
from streamer.core.errors import UserError
from streamer.core.records import Json, to_json
from streamer.session.reader import Session
from streamer.session.views.overview import Overview

log = logging.getLogger(__name__)

_MOST_UNCONFIRMED = 2
"""Drawings of one panel that may be on their way."""
_LONGEST_REST = 2.0
_BROKEN = "Part of this page cannot be drawn. The monitor's log says why."


class Page(Protocol):
    name: str
    """Its address, and its template."""

    def plots(self) -> dict[str, Plot]:
        """By the names under which the template places them."""

    def panels(self) -> list[Panel]: ...


class Link(DataModel):
    """Carries JSON between a page's script and the server: `down` to it, and `up` from it."""

    down = String()
    up = String()


@dataclass(slots=True)
class _Progress:
    sent: list[int] = field(default_factory=list)
    """The serial numbers of a panel's drawings that are not yet confirmed."""
    inputs: Hashable = None
    """What its last drawing was made from."""
    problem: str | None = None


class _PageUpdater:
    """Redraws the panels of one open page, as tasks on the server's event loop.

    Bokeh 3.9 calls `__init__`, `close`, `_on_message` and `_send` on that loop, and 3.10 on
    threads of its own. So they hand their work to the loop, or touch only the document, whose lock
    Bokeh holds for them.
    """

    def __init__(self, document: Document, page: Page, source: Source) -> None:
        self.link = Link(name="link")
        self.link.on_change("up", self._on_message)
        self._document, self._source, self._loop = document, source, source.loop
        self._panels = [Panel(partial(header, page.name), every=0.25, always=True), *page.panels()]
        self._tasks: list[asyncio.Task[None]] = []
        self._view = View()
        self._visible = True
        self._serial = self._confirmed = 0
        self._shown: dict[str, str] = {}
        self._woken: list[asyncio.Event] = [asyncio.Event() for _ in self._panels]

    def close(self, _: object) -> None:
        self._loop.call_soon_threadsafe(self._cancel)

    def _cancel(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _on_message(self, attr: str, old: str, new: str) -> None:
        self._loop.call_soon_threadsafe(self._receive, json.loads(new))

    def _receive(self, message: Json) -> None:
        self._view = View.parse(*(message[name] for name in ("query", "width", "phone", "draft")))
        self._visible, self._confirmed = message["visible"], message["confirmed"]
        if not self._tasks:
            self._tasks = [
                background.task("panel", self._update_forever(i)) for i in range(len(self._panels))
            ]
        for woken in self._woken:
            woken.set()

    async def _until(self, index: int, ready: Callable[[], bool], seconds: float | None) -> None:
        woken = self._woken[index]
        try:
            async with asyncio.timeout(seconds):
                while not ready():
                    woken.clear()
                    await woken.wait()
        except TimeoutError:
            pass

    async def _update_forever(self, index: int) -> None:
        panel, progress = self._panels[index], _Progress()

        def wanted() -> bool:
            progress.sent = [serial for serial in progress.sent if serial > self._confirmed]
            return len(progress.sent) < _MOST_UNCONFIRMED and (self._visible or panel.always)

        while True:
            await self._until(index, wanted, None)
            view = self._view
            drawing, cost = await self._draw(panel, progress, view)
            if drawing:
                self._serial += 1
                progress.sent.append(self._serial)
                send = partial(self._send, index, self._serial, drawing, progress.problem)
                self._document.add_next_tick_callback(send)
            # A costly panel is drawn less often, so that the server is never kept busy.
            rest = panel.every if panel.always else max(panel.every, min(5 * cost, _LONGEST_REST))
            await self._until(index, partial(self._view_changed, view), rest)

    def _view_changed(self, view: View) -> bool:
        return self._view != view

    async def _draw(
        self, panel: Panel, progress: _Progress, view: View
    ) -> tuple[Drawing | None, float]:
        def read(session: Session, overview: Overview) -> tuple[Drawing | None, float]:
            began = time.thread_time()
            snapshot = Snapshot(session, overview, view, self._source.worker.run)
            inputs = (view, panel.inputs(snapshot)) if panel.inputs else None
            if inputs and inputs == progress.inputs:
                return None, 0.0
            drawing = panel.draw(snapshot)
            progress.inputs, progress.problem = inputs, None
            return drawing, time.thread_time() - began

        try:
            return await self._source.read(read, panel.pace)
        except UserError as error:
            problem = str(error)
        except Exception:
            problem = _BROKEN
            if problem != progress.problem:
                log.exception("A panel cannot be drawn.")
        progress.inputs, progress.problem = None, problem
        return Drawing(), _LONGEST_REST

    def _send(self, index: int, serial: int, drawing: Drawing, problem: str | None) -> None:
        try:
            for change in drawing.plots:
                change()
        except Exception:  # Unless the page says so, a frozen plot would pass for a live one.
            log.exception("A plot cannot be drawn.")
            problem = _BROKEN
        parts = {
            name: html for name, html in drawing.parts.items() if self._shown.get(name) != html
        }
        self._shown |= parts
        message = {"serial": serial, "panel": index, "problem": problem, "parts": parts}
        self.link.update(down=to_json(message | drawing.facts))


def open_page(document: Document, page: Page, *, source: Source, prefix: str, locked: bool) -> None:
    document.theme = THEME
    # The page's own script warns of a lost connection, and reconnects.
    document.config.update(
        reconnect_session=False, notify_connection_status=False, notifications=None
    )
    updater = _PageUpdater(document, page, source)
    with document.models.freeze():
        document.add_root(updater.link)
        for name, plot in page.plots().items():
            plot.name = name
            for renderer in plot.renderers:  # Never selected or muted: half the models can go.
                renderer.update(nonselection_glyph=None, muted_glyph=None)
            document.add_root(plot)
    updater.link.syncable = True  # Only now: the theme has just turned it off for every model.
    document.on_session_destroyed(updater.close)
    overview = source.overviews.latest
    document.title = f"{page.name.title()} · Entropulse"
    document.template = templates.get_template(f"{page.name}.html")
    assert document.session_context
    visitor = visitor_in(document.session_context.request.headers)  # type: ignore[attr-defined]
    assert visitor
    document.template_variables.update(user=visitor.name, may_act=visitor.role == "operator")
    document.template_variables.update(
        page=page.name, prefix=prefix, locked=locked, simulated=overview and overview.simulated
    )
