"""The example unit and broker configuration, used as they are but for their paths and port."""

import configparser
import shlex
import shutil
import signal
import subprocess

from tests.support import ROOT


def test_the_units_command_monitors_the_example_broker(
    make_mosquitto, start, tmp_path, monkeypatch
):
    passwords = tmp_path / "passwords"
    lines = (ROOT / "examples/mosquitto.conf").read_text().splitlines()
    config = "\n".join(line for line in lines if not line.startswith("listener"))
    if program := shutil.which("mosquitto_passwd"):  # Without it, the fixture skips.
        subprocess.run([program, "-b", "-c", passwords, "monitor", "s3cret"], check=True)
    broker = make_mosquitto(config.replace("/etc/mosquitto/passwords", str(passwords)))

    settings = tmp_path / "entropulse.toml"
    login = 'username = "monitor"\npassword_env = "SECRET"'
    settings.write_text(f'[[mqtt]]\nurl = "{broker.url}"\n{login}\n[dashboard]\nport = 0')
    monkeypatch.setenv("SECRET", "s3cret")
    unit = configparser.ConfigParser()
    unit.read(ROOT / "examples/entropulse.service")
    command = unit["Service"]["ExecStart"].replace("/etc/entropulse", str(tmp_path))
    monitor = start(*shlex.split(command)[1:]).ready()
    monitor.says("Subscribed")
    monitor.stop(signal.SIGTERM)
    assert "s3cret" not in monitor.log
    assert b"s3cret" not in (tmp_path / "ward.entropulse").read_bytes()
