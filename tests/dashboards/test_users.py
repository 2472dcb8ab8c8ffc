import base64
import hashlib
import json
import re
import sqlite3
from contextlib import closing
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect
from tornado.web import create_signed_value

from dashboards.server.access import VISITOR_HEADER
from dashboards.server.actions import ACTIONS
from streamer.core.errors import UserError
from streamer.core.passwords import hashed, proof_of, proves
from streamer.settings import Settings
from streamer.settings.loading import validate
from tests.dashboards.monitor import alert, channel, reading
from tests.dashboards.test_access import FORM, ask
from tests.support import wait_for
from tests.support.commands import entropulse

PASSWORDS = {"Zoë <b>": "correct hörse", "student": "battery staple"}
NURSE, STUDENT = PASSWORDS


@pytest.fixture(scope="module")
def users():
    return [
        {"name": name, "role": role, "password_hash": hashed(PASSWORDS[name])}
        for name, role in ((NURSE, "operator"), (STUDENT, "viewer"))
    ]


def basic(name):
    token = base64.b64encode(f"{name}:{PASSWORDS[name]}".encode()).decode()
    return {"Authorization": f"Basic {token}"}


def log_in(dashboard, name, password=None):
    fields = urlencode({"name": name, "password": password or PASSWORDS[name]})
    cookie = ask(dashboard, "/login", FORM, fields).headers["Set-Cookie"]
    return cookie and {"Cookie": cookie.partition(";")[0]}


def audit(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("SELECT user, action, subject, refusal IS NULL FROM audit").fetchall()


def test_a_viewer_is_refused_every_action(serve, monitor, users):
    monitor.add(bed := channel())
    monitor.write(reading(bed, 599.0), alert(bed))
    dashboard = serve(monitor.path, users=users)
    claim = {VISITOR_HEADER: json.dumps(["127.0.0.1", NURSE, "operator"])}
    cookie = log_in(dashboard, STUDENT)
    fields = {"subject": "bed1", "alerts": "a1", "seconds": 60, "text": "Turned", "age": 40}
    assert len(ACTIONS) >= 11
    for login in (cookie, basic(STUDENT) | claim):
        for action in ACTIONS:
            answer = ask(dashboard, "/action", FORM | login, urlencode(fields | {"action": action}))
            assert (answer.status, json.loads(answer.text)["done"]) == (403, False)
    assert ask(dashboard, "/action", FORM | claim, "action=reset&subject=bed1").status == 401
    assert "bed1" in ask(dashboard, "/readings.csv", cookie).text

    ask(dashboard, "/action", FORM | basic(NURSE), "action=acknowledge&alerts=a1")
    wait_for(lambda: monitor.commands, "the operator's command")
    assert [(each.action, each.user) for each in monitor.commands] == [("acknowledge", NURSE)]
    with closing(sqlite3.connect(monitor.path)) as db:
        assert db.execute("SELECT count(*) FROM markers").fetchone() == (0,)
    assert audit(monitor.path) == [
        (STUDENT, "login", "", True),
        *[(STUDENT, action, "bed1", False) for action in ACTIONS] * 2,
        (STUDENT, "download readings.csv", "", True),
        (NURSE, "acknowledge", "bed1", True),
    ]


def test_logins_are_recorded_and_no_secret_is(page, serve, make_monitor, users, capfd, monkeypatch):
    monkeypatch.setenv("ENTROPULSE_PASSWORD", "the shared one")
    monitor = make_monitor(settings=Settings(dashboard={"users": users}))
    monitor.add(bed := channel())
    monitor.write(reading(bed, 599.0), alert(bed))
    dashboard = serve(monitor.path, users=users)
    assert not log_in(dashboard, NURSE, PASSWORDS[STUDENT])
    assert not log_in(dashboard, PASSWORDS[STUDENT], "typed in the wrong box")
    assert not log_in(dashboard, NURSE, "the shared one")

    page.goto(dashboard.url)
    page.get_by_label("Name").fill(NURSE)
    page.get_by_label("Password", exact=True).fill(PASSWORDS[NURSE])
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Acknowledge").first.click()
    wait_for(lambda: len(audit(monitor.path)) == 5, "the acknowledgement")
    page.get_by_role("button", name="Log out").click()
    expect(page.get_by_label("Name")).to_be_visible()

    # The shared password still operates, but cannot act in a user's name.
    shared = log_in(dashboard, "", "the shared one")
    claim = {VISITOR_HEADER: json.dumps(["", NURSE, "operator"])}
    bearer = {"Authorization": "Bearer the shared one"}
    ask(dashboard, "/action", FORM | bearer | claim, "action=reset&subject=bed1")
    report = ask(dashboard, "/report.html", shared).text
    assert audit(monitor.path) == [
        (NURSE, "login", "", False),
        ("", "login", "", False),
        (NURSE, "login", "", False),
        (NURSE, "login", "", True),
        (NURSE, "acknowledge", "bed1", True),
        (NURSE, "logout", "", True),
        ("", "login", "", True),
        ("", "reset", "bed1", True),
        ("", "download report.html", "", True),
    ]
    monitor.end()
    log = capfd.readouterr().err
    assert f"{NURSE!r} at 127.0.0.1: 'acknowledge' for 'bed1'." in log
    assert log.count(" at 127.0.0.1: ") == 9
    stored = b"".join(path.read_bytes() for path in monitor.path.parent.glob("session.*"))
    assert STUDENT in report
    hashes = [part for user in users for part in user["password_hash"].split(":")[1:]]
    for secret in (*hashes, *PASSWORDS.values(), "the shared one"):
        assert secret not in log + report
        assert secret.encode() not in stored


def test_a_login_outlives_a_restart_but_not_its_password(serve, monitor, users):
    dashboard = serve(monitor.path, users=users)
    nurse, student = log_in(dashboard, NURSE), log_in(dashboard, STUDENT)
    name = student["Cookie"].partition("=")[0]
    stored = users[1]["password_hash"]
    for guess in ("in", stored.split(":")[2]):  # All that a reader of the configuration knows.
        made_up = f'{name}="{STUDENT}@{create_signed_value(stored, name, guess).decode()}"'
        assert ask(dashboard, "/metrics", {"Cookie": made_up}).status == 401
    renamed = {"Cookie": re.sub("student@", "Zo%C3%AB%20%3Cb%3E@", student["Cookie"])}
    assert ask(dashboard, "/metrics", renamed).status == 401

    changed = [users[0], users[1] | {"password_hash": hashed("another one")}]
    dashboard._settings = Settings(dashboard={"users": changed}).dashboard
    dashboard.start()
    assert [ask(dashboard, "/metrics", each).status for each in (nurse, student)] == [200, 401]


def test_the_command_makes_a_hash_and_a_password_is_not_taken_for_one():
    stored = entropulse("password", input="correct ho\u0308rse\n").stdout.strip()
    assert proves(proof_of("correct hörse", stored), stored)
    _, salt, digest = stored.split(":")
    key = hashlib.scrypt("correct hörse".encode(), salt=bytes.fromhex(salt), n=16384, r=8, p=5)
    assert hashlib.sha256(key[:32].hex().encode()).hexdigest() == digest

    for wrong in ("hunter2!", "**********"):
        users = [{"name": "a", "password_hash": wrong}]
        with pytest.raises(UserError, match="entropulse password") as raised:
            validate(Settings, {"dashboard": {"users": users}}, "ward.toml")
        assert wrong not in str(raised.value)
