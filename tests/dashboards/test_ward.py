import re

from playwright.sync_api import expect

from tests.dashboards.monitor import alert, channel, reading
from tests.dashboards.screens import assert_fits, on_both_screens

WAITING = {"name": "lsl", "state": "waiting", "refused": {}, "last_refusal": "", "streams": []}


def test_from_waiting_to_the_only_subject(page, serve, make_monitor):
    monitor = make_monitor(simulated=True)
    monitor.status["phase"] = "compiling"
    monitor.write(inputs=[WAITING | {"detail": "Waiting for a stream named Polar."}])
    url = serve(monitor.path).url
    page.goto(url)
    expect(page.locator("#notice")).to_contain_text("Compiling")
    expect(page.locator("#waiting")).to_contain_text("Waiting for a stream named Polar.")
    expect(page.locator("#status")).to_contain_text("Simulated")
    expect(page.locator("body > footer")).to_contain_text("research software, not a medical device")

    monitor.status["phase"] = "running"
    monitor.status["inputs"] = {"mqtt": {"accepted": 9}, "lsl": (late := {"accepted": 0})}
    monitor.add(bed := channel())
    monitor.write(progress={bed.key: (95.0, 200.0)})
    expect(page.locator(".tile")).to_contain_text("bed1")
    assert page.request.get(url).url == url  # The other input may bring another subject.
    late["accepted"] = 9
    expect(page).to_have_url(f"{url}subject?subject=bed1")
    expect(page.locator("#index-number")).to_contain_text("Window filling: 95 s to go")
    expect(page.locator("#delta-number")).to_contain_text("3 min to go")
    assert page.request.get(url).url == f"{url}subject?subject=bed1"

    page.get_by_role("link", name="Ward").click()
    expect(page.locator(".tile")).to_contain_text("95 s to go")


def test_two_hundred_subjects(page, serve, monitor):
    beds = [channel(f"bed{n}") for n in range(1, 201)]
    monitor.add(*beds, since=590)
    levels = {"ci_baseline": 15.0}
    monitor.write(*(reading(b, t, 12.0, 0.61, levels=levels) for b in beds for t in (595.0, 599.0)))
    page.goto(serve(monitor.path).url.replace("127.0.0.1", "localhost"))
    names, first = page.locator(".tile h2"), page.locator(".tile").first
    expect(names).to_have_text([f"bed{n}" for n in range(1, 25)])
    expect(first.locator(".first .value")).to_have_text("12.0")
    for text in ("↓ 20 %", "Good signal"):
        expect(first).to_contain_text(text)
    expect(first.locator(".spark .line")).to_have_attribute("d", re.compile("^M.*L"))

    monitor.write(reading(beds[0], 600.0, None, 0.62, quality="clipped"))
    expect(first.locator(".first .value")).to_have_text("–")
    expect(first).to_contain_text("Clipped signal")

    monitor.write(alert(beds[149], id="lead", class_="technical"), alert(beds[179]))
    expect(names).to_have_text(["bed180", "bed150", *(f"bed{n}" for n in range(1, 23))])
    expect(page.locator(".tile .flag")).to_have_text(["■ Medium", "◆ Technical"])

    page.get_by_role("button", name="Next").click()
    expect(page.locator("#pager")).to_contain_text("Page 2 of 9")
    expect(names.first).to_have_text("bed23")
    page.get_by_label("Find a subject").press_sequentially("BED7", delay=120)
    expect(names).to_have_text(["bed7", *(f"bed{n}" for n in range(70, 80))])
    page.reload()
    expect(page.get_by_label("Find a subject")).to_have_value("BED7")
    page.get_by_role("link", name="bed77").click()
    expect(page.locator("h1")).to_have_text("bed77")


@on_both_screens
def test_inputs(page, serve, monitor):
    monitor.add(channel())
    stream = {"subject": "bed1", "name": "II", "nominal_rate": 130.0, "true_rate": 128.37}
    stream |= {"lag": 0.25, "received": 12_000, "gaps": 3, "missing": 41, "dropped": 5}
    stream |= {"invalid": 6, "clock_resets": 1}
    refusing = {"refused": {"malformed": 7}, "last_refusal": "not JSON", "streams": [stream]}
    disk = {"bytes": 1.5e9, "growth_per_day": 4e10, "free": 2e10, "full_in": 43_200, "cap": None}
    monitor.status["storage"] = disk
    monitor.write(
        inputs=[
            WAITING | {"state": "down", "detail": "The stream has gone."},
            {"name": "mqtt", "state": "up", "detail": ""} | refusing,
        ]
    )
    page.goto(serve(monitor.path).url + "inputs")
    lsl, mqtt = page.locator(".input").nth(0), page.locator(".input").nth(1)
    expect(lsl).to_contain_text(re.compile("Down.*The stream has gone.", re.S))
    expect(mqtt).to_contain_text(re.compile("Up.*malformed: 7.*not JSON", re.S))
    row = ["bed1", "II", "mqtt", "Flowing", "130.00 Hz", "128.37 Hz", "0.25 s", "12,000"]
    expect(page.locator(".account td")).to_have_text([*row, "3", "41", "5", "6", "1"])
    expect(page.locator("#storage dd")).to_have_text(["1.50 GB", "40.0 GB", "20.0 GB", "12.0 h"])
    expect(page.locator("#storage .bad")).to_have_text("12.0 h")
    assert_fits(page)
    page.get_by_label("Find a stream").fill("bed2")
    expect(page.locator("#streams")).to_have_text("No streams.")
