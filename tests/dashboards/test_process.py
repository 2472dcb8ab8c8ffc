import socket
import subprocess
import sys
from functools import partial
from urllib.parse import urlsplit

import psutil
import pytest
from pydantic import ValidationError

from dashboards.server import process
from dashboards.server.process import DashboardProcess
from dashboards.server.worker import Worker
from streamer.core.errors import UserError
from streamer.settings.dashboard import DashboardSettings
from tests.support import listening, wait_for

PARENT = """
import pathlib, sys, time
from dashboards.server.process import DashboardProcess
from streamer.settings.dashboard import DashboardSettings
dashboard = DashboardProcess(pathlib.Path(sys.argv[1]), DashboardSettings(port=0))
dashboard.start()
while not dashboard.ready:
    time.sleep(0.02)
print(dashboard.pid, "bokeh" in sys.modules, flush=True)
time.sleep(120)
"""


def gone(child):
    try:
        return child.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"host": "0.0.0.0"}, "needs a password"),
        ({"host": "::"}, "needs a password"),
        ({"host": "localhost.example"}, "needs a password"),
        ({"origins": ["https://proxy.example"]}, "needs a password"),
        ({"password_env": "ENTROPULSE_NOT_SET"}, "ENTROPULSE_NOT_SET is not set"),
        ({"password_file": "no-such-file"}, "Cannot read"),
        ({"cert_file": "no-such-file"}, "no file no-such-file"),
        ({"cert_file": __file__}, "PEM certificate"),
    ],
)
def test_it_refuses_before_it_listens(tmp_path, monkeypatch, settings, complaint):
    monkeypatch.setattr(process, "ChildProcess", lambda *_: pytest.fail("it went on to listen"))
    with pytest.raises(UserError, match=complaint):
        DashboardProcess(tmp_path / "session", DashboardSettings(**settings)).start()


@pytest.mark.parametrize(
    "settings",
    [
        {"origins": ["proxy.example"]},
        {"origins": ["https://proxy.example/icu"]},
        {"prefix": "/a b"},
        {"key_file": "key.pem"},
        {"password_env": "A", "password_file": "b"},
    ],
)
def test_bad_settings(settings):
    with pytest.raises(ValidationError):
        DashboardSettings(**settings)


def test_a_port_in_use(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = DashboardSettings(port=taken.getsockname()[1])
        with pytest.raises(UserError, match=r"is in use.*--port"):
            DashboardProcess(tmp_path / "session", settings).start()


def test_stopping_frees_the_port(monitor):
    dashboard = DashboardProcess(monitor.path, DashboardSettings(port=0))
    dashboard.start()
    child, port = psutil.Process(dashboard.pid), urlsplit(dashboard.url).port
    assert listening(port)
    dashboard.stop()
    assert (gone(child), dashboard.alive, listening(port)) == (True, False, False)


def test_it_dies_with_its_parent_and_prints_nothing(monitor):
    command = [sys.executable, "-c", PARENT, monitor.path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as parent:
        try:
            pid, imported_bokeh = parent.stdout.readline().split()
            child = psutil.Process(int(pid))
        finally:
            parent.kill()
        wait_for(lambda: gone(child), "the dashboard to end")
        assert (imported_bokeh, parent.stdout.read()) == ("False", "")


def test_a_worker_outlasts_a_job_that_fails_or_is_abandoned():
    worker = Worker()
    try:
        with pytest.raises(UserError, match="broke off"):
            list(worker.run(partial(int, "not a number")))
        endless = worker.run(partial(range, 10**9))
        assert next(endless) == 0
        endless.close()
        assert list(worker.run(partial(range, 5, 8))) == [5, 6, 7]
    finally:
        worker.close()
