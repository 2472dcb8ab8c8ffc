"""A ward is run from the page, under a prefix, against the real monitor and its broker."""

import json
import re
import socket

import numpy as np
import pytest
from paho.mqtt import publish
from playwright.sync_api import expect

from streamer.session.reader import Session
from tests.dashboards.plots import column
from tests.dashboards.screens import assert_fits, choose, on_both_screens

NAME = '<img src=x onerror=alert(1)> "Bed" & <b>co</b>'


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@on_both_screens
def test_a_stay_from_its_first_beats_to_its_discharge(start, tmp_path, page):
    (config := tmp_path / "ward.toml").write_text('[dashboard]\nprefix = "/north"\n')
    broker, path = free_port(), tmp_path / "ward.entropulse"
    flags = ("--broker", broker, "--session", path, "--port", 0, "--no-browser")
    monitor = start("run", config, *flags).ready()
    rng = np.random.default_rng(1)

    def send(beats, interval=0.8):
        samples = (interval + rng.normal(0, 0.02, beats)).round(3).tolist()
        message = json.dumps({"kind": "rr", "unit": "s", "samples": samples})
        publish.single("entropulse/in/bed1/rr", message, 1, hostname="127.0.0.1", port=broker)

    page.goto(monitor.url + "/subject")
    expect(page.locator("#waiting")).to_contain_text("Connected")
    assert "/north/" in page.url
    send(5, 0.5)
    tracks, events = page.locator("#tracks"), page.locator("#events")
    expect(tracks).to_contain_text(re.compile(r"1[12]\d beats/min"))
    assert all(re.fullmatch(r"[45]\d\d ms", text) for text in column(page, "signal", "text"))
    expect(page.locator("#index-plot")).to_be_hidden()
    expect(page.locator("#delta-number")).to_contain_text("No δ: it needs 500 normal beats.")
    send(60)
    expect(tracks).to_contain_text(re.compile(r"7\d beats/min\s*[23]\d ms RMSSD"))
    send(1200)
    baseline = column(page, "index", "baseline", until=lambda values: values and values[-1] > 0)[-1]

    expect(page.locator(".small-trend h2", has_text="Short-window")).to_be_visible()
    page.get_by_role("button", name="Settings").click()
    form = page.get_by_role("form", name="Settings")
    loss, collapse = (
        form.locator(f"[data-key=rr_{key}]") for key in ("loss_drop", "collapse_drop")
    )
    form.get_by_label("Display name").fill(NAME)
    form.get_by_label("Age").fill("200")
    form.get_by_label("Sex").select_option("female")
    form.get_by_label("Sensitivity").select_option("high")
    loss.get_by_role("textbox").fill("150")
    collapse.get_by_role("checkbox").uncheck()
    form.get_by_role("button", name="Save").click()
    expect(form.get_by_label("Age")).to_have_accessible_description(re.compile("0 to 130"))
    expect(form.get_by_label("Age")).to_be_focused()
    expect(loss).to_contain_text("less than 100 %")
    assert_fits(page)
    with Session(path) as session:
        assert session.stay("bed1").changes == {}

    form.get_by_label("Age").fill("71")
    loss.get_by_role("textbox").fill("20")
    proposed = pytest.approx(0.8 * baseline, rel=0.02)
    column(page, "index", "level", until=lambda levels: levels[:1] == [proposed])
    form.get_by_role("button", name="Save").click()
    expect(page.locator("h1")).to_have_text(NAME)
    expect(page.get_by_role("button", name="Settings")).to_be_focused()
    expect(events).to_contain_text("threshold of “Loss of complexity in beat intervals” 20 %")
    expect(page.locator(".small-trend h2", has_text="Short-window")).to_have_count(0)
    with Session(path) as session:
        about = session.subject_settings("bed1")
    assert (about.display_name, about.age, about.sex) == (NAME, 71, "female")
    assert about.sensitivity == "high"
    assert about.thresholds == {"rr_loss_drop": 0.2, "rr_collapse_drop": "off"}
    send(20)
    column(page, "index", "low", until=lambda lows: lows[-1] == proposed)

    choose(page, "Stay", "Standby")
    expect(page.locator("#stay")).to_contain_text("In standby")
    expect(events).to_contain_text("Standby")
    assert_fits(page)
    page.locator("#stay").get_by_role("button", name="End standby").click()
    expect(page.locator("#stay")).to_be_hidden()

    index = page.locator("#index-number .value").inner_text()
    dialog = page.get_by_role("dialog")
    for answer in ("Cancel", "Discharge"):
        choose(page, "Stay", "Discharge…")
        expect(dialog).to_contain_text(f"Discharge {NAME}?")
        dialog.get_by_role("button", name=answer).click()
    expect(page.locator("#stay")).to_contain_text("Nobody is here")
    expect(page.locator("h1")).to_have_text("bed1")

    page.get_by_role("link", name="Ward").click()
    expect(page.locator(".tile")).to_contain_text("Empty")
    send(8, 1.0)
    expect(page.locator(".tile .wave .sign")).to_have_text(re.compile(r"(59|60|61)beats/min"))
    expect(page.locator(".tile")).to_contain_text("Window filling")
    assert_fits(page)
    page.get_by_text("Earlier stays").click()
    page.locator("#earlier a", has_text=NAME).click()
    expect(page.locator("#stay")).to_contain_text("This stay has ended")
    expect(page.locator("#index-number .value")).to_have_text(index)
    expect(page.get_by_role("button", name="Settings")).to_have_count(0)
    with page.expect_download() as download:
        choose(page, "Download", "Readings as CSV")
    assert len(download.value.path().read_text().splitlines()) > 200
    expect(page.locator("img:not(.brand img), h1 b")).to_have_count(0)
    with Session(path) as session:
        assert [stay.number for stay in session.stays().values()] == [1, 2]
    page.goto("about:blank")
    monitor.stop()
