import shutil
from importlib.metadata import version

import numpy as np
import pytest
from playwright.sync_api import expect

from dashboards.report.html import write_report
from entropulse import study
from entropulse._commands.analysing import Destinations, analyse_file
from streamer.core.errors import UserError
from streamer.core.records import Marker
from streamer.sources.files import ReadOptions
from tests.dashboards.monitor import alert, channel, reading
from tests.support import ROOT, SAMPLES

MARKUP = "<img src=x onerror=alert(1)></svg></title>"


def test_the_report_stands_alone(page, make_monitor, tmp_path):
    monitor = make_monitor(simulated=True, title=MARKUP)
    monitor.add(bed := channel(MARKUP, MARKUP), channel("silent"))
    # For 60 s after the marker, a window holds some of each side.
    level = lambda t: 15.0 if t <= 300 else 99.0 if t < 360 else 9.0  # noqa: E731
    monitor.write(
        *(reading(bed, float(t), level(t), span=60.0, delta_span=60.0) for t in range(101, 601)),
        Marker(MARKUP, 300.0, MARKUP),
        Marker(MARKUP, 599.5, "Too late"),
        alert(bed, 400.0, message=MARKUP),
    )
    monitor.end()
    write_report(monitor.path, out := tmp_path / "report.html")

    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(out.as_uri())
    assert requests == [out.as_uri()]
    expect(page.locator("img, script")).to_have_count(0)
    for where in ("h1", ".alerts", ".markers", "section:has(.stretches) h3"):
        expect(page.locator(where)).to_contain_text(MARKUP)
    for text in ("Simulated data", "not a medical device", f"Entropulse {version('entropulse')}"):
        expect(page.locator("body")).to_contain_text(text)
    expect(page.locator(".analysis").first).to_contain_text("10 s: m 2, r 0.2, 10 scales")
    expect(page.locator("pre")).to_contain_text('"keep_raw_hours": 168')
    expect(page.locator("pre")).not_to_contain_text("null")
    expect(page.locator("figure path.value")).to_have_count(3)
    expect(page.locator(".comparison svg [class^=curve]")).to_have_count(2)
    expect(page.locator(".stretches td:nth-child(2)")).to_have_text(
        ["15.0 15.0 to 15.0, n = 200", "9.0 ↓ 40 % 9.0 to 9.0, n = 240"]
    )
    expect(page.locator(".comparison")).to_contain_text("1 of the stretches")


def test_delta_is_a_trend_only_where_its_fit_is_no_line(monitor, tmp_path):
    monitor.add(curved := channel(name="curved"), noisy := channel(name="noisy"))
    monitor.write(
        *(reading(curved, float(t), delta=0.1, delta_r2=0.2) for t in range(100, 110)),
        *(reading(noisy, float(t), delta=None, delta_quality="noisy") for t in range(100, 110)),
    )
    monitor.end()
    write_report(monitor.path, out := tmp_path / "report.html")
    _, first, second = out.read_text("utf-8").split("<section>")
    assert all(words in first for words in ("Trend only", "its value is no scaling index"))
    assert "<b>0.10</b>" not in first
    assert "No δ: the signal is noisy." in second


def test_a_short_recording_has_its_whole_numbers_and_the_rules_in_force(tmp_path):
    rr = np.loadtxt(SAMPLES / "rr_ms.txt")[:350]
    np.savetxt(file := tmp_path / "rr.txt", rr)
    session, out = tmp_path / "s.entropulse", tmp_path / "report.html"
    analyse_file(str(file), ReadOptions(), None, Destinations(session, None, False, False))
    write_report(session, out)
    row, text = study(file).iloc[0], out.read_text("utf-8")
    assert f"<b>{row.ci:.2f}</b>" in text
    assert f"95 % interval {row.ci_low:.2f} to {row.ci_high:.2f}" in text
    assert "below its baseline" in text


def test_a_session_of_release_1_0_is_reported_with_the_rules_of_that_release(tmp_path):
    path = tmp_path / "old.entropulse"
    shutil.copy(ROOT / "tests/fixtures/sessions/format1.entropulse", path)
    write_report(path, out := tmp_path / "report.html")
    rules = [line.strip() for line in out.read_text("utf-8").splitlines() if "Alerts on:" in line]
    assert any("complexity index 60 % below its baseline for 15 min" in line for line in rules)
    for later in ("short-window entropy", "irregularity", "within-cycle δ", "ordinary beats"):
        assert not any(later in line for line in rules)


def test_it_writes_no_html_under_another_formats_name(monitor, tmp_path):
    with pytest.raises(UserError, match=r"x\.html"):
        write_report(monitor.path, tmp_path / "x.PDF")
    assert not (tmp_path / "x.PDF").exists()


def test_an_empty_session(monitor, tmp_path):
    write_report(monitor.path, out := tmp_path / "report.html")
    assert "holds no data" in out.read_text(encoding="utf-8")


def test_it_never_overwrites_the_session(monitor):
    with pytest.raises(UserError, match="would overwrite"):
        write_report(monitor.path, monitor.path)
