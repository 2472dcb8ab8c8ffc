import math
import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from dashboards.plots.channels import HEAT_COLUMNS
from streamer.core.records import Beat, Marker, Synchrony
from streamer.settings import Settings
from tests.dashboards.monitor import alert, channel, reading
from tests.dashboards.plots import column, position, x_range
from tests.support import wait_for

LEVELS = {"ci_baseline": 15.0, "ci_low": 9.0}


def test_signal_trends_and_review(page, serve, make_monitor):
    monitor = make_monitor(simulated=True)
    pulse, found = channel(kind="ppg"), channel("bed1", "II.pi", "rr", None, parent="II")
    monitor.add(pulse, found)
    for t in range(10, 600):
        flat = 200 <= t < 300
        ci, quality = (None, "flat") if flat else (15.0 if t < 400 else 8.0, "ok")
        monitor.write(reading(pulse, float(t), ci, quality=quality, levels=LEVELS))
    beats = [Beat("bed1", "II", t, 0.8) for t in np.arange(0.8, 900, 0.8)]
    monitor.write(*beats, alert(pulse, 450.0, cause="drop"), Marker("", 100.0, "Lights out"))
    page.goto(serve(monitor.path).url + "subject?subject=bed1&channel=II")

    index = page.locator("#index-number")
    expect(index.locator(".value")).to_have_text("8.0")
    expect(index).to_contain_text("↓ 47 % from baseline 15.0")
    expect(page.locator("#tracks")).to_contain_text("– beats/min")  # Its beats are not trusted.
    monitor.write(reading(found, 600.0, companions={"heart_rate": 72.0}))
    expect(page.locator("#tracks")).to_contain_text("72 beats/min")
    wave = column(page, "signal", "y")
    column(page, "signal", "y", until=lambda later: later != wave)
    assert {v for v in column(page, "index", "value") if not math.isnan(v)} == {15.0, 8.0}
    assert set(column(page, "index", "baseline")) == {15.0}
    assert set(column(page, "index", "low")) == {9.0}
    assert column(page, "index", "start") == pytest.approx([199.5])
    labels = [label.strip() for label in column(page, "index", "text")]
    assert labels == ["⚑ Lights out", "■ Complexity index is low", "Flat signal"]

    monitor.write(reading(pulse, 600.0, 7.5, 0.71, levels=LEVELS))
    expect(index.locator(".value")).to_have_text("7.5")
    expect(page.locator("#delta-number .value")).to_have_text("0.71")
    column(page, "delta", "value", until=lambda values: values[-1] == 0.71)

    page.mouse.click(*position(page, "index", 250))
    expect(page.locator("#review")).to_contain_text("Reviewing 0:04:")
    expect(index).to_contain_text("Flat signal")
    page.get_by_role("button", name="1 min", exact=True).click()
    wait_for(lambda: x_range(page, "index") == pytest.approx([220, 280], abs=15), "the short span")
    page.get_by_role("button", name="Lights out").click()
    expect(index.locator(".value")).to_have_text("15.0")
    page.get_by_role("button", name="Back to live").click()
    page.get_by_role("button", name="Sample entropy").click()
    expect(index.locator(".value")).to_have_text("0.83")


def test_many_channels(page, serve, make_monitor):
    rules = [{"metric": "synchrony", "below": 0.2}]
    monitor = make_monitor(settings=Settings.model_validate({"alerts": {"rules": rules}}))
    cap = [channel("cap", f"E{n}", "eeg") for n in range(64)]
    trio = [channel("trio", name) for name in "abc"]
    monitor.add(*cap, *trio, since=500)
    monitor.write(
        *(
            reading(c, float(t), 12.0 if c.name == "E5" else 15.0, levels=LEVELS)
            for t in range(500, 600, 2)
            for c in cap + trio
        ),
        Synchrony(
            "cap", 599.0, 90.0, [c.name for c in cap], [0.25] * 2016, [0.5] * 2016, 0.25, 0.1, 0.05
        ),
        Synchrony(
            "trio",
            599.0,
            90.0,
            ["a", "b", "c"],
            [0.9, -0.2, None],
            [0.6, 0.6, None],
            0.35,
            0.4,
            0.05,
        ),
    )
    url = serve(monitor.path).url
    page.goto(url + "subject?subject=cap&metric=ci")
    change = np.reshape(column(page, "heat", "change")[0], (64, HEAT_COLUMNS))[::-1]
    assert change[:, 20] == pytest.approx([-20 if n == 5 else 0 for n in range(64)])
    assert len(column(page, "overlay", "delta")) == 64
    assert np.isfinite(column(page, "matrix", "r")[0]).sum() == 2016
    page.locator("#heat-rows").get_by_role("button", name="E5", exact=True).click()
    expect(page.locator("#index-number .value")).to_have_text("12.0")
    page.get_by_label("Channel", exact=True).select_option(label="E63 · EEG")
    expect(page.locator("#tracks b")).to_have_text(["E60", "E61", "E62", "E63"])

    page.goto(url + "subject?subject=trio")
    expect(page.locator(".matrix tr").nth(2).locator("td")).to_have_text(["−0.20", "–", ""])
    expect(page.locator(".matrix .beyond")).to_have_text(["0.90", "0.90"])
    expect(page.locator(".heat")).to_be_hidden()
    expect(page.locator(".small-trend", has_text="Synchrony").locator(".value")).to_have_text(
        "0.35"
    )

    page.goto(url + "subject?subject=nobody&t=nan&span=-1&page=x")
    expect(page.locator("#waiting")).to_contain_text(re.compile("no subject “nobody”"))


def test_what_the_rules_watch_is_drawn_and_what_alerts_is_large(page, serve, make_monitor):
    own = {"metric": "delta", "kind": "signal", "below": 0.4}
    monitor = make_monitor(settings=Settings.model_validate({"alerts": {"rules": [own]}}))
    eeg, rr = channel("bed1", "Cz", "eeg"), channel("bed1", "rr", "rr", None)
    breath, bare = channel("bed1", "chest", "resp"), channel("bed1", "x")
    monitor.add(eeg, rr, breath, bare, *(channel(f"other{n}") for n in range(3)), since=500)
    beats = {"sampen_fast": 1.5, "heart_rate_rise": 0.1, "irregularity": 0.75, "drift": 0.05}
    limits = {"sampen_fast_low": 0.3, "heart_rate_rise_high": 0.35, "irregularity_high": 0.5}
    for t in (597.0, 598.0, 599.0):
        monitor.write(
            reading(eeg, t, 18.0, sampen=1.2, delta_r2=0.17, levels={"sampen_low": 1.7}),
            reading(rr, t, None, None, quality="irregular", companions=beats, levels=limits),
            reading(breath, t, companions={"breath_rate": 14.2}, delta_fast=0.9),
            reading(bare, t, levels={"delta_low": 0.4}),
        )
    url = serve(monitor.path).url
    page.goto(url + "subject?subject=bed1&channel=Cz")
    large, small = page.locator("#index-number .value"), page.locator(".small-trend:visible h2")
    expect(large).to_have_text("1.20")
    assert set(column(page, "index", "low")) == {1.7}
    expect(small).to_have_text(["Complexity index"])
    expect(page.locator("#delta-number")).to_contain_text(re.compile("Trend only.*no line", re.S))
    expect(page.locator("#tracks")).to_contain_text("14 breaths/min")

    page.locator(".chip", has_text="x").click()
    expect(large).to_have_attribute("data-metric", "delta")
    column(page, "index", "low", until=lambda lows: set(lows) == {0.4})
    expect(page.locator(".strip.delta")).to_be_hidden()

    rhythm = replace(alert(rr, 598.5, cause="high"), metric="irregularity")
    monitor.write(rhythm, replace(alert(eeg, 598.0, "a2", cause="drop"), metric="sampen"))
    page.locator(".chip", has_text="rr").click()
    expect(large).to_have_text("75%")
    expect(large).to_have_css("color", "rgb(255, 216, 74)")
    column(page, "index", "high", until=lambda highs: set(highs) == {0.5})
    watched = ["Drift", "Short-window entropy", "Rise in heart rate"]
    expect(small).to_have_text(watched)
    rise = page.locator(".small-trend", has_text="Rise in heart rate")
    expect(rise).to_contain_text(re.compile("10%.*alerts only above this: Sudden surge", re.S))
    heights = {
        name: rise.locator(f"path.{name}").first.evaluate("path => path.getBBox().y")
        for name in ("line", "threshold")
    }
    labels = {
        label.inner_text(): float(re.search(r"[\d.]+", label.get_attribute("style"))[0])
        for label in rise.locator(".sketch span").all()
    }
    scale = np.polyfit(list(labels.values()), [float(text[:-1]) for text in labels], 1)
    assert np.polyval(scale, list(heights.values())) == pytest.approx([10, 35], abs=0.2)

    page.get_by_role("link", name="Ward").click()
    tile = page.locator(".tile").first
    expect(tile.locator(".first")).to_contain_text(
        re.compile("Irregularity · beat intervals.*75%", re.S)
    )
    expect(tile.locator(".status i")).to_have_attribute("title", "Sample entropy is low")
