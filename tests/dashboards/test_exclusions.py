"""A stretch dragged out on the Subject page, as far as a study; and the wait for synchrony."""

import numpy as np
import pytest
from playwright.sync_api import expect

import entropulse as ep
from dashboards.report.html import report_pieces
from streamer.core.records import Synchrony
from streamer.session.reader import Session
from tests.dashboards.monitor import channel, reading
from tests.dashboards.plots import column, position
from tests.support.commands import entropulse


def test_a_dragged_stretch_is_left_out_of_a_study_until_it_is_included_again(page, serve, tmp_path):
    rr = 800 + 15 * ep.pink_noise(1200, seed=1)
    np.savetxt(tmp_path / "bed1.txt", rr)
    entropulse("analyze", tmp_path / "bed1.txt", "--session", path := tmp_path / "s.entropulse")
    page.goto(serve(path).url + "subject?subject=bed1")
    column(page, "index", "value", until=len)

    page.get_by_role("button", name="Exclude a stretch").click()
    page.mouse.move(*position(page, "index", 500))
    page.mouse.down()
    page.mouse.move(*position(page, "index", 300), steps=3)
    page.mouse.up()
    expect(page.locator("#toast")).to_contain_text("Studies will leave out 3 min")
    assert column(page, "index", "excluded_from", until=len) == [pytest.approx(300, abs=3)]
    assert "span" not in page.url
    row = ep.study(path).iloc[0]
    assert (row["excluded_stretches"], row["rejected"]) == (1, 0)
    assert row["excluded_seconds"] == pytest.approx(200, abs=4)
    assert row["n"] == pytest.approx(950, abs=6)

    page.get_by_text("Excluded: 1").click()
    page.get_by_role("button", name="Include again").click()
    expect(page.locator("#excluded")).to_be_empty()
    assert list(ep.study(path)["n"]) == [1200]


def test_synchrony_counts_down_to_its_first_value_and_is_then_in_the_report(
    page, serve, make_monitor
):
    monitor = make_monitor()
    monitor.add(*(pair := [channel("bed1", name) for name in "ab"]), since=500)
    monitor.write(*(reading(each, 590.0, 15.0) for each in pair))
    page.goto(serve(monitor.path).url + "subject?subject=bed1")
    expect(page.locator("#synchrony")).to_contain_text("The first value comes in about 4 min")
    monitor.write(Synchrony("bed1", 595.0, 600.0, ["a", "b"], [0.7], [0.4], 0.7, 0.4, 0.05))
    expect(page.locator("#synchrony .key")).to_contain_text("mean 0.70")
    with Session(monitor.path) as session:
        assert '<figure data-metric="synchrony">' in "".join(report_pieces(session))
