"""The stretches of a subject that studies leave out."""

from dashboards.pages.panel import Drawing, Snapshot
from dashboards.text.markup import part
from streamer.session.views import history

_MOST_MARKERS = 2000


def draw_excluded(snapshot: Snapshot) -> Drawing:
    if (subject := snapshot.view.chosen(snapshot.overview)) is None:
        return Drawing({"excluded": ""})
    markers = history.markers(snapshot.session, subject.name, most=_MOST_MARKERS)
    listed = part(
        "exclusions.html",
        "excluded",
        subject=subject.name,
        markers=[marker for marker in markers if marker.is_bad],
        timeline=snapshot.overview.timeline,
    )
    return Drawing({"excluded": listed.strip()})
