import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from dashboards.pages.banner import timeless
from tests.dashboards.monitor import alert, channel, reading
from tests.dashboards.screens import assert_fits, on_both_screens
from tests.support import wait_for


def stalled(of, id, since):
    message = f"Nothing has come from {of.name} for 62 s. Check the device and its connection."
    fault = alert(of, since + 62, id, "technical", message, cause="stalled", since=since)
    return replace(fault, metric=None)


@on_both_screens
def test_one_unplugging_is_one_banner_whose_duration_runs_on(page, serve, make_monitor):
    monitor = make_monitor(simulated=True)
    name = "north-wing-bed-12-by-the-window"
    monitor.add(ecg := channel(name), abp := channel(name, "ABP"))
    monitor.flowing.clear()
    page.goto(serve(monitor.path).url + f"subject?subject={name}")
    banners = page.locator(".alert, .notice:visible")
    expect(banners).to_contain_text([f"No data from {name}"])

    noisy = replace(stalled(channel(name, "II"), "n", 550.0), cause="noisy", message="Noisy.")
    monitor.write(stalled(ecg, "s1", 545.0), stalled(abp, "s2", 546.0), noisy)
    expect(banners).to_contain_text(["Nothing has come from II. Check the device"])
    expect(banners).to_have_count(1)
    expect(banners.locator(".onset time")).to_have_text("0:09:05")
    lasted = banners.locator(".onset b")
    expect(lasted).not_to_have_text(lasted.inner_text())
    expect(page).to_have_title(re.compile(r"^No data from .* ⚠ \(1\)"))
    assert_fits(page)

    down = alert(channel("", "test"), 600.0, "i", "technical", "Lost test.", cause="input_down")
    monitor.write(down)
    expect(banners).to_contain_text([f"Lost test. No data from {name}."])
    expect(banners).to_have_count(1)
    page.get_by_role("button", name="Acknowledge").click()
    wait_for(lambda: {command.alert for command in monitor.commands} == {"s1", "s2", "n", "i"})


@on_both_screens
def test_the_subject_tab_opens_whoever_alerts_and_keeps_its_focus(page, serve, monitor):
    beds = [channel(f"bed{n}") for n in (1, 2, 3)]
    monitor.add(*beds, since=590)
    monitor.write(*(reading(bed, 599.0, 10.0 + n) for n, bed in enumerate(beds)))
    monitor.write(alert(beds[1], id="minor", priority="low"), alert(beds[2], id="major"))
    page.goto(serve(monitor.path).url + "ward")
    page.get_by_role("link", name="Subject", exact=True).click()
    expect(page.locator("h1")).to_have_text("bed3")

    page.locator(".alert", has_text="bed3").get_by_role("button", name="Acknowledge").focus()
    page.keyboard.press("Enter")
    expect(page.locator("#alerts :focus")).to_have_text("✓ Acknowledged")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("bed3")

    page.get_by_label("Subject", exact=True).select_option(label="bed2 ●")
    expect(page.locator("#index-number .value")).to_have_text("11.0")
    assert [command.alert for command in monitor.commands] == ["major"]


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        (
            "The index of II fell from a baseline of 15.4 to 3.64 (-76%), and has been below its "
            "threshold for 118 s.",
            "The index of II fell from a baseline of 15.4 to 3.64 (-76%).",
        ),
        ("II has been flat for 2.5 h. Check its lead.", "II is flat. Check its lead."),
        (
            "rr has had an irregular rhythm for 3 min, so look.",
            "rr has an irregular rhythm, so look.",
        ),
        ("It rose, and is now 124 a minute.", "It rose, reaching 124 a minute."),
        ("The broker has been lost.", "The broker has been lost."),
    ],
)
def test_a_message_loses_the_duration_that_it_was_raised_with(stored, shown):
    assert timeless(stored) == shown
