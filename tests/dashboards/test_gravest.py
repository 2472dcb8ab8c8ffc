"""The gravest alert rules a subject's tile, and a subject's page answers only its own alerts."""

import re
from dataclasses import replace

from playwright.sync_api import expect

from streamer.core.events import Chunk
from streamer.core.passwords import hashed
from streamer.core.records import Alert
from streamer.pipeline import Pipeline
from streamer.settings import Settings
from streamer.sources.files import ReadOptions, open_recording
from tests.dashboards.monitor import alert, channel, reading
from tests.dashboards.screens import SCREENS, assert_fits, on_every_screen
from tests.support import wait_for
from tests.support.recordings import Whole

RED = "rgb(255, 85, 99)"
TITLE = "ECG shows fast waves in place of beats"


def fibrillation(of, since=570.0, id="vf", **fields):
    raised = alert(of, since + 10, id, priority="high", cause="high", since=since, event=id)
    return replace(raised, **{"metric": "oscillation", "title": TITLE} | fields)


def fault(of, cause, since, id):
    raised = alert(of, since + 15, id, "technical", "Look at it.", cause=cause, since=since)
    return replace(raised, metric=None)


def places(page):
    return [tile.bounding_box() for tile in page.locator(".tile").all()]


def assert_red_and_in_view(page, tile):
    expect(tile.locator(".flag")).to_have_text("▲ High ✓")
    expect(tile).to_have_css("border-top-color", RED)
    expect(tile.locator(".first .value")).to_have_css("color", RED)
    expect(tile.locator(".first .value")).to_have_attribute("data-metric", "oscillation")
    expect(tile).not_to_contain_text("Technical")
    first = page.locator("#alerts > .alert").first
    expect(first).to_contain_text(re.compile(f"High.*{TITLE}.*Acknowledged", re.S))
    expect(first).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")
    assert_fits(page)


@on_every_screen
def test_an_acknowledged_high_alert_keeps_its_colour_number_and_place(page, serve, monitor):
    beds = [channel(f"bed{n}", kind="ecg") for n in (1, 2, 3, 4)]
    beats = channel("bed3", "II.rr", "rr", None, parent="II")
    monitor.add(*beds, beats, since=580)
    monitor.write(
        *(reading(each, 599.0, companions={"oscillation": 0.7}) for each in (*beds, beats))
    )
    page.goto(serve(monitor.path).url + "ward")
    names, tile = page.locator(".tile h2"), page.locator(".tile").nth(2)
    expect(names).to_have_text(["bed1", "bed2", "bed3", "bed4"])
    wave = tile.locator(".wave path")
    expect(wave).not_to_have_attribute("d", wave.get_attribute("d"))
    calm = places(page)

    monitor.write(fibrillation(beds[2]))
    page.get_by_role("button", name="Acknowledge").click()
    expect(tile.locator(".flag")).to_contain_text("✓")
    # All of these are unanswered. The first is the fibrillation's own doing.
    monitor.write(
        fault(beats, "rejected", 580.0, "beats"),
        fault(beds[2], "flat", 585.0, "lead"),
        alert(beds[0], 599.0, "other"),
    )
    expect(page.locator(".alert .kind")).to_have_text(["▲ High", "■ Medium", "◆ Technical"])
    expect(page.locator(".alert").first).to_contain_text("Also too many rejected beats on II.rr")
    assert_red_and_in_view(page, tile)
    expect(names).to_have_text(["bed1", "bed2", "bed3", "bed4"])
    assert page.phone or places(page) == calm  # A phone's banner takes room from the tiles.


def test_the_same_of_a_real_fibrillation(data, page, serve, monitor):
    """Record 422 turns to ventricular tachycardia at 1332 s, and then to fibrillation."""
    with open_recording(data / "vfdb/422.hea", ReadOptions()) as recording:
        leads = Whole(recording).values()
    chunks = [
        Chunk(replace(lead.channel, subject="bed3"), lead.samples[900 * 250 : 1500 * 250], 0.0)
        for lead in leads
    ]
    pipeline = Pipeline(Settings())
    records = pipeline.push(chunks)
    assert {r.priority for r in records if isinstance(r, Alert)} >= {"high"}
    monitor.add(*(channel(f"bed{n}") for n in (1, 2, 4)), since=590)
    monitor.write(*records, channels=pipeline.channels(), events=chunks)
    page.goto(serve(monitor.path).url + "ward")
    page.get_by_role("button", name="Acknowledge").first.click()
    monitor.flowing.update(chunk.channel for chunk in chunks)
    for screen in SCREENS.values():
        page.set_viewport_size(screen["viewport"])
        assert_red_and_in_view(page, tile := page.locator(".tile").nth(2))
        expect(tile.locator(".wave .sign").first).not_to_contain_text(re.compile(r"\d"))


@on_every_screen
def test_a_subjects_page_offers_only_its_own_answers(page, serve, monitor):
    own, other = channel("bed1"), channel("bed2", kind="ecg")
    monitor.add(own, other, since=590)
    monitor.write(fibrillation(other))
    page.goto(serve(monitor.path).url + "subject?subject=bed1")
    elsewhere = page.get_by_role("navigation", name="Alerts of other subjects").get_by_role("link")
    answer = page.get_by_role("button", name="Acknowledge")
    expect(elsewhere).to_contain_text(["▲ bed2"])
    expect(elsewhere).to_be_in_viewport()
    expect(answer).to_have_count(0)

    disk = replace(fault(channel("", "session"), "disk", 590.0, "disk"), priority="high")
    monitor.write(disk, fault(own, "flat", 500.0, "own"))
    expect(page.locator(".alert .who")).to_have_text(["bed1", "Monitor"])
    assert_fits(page)
    answer.first.click()
    assert [command.alert for command in wait_for(lambda: monitor.commands)] == ["own"]
    elsewhere.click()
    expect(page.locator("h1")).to_have_text("bed2")


def test_a_full_wall_does_not_scroll_and_each_priority_has_its_sound(page, serve, monitor):
    monitor.add(*(beds := [channel(f"bed{n}") for n in range(1, 25)]), since=590)
    page.add_init_script(
        """window.pitches = [];
        const start = OscillatorNode.prototype.start;
        OscillatorNode.prototype.start = function (when) {
            pitches.push(this.frequency.value); start.call(this, when); };"""
    )
    page.goto(serve(monitor.path).url + "ward")
    expect(page.locator(".tile .wave")).to_have_count(24)
    page.get_by_role("button", name="Sound off").click()
    page.wait_for_function("pitches.length == 1")
    heard = [{880}]
    raised = [alert(beds[n], id=p, priority=p) for n, p in enumerate(("low", "medium", "high"))]
    for each in (fault(beds[3], "flat", 580.0, "lead"), *raised):
        monitor.write(each)
        known = sorted(set().union(*heard))
        new = page.wait_for_function(
            "known => (p => p.length && p)(pitches.filter(p => !known.includes(p)))", arg=known
        )
        heard.append(set(new.json_value()))
    flags = page.locator(".tile .flag")
    expect(flags).to_have_text(["● Low", "■ Medium", "▲ High", "◆ Technical"])
    colours = page.locator(".tile.alerting").evaluate_all(
        "tiles => tiles.map(tile => getComputedStyle(tile).borderTopColor)"
    )
    assert len(set(colours)) == 4
    assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")


def test_a_viewer_sees_alerts_and_no_control(page, serve, monitor):
    monitor.add(bed := channel(kind="ecg"), since=580)
    monitor.write(fibrillation(bed))
    user = {"name": "student", "role": "viewer", "password_hash": hashed("battery staple")}
    url = serve(monitor.path, users=[user]).url
    page.request.post(url + "login", form={"name": "student", "password": "battery staple"})
    controls = re.compile("Acknowledge|Silence|Baseline|Settings|Stay|marker|Exclude|True")
    for address, drawn in (("subject?settings=open", "#settings form"), ("alerts", ".judge")):
        page.goto(url + address)
        expect(page.locator(".alert")).to_be_visible()
        expect(page.locator(drawn)).to_be_attached()
        expect(page.locator("button:visible, summary:visible", has_text=controls)).to_have_count(0)
    expect(page.get_by_role("button", name="Log out student")).to_be_visible()
