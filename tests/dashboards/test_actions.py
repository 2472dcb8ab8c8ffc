import csv
import re
from dataclasses import replace

from playwright.sync_api import expect

from streamer.core.events import Command
from streamer.core.records import Marker, Synchrony
from streamer.session.reader import Session
from tests.dashboards.monitor import alert, channel, reading
from tests.dashboards.plots import column
from tests.dashboards.screens import assert_fits, choose, on_both_screens
from tests.support import wait_for

COUNT_TONES = """window.tones = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (when) { window.tones++; start.call(this, when); };"""


@on_both_screens
def test_an_alert_is_shown_everywhere_and_answered(page, serve, monitor):
    monitor.add(bed := channel(), channel("bed2"))
    url = serve(monitor.path).url
    page.add_init_script(COUNT_TONES)
    page.goto(url + "inputs")
    page.get_by_role("button", name="Sound off").click()
    expect(page.locator("#sound")).to_have_text("Sound on")
    page.wait_for_function("tones == 1")
    monitor.write(raised := alert(bed))
    page.wait_for_function("tones >= 4")

    banner = page.locator("#alerts")
    for address in ("inputs", "subject?subject=bed2", "method?subject=bed2", "ward"):
        page.goto(url + address)
        expect(banner).to_contain_text("Complexity index is low")
        expect(page).to_have_title(re.compile(r"^⚠ \(1\) Alert: bed1"))
        assert_fits(page)

    banner.get_by_text("Silence", exact=True).click()
    banner.get_by_role("button", name="For 15 min").click(delay=600)  # Held through updates.
    expect(banner).to_contain_text(re.compile("Silenced for 1[45] min"))
    banner.get_by_role("button", name="End silence").click()
    expect(page).to_have_title(re.compile("Alert"))
    banner.get_by_role("button", name="Acknowledge").click()
    expect(banner).to_contain_text("Acknowledged")
    expect(page).to_have_title("Ward · Entropulse")
    assert monitor.commands == [
        Command("silence", "bed1", alert="a1", seconds=900),
        Command("unsilence", "bed1", alert="a1"),
        Command("acknowledge", "bed1", alert="a1"),
    ]
    monitor.write(replace(raised, step=5, state="cleared"))
    expect(banner.locator(".alert")).to_have_count(0)

    monitor.write(alert(bed, id="b1", event="e"), alert(channel(name="V5"), id="b2", event="e"))
    expect(banner.locator(".alert")).to_contain_text(["Also"])
    banner.get_by_role("button", name="Acknowledge").click()
    wait_for(lambda: {command.alert for command in monitor.commands[3:]} == {"b1", "b2"})

    page.get_by_role("button", name="Dim").click()
    page.reload()
    expect(page.locator("html")).to_have_class("dim")


@on_both_screens
def test_baseline_marker_and_downloads(page, serve, monitor):
    monitor.add(bed := channel(), other := channel("bed2"))
    monitor.write(reading(bed, 598.0, 13.5), reading(other, 599.0))
    url = serve(monitor.path).url
    page.goto(url + "subject?subject=bed1")
    for done, label in enumerate(("Reset baseline", "Pin baseline", "Unpin baseline")):
        if label.startswith("Unpin"):
            monitor.write(reading(bed, 599.5, levels={"ci_baseline": 14.0, "ci_pinned": 1.0}))
            expect(page.locator("#index-number")).to_contain_text("pinned baseline 14.0")
        choose(page, "Baseline", label)
        wait_for(lambda done=done: len(monitor.commands) > done)
    assert monitor.commands == [Command(a, "bed1", channel="II") for a in ("reset", "pin", "unpin")]

    page.get_by_label("Marker text").press_sequentially("Drug given", delay=60)
    page.get_by_role("button", name="Add marker").click()
    expect(page.locator("#events")).to_contain_text("Drug given")
    with Session(monitor.path) as session:
        [marker] = session.markers()
    assert (marker.subject, marker.text) == ("bed1", "Drug given")
    assert 600 < marker.t <= monitor.t + 1

    with page.expect_download() as download:
        choose(page, "Download", "Readings as CSV")
    assert download.value.suggested_filename == "bed1-readings.csv"
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert [(row["subject"], row["ci"]) for row in rows] == [("bed1", "13.5"), ("bed1", "14.0")]
    assert page.request.get(url + "readings.csv").text().count("\n") == 4
    assert page.request.get(url + "readings.csv?subject=nobody").status == 404
    report = page.request.get(url + "report.html?subject=bed1").text()
    assert "Drug given" in report
    assert "bed2" not in report

    def refusal(**fields):
        answer = page.request.post(url + "action", form=fields).json()
        assert not answer["done"]
        return answer["message"]

    monitor.write(alert(bed))
    expect(page.locator("#alerts")).to_contain_text("fell")
    assert "no such action" in refusal(action="release", subject="bed1")
    assert "no such subject" in refusal(action="reset", subject="nobody")
    assert "no such channel" in refusal(action="reset", subject="bed1", channel="V9")
    assert "already cleared" in refusal(action="acknowledge", alerts="gone")
    assert "a second to a day" in refusal(action="silence", alerts="a1", seconds="-5")
    assert "must be a number" in refusal(action="marker", subject="bed1", text="x", t="nan")
    assert "stay has ended" in refusal(action="discharge", subject="bed1", stay="0")
    assert "no such threshold" in refusal(action="configure", subject="bed1", **{"threshold.x": 1})
    assert "Nothing has been changed" in refusal(action="configure", subject="bed1")
    assert "200 characters" in refusal(action="marker", subject="bed1", text="x" * 201)
    assert len(monitor.commands) == 3


def test_users_text_stays_text(page, serve, make_monitor):
    name = ' <img src=x onerror=alert(1)>/"$$é$$" \'&amp;?#%41\\..\r\n</script>'
    monitor = make_monitor(title=name)
    monitor.add(odd := channel(name, name), *(channel(name, n) for n in "abc"), channel())
    status = {"name": name, "state": "down", "detail": name, "refused": {name: 1}, "streams": []}
    monitor.write(
        reading(odd, 599.0),
        alert(odd, message=name),
        Marker(name, 300.0, name),
        Synchrony(name, 599.0, 90.0, [name, "a"], [0.5], [0.6], 0.5, 0.6, 0.05),
        inputs=[status | {"last_refusal": name}],
    )
    page.goto(serve(monitor.path).url)
    injected = page.locator("img:not(.brand img)")
    page.locator(".tile", has_text=name).click()
    for where in ("h1", ".alert .message", ".session-title", "#events", ".matrix", "#heat-rows"):
        expect(page.locator(where)).to_contain_text(name)
    expect(page).to_have_title(re.compile("<img src=x"))
    assert any("<img" in label for label in column(page, "index", "text"))
    page.locator(".chip").nth(1).click()
    page.locator(".chip").nth(0).click()
    expect(page.locator("#index-number .value")).to_have_text("14.0")
    expect(injected).to_have_count(0)

    page.get_by_role("button", name="Acknowledge").click()
    choose(page, "Baseline", "Reset baseline")
    wait_for(lambda: len(monitor.commands) == 2)
    assert {(c.subject, c.channel) for c in monitor.commands} == {(name, None), (name, name)}
    with page.expect_download() as download:
        choose(page, "Download", "Readings as CSV")
    assert re.fullmatch(r"\w+-readings\.csv", download.value.suggested_filename)
    assert "onerror" in download.value.path().read_text()

    for tab, where in (("Method", "h1"), ("Inputs", "#inputs")):
        page.get_by_role("link", name=tab, exact=True).click()
        expect(page.locator(where)).to_contain_text(name)
        expect(injected).to_have_count(0)
