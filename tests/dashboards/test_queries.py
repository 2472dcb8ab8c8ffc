import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dashboards.pages.view import View
from dashboards.text import wording
from streamer.measures import BUILT_IN
from streamer.session.reader import Session
from streamer.session.update import Update
from streamer.session.views.moments import baseline_curve
from streamer.session.views.overview import OverviewReader
from streamer.session.views.signals import thin, trace
from streamer.session.views.timeline import Timeline
from streamer.session.views.trends import trend
from tests.dashboards.monitor import alert, channel, reading, samples
from tests.support.sessions import open_writer, wave

BED = channel()


@pytest.fixture
def writer(tmp_path):
    opened = open_writer(tmp_path / "session")
    opened.write([Update(0.0, channels=[BED])])
    yield opened
    opened.close()


@pytest.fixture
def session(writer):
    with Session(writer.path) as opened:
        yield opened


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=300), st.integers(1, 40))
def test_thinning_keeps_the_extremes_in_order(values, columns):
    t, kept = thin(np.arange(float(len(values))), np.array(values), columns)
    assert len(t) <= 2 * columns
    assert (kept.min(), kept.max()) == (min(values), max(values))
    assert list(t) == sorted(t)
    assert list(kept) == [values[int(i)] for i in t]


def test_a_trace_breaks_at_a_gap(writer, session):
    writer.write([Update(1.0, [wave(0.0, [1, 2], channel=BED), wave(1.0, [3, 4], 48, BED)])])
    line = trace(session, session.channels()[0], 0, 2, 100)
    np.testing.assert_array_equal(line.value, [1, 2, np.nan, 3, 4])


@pytest.mark.parametrize("hours", [2, 24], ids=["from readings", "from minutes"])
def test_a_trend_keeps_dips_holes_and_untrusted_stretches(writer, session, hours):
    end = hours * 3600.0
    times = [t for t in np.arange(0, end, 10.0) if not 0.6 * end < t < 0.7 * end]
    noisy = [t for t in times if 0.2 * end <= t < 0.3 * end]
    readings = [
        reading(BED, t, None, quality="noisy")
        if noisy[0] <= t <= noisy[-1]
        else reading(BED, t, 2.0 if t == end / 2 else 14.0, levels={"ci_baseline": 13.0})
        for t in times
    ]
    writer.write([Update(end, records=readings)])
    line = trend(session, 1, BUILT_IN["ci"], 0, end)
    assert len(line.t) <= 905
    assert (np.nanmin(line.least), np.nanmax(line.value), np.nanmax(line.baseline)) == (2, 14, 13)
    assert np.isnan(line.t).sum() == 1
    found = [(u.reason, u.start / end, u.end / end) for u in line.untrusted if u.share == 1]
    near = lambda share: pytest.approx(share, abs=0.005)  # noqa: E731
    assert found == [("noisy", near(0.2), near(0.3)), ("no data", near(0.6), near(0.7))]
    assert [u.reason for u in trend(session, 1, BUILT_IN["delta"], 0, end).untrusted] == ["no data"]


def test_the_baselines_curve_ignores_the_drop(writer, session):
    readings = [reading(BED, float(t), 13.5 if t < 30 else 4.5) for t in range(100)]
    writer.write([Update(100.0, records=readings)])
    assert list(baseline_curve(session, 1, 99.0, BUILT_IN["ci"], 13.0)) == [1.5] * 10


def test_a_slow_sender_is_waited_for_and_a_fast_one_is_not(writer, session):
    slow, derived = channel(name="slow"), channel(name="slow.rr", rate=None, parent="slow")
    writer.write([Update(0.0, channels=[slow, derived])])
    now = 0.0
    overviews = OverviewReader(lambda: now)

    def quiet_after(seconds, sending):
        nonlocal now
        for _ in range(seconds):
            now += 1
            due = [c for c in sending if c is BED or now % 10 == 0]
            writer.write([Update(now, [samples(c, now - 1, now) for c in due])])
            overview = overviews.overview(session)
        return overview.subjects["bed1"].quiet

    assert quiet_after(29, [BED, slow]) == set()
    assert quiet_after(3, [slow]) == set()
    assert quiet_after(1, [slow]) == {"II"}
    assert quiet_after(15, [BED]) == {"slow", "slow.rr"}
    now += 4
    assert overviews.overview(session).state == "stopped"


def test_a_monitor_that_died_long_ago_is_never_shown_as_live(writer, session):
    writer.write([Update(5.0, status={"phase": "running", "monotonic": time.monotonic() - 60})])
    assert OverviewReader().overview(session).state == "stopped"


def test_ticks_fall_on_round_times():
    assert list(Timeline().ticks(30, 610).values())[:2] == ["0:02:00", "0:04:00"]
    assert list(Timeline().ticks(-130, 10, 3).values()) == ["−0:02:00", "−0:01:00", "0:00:00"]
    labels = Timeline(origin=1_700_000_123.456).ticks(0, 3600).values()
    assert [label[-1] in "05" for label in labels] == [True] * 6


def test_wording():
    assert [wording.figure(v) for v in (0.01234, -5.678, 1234.5, None)] == [
        "0.0123",
        "−5.68",
        "1,234",
        "–",
    ]


@given(st.sampled_from(["t", "span", "page", "stripe"]), st.text() | st.floats().map(str))
def test_any_address_gives_a_view(name, text):
    view = View.parse(f"{name}={text}")
    assert view == View.parse(f"{name}={text}")  # Or the page would redraw without rest.
    assert view.page >= 1


def test_the_overview_follows_alerts_step_by_step(writer, session):
    steps = [alert(BED, id="old"), alert(BED, id="new")]
    writer.write([Update(1.0, records=steps[:1])])
    now = 0.0
    overviews = OverviewReader(lambda: now)

    def open_after(*records):
        nonlocal now
        now += 1
        writer.write([Update(2.0, records=list(records))])
        followed = overviews.overview(session).alerts
        assert followed == OverviewReader().overview(session).alerts
        return [(each.id, each.state) for each in followed]

    assert open_after() == [("old", "raised")]
    assert open_after(steps[1]) == [("new", "raised"), ("old", "raised")]
    answered = replace(steps[1], step=2, state="acknowledged")
    assert open_after(answered) == [("old", "raised"), ("new", "acknowledged")]
    assert open_after(replace(steps[0], step=2, state="cleared")) == [("new", "acknowledged")]
