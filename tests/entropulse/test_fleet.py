"""``fleet`` with real Dask processes and Mosquitto."""

import csv
import json
import re
import signal
import urllib.error
import urllib.request
from contextlib import closing
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect, sync_playwright

from dashboards.server.access import VISITOR_HEADER
from streamer.core.passwords import hashed
from streamer.session.reader import Session
from tests.support import ROOT, fleet
from tests.support.commands import entropulse, refusal
from tests.support.fleet import Cluster, Wearables, hosts_of, running, stored
from tests.support.receivers import Webhook

ODD_NAME = "<img src=x onerror=alert(1)>"
SUBJECTS = {"n1": "north", "n2": "north", "s1": "south", ODD_NAME: "south"}
TOPICS = [f"{shard}/{subject}/rr" for subject, shard in SUBJECTS.items()]
SHARDS = """
[[fleet.shards]]
name = "north"
topics = ["north/#"]
[[fleet.shards]]
name = "south"
topics = ["south/#"]
"""
ALWAYS_ALERTING = (
    '[[alerts.rules]]\nmetric = "ci"\nbelow = 100\ndrop = 0.9\nhold = 1\nsubject = "s1"\n'
)
PLUGIN = f"plugins = ['{ROOT / 'examples/my_measures.py'}']\nkinds.rr.measures = ['widest']\n"
BROKER = "allow_anonymous true\nmax_queued_messages 100000"


def configure(folder, broker, more=""):
    inputs = f'[[mqtt]]\nurl = "{broker.url}"\ntopics = ["north/#", "south/#"]\nsubject = "{{2}}"\n'
    (folder / "fleet.toml").write_text(PLUGIN + inputs + more + ALWAYS_ALERTING + SHARDS)
    return folder / "fleet.toml"


def get(url, body=None, password=None):
    headers = {"Authorization": f"Bearer {password}"} if password else {}
    request = urllib.request.Request(url, body and urlencode(body).encode(), headers)
    try:
        with urllib.request.urlopen(request, timeout=30) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def subscribed(command, password=None):
    def both():
        text = get(f"{command.url}/metrics", password=password)[1]
        return len(re.findall(r'entropulse_input_up\{input="mqtt.*\} 1', text)) == 2

    command.until(both, "both subscriptions")


def all_stored(command, wearables, paths):
    wanted = {name: wearables.expected(n).tolist() for n, name in enumerate(SUBJECTS)}
    command.until(lambda: stored(paths()) == wanted, "each sample to be in exactly one file", 90)


def results(paths):
    """Without times and ids, which count from each session's own start."""
    found = {}
    for path in paths:
        with Session(path) as session:
            for table, fields in (
                ("readings", ("quality", "ci", "delta", "sampen", "widest", "curve")),
                ("alerts", ("state", "metric", "value", "message")),
            ):
                for record in session.records(table):
                    if record["subject"] and record.get("class") != "technical":
                        key = (record["subject"], table)
                        found.setdefault(key, []).append([record[field] for field in fields])
    return found


@pytest.mark.timeout(500)
def test_a_local_fleet_is_one_ward_and_outlives_a_worker(
    make_mosquitto, start, tmp_path, chromium_path, monkeypatch, request
):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("ENTROPULSE_PASSWORD", "s3cret")
    broker = make_mosquitto(BROKER)
    request.addfinalizer((pager := Webhook()).close)
    more = f'[dashboard]\nprefix = "/icu"\n[[outputs.notify]]\nurl = "{pager.apprise}"\n'
    for name, role in (("ada", "operator"), ("student", "viewer")):
        more += f'[[dashboard.users]]\nname = "{name}"\nrole = "{role}"\n'
        more += f'password_hash = "{hashed(name * 3)}"\n'
    config = configure(tmp_path, broker, more)
    alone = start("run", config, "--headless", "--port", 0, "--session", "one.entropulse")
    command = start("fleet", config, "--workers", 2, "--port", 0, "--no-browser").ready()
    subscribed(command, "s3cret")
    alone.ready().says("Subscribed")
    assert "Another fleet" in refusal("fleet", config, "--port", 0, cwd=tmp_path)
    assert get(f"{command.url}/healthz")[0] == 200
    for route in ("ward.json", "metrics", "shard/north/readings.csv"):
        assert get(f"{command.url}/{route}")[0] == 401

    with closing(Wearables(broker.port, TOPICS)) as wearables, sync_playwright() as playwright:
        wearables.send(700)
        wearables.keep_sending()
        page = playwright.chromium.launch(executable_path=chromium_path).new_page()
        page.set_default_timeout(60_000)
        page.goto(command.url)
        page.get_by_label("Name").fill("ada")
        page.get_by_label("Password", exact=True).fill("adaadaada")
        page.get_by_role("button", name="Log in").click()
        names, patiently = page.locator(".tile h2 a"), {"timeout": 60_000}
        expect(names).to_have_text([f"{s} ({SUBJECTS[s]})" for s in sorted(SUBJECTS)], **patiently)
        page.locator(".alert", has_text="s1").first.get_by_role(
            "button", name="Acknowledge"
        ).click()
        expect(page.locator(".alert.acknowledged")).to_have_count(1, **patiently)
        page.locator("[name=search]").fill("north 2")
        expect(names).to_have_text(["n2 (north)"], **patiently)
        names.click()
        expect(page.locator("body")).to_have_attribute("data-state", "live", **patiently)
        assert "/icu/shard/north/subject?subject=n2" in page.url
        assert hosts_of(fleet.family(command.process.pid)) == {"127.0.0.1"}
        page.get_by_role("link", name="Ward").click()
        expect(names).to_have_count(4, **patiently)
        page.get_by_role("link", name="Alerts").click()
        page.get_by_role("link", name="south").click()
        page.wait_for_url("**/icu/shard/south/alerts")
        page.goto(f"{command.url}/subject?subject=s1")
        page.wait_for_url("**/icu/shard/south/subject?subject=s1")
        assert "n2" in get(f"{command.url}/shard/north/readings.csv", password="s3cret")[1]

        claim = {VISITOR_HEADER: '["127.0.0.1", "ada", "operator"]'}
        viewer = playwright.request.new_context(extra_http_headers=claim)
        viewer.post(f"{command.url}/login", form={"name": "student", "password": "student" * 3})
        for route in ("action", "shard/south/action"):
            asked = {"action": "discharge", "subject": "s1"}
            assert viewer.post(f"{command.url}/{route}", form=asked).status == 403
        link = f"{command.url}/onset?alert="
        command.until(lambda: any(link in each["message"] for each in pager.accepted), "a page")

        shard = running(command.children(), "entropulse._commands.shard")[0]
        shard.parent().kill()
        command.says("Resuming")
        command.until(lambda: get(f"{command.url}/healthz")[0] == 200, "the shard to be back")

    files = sorted((tmp_path / "sessions").glob("[!_]*.entropulse"))
    assert [path.name for path in files] == ["north.entropulse", "south.entropulse"]
    all_stored(command, wearables, lambda: files)
    all_stored(alone, wearables, lambda: [tmp_path / "one.entropulse"])
    alone.stop()
    command.stop(linger=10)  # multiprocessing's resource tracker ends just after its parent.
    together, one = results(files), results([tmp_path / "one.entropulse"])
    assert together["s1", "alerts"].pop()[0] == "acknowledged"
    with Session(files[1]) as south:
        deeds = south.db.execute("SELECT user, action, refusal IS NULL FROM audit WHERE user != ''")
        assert [*map(tuple, deeds)] == [("ada", "acknowledge", 1), ("student", "discharge", 0)]
    assert together == one
    assert len(one["n1", "readings"]) > 100
    assert together["n1", "readings"][-1][4] > 100, "the plug-in has no value"


@pytest.mark.timeout(600)
def test_shards_leave_a_node_that_is_killed_or_frozen(make_mosquitto, start, tmp_path):
    broker, (cert, key) = make_mosquitto(BROKER), fleet.certificate(tmp_path)
    tls = f'ca_file = "{cert}"\ncert_file = "{cert}"\nkey_file = "{key}"\n'
    config = configure(tmp_path, broker, f"[fleet]\nmove_seconds = 10\n{tls}")
    first, second = "127.0.0.2", "127.0.0.3"

    def part(host, name):
        return tmp_path / host / "sessions" / f"{name}.entropulse"

    def ward():
        return json.loads(get(f"{command.url}/ward.json")[1])["parts"]

    def state_of_s1(path):
        with Session(path) as session:
            alerts = [a for a in session.open_alerts() if a.class_ == "physiological"]
            return [(a.id, a.state) for a in alerts], session.states("s1")["rr"]["baselines"]

    def runs_on(host):
        command.until(lambda: ward()["status"].count(f"live on {host}") == 2, f"both on {host}")

    with closing(Cluster(tmp_path, (cert, key))) as cluster:
        cluster.start_node(first)
        command = start(
            "fleet", config, "--scheduler", cluster.address, "--port", 0, "--no-browser"
        )
        command.ready()
        cluster.start_node(second)
        subscribed(command)
        with closing(Wearables(broker.port, TOPICS)) as wearables:
            wearables.send(3000)
            wearables.keep_sending()
            ids = command.until(
                lambda: re.search(r"shard/south/onset\?alert=(\w+)", ward()["tiles"]), "an alert"
            )
            for action in (
                {"action": "pin", "subject": "s1"},
                {"action": "acknowledge", "alerts": ids[1]},
            ):
                assert json.loads(get(f"{command.url}/shard/south/action", action)[1])["done"]
            command.until(lambda: "Acknowledged" in ward()["alerts"], "the acknowledgement")
            command.until(lambda: ward()["tiles"].count("Good signal") == 3, "the others")
            before = state_of_s1(part(first, "south"))

            cluster.signal_node(first, signal.SIGKILL)
            command.until(lambda: ward()["tiles"].count("No news from its shard") == 3, "grey")
            command.until(lambda: get(f"{command.url}/healthz")[0] == 503, "ill health")
            command.until(lambda: "shard south is silent" in ward()["alerts"], "its alert")
            runs_on(second)
            command.until(
                lambda: f"on node {first}" in ward()["notice"], "the missing file's notice"
            )
            part(first, "south").parent.rename(away := tmp_path / "away")
            done = entropulse("export", part(second, "south.2"), tmp_path / "less.csv")
            assert f"south.entropulse on node {first}" in done.stderr
            away.rename(part(first, "south").parent)
            cluster.start_node(first)
            command.until(lambda: "missing" not in ward()["notice"], "the first node's files")

            cluster.signal_node(second, signal.SIGSTOP)
            runs_on(first)
            cluster.signal_node(second, signal.SIGCONT)
            command.until(lambda: "missing" not in ward()["notice"], "the second node's files")
            command.until(lambda: len(list(tmp_path.glob("checkpoints/*/*.copy"))) == 4, "copies")
            assert not running(
                fleet.family(cluster.nodes[second].pid), "entropulse._commands.shard"
            )
            processes = [p for node in cluster.nodes.values() for p in fleet.family(node.pid)]
            assert hosts_of(processes) <= {"127.0.0.1", first, second}
        all_stored(command, wearables, cluster.files)
        command.stop()

    after = state_of_s1(part(first, "south.3"))
    assert after[0] == before[0] == [(ids[1], "acknowledged")]
    assert after[1]["ci"] == before[1]["ci"]
    assert (before[1]["ci"]["pinned"], before[1]["ci"]["value"] > 0) == (True, True)
    part(second, "south.2").parent.rename(away)  # Now only its copy can be reached.
    entropulse("export", part(first, "south.3"), tmp_path / "all.csv", "--subject", "s1")
    with (tmp_path / "all.csv").open(encoding="utf-8") as file:
        times = [float(row["t"]) for row in csv.DictReader(file)]
    files = (part(first, "south"), away / "south.2.entropulse", part(first, "south.3"))
    assert len(set(times)) == len(times) == len(results(files)["s1", "readings"])
    entropulse("study", tmp_path / first / "sessions", "--out", tmp_path / "study.csv", "--jobs", 1)
    with (tmp_path / "study.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["subject"] == "s1"]
    assert [int(row["n"]) for row in rows] == [pytest.approx(wearables.sent, rel=0.02)]
    entropulse("report", files[0], tmp_path / "report.html")
    assert "The shard moved here" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "flags", "remedy"),
    [
        (SHARDS.replace("south/#", "+/s1/rr"), [], "overlap"),
        (SHARDS.replace('"south"', '"North"'), [], "rename one"),
        (SHARDS.replace('"south"', '"../south"'), [], "letters"),
        ("", [], "no shards"),
        (SHARDS + '[[lsl]]\nname = "EEG"', [], "one broker"),
        (SHARDS, ["--workers", 2, "--scheduler", "tcp://127.0.0.1:1"], "not both"),
    ],
    ids=["overlap", "same name", "bad name", "no shards", "lsl", "two clusters"],
)
def test_a_fleet_that_cannot_work_is_refused(tmp_path, text, flags, remedy):
    (tmp_path / "fleet.toml").write_text(f'[[mqtt]]\nurl = "mqtt://127.0.0.1:1"\n{text}')
    assert remedy in refusal("fleet", "fleet.toml", "--port", 0, *flags, cwd=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["fleet.toml"]
