from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from dashboards.server.process import DashboardProcess
from streamer.settings.dashboard import DashboardSettings
from tests.dashboards.monitor import ScriptedMonitor
from tests.dashboards.screens import SCREENS
from tests.support import wait_for

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


@pytest.fixture(autouse=True)
def _no_password(monkeypatch):
    monkeypatch.delenv("ENTROPULSE_PASSWORD", raising=False)


@pytest.fixture
def make_monitor(tmp_path):
    monitors = []

    def make(**options):
        monitors.append(ScriptedMonitor(tmp_path / "session.entropulse", **options))
        return monitors[-1]

    yield make
    for each in monitors:
        each.end()


@pytest.fixture
def monitor(make_monitor):
    return make_monitor()


@pytest.fixture
def serve():
    """Starts dashboards on free loopback ports."""
    started = []

    def start(path, **settings):
        started.append(dashboard := DashboardProcess(path, DashboardSettings(port=0, **settings)))
        dashboard.start()
        wait_for(lambda: dashboard.ready or not dashboard.alive, "the dashboard")
        assert dashboard.ready
        return dashboard

    yield start
    for dashboard in started:
        dashboard.stop()


@pytest.fixture(scope="module")
def browser(chromium_path):
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=chromium_path, args=FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture
def page(request, browser, serve):  # After `serve`, so that the tab closes before its server does.
    """A tab that must end with no error in its console, having asked no other host."""
    screen = getattr(request, "param", "desktop")
    context = browser.new_context(**SCREENS[screen], ignore_https_errors=True)
    tab = context.new_page()
    tab.phone = screen == "phone"
    tab.errors, addresses = [], []
    tab.on("console", lambda line: line.type == "error" and tab.errors.append(line.text))
    tab.on("pageerror", lambda error: tab.errors.append(str(error)))
    tab.on("dialog", lambda dialog: (tab.errors.append("a script ran"), dialog.dismiss()))
    tab.on("request", lambda request: addresses.append(request.url))
    tab.on("websocket", lambda socket: addresses.append(socket.url))
    yield tab
    context.close()
    assert tab.errors == []
    assert {urlsplit(address).hostname for address in addresses} <= {"127.0.0.1", "localhost", None}
