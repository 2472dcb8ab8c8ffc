"""The whole monitor pages real receivers on loopback: one by HTTP, and a second by mail."""

import base64
import json
import urllib.request
from contextlib import closing

import numpy as np
import paho.mqtt.publish
import pytest

from streamer.core.passwords import hashed
from streamer.session.reader import Session
from tests.entropulse.test_live import until_up
from tests.support import free_port
from tests.support.commands import entropulse, refusal
from tests.support.receivers import MailServer, Webhook

CONFIG = """
[[mqtt]]
url = "{broker}"

[subjects.bed1]
display_name = "Jane Roe"

[alerts]
defaults = false
rules = [
    {{ metric = "heart_rate", above = 100, hold = 5, name = "fast", title = "Fast" }},
    {{ metric = "heart_rate", above = 135, hold = 5, title = "Very fast", priority = "high" }},
]

[[outputs.notify]]
url = "{pager}"
classes = ["physiological"]

[[outputs.notify]]
url = "{mail}"
name = "doctor"
classes = ["physiological"]
after = 6

[dashboard]
port = {port}
users = [{{ name = "ada", role = "operator", password_hash = "{hash}" }}]
"""


@pytest.fixture
def ward(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with closing(Webhook()) as pager, closing(MailServer()) as mail:
        addresses = {"broker": mosquitto.url, "pager": pager.apprise, "mail": mail.apprise}
        text = CONFIG.format(**addresses, port=free_port(), hash=hashed("password"))
        (tmp_path / "ward.toml").write_text(text)
        yield pager, mail


def test_an_event_on_four_channels_pages_once_and_escalates_once_across_a_kill(
    ward, start, mosquitto, tmp_path
):
    (pager, mail), path, random = ward, tmp_path / "s.entropulse", np.random.default_rng(1)

    def run():
        command = ("--verbose", "run", "ward.toml", "--session", path, "--no-browser")
        return until_up(start(*command))

    def beat(bed, milliseconds):
        samples = (milliseconds + random.normal(0, 8, 300)).round().tolist()
        payload = json.dumps({"kind": "rr", "unit": "ms", "samples": samples})
        messages = [(f"entropulse/in/{bed}/{channel}", payload, 1) for channel in "ABCD"]
        paho.mqtt.publish.multiple(messages, "127.0.0.1", mosquitto.port)

    def alerts(bed, **wanted):
        with Session(path) as session:
            found = [
                a for a in session.open_alerts() if (a.subject, a.metric) == (bed, "heart_rate")
            ]
        found = [a for a in found if all(getattr(a, k) == v for k, v in wanted.items())]
        return found if len(found) == 4 else None

    def pages():
        with Session(path) as session:
            return session.db.execute("SELECT count(*) FROM audit WHERE action = 'page'").fetchone()

    def ask(route, body=None):
        login = {"Authorization": f"Basic {base64.b64encode(b'ada:password').decode()}"}
        with urllib.request.urlopen(
            urllib.request.Request(monitor.url + route, body, login)
        ) as got:
            return got.read().decode()

    first = monitor = run()
    beat("bed1", 520)
    event = monitor.until(lambda: pages()[0] and alerts("bed1"), "a page")
    monitor.kill()
    assert len({alert.event for alert in event}) == 1

    monitor = run()
    monitor.until(lambda: mail.mails, "the escalation")
    ask("/metrics")  # The slow check of the password is then behind us.
    beat("bed2", 520)
    ids = "+".join(alert.id for alert in monitor.until(lambda: alerts("bed2"), "a second event"))
    ask("/action", f"action=acknowledge&alerts={ids}".encode())
    monitor.until(lambda: alerts("bed2", by="ada"), "the acknowledgement")
    beat("bed1", 425)
    monitor.until(lambda: alerts("bed1", priority="high"), "a rise on every channel")
    beat("bed3", 520)  # When this one escalates, the time of bed2 has passed.
    monitor.until(lambda: "bed3" in mail.mails[-1]["Subject"], "the last escalation")
    report, url = ask("/report.html"), monitor.url
    monitor.stop()

    titles = ["MEDIUM, bed1: Fast", "HIGH, bed1: Very fast", "MEDIUM, bed3: Fast"]
    assert [page["title"] for page in pager.accepted] == [
        titles[0],
        "MEDIUM, bed2: Fast",
        *titles[1:],
    ]
    assert [each["Subject"] for each in mail.mails] == titles
    escalation = mail.mails[0].get_content()
    assert "Nobody has acknowledged it for " in escalation
    assert escalation.split()[-1] in [f"{url}/onset?alert={a.id}&subject=bed1" for a in event]
    assert "Its priority has risen." in pager.accepted[2]["message"]
    assert "Jane" not in f"{pager.accepted} {[each.as_string() for each in mail.mails]}"
    assert "doctor" in report
    for secret in ("s3cret", "scrypt1"):
        assert secret not in first.log + monitor.log + report
        assert secret.encode() not in path.read_bytes()


def test_check_sends_a_test_page_only_when_asked(ward, tmp_path):
    (pager, mail), config = ward, tmp_path / "ward.toml"
    entropulse("check", config)
    assert (pager.attempts, mail.mails) == ([], [])
    pager.status = 404
    done = entropulse("check", config, "--test-page", status=2)
    assert "notify 1 (JSON) did not take a test page (HTTP status 404)" in done.stderr
    assert [each["Subject"] for each in mail.mails] == ["Entropulse: test of notify doctor"]

    config.write_text('[[outputs.notify]]\nurl = "nosuch://s3cret@127.0.0.1"')
    assert "Apprise cannot use the address of notify 1" in (line := refusal("check", config))
    assert "s3cret" not in line + done.stderr + done.stdout
