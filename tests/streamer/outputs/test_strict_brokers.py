"""Brokers with limits: Mosquitto with its own, or behind a link that has those of a hosted one."""

import pytest

from streamer.core.events import Channel
from streamer.settings.mqtt import MqttSettings
from streamer.transports.mqtt import Connection
from streamer.transports.mqtt import run as run_async
from streamer.transports.mqtt_client import HungUpError, Publication
from tests.streamer.outputs.test_delivery import steps
from tests.support import wait_for
from tests.support.link import Link
from tests.support.receivers import Subscriber
from tests.support.sessions import WAVE, alert, reading

LONG = "x" * 300


def disconnect(code, words):
    """MQTT 5's DISCONNECT, with a reason string."""
    properties = b"\x1f\x00" + bytes([len(words)]) + words
    return bytes([0xE0, len(properties) + 2, code, len(properties)]) + properties


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr("streamer.outputs.base.RETRY_SECONDS", [0.01])


@pytest.mark.parametrize(
    ("goodbye", "said"),
    [(b"", "(it hangs up)"), (disconnect(0x90, b"over 256"), "Topic name invalid: over 256")],
    ids=["silently", "with a reason"],
)
def test_a_topic_that_the_broker_hangs_up_on_stops_no_other(goodbye, said, run, keep, mosquitto):
    link, ward = keep(Link(mosquitto.port)), keep(Subscriber(mosquitto.port))
    link.objection = lambda data: goodbye if LONG.encode() in data else None
    monitor = run(mqtt={"url": link.url})
    (output,) = monitor.outputs
    others = [Channel(LONG, f"EEG{n}", "eeg") for n in range(10)]
    monitor.emit(alert("a"), alert("long", subject=LONG), alert("b", subject="bed2"))
    monitor.emit(*(reading(1.0, each) for each in (*others, WAVE)), channels=(*others, WAVE))
    wait_for(lambda: ward.records("reading") and not output.pending and not output.failure)
    assert set(steps(ward.records("alert"))) == {("a", 1), ("b", 1)}
    assert (output.dropped, said in output.notice) == (11, True)
    assert link.connections <= 9  # Four for the alert, and four for all the readings.


def test_hang_ups_for_another_reason_set_nothing_aside(run, keep, mosquitto):
    link, ward = keep(Link(mosquitto.port)), keep(Subscriber(mosquitto.port))
    link.objection = lambda data: disconnect(0x97, b"unpaid") if b"/alert/" in data else None
    monitor = run(mqtt={"url": link.url})
    monitor.emit(alert("a"))
    wait_for(lambda: link.connections > 6)
    wait_for(lambda: "(Quota exceeded: unpaid)" in (monitor.outputs[0].failure or ""))
    link.objection = lambda _: None
    assert steps(wait_for(lambda: ward.records("alert"))) == [("a", 1)]


@pytest.mark.parametrize(
    ("limit", "length", "said"),
    [
        ("max_packet_size 2000", 2000, "at most 2000 bytes"),
        ("message_size_limit 2000", 2000, "does not take it"),
        ("", 70_000, "too long for MQTT"),
    ],
)
def test_what_is_too_large_is_set_aside(limit, length, said, run, keep, make_mosquitto):
    broker = make_mosquitto(f"allow_anonymous true\n{limit}")
    ward, monitor = keep(Subscriber(broker.port)), run(mqtt={"url": broker.url})
    monitor.emit(alert("large", subject="x" * length), alert("a"))
    assert said in wait_for(lambda: monitor.outputs[0].notice)
    assert set(steps(wait_for(lambda: ward.records("alert")))) == {("a", 1)}


def test_a_refused_topic_that_fills_the_memory_stops_no_other(
    run, keep, make_mosquitto, tmp_path, monkeypatch
):
    monkeypatch.setattr("streamer.outputs.mqtt_queue._MOST_REFUSED", 20)
    (tmp_path / "acl").write_text("topic read #\ntopic +/+/status\ntopic +/+/alert/bed2/#\n")
    broker = make_mosquitto(f"allow_anonymous true\nacl_file {tmp_path / 'acl'}")
    ward, monitor = keep(Subscriber(broker.port)), run(mqtt={"url": broker.url})
    monitor.emit(*(alert(f"a{n}", subject=bed) for n in range(100) for bed in ("bed1", "bed2")))
    wait_for(lambda: len(ward.records("alert")) == 100)
    assert "Not authorized" in monitor.outputs[0].notice


@pytest.mark.parametrize(
    ("config", "settings"), [("retain_available false", {}), ("", {"retain": False})]
)
def test_without_retained_messages(config, settings, run, keep, make_mosquitto):
    broker = make_mosquitto(f"allow_anonymous true\n{config}")
    ward, monitor = keep(Subscriber(broker.port)), run(mqtt={"url": broker.url} | settings)
    monitor.emit(alert("a"))
    wait_for(lambda: ward.records("alert"))
    late = keep(Subscriber(broker.port))
    monitor.emit(alert("b", subject="bed2"))
    wait_for(lambda: late.records("alert"))
    assert [record.get("id") for _, record, _ in late.messages] == ["b"]
    assert monitor.outputs[0].failure is None


def test_many_filters_go_a_few_at_a_time(keep, mosquitto):
    link, filters, got = keep(Link(mosquitto.port)), [f"ward/{n}/#" for n in range(50)], set()
    link.objection = lambda data: disconnect(0x97, b"8") if data.count(b"ward/") > 8 else None
    connection = Connection(MqttSettings(url=link.url))

    async def listen():
        client = await connection.open("many", on_message=lambda topic, *_: got.add(topic))
        try:
            assert await client.subscribe_to(filters) == []
            for n in range(50):
                await client.publish_all([Publication(f"ward/{n}/rr", "1")])
            link.objection = lambda _: disconnect(0x97, b"enough")
            await client.subscribe_to(["one/more"])
        finally:
            client.abort()

    with pytest.raises(HungUpError) as raised:
        run_async(listen())
    assert "ended the connection (Quota exceeded: enough)" in connection.explain(raised.value)
    assert len(got) >= 49  # The last may still have been on its way.
