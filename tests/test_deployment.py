"""The tutorial of docs/deployment.md, with the example unit and broker configuration.

All is used as it is written, but for paths, ports, secrets and the wait for an alert. The test
stands in for systemd, and for the commands that need root or a client program.
"""

import configparser
import json
import re
import shlex
import shutil
import signal
import subprocess
from base64 import b64encode
from contextlib import closing
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pytest
from paho.mqtt import publish

from tests.support import ROOT
from tests.support.commands import entropulse
from tests.support.receivers import Webhook

TUTORIAL = (ROOT / "docs/deployment.md").read_text("utf-8")


def block(language):
    return re.search(rf"(?ms)^```{language}\n(.*?)^```", TUTORIAL)[1]


def command(beginning):
    """The arguments of the tutorial's one command that begins so."""
    (line,) = re.findall(rf"(?m)^{beginning}.*", TUTORIAL)
    return shlex.split(line)[1:]


def get(url, login=None):
    headers = {"Authorization": f"Basic {b64encode(login.encode()).decode()}"} if login else {}
    try:
        with urlopen(Request(url, headers=headers), timeout=60) as response:
            return response.status, response.read().decode()
    except HTTPError as error:
        with error:
            return error.code, ""


@pytest.fixture
def broker(make_mosquitto, tmp_path):
    passwords = tmp_path / "passwords"
    lines = (ROOT / "examples/mosquitto.conf").read_text().splitlines()
    config = "\n".join(line for line in lines if not line.startswith("listener"))
    if program := shutil.which("mosquitto_passwd"):  # Without it, make_mosquitto skips.
        subprocess.run([program, "-b", "-c", passwords, "monitor", "s3cret"], check=True)
    return make_mosquitto(config.replace("/etc/mosquitto/passwords", str(passwords)))


@pytest.fixture
def phones():
    with closing(Webhook()) as receiver:
        yield receiver


def test_the_tutorial_ends_with_a_login_and_a_page(broker, phones, start, tmp_path, monkeypatch):
    hashed = entropulse(*command("entropulse password"), input="a long password").stdout.strip()
    settings = re.sub(r"scrypt1:[\w:]+", hashed, block("toml"))
    settings = settings.replace("mqtt://127.0.0.1:1883", broker.url)
    (tmp_path / "ward.toml").write_text(f"{settings}[monitor]\nstall_seconds = 1")
    secrets = {"MQTT_PASSWORD": "s3cret", "WARD_PAGES": phones.apprise}
    assert re.findall(r"(?m)^(\w+)=", block("ini")) == list(secrets)
    for name, value in secrets.items():
        monkeypatch.setenv(name, value)
    entropulse(*command("entropulse check"), cwd=tmp_path)
    assert [page["title"] for page in phones.accepted] == ["Entropulse: test of notify ward"]

    *_, written, installed = command("sudo install -D")
    unit = configparser.ConfigParser()
    unit.read(ROOT / "examples/entropulse.service")
    service = unit["Service"]["ExecStart"].replace(installed, written)
    monitor = start(*shlex.split(service)[1:], "--port", 0).ready()
    monitor.says("Subscribed")
    health = command("curl")[0].replace("http://127.0.0.1:5006", monitor.url)
    monitor.until(lambda: get(health)[0] == 200, "the health check to pass")
    assert json.loads(get(health)[1])["status"] == "ok"

    words = command("mosquitto_pub")
    flags = dict(zip(words[::2], words[1::2], strict=True))
    login = {"username": flags["-u"], "password": secrets[flags["-P"].removeprefix("$")]}
    at_broker = {"hostname": "127.0.0.1", "port": broker.port, "auth": login}
    publish.single(flags["-t"], flags["-m"], int(flags["-q"]), **at_broker)
    monitor.until(lambda: any("test: No data" in p["title"] for p in phones.accepted), "the page")
    alerts = f"{monitor.url}/alerts.csv"
    assert get(alerts)[0] == 401
    monitor.until(lambda: "No data" in get(alerts, "night-shift:a long password")[1], "the alert")

    monitor.stop(signal.SIGTERM)
    assert "s3cret" not in monitor.log
    assert b"s3cret" not in (tmp_path / "ward.entropulse").read_bytes()
