"""The example configurations, pointed at this machine and fed what their comments describe."""

import json
import re
import time
import tomllib

import numpy as np

from streamer.settings.loading import load_settings
from tests.streamer.sources.listening import unique
from tests.streamer.sources.test_lsl_live import outlet, push
from tests.support import ROOT, wait_for


def example(name, broker=None):
    """Its inputs, and the messages that its comments show."""
    path = ROOT / "examples" / f"{name}.toml"
    load_settings(path)
    text = path.read_text("utf-8")
    tables = tomllib.loads(text)
    for table in tables.get("mqtt", []):
        table["url"] = re.sub(r"^mqtts?://[^/]+", broker.url, table["url"])
    inputs = {key: tables[key] for key in ("lsl", "mqtt") if key in tables}
    return inputs, [json.loads(line) for line in re.findall(r"^# +(\{.*\})$", text, re.MULTILINE)]


def heard(monitor):
    return {(*c.channel.key, c.channel.kind, c.channel.rate) for c in monitor.chunks()}


def all_up(monitor):
    wait_for(lambda: all(entry.status().state == "up" for entry in monitor.inputs))
    return monitor


def test_bedside(mosquitto, listen, device, monkeypatch):
    monkeypatch.setenv("ENTROPULSE_MQTT_PASSWORD", "any")
    inputs, (shown,) = example("bedside", mosquitto)
    monitor, bridge = all_up(listen(**inputs)), device(mosquitto.port)
    for i in range(400):
        bridge.publish("monitor/bed3/wave", shown | {"time": shown["time"] + i / 125}, wait=False)
    monitor.has(400)
    assert heard(monitor) == {("bed3", "ABP", "abp", 125)}


def test_chest_straps(mosquitto, listen, device, monkeypatch):
    monkeypatch.setenv("ENTROPULSE_MQTT_PASSWORD", "any")
    inputs, (shown,) = example("chest_straps", mosquitto)
    monitor, phone = all_up(listen(**inputs)), device(mosquitto.port)
    phone.publish("straps/phone1", shown)
    phone.publish("psl/hr", {"deviceId": "B2", "timeStamp": time.time() * 1000, "rr": [812]})
    phone.publish("belt/sensor/rr/state", 812)
    monitor.has(4)
    assert heard(monitor) == {(name, "rr", "rr", None) for name in ("A17", "B2", "belt")}
    assert monitor.chunks(subject="A17")[0].channel.unit == "1/1024s"


def test_the_recipes_for_a_muse_and_an_openbci_board(listen):
    recipes = re.findall(r"(?ms)^```toml\n(.*?)^```", (ROOT / "docs/lab.md").read_text("utf-8"))
    tag = unique()
    tables = [tomllib.loads(text)["lsl"][0] | {"source_id": f"{tag}*"} for text in recipes]
    electrodes = ["TP9", "AF7", "AF8", "TP10"]
    muse = outlet("Muse", "EEG", [*electrodes, "Right AUX"], 256, id=f"{tag}1")
    board = outlet("obci_eeg1", "EEG", [], 250, id=f"{tag}2", width=8)
    monitor, noise = listen(lsl=tables), np.random.default_rng(1).normal
    push(muse, noise(0, 20, (512, 5)), 256, start=time.time())
    push(board, noise(40_000, 20, (500, 8)), 250)
    monitor.has(512 * 4 + 500 * 8)
    assert heard(monitor) == {("p01", name, "eeg", 256) for name in electrodes} | {
        ("p01", name, "eeg", 250) for name in tables[1]["labels"]
    }


def test_eeg_lab(listen):
    inputs, _ = example("eeg_lab")
    tag = unique()
    for table in inputs["lsl"]:
        table["source_id"] = f"{tag}*"
    cap = outlet("obci_eeg1", "EEG", [], 250, id=f"{tag}1", width=8)
    belt = outlet("RR belt", "Markers", [], 0, "int32", id=f"{tag}2", width=1)
    events = outlet("experiment", "Markers", [], 0, "string", id=f"{tag}3", width=1)
    monitor = all_up(listen(**inputs))

    def all_heard():
        cap.push_chunk([[40_000.0] * 8] * 25)
        belt.push_sample([800])
        events.push_sample(["eyes closed"])
        return len(heard(monitor)) == 7 and monitor.markers

    wait_for(all_heard)
    eeg = {("participant", name, "eeg", 250) for name in ("C3", "C4", "P7", "P8", "O1", "O2")}
    assert heard(monitor) == eeg | {("participant", "RR", "rr", None)}
    assert (monitor.markers[0].subject, monitor.markers[0].text) == ("participant", "eyes closed")
