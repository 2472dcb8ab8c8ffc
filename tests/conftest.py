import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import ROOT, missing
from tests.support.commands import Running
from tests.support.mosquitto import Mosquitto

# Before any LSL call, and inherited by every child process: discovery stays on this machine.
os.environ["LSLAPICFG"] = str(ROOT / "streamer" / "lsl_loopback.cfg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

REAL_PARTS = {"data", "chromium_path", "make_mosquitto", "start"}
SLOW_PLACES = (
    *("tests/entropulse/", "tests/test_packaging", "tests/test_deployment", "tests/test_docs"),
    *("tests/streamer/senders/", "tests/streamer/outputs/test_delivery", "tests/streamer/fleet/"),
    *("tests/streamer/sources/test_lsl_", "tests/streamer/sources/test_bluetooth"),
)


def pytest_collection_modifyitems(items):
    """``make test-quick`` leaves out what needs recordings, a browser, a broker or a process."""
    for item in items:
        if REAL_PARTS & set(getattr(item, "fixturenames", ())) or item.nodeid.startswith(
            SLOW_PLACES
        ):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = os.environ.get("ENTROPULSE_DATA")
    if not folder or not Path(folder).is_dir():
        missing("set ENTROPULSE_DATA to the folder of recordings (see docs/evidence.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def chromium_path():
    names = ("chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None) or missing("install Chromium")


@pytest.fixture
def make_mosquitto(tmp_path_factory):
    """Starts brokers on free loopback ports, each with extra lines of configuration."""
    if not Mosquitto.program():
        missing("install Mosquitto")
    brokers = []

    def make(config="allow_anonymous true"):
        brokers.append(Mosquitto(tmp_path_factory.mktemp("mosquitto"), config))
        brokers[-1].start()
        return brokers[-1]

    yield make
    for broker in brokers:
        broker.kill()


@pytest.fixture
def mosquitto(make_mosquitto):
    return make_mosquitto()


@pytest.fixture
def start(tmp_path):
    """Starts ``entropulse`` commands in the background, and ends those that are left."""
    started = []

    def start(*arguments, **options):
        started.append(Running(tmp_path, *arguments, **options))
        return started[-1]

    yield start
    for command in started:
        command.kill()
