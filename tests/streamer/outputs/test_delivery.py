"""The outputs against real receivers, fed by a real session file."""

import io
import json
import math
import subprocess
import sys
import threading
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from streamer.core.clock import SessionClock
from streamer.core.errors import UserError
from streamer.core.records import Beat, Synchrony
from streamer.outputs.jsonl import JsonLinesOutput
from streamer.outputs.registry import build_outputs
from streamer.session.recorder import Recorder
from streamer.session.retention import Retention
from streamer.session.update import Update
from streamer.settings import Settings
from streamer.settings.mqtt import BrokerSettings
from streamer.settings.operation import SessionSettings
from streamer.transports.broker import EmbeddedBroker
from streamer.transports.lsl import load
from tests.support import ROOT, free_port, wait_for
from tests.support.commands import unique
from tests.support.link import Link
from tests.support.receivers import Subscriber, Webhook
from tests.support.sessions import BEATS, ORIGIN, WAVE, alert, open_writer, reading, wave

NEW = {"delta_fast": 0.75, "delta_fast_r2": 0.5, "delta_linear": False}


class OutputRig:
    """The monitor's side of the outputs."""

    def __init__(self, path, **settings):
        self.path, self.writer = path, open_writer(path)
        self.recorder = Recorder(self.writer, Retention(SessionSettings()))
        self.clock = SessionClock()
        settings = Settings.model_validate({"outputs": settings})
        self.outputs = build_outputs(settings, path, self.recorder, self.clock)
        self.recorder.start()
        for output in self.outputs:
            output.start()

    def emit(self, *records, channels=(WAVE,), events=()):
        for output in self.outputs:
            output.offer(channels, records)
        self.recorder.submit(Update(0.0, list(events), list(records), list(channels)))

    def close(self):
        if self.recorder.running:
            self.recorder.flush(30)
            for output in self.outputs:
                output.stop()
                output.join(30)
            self.recorder.stop(30)
            self.writer.close()


def steps(records):
    return [(record["id"], record["step"]) for record in records]


def test_a_webhook_gets_what_it_missed_across_a_restart(run, keep, monkeypatch):
    hook = keep(Webhook())
    monkeypatch.setenv("HOOK", hook.url)
    monkeypatch.setenv("TOKEN", "s3cret")
    settings = {"webhook": {"url_env": "HOOK", "token_env": "TOKEN"}}
    first = run(**settings)
    first.emit(alert("a"))
    wait_for(lambda: hook.accepted)
    hook.status = 503
    first.emit(alert("b"), alert("a", 2, "cleared"))
    assert "503" in wait_for(lambda: first.outputs[0].failure)
    first.close()

    hook.status = 200
    run(**settings)
    wait_for(lambda: len(hook.accepted) >= 3)
    assert steps(hook.accepted) == [("a", 1), ("b", 1), ("a", 2)]
    assert hook.headers[2]["Idempotency-Key"] == "a-2"
    assert hook.headers[2]["Authorization"] == "Bearer s3cret"
    assert b"s3cret" not in first.writer.path.read_bytes()


def test_a_webhook_without_its_variable_is_refused(tmp_path):
    with closing(open_writer(tmp_path / "s")) as writer, pytest.raises(UserError, match="NO_SUCH"):
        build_outputs(
            Settings.model_validate({"outputs": {"webhook": {"url_env": "NO_SUCH"}}}),
            writer.path,
            Recorder(writer, Retention(SessionSettings())),
            SessionClock(),
        )


def test_alerts_are_delivered_while_the_disk_is_full(run, keep):
    hook = keep(Webhook())
    monitor = run(webhook={"url": hook.url})
    monitor.recorder.flush(30)
    monitor.writer.db.execute("PRAGMA max_page_count = 1")
    monitor.emit(alert("a"), events=[wave(0, np.arange(50_000) / 7)])
    assert steps(wait_for(lambda: hook.accepted)) == [("a", 1)]
    assert "full" in monitor.recorder.failure
    monitor.writer.db.execute("PRAGMA max_page_count = 100000")
    wait_for(lambda: not monitor.recorder.failure)
    monitor.emit(alert("b"))
    wait_for(lambda: len(hook.accepted) > 1)
    assert steps(hook.accepted) == [("a", 1), ("b", 1)]


def test_mqtt_retains_alerts_and_is_not_held_up_by_a_slow_webhook(run, keep, mosquitto):
    hook = keep(Webhook())
    hook.answering.clear()
    early = keep(Subscriber(mosquitto.port))
    monitor = run(mqtt={"url": mosquitto.url}, webhook={"url": hook.url, "timeout": 100})
    monitor.emit(alert("a", subject="a/b+#"), *(reading(t, ci=1.0) for t in range(500)))
    wait_for(lambda: len(early.records("reading")) == 500 and hook.attempts)
    assert [record["t"] for record in early.records("reading")] == list(range(500))
    assert hook.accepted == []
    hook.answering.set()

    monitor.close()
    late = keep(Subscriber(mosquitto.port))
    wait_for(lambda: len(late.messages) == 2)
    assert {topic: (record["state"], kept) for topic, record, kept in late.messages} == {
        "entropulse/out/alert/a%2Fb%2B%23/II/physiological": ("raised", True),
        "entropulse/out/status": ("offline", True),
    }


def test_mqtt_gets_what_was_raised_while_the_broker_was_down(run, keep, mosquitto):
    first = run(mqtt={"url": mosquitto.url})
    listener = keep(Subscriber(mosquitto.port))
    wait_for(lambda: listener.records("status"))
    mosquitto.kill()
    first.emit(alert("a"))
    wait_for(lambda: first.outputs[0].failure)
    first.close()

    second = run(mqtt={"url": mosquitto.url})
    wait_for(lambda: second.outputs[0].failure)
    mosquitto.start()
    listener = keep(Subscriber(mosquitto.port))
    assert steps(wait_for(lambda: listener.records("alert"))) == [("a", 1)]


def test_mqtt_keeps_what_is_refused_and_sends_the_rest(
    run, keep, make_mosquitto, tmp_path, monkeypatch
):
    monkeypatch.setattr("streamer.outputs.mqtt_queue.RETRY_SECONDS", 0.1)
    acl = tmp_path / "acl"
    acl.write_text("topic read #\n")
    broker = make_mosquitto(f"allow_anonymous true\nacl_file {acl}")
    ward, monitor = keep(Subscriber(broker.port)), run(mqtt={"url": broker.url})
    (output,) = monitor.outputs
    assert "out/status (Not authorized)" in wait_for(lambda: output.failure)
    monitor.emit(alert("a"), alert("b", subject="bed2"), alert("a", 2, "cleared"), reading(1.0))
    wait_for(lambda: "out/alert/" in output.failure)
    assert (output.pending, ward.messages) == (4, [])

    acl.write_text("topic read #\ntopic write entropulse/out/alert/bed2/#\n")
    broker.reload()
    wait_for(lambda: output.pending == 3)
    assert "alert/bed1" in output.failure
    acl.write_text("topic readwrite #\n")
    broker.reload()
    wait_for(
        lambda: not output.failure and len(ward.records("alert")) >= 3 and ward.records("reading")
    )
    assert steps(ward.records("alert")) == [("b", 1), ("a", 1), ("a", 2)]


def test_a_refused_alert_outlasts_a_restart(run, keep, make_mosquitto, mosquitto, tmp_path):
    (tmp_path / "acl").write_text("topic entropulse/out/status\ntopic +/+/alert/bed2/#\n")
    strict = make_mosquitto(f"allow_anonymous true\nacl_file {tmp_path / 'acl'}")
    first = run(mqtt={"url": strict.url})
    first.emit(alert("a"), alert("b", subject="bed2"))
    wait_for(lambda: first.outputs[0].failure and first.outputs[0].pending == 1)
    first.close()
    ward = keep(Subscriber(mosquitto.port))
    run(mqtt={"url": mosquitto.url})
    assert steps(wait_for(lambda: ward.records("alert")))[0] == ("a", 1)


def test_a_slow_link_carries_each_record_once_and_alerts_first(run, keep, mosquitto, monkeypatch):
    monkeypatch.setattr("streamer.transports.mqtt.TIMEOUT_SECONDS", 2.0)
    monkeypatch.setattr("streamer.outputs.mqtt._TREND_SECONDS", 0.5)
    link, ward = keep(Link(mosquitto.port, rate=12_000)), keep(Subscriber(mosquitto.port))
    monitor = run(mqtt={"url": link.url})
    monitor.emit(*(reading(t, ci=1.0) for t in range(200)))
    assert "too slow" in wait_for(lambda: monitor.outputs[0].failure)
    wait_for(lambda: len(ward.records("reading")) > 60)
    monitor.emit(alert("a"))
    wait_for(lambda: ward.records("alert"))
    assert len(ward.records("reading")) < 200
    link.rate = None
    wait_for(lambda: len(ward.records("reading")) >= 200 and not monitor.outputs[0].failure)
    assert [record["t"] for record in ward.records("reading")] == list(range(200))
    assert link.connections == 1


def test_what_was_acknowledged_before_a_link_broke_is_not_sent_again(run, keep, mosquitto):
    link, ward = keep(Link(mosquitto.port, rate=30_000)), keep(Subscriber(mosquitto.port))
    monitor = run(mqtt={"url": link.url})
    monitor.emit(*(reading(t, ci=1.0) for t in range(100)))
    wait_for(lambda: len(ward.records("reading")) > 50)
    link.cut()
    wait_for(lambda: len({record["t"] for record in ward.records("reading")}) == 100)
    assert len(ward.records("reading")) < 110


def test_the_will_of_a_dead_connection_does_not_outlast_the_new_one(run, keep, mosquitto):
    link, ward = keep(Link(mosquitto.port)), keep(Subscriber(mosquitto.port))
    monitor = run(mqtt={"url": link.url, "status_topic": "status/north"})

    def states():
        return [record["state"] for record in ward.records("status")]

    wait_for(states)
    link.cut(tell_target=False)
    wait_for(lambda: states().count("online") == 2)
    link.end_orphans()
    monitor.emit(alert("a"))
    wait_for(lambda: ward.records("alert"))
    assert states()[-1] == "online"
    assert ward.messages[0][0] == "entropulse/out/status/north"


def test_new_fields_reach_a_webhook_and_a_broker_that_speaks_only_3_1_1(run, keep):
    broker, hook = EmbeddedBroker(BrokerSettings(port=(port := free_port()))), keep(Webhook())
    broker.start()
    try:
        ward = keep(Subscriber(port))
        monitor = run(mqtt={"url": broker.url}, webhook={"url": hook.url})
        monitor.emit(alert("a", event="e"), reading(1.0, **NEW))
        assert wait_for(lambda: ward.records("reading"))[0].items() >= NEW.items()
        assert (
            ward.records("alert")[0]["event"] == wait_for(lambda: hook.accepted)[0]["event"] == "e"
        )
        monitor.close()
    finally:
        broker.stop()


CROWDED = """
import resource, sys
from dataclasses import replace
from pathlib import Path
from tests.streamer.outputs.test_delivery import WAVE, OutputRig, alert, wait_for
resource.setrlimit(resource.RLIMIT_NOFILE, (400, 400))
monitor = OutputRig(Path(sys.argv[1]), lsl=True, webhook={"url": sys.argv[2]})
hook, lsl = monitor.outputs
monitor.emit(channels=[replace(WAVE, subject=f"crowd{n}") for n in range(150)])
print(wait_for(lambda: lsl.failure))
monitor.emit(*(alert(f"a{n}", subject=f"crowd{n}") for n in range(150)))
monitor.close()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="has no limit on descriptors")
def test_lsl_outlets_leave_the_webhook_its_descriptors(keep, tmp_path):
    hook = keep(Webhook())
    command = [sys.executable, "-c", CROWDED, tmp_path / "s.entropulse", hook.url]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=200)
    assert "Raise the limit on open files" in done.stdout, done.stderr
    assert len(hook.accepted) == 150


def test_lsl_has_a_stream_for_each_group_of_channels_and_one_for_alerts(run):
    pylsl, subject = load(), unique("bed")
    pair = [replace(WAVE, subject=subject, name=name) for name in ("C3", "C4")]
    channels = [*pair, replace(BEATS, subject=subject)]
    monitor = run(lsl=True)
    monitor.emit(channels=channels)

    def inlet(key, value):
        (info,) = pylsl.resolve_byprop(key, value, timeout=30)
        opened = pylsl.StreamInlet(info)
        opened.open_stream(30)
        return opened

    def known(stream, sample):
        values = zip(stream.info(30).get_channel_labels(), sample, strict=True)
        return {label: value for label, value in values if not math.isnan(value)}

    cap = inlet("name", f"{subject} signal complexity")
    strap = inlet("name", f"{subject} RR complexity")
    details = inlet("name", f"{subject} signal details")
    synchrony = inlet("name", f"{subject} synchrony")
    alerts = inlet("source_id", f"entropulse {monitor.clock.origin:.3f}")
    records = [reading(2.0, pair[0], ci=3.0, delta=0.5, **NEW), reading(2.0, pair[1], ci=4.0)]
    records.append(Synchrony(subject, 2.0, 600.0, ["C3", "C4"], [0.7], [None], 0.7, None, 0.05))
    monitor.emit(
        *records, reading(1.0, channels[2], sampen=1.5), alert(event="e"), channels=channels
    )

    sample, stamp = cap.pull_sample(30)
    assert cap.info(30).get_channel_labels() == [
        f"{name}.{field}"
        for name in ("C3", "C4")
        for field in ("delta", "delta_r2", "ci", "sampen")
    ]
    assert known(cap, sample) == {"C3.delta": 0.5, "C3.ci": 3.0, "C4.ci": 4.0}
    assert known(details, details.pull_sample(30)[0]) == {f"C3.{k}": v for k, v in NEW.items()}
    assert stamp == pytest.approx(pylsl.local_clock() - monitor.clock.now() + 2.0, abs=0.2)
    assert known(synchrony, synchrony.pull_sample(30)[0]) == {"synchrony": 0.7}
    assert strap.pull_sample(30)[0][3] == 1.5
    assert json.loads(alerts.pull_sample(30)[0][0]).items() >= {("id", "a1"), ("event", "e")}


def test_a_stalled_reader_of_json_lines_loses_counted_records():
    reads = threading.Event()

    class Pipe(io.StringIO):
        def write(self, text):
            reads.wait(60)
            return super().write(text)

    pipe = Pipe()
    output = JsonLinesOutput(pipe, ORIGIN, beats=False)
    output.start()
    for _ in range(7):
        output.offer([], [reading(1.0), *[Beat("bed1", "II", 1.0)] * 9_999])
    reads.set()
    output.stop()
    output.join(60)
    assert output.dropped == 20_000
    assert [json.loads(line)["type"] for line in pipe.getvalue().splitlines()] == ["reading"] * 5
