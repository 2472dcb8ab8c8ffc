"""A strap's Subject page, from a session that the real pipeline has written."""

import re

from playwright.sync_api import expect

from streamer.settings import Settings
from tests.streamer.pipeline.signals import intervals, series
from tests.streamer.pipeline.test_chunking import record
from tests.support import wait_for

_CROSSES = """() => Bokeh.documents[0].get_model_by_name("signal").renderers
    .filter(r => r.glyph.marker?.value == "x").flatMap(r => [...r.data_source.data.y])"""


def test_it_leads_with_the_long_delta_and_shows_what_is_missing(page, serve, tmp_path):
    x = intervals(10_401)  # It ends at a reading.
    x[[10_350, 10_351, 10_380]] = 500, 1100, 1600
    whole = series(x)
    chunks = [whole.part(0, 10_100), whole.part(10_200)]
    chunks[1].missing = 100
    settings = Settings.model_validate({"kinds": {"rr": {"hop": 50}}})
    record(tmp_path / "s", chunks, [(9999, settings)])
    page.goto(serve(tmp_path / "s").url + "subject?subject=s&metric=ci")
    expect(page.locator("#delta-title")).to_have_text("Long-term δ")
    expect(page.locator("#delta-number")).to_contain_text(re.compile(r"10,250 beats\s+Provisional"))
    expect(page.locator("#index-number")).to_contain_text(re.compile(r"17\s% missing"))
    expect(page.locator("#tracks")).to_contain_text("× beats left out")
    early, pause, missed = wait_for(lambda: page.evaluate(_CROSSES), "the crosses", timeout=30)
    assert early < 0.2 < pause < 0.8 < missed
