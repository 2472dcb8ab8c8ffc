"""What every page has: the monitor's state, the open alerts, and the tab's title."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

from dashboards.pages import banner
from dashboards.pages.panel import Drawing, Snapshot
from dashboards.pages.view import View
from dashboards.text import wording
from dashboards.text.markup import part
from streamer.core.records import Json
from streamer.core.wording import duration
from streamer.session.views.events import subject_of
from streamer.session.views.overview import Overview, SubjectOverview

_ALERTS_SHOWN = 3
_PIXELS_A_ROW = 400
"""On the ward page, the rows stand side by side."""
_NAMES_SHOWN = 3
_SUBJECTS_LISTED = 200


class Notice(NamedTuple):
    headline: str
    detail: str
    warning: bool = True


def _monitor_notice(overview: Overview) -> Notice | None:
    run = overview.run
    status = run.status if run else {}
    match overview.state:
        case "stopped":
            return Notice(
                "The monitor has stopped",
                "It is not running, or cannot write its session file. These numbers are stale.",
            )
        case "behind":
            lag = duration(status["lag"])
            return Notice(f"The monitor is {lag} behind", "These numbers and alerts are late.")
        case "ended":
            return Notice(
                "This session has ended", "The monitor was stopped. Nothing here is live.", False
            )
        case "recording" if run and not run.ended:
            return Notice(
                "This analysis is unfinished", "It is still running, or was cut short.", False
            )
        case "starting" if status.get("phase") == "resuming":
            return Notice("Resuming the session", "Windows and baselines are being rebuilt.", False)
        case "starting":
            return Notice("Compiling the kernels", "Only a first start takes long.", False)
    return None


def _silent(overview: Overview, focus: SubjectOverview | None) -> list[SubjectOverview]:
    """The subjects of this page whose data has stopped, and was not meant to."""
    subjects = [focus] if focus else overview.ward.values()
    return [s for s in subjects if s.quiet and not s.standby and (focus or not s.released)]


def _data_notice(quiet: list[SubjectOverview], focus: SubjectOverview | None) -> Notice | None:
    if not quiet:
        return None
    if focus and len(focus.quiet) < len(focus.ages):
        raw = [c.channel.name for c in focus.channels if c.channel.parent is None]
        names = [name for name in raw if name in focus.quiet]
    else:
        names = [subject.label for subject in quiet]
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    age = duration(min(s.ages[name] for s in quiet for name in s.quiet))
    return Notice(
        f"No data from {', '.join(names[:_NAMES_SHOWN])}{more}",
        f"Nothing has come for {age}. Grey numbers are stale.",
    )


def _without_row(
    quiet: list[SubjectOverview], rows: list[banner.Row], overview: Overview
) -> list[SubjectOverview]:
    """Those whose silence none of these rows of the banner reports."""
    ids = {id for row in rows for id in row.states}
    alerts = [alert for alert in overview.alerts if alert.id in ids]
    down = {alert.channel for alert in alerts if alert.cause == "input_down"}
    stalled = {alert.subject for alert in alerts if alert.cause == "stalled"}
    return [
        subject
        for subject in quiet
        if subject.name not in stalled
        and any(
            c.channel.source not in down
            for c in subject.channels
            if c.channel.name in subject.quiet
        )
    ]


def alerts_part(
    rows: list[banner.Row],
    most: int,
    elsewhere: Sequence[banner.Row] = (),
    *,
    calm: bool = False,
    running: bool = True,
    finished: bool = False,
    left_out: int = 0,
) -> str:
    """The banner, with `most` rows unfolded. Only with `calm` does it say that none is open."""
    state = {"calm": calm, "running": running, "finished": finished, "left_out": left_out}
    return part(
        "header.html", "alerts", shown=rows[:most], folded=rows[most:], elsewhere=elsewhere, **state
    )


def ward_notice(overview: Overview, rows: list[banner.Row]) -> Notice | None:
    quiet = _without_row(_silent(overview, None), rows, overview)
    return _monitor_notice(overview) or _data_notice(quiet, None)


def tab_title(name: str, raised: list[banner.Row], notice: Notice | None) -> str:
    title = f"{name} · Entropulse"
    if raised:
        who = raised[0].label if raised[0].subject else "monitor"
        title = f"⚠ ({len(raised)}) Alert: {who} · {title}"
    return f"{notice.headline} · {title}" if notice and notice.warning else title


def rows_shown(page: str, view: View) -> int:
    if page == "ward" and view.width > 1000:
        return (view.width - 160) // _PIXELS_A_ROW
    return 1 if view.phone else _ALERTS_SHOWN


def _own_subject(page: str, snapshot: Snapshot) -> SubjectOverview | None:
    """Whose page it is."""
    overview, view = snapshot.overview, snapshot.view
    if page == "onset":
        return overview.find(subject_of(snapshot.session, view.alert) or "")
    return view.chosen(overview) if page in ("subject", "method") else None


def header(page: str, snapshot: Snapshot) -> Drawing:
    overview, view = snapshot.overview, snapshot.view
    own, rows = _own_subject(page, snapshot), banner.rows(overview)
    here, elsewhere, most = rows, [], rows_shown(page, view)
    if own:
        elsewhere = [row for row in rows if row.subject not in (own.name, "")]
        here = [row for row in rows if row.subject in (own.name, "")]
        here.sort(key=lambda row: own.name not in row.concerns)
    quiet, trouble = _silent(overview, own), _monitor_notice(overview)
    notice = trouble or _data_notice(
        _without_row(quiet, here[:most] if own else rows, overview), own
    )
    raised = [] if overview.finished else [row for row in rows if row.state == "raised"]
    name = own.label if own else page.title()
    facts: Json = {
        "title": tab_title(name, raised, trouble or _data_notice(quiet, own)),
        "state": overview.state,
        "alarms": {row.id: row.tone for row in raised},
    }
    if page == "ward":
        facts["only"] = overview.only_subject
    return Drawing(
        {
            "tabs": part("header.html", "tabs", page=page, view=view, subject=own),
            "status": part("header.html", "status", overview=overview),
            "notice": part("header.html", "notice", notice=notice),
            "alerts": alerts_part(
                here,
                most,
                elsewhere,
                calm=page == "ward" and not (rows or trouble),
                running=overview.running,
                finished=overview.finished,
            ),
        },
        facts=facts,
    )


def picker(overview: Overview, chosen: SubjectOverview) -> str:
    """The subject's name, over a list of the others. A long list is cut, alerting ones kept."""
    first = heapq.nsmallest(
        _SUBJECTS_LISTED,
        overview.ward.values(),
        key=lambda s: (s is not chosen, not s.alerts, wording.natural(s.name)),
    )
    earlier = [s for i, s in enumerate(overview.earlier) if i < _SUBJECTS_LISTED or s is chosen]
    return part(
        "header.html",
        "picker",
        chosen=chosen,
        current=sorted(first, key=lambda subject: wording.natural(subject.name)),
        left_out=len(overview.ward) - len(first),
        earlier=earlier,
    )


def waiting(snapshot: Snapshot) -> str:
    """What a page says when it has no subject to show."""
    overview = snapshot.overview
    unknown = snapshot.view.subject if overview.subjects else None
    inputs = snapshot.session.inputs()
    empty = snapshot.view.chosen(overview)
    return part(
        "header.html", "waiting", overview=overview, inputs=inputs, unknown=unknown, empty=empty
    )
