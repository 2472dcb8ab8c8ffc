"""A user's own measures: how they are found, what follows from one, and how one can fail."""

import csv
import pickle
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

import entropulse as ep
from streamer.core.errors import UserError
from streamer.measures import BUILT_IN
from streamer.measures.declaration import DECLARED
from streamer.settings.loading import load_settings
from streamer.transports.lsl import load
from tests.streamer.pipeline.signals import intervals, raised, readings, run, series
from tests.support import ROOT, wait_for
from tests.support.commands import entropulse, unique
from tests.support.fleet import Wearables
from tests.support.receivers import Subscriber

CONFIG = """plugins = ["my_measures.py"]
[kinds.rr]
measures = ["widest"]
[[alerts.rules]]
metric = "widest"
drop = 0.5
"""


@pytest.fixture(autouse=True)
def forget_declarations():
    yield
    for name in DECLARED.keys() - BUILT_IN.keys():
        del DECLARED[name]


@pytest.fixture
def config(tmp_path):
    shutil.copy(ROOT / "examples" / "my_measures.py", tmp_path)
    (tmp_path / "c.toml").write_text(CONFIG)
    return tmp_path / "c.toml"


def narrowing():
    return np.r_[intervals(900), 800 + (intervals(900, 2) - 800) / 4]


def test_a_plugin_is_stored_watched_and_exported_and_is_not_needed_to_open_the_file(
    config, tmp_path
):
    np.savetxt(tmp_path / "rr.txt", narrowing())
    session = tmp_path / "s.entropulse"
    entropulse("analyze", tmp_path / "rr.txt", "--config", config, "--session", session)
    (tmp_path / "my_measures.py").write_text("raise SystemExit('a session file ran this')")
    entropulse("export", session, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert float(last["widest"]) == pytest.approx(np.ptp(narrowing()[-500:]))
    with closing(sqlite3.connect(session)) as db:
        described = db.execute("SELECT title, unit FROM measures WHERE name = 'widest'").fetchall()
        assert described == [("Widest gap", "ms")]
        assert db.execute("SELECT widest FROM readings").fetchall()[-1] == (float(last["widest"]),)
        assert "Widest gap of" in db.execute("SELECT record FROM alerts").fetchone()[0]
    again = ep.analyze(session)
    assert "widest" not in again.readings
    assert any("recorded with widest" in note for note in again.notes)


def test_a_plugin_is_sent_on_mqtt_and_lsl(config, start, mosquitto):
    subject, pylsl = unique("bed"), load()
    broker = f'url = "{mosquitto.url}"\n'
    config.write_text(f"{CONFIG}[[mqtt]]\n{broker}[outputs]\nlsl = true\n[outputs.mqtt]\n{broker}")
    monitor = start("run", config, "--headless", "--port", 0).ready()
    monitor.says("Subscribed")
    with (
        closing(Subscriber(mosquitto.port)) as subscriber,
        closing(Wearables(mosquitto.port, [f"entropulse/in/{subject}/rr"])) as wearables,
    ):
        wearables.send(600)
        wearables.keep_sending()
        (info,) = pylsl.resolve_byprop("name", f"{subject} rr details", timeout=60)
        inlet = pylsl.StreamInlet(info)
        values = dict(
            zip(inlet.info(30).get_channel_labels(), inlet.pull_sample(60)[0], strict=True)
        )
        assert values["rr.widest"] > 2 * values["rr.rmssd"] > 0
        wait_for(
            lambda: values["rr.widest"] in [r["widest"] for r in subscriber.records("reading")]
        )
    monitor.stop()


def test_a_study_gives_its_workers_a_plugin_and_a_function_of_the_callers(config, tmp_path):
    @ep.measure(kinds="rr")
    def longest(x, rate):
        return x.max()

    for seed in (1, 2):
        np.savetxt(tmp_path / f"rr{seed}.txt", intervals(400, seed))
    config.write_text(CONFIG.replace('["widest"]', '["widest", "longest"]'))
    table = ep.study(sorted(tmp_path.glob("rr*.txt")), config=config, jobs=2)
    assert table["widest"].tolist() == pytest.approx([np.ptp(intervals(400, s)) for s in (1, 2)])
    assert table["longest"].tolist() == pytest.approx([intervals(400, s).max() for s in (1, 2)])


def test_settings_take_their_plugin_to_a_machine_that_lacks_its_file(config, tmp_path):
    sent = pickle.dumps(load_settings(config))
    (tmp_path / "my_measures.py").unlink()
    code = "import pickle, sys; s = pickle.load(sys.stdin.buffer)\n"
    code += "print(s.measures['widest'].value_of([1.0, 4.0], None))"
    assert subprocess.check_output([sys.executable, "-c", code], input=sent).strip() == b"3.0"


def test_a_package_offers_a_measure_through_an_entry_point(tmp_path, monkeypatch):
    shutil.copy(ROOT / "examples" / "my_measures.py", tmp_path / "lab_measures.py")
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[entropulse.measures]\na = no_such\nb = lab_measures")
    monkeypatch.syspath_prepend(tmp_path)
    result = ep.analyze(intervals(500), "rr", config={"kinds": {"rr": {"measures": ["widest"]}}})
    assert result.readings["widest"].iloc[-1] == np.ptp(intervals(500))
    with pytest.raises(ValueError, match="no_such could not be imported"):
        ep.Monitor("rr", config={"kinds": {"rr": {"measures": ["other"]}}})


@pytest.mark.parametrize("metric", ["rmssd", "sdrr", "hf", "tiny"])
def test_a_rule_can_watch_a_companion_or_a_measure_of_any_size(metric):
    ep.measure(name="tiny")(lambda x, rate: 1e-9 * x.std())
    alerts = {"defaults": False, "rules": [{"metric": metric, "drop": 0.5}]}
    assert raised(run(series(narrowing()), alerts=alerts)) == [("physiological", "drop")]
    assert raised(run(series(intervals(1800)), alerts=alerts)) == []


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (lambda x: 1 / 0, "ZeroDivisionError"),
        (lambda x: sys.exit(), "SystemExit"),
        (lambda x: x, "ndarray"),
        (lambda x: "3", "str"),
        (lambda x: np.inf, "infinity"),
        (lambda x: 10**400, "too large"),
    ],
)
def test_a_failing_measure_is_null_with_one_alert_and_harms_no_other(body, words):
    @ep.measure
    def broken(x, rate):
        x[:] = 0
        return body(x)

    events = [series(intervals(700), name=name) for name in ("a", "b")]
    records = run(*events, kinds={"rr": {"measures": ["broken"]}})
    assert raised(records) == [("technical", "measure_failed")]
    assert words in next(r.message for r in records if r.type == "alert")
    assert {reading.companions.pop("broken") for reading in readings(records)} == {None}
    for reading in readings(records):
        reading.failures = None
    assert readings(records) == readings(run(*events))


def test_the_alert_about_a_measure_clears_once_it_has_stopped_failing():
    ep.measure(name="picky")(lambda x, rate: 1 / (len(x) == 500))
    records = run(series(intervals(1500)), kinds={"rr": {"measures": ["picky"]}})
    assert [r.state for r in records if r.type == "alert"] == ["raised", "cleared"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("my_measures.py", "mine.py", "cannot read .*mine.py"),
        ('["widest"]', '["widst"]', "kinds.rr.measures: no such measure.*'widest'"),
        ('= "widest"', '= "rmsd"', r"rules\[1\].metric: no such measure.*'rmssd'"),
        ("kinds.rr", "kinds.eeg", "widest is a measure of rr"),
        ("import entropulse as ep", "", "line 4.*NameError"),
        ("def widest(x, rate):", "def widest(x, rate)", "SyntaxError.*line 5"),
        ("(x, rate)", "(x)", "two arguments"),
        ("def widest", "def ci", "its own use for the name ci"),
        ("def widest", "def Widest", "small letters"),
        ('kinds=["rr"]', 'kinds=["hrv"]', "must be among eeg"),
        ('unit="ms"', "baseline=False", "has no baseline"),
        ("@ep.measure", "#", "declares no measure"),
    ],
)
def test_a_mistake_is_named(config, old, new, words):
    for file in (config, config.with_name("my_measures.py")):
        file.write_text(file.read_text().replace(old, new))
    with pytest.raises(UserError, match=words):
        load_settings(config)


def test_reading_the_declarations_loads_no_numba(config):
    code = "import sys, pathlib; from streamer.settings.loading import load_settings\n"
    code += "load_settings(pathlib.Path(sys.argv[1])); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, config]).strip() == b"False"
