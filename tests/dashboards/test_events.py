"""An event from its onset to its verdict, its tally and the handover."""

import csv
import io
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from dashboards.pages import banner
from dashboards.pages.alerts import filtered, give_verdict
from dashboards.pages.view import View
from dashboards.plots.paper import paper
from dashboards.plots.sweep import Sweep
from dashboards.report.handover import handover_pieces
from streamer.core.errors import UserError
from streamer.core.events import Chunk, Command
from streamer.core.records import Beat
from streamer.pipeline.alerts import episode
from streamer.session import schema
from streamer.session.reader import Session
from streamer.session.views.events import events
from streamer.session.views.overview import OverviewReader
from tests.dashboards.monitor import alert, channel, reading
from tests.dashboards.screens import assert_fits, on_both_screens
from tests.dashboards.test_gravest import TITLE, fault, fibrillation
from tests.dashboards.test_panels import draw
from tests.support import ROOT
from tests.support.commands import entropulse
from tests.support.sessions import open_writer

ECG, EEG, OTHER = channel(kind="ecg"), channel(name="Cz", kind="eeg"), channel("bed2")


def overview_of(session):
    return OverviewReader().overview(session)


@pytest.fixture
def night(make_monitor):
    """An open event on two leads, a fault that cleared, and an alert that a discharge closed."""
    monitor = make_monitor(simulated=True)
    monitor.add(ECG, second := channel(name="V5", kind="ecg"), OTHER, since=100)
    monitor.write(reading(ECG, 599.0), reading(OTHER, 599.0))
    flat = fault(ECG, "flat", 120.0, "flat")
    loss = replace(alert(OTHER, 320.0, "loss", cause="drop", since=200.0), rule="signal_loss")
    first = fibrillation(ECG, 500.0, rule="ecg_oscillation")
    seen = replace(episode.stepped(first, "acknowledged", 520.0), by="night-shift")
    monitor.write(flat, episode.cleared(flat, 150.0, "Over."), loss, first)
    monitor.write(fibrillation(second, 505.0, "v5", event="vf", rule="ecg_oscillation"), seen)
    monitor.write(episode.cleared(seen, 540.0, "Over."))
    monitor.flowing.remove(OTHER)
    ending = [Command("discharge", "bed2", 600.0)]
    monitor.write(episode.closed(loss, 600.0, "discharge"), events=ending, ends_stay=True)
    return monitor


@on_both_screens
def test_an_alert_opens_its_onset_and_takes_a_verdict(page, serve, night):
    page.goto(serve(night.path).url + "ward")
    onset = "0:08:20"  # Of the lead whose alert has cleared since.
    expect(page.locator(".alert time")).to_have_text(onset)
    expect(page.locator(".tile time")).to_have_text(onset)
    page.locator(".tile .status").click()
    expect(page.locator("#event .when time")).to_have_text(onset)
    expect(page.locator("#event .why")).to_contain_text("ECG (II) became one unbroken fast wave")
    expect(page.locator("#event")).to_contain_text("Acknowledged by night-shift at 0:08:40")
    strips, row = page.locator(".paper").first.locator(".ruled"), 5 if page.phone else 10
    expect(strips.nth(2).locator("mark").first).to_have_text("Onset")
    expect(strips.first).to_have_attribute("data-start", f"{500.0 - 2 * row}")
    page.get_by_role("button", name="‹ 10 s").click()
    expect(strips.first).to_have_attribute("data-start", f"{490.0 - 2 * row}")
    expect(page.get_by_role("link", name="The mathematics")).to_have_attribute(
        "href", re.compile(r"^method\?subject=bed1&channel=II&t=510")
    )
    assert_fits(page)

    page.get_by_label("Note").fill("=<b>shocked</b>")
    page.get_by_role("button", name="True").click()
    expect(page.locator("#verdict .given")).to_have_text("Marked true: “=<b>shocked</b>”")

    night.end()  # Verdicts need no monitor.
    page.get_by_role("link", name="Alerts", exact=True).click()
    entries = page.locator(".entry")
    expect(entries.locator("time")).to_have_text([onset, "0:03:20", "0:02:00"])
    expect(entries.locator(".outcome b")).to_have_text(
        ["Open at the end", "Closed by discharge after 7 min", "Cleared after 30 s"]
    )
    entries.nth(1).get_by_role("button", name="False").click()
    expect(entries.nth(1).locator(".given")).to_have_text("Marked false")
    entries.nth(1).get_by_label("Note").fill("stood up")
    page.keyboard.press("Enter")
    expect(entries.nth(1).locator(".given")).to_have_text("Marked false: “stood up”")
    expect(page.locator("#tally tr").nth(1).locator("td")).to_have_text(
        [TITLE, "1", "1", "0", "0", "100 %"]
    )
    assert_fits(page)
    page.get_by_label("Verdict").select_option(label="True")
    expect(entries).to_have_count(1)
    page.locator("summary", has_text="Download").click()
    with page.expect_download() as download:
        page.get_by_text("These events as CSV").click()
    (only,) = csv.DictReader(io.StringIO(download.value.path().read_text()))
    assert (only["channels"], only["answered_by"]) == ("II, V5", "night-shift")
    assert (only["onset"], only["note"]) == ("500.0", "'=<b>shocked</b>")


@pytest.mark.parametrize(
    ("query", "ids"),
    [
        ("", "vf loss flat"),
        ("priority=high", "vf"),
        ("priority=physiological", "vf loss"),
        ("priority=technical&state=ended", "flat"),
        ("state=unanswered", "loss flat"),
        ("rule=signal_loss", "loss"),
        ("search=BED1&span=200", "vf"),
        ("verdict=false", ""),
    ],
)
def test_filters(night, query, ids):
    with Session(night.path) as session:
        overview = overview_of(session)
        found = filtered(events(session, overview), overview, View.parse(query))
    assert [event.id for event in found] == ids.split()


def test_the_latest_verdict_counts_in_the_export_and_a_bad_one_is_refused(night, tmp_path):
    with Session(night.path) as session:
        overview = overview_of(session)
        for id, verdict in (("vf", "false"), ("v5", "true"), ("loss", "unsure")):
            give_verdict({"alert": id, "verdict": verdict}, session, overview, "day-shift")
        for bad in ({"alert": "none"}, {"verdict": "maybe"}, {"note": "x" * 501}):
            with pytest.raises(UserError):
                give_verdict({"alert": "vf", "verdict": "false"} | bad, session, overview, "")
        assert "Marked true by day-shift" in draw(session, "/onset?alert=vf")["verdict"]
        assert "no such alert" in draw(session, "/onset?alert=none")["waiting"]
    entropulse("export", night.path, out := tmp_path / "tally.csv", "--table", "tally")
    rows = [(r[0], *r[3:]) for r in csv.reader(out.read_text().splitlines())]
    assert rows == [
        ("rule", "events", "true", "false", "unsure", "unmarked"),
        ("ecg_oscillation", "1", "1", "0", "0", "0"),
        ("signal_loss", "1", "0", "0", "1", "0"),
        ("flat", "1", "0", "0", "0", "1"),
    ]


@pytest.mark.parametrize("format", [1, 2])
def test_a_released_session_takes_a_verdict_and_keeps_it_when_upgraded(tmp_path, format):
    path = tmp_path / "old.entropulse"
    shutil.copy(ROOT / f"tests/fixtures/sessions/format{format}.entropulse", path)
    with Session(path) as session:
        first = events(session, overview := overview_of(session))[0]
        give_verdict({"alert": first.id, "verdict": "true"}, session, overview, "")
        assert "Marked true" in draw(session, "/alerts")["listed"]
        assert "Onset" in draw(session, f"/onset?alert={first.id}")["course"]
        assert "Marked true" in "".join(handover_pieces(session, 1000))
        assert schema.format_of(session.db) == format
    open_writer(path).close()
    with Session(path) as session:
        assert schema.format_of(session.db) == schema.FORMAT
        assert "Marked true" in draw(session, "/alerts")["listed"]


@pytest.mark.parametrize(
    ("of", "cause", "since", "rows"),
    [
        (ECG, "noisy", 1010.0, 1),
        (ECG, "rejected", 5000.0, 1),
        (ECG, "noisy", 5000.0, 2),  # By now, more likely a loose lead.
        (ECG, "rejected", 100.0, 2),  # It was there long before.
        (ECG, "flat", 1010.0, 2),
        (EEG, "noisy", 1010.0, 2),
        (channel("bed2", kind="ecg"), "noisy", 1010.0, 2),
    ],
)
def test_which_faults_an_event_explains(monitor, of, cause, since, rows):
    monitor.add(*{ECG, of}, since=599)
    monitor.write(fibrillation(ECG, 1000.0), fault(of, cause, since, "fault"))
    with Session(monitor.path) as session:
        overview = overview_of(session)
        assert len(banner.rows(overview)) == len(events(session, overview)) == rows


def test_the_handover_opens_with_one_page_and_has_a_strip_for_each_event(page, serve, night):
    night.add(*(beds := [channel(f"bed{n}") for n in range(3, 31)]), since=590)
    night.write(*(fibrillation(bed, 592.0, bed.subject) for bed in beds[::2]))
    page.goto(serve(night.path).url + "alerts")
    page.locator("summary", has_text="Handover").click()
    page.get_by_label("Hours to cover").fill("0.1")
    with page.expect_download() as download:
        page.get_by_role("button", name="Get the report").click()
    report = page.context.new_page()
    report.set_content(download.value.path().read_text())
    expect(report.locator("#ward tr")).to_have_count(1 + 30)
    expect(report.locator("#ward tr", has_text="bed2 (stay 1)")).to_contain_text("Discharged")
    articles = report.locator("article")
    expect(articles).to_have_count(2 + 14)  # The flat lead was over before the span.
    expect(articles.locator(".ruled .line[d^=M]")).to_have_count(16)
    expect(articles.nth(1)).to_contain_text("Closed by discharge")
    expect(articles.nth(1)).not_to_contain_text(re.compile("cleared", re.I))
    report.emulate_media(media="print")
    report.set_viewport_size({"width": 718, "height": 980})  # Fits both A4 and Letter.
    assert report.locator("#ward").bounding_box()["height"] < 980
    with Session(night.path) as session:
        earlier = "".join(handover_pieces(session, 1, ago=0.12))
        assert (earlier.count("<article"), "Flat signal" in earlier) == (1, True)
        with pytest.raises(UserError, match="later end"):
            handover_pieces(session, 1, ago=5)


def points(path):
    return np.array(re.findall(r"[ML]([\d.]+) ([\d.]+)", path), float).T


def test_a_strip_is_true_to_its_scales(make_monitor):
    monitor = make_monitor(simulated=True)
    monitor.add(ECG, beats := channel(name="II.rr", kind="rr", rate=None, parent="II"), since=590)
    monitor.write(*(Beat("bed1", "II", float(t), 0.8 if t < 300 else 0.5) for t in range(600)))
    with Session(monitor.path) as session:
        subject = (overview := overview_of(session)).ward["bed1"]
        where = {"around": 300.0, "rows": 2, "pixels": 1000}
        stored = subject.channel(beats.name)
        (strip,) = paper(session, subject, stored, overview.timeline, {}, **where).strips
        assert not paper(
            session, subject, subject.channel("II"), overview.timeline, {}, **where
        ).strips
    x, y = points(strip.paths["line"])
    scale = np.polyfit(list(strip.values), [float(text) for text in strip.values.values()], 1)
    assert np.polyval(scale, y) == pytest.approx(np.where(x < 500, 800, 500), abs=1)
    assert strip.times[45.0] == "0:04:00"


def test_a_sweep_that_reads_only_new_samples_holds_the_same_ones(monitor):
    monitor.frozen, values = True, np.random.default_rng(0).normal(size=1500)
    monitor.write(channels=[ECG])
    growing = Sweep(ECG, 10.0)
    with Session(monitor.path) as session:
        for i in range(0, 1500, 60):
            monitor.write(events=[Chunk(ECG, values[i : i + 60], i / 50)])
            (stored,) = session.channels()
            path = growing.advance(session, stored, 200)
        (fresh := Sweep(ECG, 10.0)).advance(session, stored, 200)
    np.testing.assert_array_equal(growing.track.trace.value, fresh.track.trace.value)
    assert len(set(points(path)[0])) == pytest.approx(0.97 * 200, abs=2)
