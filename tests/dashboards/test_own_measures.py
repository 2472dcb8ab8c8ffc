"""Users' measures and the companions, on the pages and in the report."""

import csv
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

from dashboards.report.html import write_report
from dashboards.text import wording
from streamer.measures import BUILT_IN, Measure
from streamer.session.reader import Session
from streamer.session.views.trends import extent, trend
from tests.dashboards.monitor import channel, reading
from tests.dashboards.plots import column
from tests.dashboards.screens import assert_fits
from tests.dashboards.test_panels import draw
from tests.support import ROOT
from tests.support.commands import entropulse, records_in

WIDEST = """
plugins = ["my_measures.py"]

[kinds.rr]
measures = ["widest"]

[[alerts.rules]]
metric = "widest"
drop = 0.5
"""
AWKWARD = """
import entropulse as ep

@ep.measure(title="<b>tiny</b>", unit="<i>{V}")
def select(x, rate):
    return 1e-12 * x.mean()

@ep.measure(name="last", unit="{unit}")
def huge(x, rate):
    return 1e7 * x.std()

@ep.measure
def broken(x, rate):
    return 1 / 0
"""


def analyse(folder, config, beats):
    """The session of intervals whose SD falls gently from the 1,200th on, and its readings."""
    spread = np.interp(np.arange(beats), [1200, 1700], [25, 7])
    np.savetxt(folder / "rr.txt", 800 + spread * np.random.default_rng(1).normal(size=beats))
    (folder / "config.toml").write_text(config)
    flags = "--config", "config.toml", "--session", "s.entropulse", "--jsonl"
    printed = entropulse("analyze", "rr.txt", *flags, cwd=folder).stdout
    return folder / "s.entropulse", records_in(printed, "reading")


def test_a_plug_in_raises_an_alert_and_its_session_opens_without_it(page, serve, tmp_path):
    plug_in, ran = tmp_path / "my_measures.py", tmp_path / "ran"
    shutil.copy(ROOT / "examples" / plug_in.name, plug_in)
    path, readings = analyse(tmp_path, WIDEST, 2600)
    last = readings[-1]

    def is_shown(url):
        page.goto(url + "subject")
        expect(page.locator("#alerts")).to_contain_text("Widest gap is low")
        expect(page.locator("#metrics [aria-pressed=true]")).to_have_text("Widest gap")
        expect(page.locator("#index-number .alerting .value")).to_have_text(
            f"{last['widest']:.1f}ms"
        )
        values = [v for v in column(page, "index", "value") if np.isfinite(v)]
        assert values[-1] == pytest.approx(last["widest"])
        assert values[0] > 2 * values[-1]
        assert "■ Widest gap is low" in map(str.strip, column(page, "index", "text"))

    # With code in the plug-in's place that would leave a trace if it ran.
    plug_in.write_text(f"open({str(ran)!r}, 'w')")
    url = serve(path).url
    is_shown(url)
    page.locator("#index-number a").click()
    expect(page.locator("#index-result .interval")).to_be_visible(timeout=120_000)
    assert "Widest gap" in page.request.get(url + "report.html").text()
    assert not ran.exists()

    plug_in.unlink()
    is_shown(url := serve(path).url)
    report = page.request.get(url + "report.html").text()
    for text in ("<b>Widest gap</b> · ms", "Widest gap 50 % below its baseline", "gap of rr fell"):
        assert text in report
    rows = list(csv.DictReader(page.request.get(url + "readings.csv").text().splitlines()))
    assert float(rows[-1]["widest"]) == pytest.approx(last["widest"])

    page.get_by_label("Another measure").select_option(label="RMSSD")
    expect(page.locator("#index-number .value")).to_have_text(f"{last['rmssd']:.2f}ms")
    column(page, "index", "value", until=lambda values: values[-1] == pytest.approx(last["rmssd"]))


def test_measures_of_any_name_and_size_are_drawn_and_a_failing_one_is_named(page, serve, tmp_path):
    (tmp_path / "awkward.py").write_text(AWKWARD)
    config = 'plugins = ["awkward.py"]\nkinds.rr.measures = ["select", "last", "broken"]'
    path, readings = analyse(tmp_path, config, 800)
    page.goto(serve(path).url + "subject?metric=select")
    expect(page.locator("#index-number .value")).to_have_text(re.compile(r"[78]\.\d\de−10<i>\{V}"))
    expect(page.locator("#metrics [aria-pressed=true]")).to_have_text("<b>tiny</b>")
    assert column(page, "index", "value")[-1] == pytest.approx(readings[-1]["select"], abs=1e-14)
    huge = page.locator(".small-trend[data-key=last]")
    expect(huge.locator(".value")).to_have_text(re.compile(r"2\.\d\de8ms"))
    expect(page.locator("#alerts")).to_contain_text("The measure broken has no value on rr")
    assert_fits(page)
    page.locator("#alerts .who").click()  # It names a channel that does not exist.
    expect(page.locator("#index-number .label")).to_contain_text("rr")

    with Session(path) as session:
        assert "The measure broken has no value" in draw(session, "/ward")["alerts"]
    write_report(path, out := tmp_path / "report.html")
    page.goto(out.as_uri())
    expect(page.locator("[data-metric=select] figcaption")).to_have_text("<b>tiny</b> · <i>{V}")
    expect(page.locator("[data-metric=last] path.value")).to_have_count(1)
    expect(page.locator(".alerts")).to_contain_text("measure broken")


@pytest.mark.parametrize("size", [0, 1e-300, -1e-9, 1, 812, 1e9, 9e99])
@pytest.mark.parametrize("change", [0, 1e-12, 0.3])
def test_an_axis_holds_values_of_any_size_under_short_distinct_labels(size, change):
    values = size * np.array([1, 1 + change])
    low, high = extent(values, Measure("own", "own", (), grain=None))
    assert low < values.min() <= values.max() < high
    assert abs(size) < 1e-100 or high - low < abs(size) / 2
    labels = wording.ticks(low, high).values()
    assert len(set(labels)) == len(labels) >= 2
    assert max(map(len, labels)) <= 9


def test_a_measure_without_a_column_has_an_empty_trend(monitor):
    monitor.add(bed := channel(), since=590)
    monitor.write(reading(bed, 599.0))
    with Session(monitor.path) as session:
        assert len(trend(session, 1, BUILT_IN["ci"], 0, 600).t) == 1
        assert len(trend(session, 1, Measure("absent", "absent", ("signal",)), 0, 600).t) == 0
        assert 'data-metric="ci"' in draw(session, "/subject?metric=absent")["index-number"]
