"""Each input's state, and the account of each of its streams."""

import math

from bokeh.models import Plot

from dashboards.pages.panel import Drawing, Panel, Snapshot
from dashboards.text import wording
from dashboards.text.markup import part
from streamer.core.records import Json

PAGE_SIZE = 100


class InputsPage:
    name = "inputs"

    def plots(self) -> dict[str, Plot]:
        return {}

    def panels(self) -> list[Panel]:
        return [Panel(_draw, every=0.5)]


def _draw(snapshot: Snapshot) -> Drawing:
    overview, view = snapshot.overview, snapshot.view
    inputs = snapshot.session.inputs()

    def quiet(stream: Json) -> bool:
        subject = overview.ward.get(stream["subject"])
        return subject is not None and stream["name"] in subject.quiet

    sought = view.search.strip().casefold()
    streams = [
        stream | {"input": entry["name"], "quiet": quiet(stream)}
        for entry in inputs
        for stream in entry["streams"]
        if sought in f"{entry['name']} {stream['subject']} {stream['name']}".casefold()
    ]
    streams.sort(key=lambda stream: (not stream["quiet"], wording.natural(stream["subject"])))
    pages = max(1, math.ceil(len(streams) / PAGE_SIZE))
    page = min(view.page, pages)
    shown = streams[(page - 1) * PAGE_SIZE :][:PAGE_SIZE]
    return Drawing(
        {
            "inputs": part("inputs_parts.html", "inputs", inputs=inputs, overview=overview),
            "streams": part("inputs_parts.html", "streams", streams=shown, overview=overview),
            "pager": part("common.html", "paging", page=page, pages=pages),
        }
    )
