"""Senders that repeat, skip, pad, or have their clocks set, against what the heart really did."""

import socket
import tracemalloc

import numpy as np
import pytest

from entropulse import pink_noise
from streamer.core.clock import SessionClock
from streamer.settings.inputs import LimitSettings
from streamer.sources.bluetooth.measurement import Measurement
from streamer.sources.bluetooth.receiver import StrapReceiver
from streamer.sources.roster import Roster
from streamer.transports.mqtt_socket import MessageSocket
from tests.streamer.sources.feeding import ORIGIN, LslFeed, MqttFeed
from tests.streamer.sources.listening import Collected, Device, Listener, assert_adds_up
from tests.support import wait_for

TOPIC = "entropulse/in/bed/rr"


def heart(mean=800, n=600, tick=1000 / 128):
    """So coarse that about one interval in eight truly equals the one before."""
    return np.round((mean + mean / 25 * pink_noise(n, 1)) / tick) * tick


def reports(rr, period, habit):
    """What a strap sends every `period` seconds, and when."""
    beats, random, sent = 1 + np.cumsum(rr) / 1000, np.random.default_rng(1), 0
    for t in np.arange(beats[3], beats[-1] + period, period):
        done = int(np.searchsorted(beats, t, "right"))
        new, sent = rr[sent:done].tolist(), done
        values = {
            "right": new,
            "repeats": new or [rr[done - 1]],
            "overlaps": rr[done - 3 : done].tolist(),
            "latest": [rr[done - 1]],
            "pads": [*new, 0, 0, 0, 0][:4],
        }[habit]
        if values:
            yield float(t + random.uniform(0, 0.06)), values


def by_bluetooth(messages):
    feed = Collected()
    receiver = StrapReceiver("s", "a", "HRM", Roster(LimitSettings(), SessionClock(), {}), "test")
    for at, values in messages:
        receiver.add(Measurement(70, True, None, tuple(values)), at)
        feed.store(receiver.take(at + 0.2))
    assert_adds_up(receiver.account)
    return feed


def by_lsl(messages):
    feed = LslFeed(None, kind="rr", unit="ms")
    for at, values in messages:
        feed.push(at + 1e-5 * np.arange(len(values)), values=values)
    feed.settle().account()
    return feed


def by_mqtt(messages, stamped=False):
    feed = MqttFeed()
    for seq, (at, values) in enumerate(messages):
        polar = {"deviceId": "A", "timeStamp": round(1000 * (ORIGIN + at)), "hr": 70, "rr": values}
        own = {"kind": "rr", "unit": "ms", "seq": seq, "samples": values}
        feed.send("psl/hr" if stamped else TOPIC, polar if stamped else own, at)
    feed.settle().account()
    assert len(feed.acknowledged) == feed.sent
    return feed


WAYS = [by_bluetooth, by_lsl, by_mqtt, lambda messages: by_mqtt(messages, stamped=True)]


def rmssd(x):
    return np.sqrt(np.mean(np.diff(x) ** 2))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("mean", [400, 800, 1400])
@pytest.mark.parametrize("habit", ["right", "pads"])
def test_every_interval_is_kept_and_no_zero(way, mean, habit):
    rr = heart(mean)
    feed = way(reports(rr, 1.0, habit))
    assert (feed.samples().tolist(), feed.gaps()) == (rr.tolist(), [])


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("mean", "period", "habit"),
    [(800, 0.5, "repeats"), (600, 0.25, "repeats"), (1300, 1.0, "latest"), (800, 1.0, "overlaps")],
)
def test_repeats_are_left_out_and_equal_intervals_are_not(way, mean, period, habit, caplog):
    rr = heart(mean)
    feed = way(reports(rr, period, habit))
    kept = feed.samples()
    assert len(kept) == pytest.approx(len(rr), abs=15)
    assert rmssd(kept[-500:]) == pytest.approx(rmssd(rr[-500:]), rel=0.02)
    assert sum(lost for _, lost in feed.gaps()) <= 3
    assert feed.times()[-1] == pytest.approx(1 + rr.sum() / 1000, abs=3)
    assert "The repeats are left out" in caplog.text


@pytest.mark.parametrize("way", WAYS)
def test_beats_that_are_never_sent_count_as_missing(way, caplog):
    rr = heart()
    feed = way(reports(rr, 1.0, "latest"))
    assert sum(lost for _, lost in feed.gaps()) == pytest.approx(600 - len(feed.samples()), abs=10)
    assert "fewer intervals than the time" in caplog.text


@pytest.mark.parametrize("way", WAYS)
def test_a_spell_of_nothing_but_zeros_is_a_gap(way):
    messages = reports(heart(), 1.0, "pads")
    feed = way((at, [0] * 4 if 100 < at < 130 else values) for at, values in messages)
    ((_, lost),) = feed.gaps()
    assert lost == pytest.approx(600 - len(feed.samples()), abs=4)


@pytest.mark.parametrize("late", [0, 3])
@pytest.mark.parametrize("too_long", [1, 1.05])
def test_an_honest_sender_keeps_its_equal_intervals(late, too_long):
    rr = heart()
    beats = np.maximum(1 + np.cumsum(rr) / 1000, 1.8 + late)
    feed = by_mqtt((at, [x]) for at, x in zip(beats, (too_long * rr).tolist(), strict=True))
    assert feed.samples().tolist() == (too_long * rr).tolist()


def test_a_recording_that_is_sent_fast_is_left_alone(caplog):
    rr = heart(n=900)
    feed = by_mqtt((at / 2, values) for at, values in reports(rr, 1.0, "right"))
    assert (feed.samples().tolist(), feed.gaps()) == (rr.tolist(), [])
    assert "much more than the time that passes" in caplog.text


@pytest.mark.parametrize("kind", ["rr", "sbp", "ecg"])
@pytest.mark.parametrize(("behind", "numbered"), [(0, True), (0, False), (600, True)])
def test_a_clock_that_is_set_forward_loses_nothing(kind, behind, numbered):
    feed = MqttFeed(now=1000)
    for seq in range(200):
        at = 1000 + 0.8 * seq
        body = {"kind": kind, "unit": "ms", "t": ORIGIN + at - behind + 600 * (seq >= 100)}
        body |= {"samples": [1] * 80, "rate": 100} if kind == "ecg" else {"samples": [800]}
        feed.send(TOPIC, body | ({"seq": seq} if numbered else {}), at + 0.8)
    assert (feed.settle().gaps(), feed.account().clock_resets) == ([], 1)
    assert feed.times()[-1] == pytest.approx(at - behind, abs=1)


@pytest.mark.parametrize(("set_by", "uploaded"), [(0, False), (0, True), (600, False)])
def test_a_real_pause_stays_a_gap_of_its_own_length(set_by, uploaded):
    feed = MqttFeed()
    for seq in range(200):
        at = 1 + 0.8 * seq + 80 * (seq >= 100)
        body = {"kind": "rr", "seq": seq, "t": ORIGIN + at + set_by * (seq >= 100)}
        feed.send(TOPIC, body | {"samples": [800]}, 250 if uploaded else at)
    assert feed.settle().gaps() == [(100, 100)]


def test_a_single_beat_that_is_lost_during_a_restart_is_a_gap():
    positions = None
    for beats in (range(50), range(51, 60)):
        feed = MqttFeed(positions)
        for n in beats:
            feed.send(
                TOPIC, {"kind": "rr", "t": ORIGIN + 1 + 0.4 * n, "samples": [400]}, 1 + 0.4 * n
            )
        positions = feed.settle().positions
    assert feed.gaps() == [(0, 1)]


@pytest.mark.parametrize("jump_at", [1500, 1503])
def test_lsl_stamps_that_jump_while_samples_come_on_time_make_no_gap(jump_at):
    feed, times = LslFeed(100), 1 + np.arange(3000) / 100
    stamps = times + 15 * (np.arange(3000) >= jump_at)
    for i in range(0, 3000, 10):
        feed.push(stamps[i : i + 10], at=times[i + 9])
    assert feed.settle().gaps() == []
    np.testing.assert_allclose(feed.times(), times, atol=1e-6)


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(("size", "stamped_whole"), [(1, False), (25, False), (25, True)])
def test_lsl_chunks_that_are_sent_twice_are_dropped(size, stamped_whole, together):
    feed, x = LslFeed(100, "ECG"), pink_noise(1500, 1)
    for i in range(0, 1500, size):
        times, values = 1 + np.arange(i, i + size) / 100, x[i : i + size]
        times = np.full(size, times[-1]) if stamped_whole else times
        for _ in range(1 if together else 2):
            feed.push(np.tile(times, 1 + together), values=np.tile(values, 1 + together))
    assert (feed.settle().samples().tolist(), feed.gaps()) == (x.tolist(), [])


@pytest.mark.parametrize("per_second", [1e3, 1e6, 1e9])
def test_lsl_stamps_in_a_small_unit_of_unix_time_are_converted(per_second, caplog):
    feed, times = LslFeed(100), 1 + np.arange(1000) / 100
    for i in range(0, 1000, 10):
        feed.push((ORIGIN + times[i : i + 10]) * per_second, at=times[i + 9], zero=0)
    np.testing.assert_allclose(feed.settle().times(), times, atol=1e-4)
    assert caplog.text.count("converted to seconds") == 1


def test_lsl_stamps_that_are_no_times_are_dropped_with_the_reason(caplog):
    feed = LslFeed(None, kind="series")
    feed.push([1e30], at=1)
    assert feed.settle().account().dropped == 1
    assert "Stamp them in seconds" in caplog.text


def test_a_huge_message_is_never_held_whole_and_the_next_one_comes():
    size, came = 250_000_000, []
    length = bytes(size >> shift & 0x7F | 0x80 * (shift < 21) for shift in (0, 7, 14, 21))

    def pieces():
        yield b"\x32" + length + b"\x00\x01a\x00\x07"
        yield from (bytes(50_000) for _ in range(size // 50_000 - 1))
        yield bytes(50_000 - 5) + b"\x30\x05\x00\x01bok"

    with socket.socket() as real:
        broker = type("Broker", (), {"send": None, "close": None, "fileno": real.fileno})()
        sent = pieces()
        broker.recv = lambda _: next(sent, b"")
        reader = MessageSocket(broker, lambda *m: came.append(m[:3]), 10**6, has_properties=False)
        tracemalloc.start()
        while len(came) < 2:
            reader._read()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert [(topic, len(payload), id) for topic, payload, id in came] == [
        ("a", 10**6 - 5, 7),
        ("b", 2, 0),
    ]
    assert peak < 10e6


@pytest.mark.parametrize("broker_obeys", [True, False])
def test_an_input_outlives_a_message_far_over_its_limit(mosquitto, broker_obeys, monkeypatch):
    if not broker_obeys:
        monkeypatch.setattr(
            "paho.mqtt.properties.Properties.pack", lambda self: b"\x00"
        )  # As a broker that takes no notice of the properties.
    monitor = Listener(mqtt=[{"url": mosquitto.url}], limits={"message_bytes": 1000}).until("up")
    device = Device(mosquitto.port)
    try:
        device.publish(TOPIC, bytes(5_000_000))
        device.beats(range(3))
        monitor.has(3)
        wait_for(lambda: monitor.status.refused == ({} if broker_obeys else {"size": 1}))
    finally:
        device.close()
        monitor.close()
