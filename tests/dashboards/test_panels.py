"""Every panel of every page is drawn, without a browser, in each state that a subject can be in."""

import shutil
from pathlib import Path

import pytest

from dashboards.pages.header import header
from dashboards.pages.panel import Snapshot
from dashboards.pages.subject_form import FormError, command_from
from dashboards.pages.view import View
from dashboards.pages.watching import further_thresholds
from dashboards.server.application import PAGES
from streamer.core.events import Command
from streamer.measures import BUILT_IN
from streamer.session.reader import Session
from streamer.session.views.overview import OverviewReader
from streamer.session.views.trends import trend
from streamer.settings import Settings
from streamer.settings.thresholds import thresholds_for
from tests.dashboards.monitor import alert, channel, reading


def draw(session, address):
    """The parts of a page by their ids, leaving out those that need the worker."""
    path, _, query = address.partition("?")
    page, parts = PAGES[path](), {}
    snapshot = Snapshot(session, OverviewReader().overview(session), View.parse(query), None)
    drawings = [panel.draw(snapshot) for panel in page.panels() if panel.pace != "worker"]
    for drawing in (header(page.name, snapshot), *drawings):
        parts |= drawing.parts
        for change in drawing.plots:
            change()
    return parts


def test_a_ward_with_an_empty_bed_and_one_in_standby(monitor):
    gone, resting = channel("bed1"), channel("bed2")
    busy = [channel("bed3", name) for name in "abcdefghij"]
    monitor.add(gone, resting, *busy, since=590)
    monitor.frozen = True
    monitor.write(*(reading(each, 599.0) for each in (gone, resting, *busy)))
    monitor.write(*(alert(each, id=each.name) for each in busy[1:]))
    monitor.write(events=[Command("standby", "bed2", 600.0)])
    monitor.write(events=[Command("discharge", "bed1", 600.0)], ends_stay=True)
    with Session(monitor.path) as session:
        ward = draw(session, "/ward")
        assert [ward["tiles"].count(text) for text in ("Empty", "Standby")] == [1, 1]
        assert ward["tiles"].count("■") == 1 + 3  # The flag, and the next three events.
        assert "bed1 (stay 1)" in ward["earlier"]
        assert "Nobody is here" in draw(session, "/subject?subject=bed1&settings=open")["stay"]
        assert "Nothing has come" in draw(session, "/method?subject=bed1")["waiting"]
        assert "14.0" in draw(session, "/subject?subject=bed1 (stay 1)&t=599")["index-number"]
        assert "In standby" in draw(session, "/subject?subject=bed2")["stay"]
        assert "<h1>bed3" in draw(session, "/method")["picker"]


def test_a_session_of_release_1_0(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "fixtures/sessions/format1.entropulse", tmp_path)
    with Session(Path(path)) as session:
        assert "tile" in draw(session, "/ward")["tiles"]
        for stored in session.channels():
            where = f"subject={stored.channel.subject}&channel={stored.channel.name}"
            parts = draw(session, f"/subject?{where}")
            assert "Short-window entropy</button>" not in parts["metrics"]  # Its rules had none.
            assert 'class="value"' in parts["index-number"]


@pytest.mark.parametrize(
    ("field", "text", "change"),
    [
        ("age", "71,5", {"age": 71.5}),
        ("age", " ", {"age": None}),
        ("age", "nan", "0 to 130"),
        ("age", "old", "0 to 130"),
        ("sex", "x", "female or male"),
        ("display_name", "x" * 81, "up to 80"),
        ("display_name", "a\nb", "one line"),
        ("threshold.rr_rhythm_above", "70", {"thresholds": {"rr_rhythm_above": 0.7}}),
        ("threshold.rr_rhythm_above", "100", "less than 100 %"),
        ("threshold.rr_loss_drop", "", {"thresholds": {}}),
        ("threshold.rr_loss_drop", "-5", "more than 0"),
        ("threshold.rr_loss_drop", "inf", "Give a number"),
    ],
)
def test_a_field_is_taken_or_refused_with_its_remedy(monitor, field, text, change):
    monitor.add(channel(name="rr", kind="rr", rate=None))
    with Session(monitor.path) as session:
        overview = OverviewReader().overview(session)
    if isinstance(change, dict):
        assert command_from({field: text}, overview, overview.ward["bed1"]).changes == change
    else:
        with pytest.raises(FormError) as refusal:
            command_from({field: text}, overview, overview.ward["bed1"])
        assert change in refusal.value.problems[field]


def test_a_threshold_beyond_the_nearest_is_drawn_too(make_monitor):
    rules = [{"metric": "ci", "drop": 0.2, "max_drift": 0.1}, {"metric": "ci", "drop": 0.6}]
    settings = Settings.model_validate({"alerts": {"defaults": False, "rules": rules}})
    monitor = make_monitor(settings=settings)
    monitor.add(bed := channel(), since=590)
    levels = {"ci_baseline": 10.0, "ci_low": 8.0, "drift_high": 0.1}
    monitor.write(*(reading(bed, t, levels=levels, companions={"drift": 0.3}) for t in (598, 599)))
    with Session(monitor.path) as session:
        parts = draw(session, "/subject")
        in_force = thresholds_for(settings.alerts, None, "bed1", "II", "signal")
        index = BUILT_IN["ci"]
        [(_, line)] = further_thresholds(in_force, index, trend(session, 1, index, 590, 600))
    assert list(line) == pytest.approx([4, 4])
    assert "drop 60 % for 60 s" in parts["index-key"]
    assert "alerts only below this: Complexity index is low" in parts["smalls"]
