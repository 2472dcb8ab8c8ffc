"""The pages on sessions that the real pipeline made."""

import json
import math
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from playwright.sync_api import expect

from algorithms.diffusion.mdea import mdea
from dashboards.method.explanation import diffusion
from streamer.measures.analysis import Analysis
from streamer.session.reader import Session
from streamer.session.views.moments import reading_at
from tests.dashboards.plots import column
from tests.support import REFERENCE


def analyse(recording, session, *flags):
    command = [sys.executable, "-m", "entropulse", "analyze", recording, "--session", session]
    subprocess.run([*command, *flags], check=True, capture_output=True)
    return session


def test_the_steps_lead_to_the_result():
    x = np.loadtxt(REFERENCE / "renewal_mu2.5_20000.txt")
    steps = diffusion(x, analysis := Analysis(1, 1, 1, stripe=0.02, fit=(0.3, 0.7)))
    assert steps.delta == mdea(x, 0.02, (0.3, 0.7)).delta
    slope = np.polyfit(steps.ln_lag[steps.fitted], steps.entropy[steps.fitted], 1)[0]
    assert slope == pytest.approx(steps.delta)
    at_lag = steps.entropy[np.isclose(steps.ln_lag, math.log(steps.lag))]
    assert -(steps.shares * np.log(steps.shares)).sum() == pytest.approx(at_lag[0])
    assert set(steps.slices[:, 0]) == {0}
    assert set(steps.slices[:, -1]) <= set(steps.displacements)
    crossed = np.diff(np.searchsorted(steps.edges, steps.value, "right")) != 0
    assert list(crossed) == list(steps.is_event[1:]) == list(np.diff(steps.count) == 1)
    assert diffusion(np.ones(500), analysis) is None


def test_a_real_recording_is_shown_and_explained(page, serve, data, tmp_path):
    config = tmp_path / "config.toml"
    config.write_text('[subjects.03700181]\nage = 80\nsex = "female"\n')
    path = analyse(data / "icu" / "03700181.hea", tmp_path / "session", "--config", config)
    with Session(path) as session:
        ids = {stored.channel.name: stored.id for stored in session.channels()}
        pressure, ecg = reading_at(session, ids["ABP.sbp"]), reading_at(session, ids["MCL1"], 400.5)
    url = serve(path).url

    page.goto(url)
    expect(page.locator("#index-number .value")).to_have_text(f"{pressure['ci']:.1f}")
    expect(page.locator("#companions")).to_contain_text(f"{pressure['cv']:.3g} %")
    expect(page.locator("#index-key")).to_contain_text("82 women aged 78.0 and over after a TIA")
    assert column(page, "index", "bottom") + column(page, "index", "top") == [12.2, 14.9]

    page.goto(url + "subject?channel=MCL1&t=400.5")
    page.locator("#delta-number a").click()
    delta = page.locator("#results .value")
    expect(delta).to_have_text(own := f"{ecg['delta']:.3f}", timeout=120_000)
    recomputed = page.locator("#scaling-note")
    expect(recomputed).to_contain_text(f"δ {own}, R² {ecg['delta_r2']:.3f}")
    fast = f"{ecg['delta_fast']:.3f}"
    expect(recomputed).to_contain_text(f"within the cycle {fast}, R² {ecg['delta_fast_r2']:.3f}")
    expect(page.locator("#cycle-result .value")).to_have_text(fast)
    assert len(column(page, "scaling", "start")) == 2
    expect(page.locator("#results")).to_contain_text("a trend only")
    for part, field in (
        ("results", "delta"),
        ("cycle-result", "delta_fast"),
        ("index-result", "ci"),
    ):
        words = page.locator(f"#{part} .interval").inner_text().replace("−", "-").split()
        assert float(words[-3]) < ecg[field] < float(words[-1])
    page.set_viewport_size({"width": 390, "height": 844})
    page.wait_for_function("document.documentElement.scrollWidth == 390")
    for plot in ("stripes", "events", "trajectory", "slices"):
        assert column(page, plot, "i")
    assert column(page, "curve", "now") == ecg["curve"]
    assert column(page, "curve", "white")[0] == pytest.approx(2.19, abs=0.01)
    assert np.mean(column(page, "curve", "pink")) == pytest.approx(1.73, abs=0.1)
    assert np.trapezoid(column(page, "curve", "baseline")) == pytest.approx(
        ecg["ci_baseline"], 0.02
    )

    stored = path.read_bytes()
    page.get_by_label("Stripe").fill("0.05")
    expect(page.locator("#results")).to_contain_text(f"The monitor has δ {own}")
    expect(delta).not_to_have_text(own)
    page.get_by_label("Fit from").fill("0.9")
    expect(page.locator("#results")).to_contain_text("a fit that rises")
    page.get_by_role("button", name="Undo").click()
    expect(page.get_by_label("Stripe")).to_have_value("0.01")
    expect(delta).to_have_text(own)
    assert path.read_bytes() == stored

    with closing(sqlite3.connect(path)) as db, db:
        db.execute("DELETE FROM journal_rows")
        query = "SELECT record FROM readings WHERE channel = ? AND t > 400.5 ORDER BY t"
        later = json.loads(db.execute(query, (ids["MCL1"],)).fetchone()[0])
    page.get_by_label("Later reading").click()
    expect(page.locator("#results")).to_contain_text("No samples are kept")
    assert column(page, "curve", "now") == later["curve"]
