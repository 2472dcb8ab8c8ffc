import http.client
import json
import shutil
import subprocess
from contextlib import closing
from urllib.parse import urlsplit

from playwright.sync_api import expect

from tests.dashboards.monitor import channel, reading
from tests.support import missing

PASSWORD = "correct hörse"
BEARER = {"Authorization": f"Bearer {PASSWORD}".encode()}
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


def ask(dashboard, path, headers=None, body=None):
    port = urlsplit(dashboard.url).port
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request("POST" if body else "GET", path, body, headers or {})
        answer = connection.getresponse()
        answer.text = answer.read().decode()
        return answer


def test_logging_in_over_tls_under_a_prefix(page, serve, monitor, tmp_path):
    openssl = shutil.which("openssl") or missing("install OpenSSL")
    cert, key, secret = (tmp_path / name for name in ("cert.pem", "key.pem", "password"))
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    subprocess.run([openssl, *options.split(), "-out", cert, "-keyout", key], check=True)
    secret.write_text(PASSWORD + "\n", encoding="utf-8")
    monitor.add(bed := channel("bed 1/a"))
    monitor.write(reading(bed, 599.0))
    url = serve(monitor.path, cert_file=cert, key_file=key, password_file=secret, prefix="icu").url
    assert url.startswith("https://")

    page.goto(wanted := url + "subject?subject=bed%201%2Fa&span=600")
    page.get_by_label("Password").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_have_text("That password is wrong.")
    assert page.context.cookies() == []

    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page).to_have_url(wanted)
    expect(page.locator("#index-number .value")).to_have_text("14.0")
    [cookie] = page.context.cookies()
    assert (cookie["httpOnly"], cookie["secure"], cookie["path"]) == (True, True, "/icu/")
    page.get_by_label("Marker text").fill("Turned")
    page.keyboard.press("Enter")
    expect(page.locator("#events")).to_contain_text("Turned")
    assert "bed 1/a" in page.request.get(url + "readings.csv").text()

    page.get_by_role("button", name="Log out").click()
    expect(page.get_by_label("Password")).to_be_visible()
    assert page.request.get(url + "readings.csv").status == 401


def test_the_password_covers_everything_but_health(serve, monitor, monkeypatch):
    monkeypatch.setenv("ENTROPULSE_PASSWORD", PASSWORD)
    monitor.add(channel(), channel("bed2"))
    dashboard = serve(monitor.path, origins=["https://proxy.example"])
    for path in ("/", "/ward", "/subject", "/method", "/inputs"):
        assert ask(dashboard, path).headers["Location"].startswith("/login?")
    for path in (
        "/readings.csv",
        "/report.html",
        "/metrics",
        "/ward/",
        "/autoload.js",
        "/metadata",
    ):
        assert ask(dashboard, path).status == 401
    assert ask(dashboard, "/action", FORM, "action=reset&subject=bed1").status == 401
    assert ask(dashboard, "/ws", UPGRADE).status == 401
    assert ask(dashboard, "/assets/../actions.py").status == 403
    assert json.loads(ask(dashboard, "/healthz").text)["status"] == "ok"

    assert "entropulse_up 1.0" in ask(dashboard, "/metrics", BEARER).text
    assert (
        ask(dashboard, "/ws", UPGRADE | BEARER | {"Origin": "https://proxy.example"}).status == 101
    )
    assert (
        ask(dashboard, "/ws", UPGRADE | BEARER | {"Origin": "https://other.example"}).status == 403
    )

    login = ask(dashboard, "/login", FORM, "password=correct+h%C3%B6rse&next=//other.example")
    assert login.headers["Location"] == "/"
    cookie = login.headers["Set-Cookie"].partition(";")[0]
    assert ask(dashboard, "/metrics", {"Cookie": cookie[:-4] + 'xxx"'}).status == 401
    dashboard.start()
    assert ask(dashboard, "/metrics", {"Cookie": cookie}).status == 200

    for guess in range(10):
        assert ask(dashboard, "/metrics", {"Authorization": f"Bearer {guess}"}).status == 401
    assert "Wait a minute" in ask(dashboard, "/login", FORM, "password=correct+h%C3%B6rse").text
    assert ask(dashboard, "/metrics", {"Cookie": cookie}).status == 200
    assert monitor.commands == []


def test_without_a_password_other_sites_are_still_refused(serve, monitor):
    monitor.add(channel(), channel("bed2"))
    dashboard = serve(monitor.path)
    assert ask(dashboard, "/ward").status == 200
    assert ask(dashboard, "/ward", {"Host": "rebound.example"}).status == 403
    foreign = {"Origin": "http://other.example"}
    assert ask(dashboard, "/ws", UPGRADE | foreign).status == 403
    assert ask(dashboard, "/action", FORM | foreign, "action=reset&subject=bed1").status == 403
    monitor.end()
    assert ask(dashboard, "/healthz").status == 503
    assert monitor.commands == []
