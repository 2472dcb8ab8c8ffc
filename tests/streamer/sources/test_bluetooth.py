"""Straps through the real bleak, against a stand-in for BlueZ on a private D-Bus."""

import signal
import struct
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.core.clock import SessionClock
from streamer.core.errors import UserError
from streamer.settings.inputs import LimitSettings
from streamer.sources.bluetooth.measurement import Measurement, decode
from streamer.sources.bluetooth.receiver import StrapReceiver
from streamer.sources.discovery import bluetooth_straps
from streamer.sources.roster import RefusedError, Roster
from tests.streamer.sources.listening import Collected, Listener, assert_adds_up
from tests.support import missing, wait_for
from tests.support.bluez import BlueZ, PrivateBus, measurement
from tests.support.commands import entropulse, refusal


@pytest.fixture(autouse=True)
def _never_the_systems_bus(monkeypatch, tmp_path):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")
    monkeypatch.setattr("streamer.sources.bluetooth.input._SCAN_SECONDS", 0.2)
    monkeypatch.setattr("streamer.sources.bluetooth.input._RETRY_SECONDS", 0.05)
    monkeypatch.setattr("streamer.sources.bluetooth.input._REST_SECONDS", 0.1)


@pytest.fixture
def closing():
    with ExitStack() as stack:
        yield lambda thing: stack.callback(thing.close) and thing


@pytest.fixture
def make_bus(closing, monkeypatch):
    if sys.platform != "linux":
        missing("only on Linux can bleak be given a simulated radio")

    def make(policy=""):
        address = closing(PrivateBus(policy)).address
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
        return address

    return make


@pytest.fixture
def bluez(make_bus, closing):
    return closing(BlueZ(make_bus()))


@pytest.fixture
def follow(closing):
    return lambda **table: closing(Listener(bluetooth=[table]))


def heard(strap):
    wait_for(lambda: strap.notifying, f"a listener to {strap.name}")
    return strap


def says(monitor, text):
    wait_for(lambda: text in monitor.status.detail, f"the input to say {text!r}", 30)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("00 48", (72, None, None, ())),
        ("01 2c01", (300, None, None, ())),
        ("02 48", (72, None, None, ())),
        ("04 00", (0, False, None, ())),
        ("0e 48 e803", (72, True, 1000, ())),
        ("10 48 0004", (72, None, None, (1000,))),
        ("1f 4800 e803 0003 8002 0100", (72, True, 1000, (750, 625, 1000 / 1024))),
        ("e0 48 0004", (72, None, None, ())),
    ],
)
def test_measurements_as_the_specification_lays_them_out(data, expected):
    assert decode(bytes.fromhex(data)) == expected


@given(st.binary(max_size=24))
def test_any_bytes_are_a_measurement_or_refused(data):
    flags = data[0] if data else 0
    head = 2 + (flags & 1) + (2 if flags & 8 else 0)
    if len(data) < head or (flags & 16 and (len(data) - head) % 2):
        with pytest.raises(RefusedError, match="length"):
            decode(data)
    else:
        assert len(decode(data).intervals) == ((len(data) - head) // 2 if flags & 16 else 0)


def worn(intervals, arrival=lambda second: second + 0.05):
    """A strap that notifies each second. `arrival` says when each comes, or None if it is lost."""
    beats, feed = np.cumsum(intervals) / 1000, Collected()
    receiver = StrapReceiver("s", "a", "HRM", Roster(LimitSettings(), SessionClock(), {}), "test")
    now = 0.0
    for second in range(1, int(beats[-1]) + 2):
        if (at := arrival(second)) is not None:
            feed.store(receiver.take(now := max(now, at)))
            due = intervals[(beats > second - 1) & (beats <= second)]
            receiver.add(Measurement(70, True, None, tuple(due)), now)
    feed.store(receiver.take(now, final=True))
    feed.assert_time_rises()
    assert_adds_up(receiver.account)
    return feed, beats


@pytest.mark.parametrize("mean", [350, 800, 1700])
def test_late_notifications_make_no_gap_and_beats_keep_their_own_time(mean):
    random = np.random.default_rng(1)
    intervals = random.normal(mean, mean / 20, 900)
    feed, beats = worn(intervals, lambda s: 120 if 100 <= s < 120 else s + random.uniform(0, 0.6))
    assert (feed.samples().tolist(), feed.gaps()) == (intervals.tolist(), [])
    assert np.abs(feed.times() - beats).max() < 2


def test_beats_that_a_strap_leaves_out_are_a_gap():
    feed, beats = worn(np.full(300, 800.0), lambda s: None if 100 < s <= 108 else s)
    assert feed.gaps() == [(125, pytest.approx(10, abs=1))]
    assert feed.times()[-1] == pytest.approx(beats[-1], abs=1)


def test_every_layout_of_the_flags_arrives_as_intervals(bluez, follow):
    strap, monitor = bluez.strap("Polar H10 1A"), follow(name="polar*")
    expected = []
    heard(strap)
    for flags in (f for f in range(32) if f & 6 != 4):
        ticks = [800 + flags, 900, 900] if flags & 16 else []
        rate = struct.pack("<H" if flags & 1 else "B", 70)
        energy = struct.pack("<H", 777) if flags & 8 else b""
        strap.notify(bytes([flags]) + rate + energy + struct.pack(f"<{len(ticks)}H", *ticks))
        expected += [tick / 1.024 for tick in ticks]
    monitor.has(len(expected))
    assert monitor.samples() == pytest.approx(expected)
    channel = monitor.chunks()[0].channel
    assert (*channel.key, channel.kind, channel.unit) == ("Polar H10 1A", "rr", "rr", "ms")


def test_lost_contact_and_a_malformed_measurement_are_gaps(bluez, follow):
    strap, monitor = bluez.strap("Polar"), follow()
    heard(strap).notify(measurement(1024), *[measurement(300, flags=0x14)] * 3)
    says(monitor, "no contact with the skin")
    strap.notify(measurement(512), b"\x10\x46\x01", measurement(768))
    monitor.until("up").has(3)
    assert monitor.samples().tolist() == [1000, 500, 750]
    assert [before for before, _ in monitor.gaps()] == [1, 2]
    wait_for(lambda: monitor.account().accepted == 3)
    assert (monitor.account().dropped, monitor.status.refused) == (3, {"malformed": 1})


def test_several_straps_are_taken_and_one_that_leaves_comes_back_after_a_gap(bluez, follow):
    one, other = bluez.strap("Polar A"), bluez.strap("Garmin B")
    watch = bluez.strap("Polar watch", advertises=[])
    monitor = follow(name="Polar*")
    heard(one).notify(measurement(1024, 1024))
    monitor.has(2)
    heard(later := bluez.strap("Polar C")).notify(measurement(512))
    one.leave()
    says(monitor, "Polar A (C0:00:00:00:00:01) has disconnected")
    assert (monitor.status.state, monitor.status.faults) == ("up", [])
    one.refuses, one.in_range = 2, True
    heard(one).notify(measurement(768))
    monitor.has(4)
    assert monitor.samples(subject="Polar A").tolist() == [1000, 1000, 750]
    assert [bool(c.missing) for c in monitor.chunks(subject="Polar A")] == [False, True]
    assert monitor.samples(subject="Polar C").tolist() == [500]
    assert [s.connections for s in (one, other, watch, later)] == [2, 0, 0, 1]
    monitor.close()
    assert (one.connected, later.connected) == (False, False)


def test_a_connection_that_falls_silent_is_made_anew(bluez, follow, monkeypatch):
    monkeypatch.setattr("streamer.sources.bluetooth.strap._SILENT_SECONDS", 0.1)
    strap = bluez.strap("Polar")
    follow()
    assert wait_for(lambda: strap.connections > 1)


def test_a_device_that_sends_no_intervals_is_named(bluez, follow, caplog):
    band, monitor = bluez.strap("Armband"), follow()
    heard(band).notify(*[measurement()] * 12)
    says(monitor.until("down"), "Armband (C0:00:00:00:00:01) sends a heart rate but no beat")
    heard(bluez.strap("Polar")).notify(measurement(800))
    (fault,) = monitor.until("up").status.faults
    assert "Armband" in fault
    assert caplog.text.count("no beat intervals") == 1


def test_a_device_named_in_full_is_tried_though_it_advertises_no_service(bluez, follow):
    quiet = bluez.strap("", advertises=[])
    bluez.strap("Kettle", advertises=[], has_service=False)
    says(follow(name="kettle"), "has no Heart Rate service")
    monitor = follow(name=quiet.address.lower(), subject="me")
    heard(quiet).notify(measurement(800))
    monitor.has(1, subject="me")


def test_a_strangers_strap_never_carries_on_as_the_subject(bluez, follow):
    mine, monitor = bluez.strap("HRM"), follow(subject="me")
    heard(mine).notify(measurement(800))
    theirs = bluez.strap("HRM")
    says(monitor, "would be the same subject as HRM (C0:00:00:00:00:01)")
    mine.leave()
    unlike = bluez.strap("Polar")
    says(monitor.until("down"), "Refused the Bluetooth device Polar")
    mine.in_range = True
    heard(mine)
    assert (theirs.connections, unlike.connections) == (0, 0)
    assert monitor.status.refused == {"ambiguous": 2}


def test_a_strap_that_changes_its_address_carries_on(bluez, follow):
    before, monitor = bluez.strap("HRM"), follow()
    heard(before).notify(measurement(800))
    monitor.has(1)
    before.leave()
    monitor.until("down")
    heard(bluez.strap("HRM")).notify(measurement(800))
    monitor.has(2, subject="HRM")


@pytest.mark.parametrize("wanted", ["*", "Polar*"])
def test_a_strap_that_is_renamed_on_connecting_is_known_by_its_address(bluez, closing, wanted):
    strap = bluez.strap("Polar H10 1A")
    strap.own_name = "Heart Rate Sensor"
    positions = {}
    for _ in range(2):  # The second is a monitor that was started again.
        monitor = closing(Listener(positions, bluetooth=[{"name": wanted}]))
        for count in (1, 2):
            heard(strap).notify(measurement(800))
            monitor.has(count)
            strap.leave()
            strap.in_range = True
        assert {chunk.channel.subject for chunk in monitor.chunks()} == {"Polar H10 1A"}
        monitor.close()
        positions = monitor.positions
        strap.leave()
        strap.in_range = True


def test_after_a_discharge_the_strap_starts_afresh(bluez, follow):
    strap, monitor = bluez.strap("Polar"), follow()
    heard(strap).notify(measurement(800))
    monitor.has(1)
    monitor.inputs[0]._roster.forget("Polar")
    monitor.inputs[0].release("Polar")
    strap.notify(measurement(900))
    monitor.has(2)
    wait_for(lambda: [account.received for account in monitor.status.streams] == [1])
    assert (monitor.gaps(), strap.connections) == ([], 1)


def test_each_fault_of_the_computer_is_named_and_outlasted(make_bus, closing, follow, caplog):
    address = make_bus()
    monitor = follow(name="Polar*")
    says(monitor.until("down"), "the Bluetooth service is not running")
    bluez = closing(BlueZ(address, adapter=False))
    says(monitor, "has no Bluetooth Low Energy adapter")
    bluez.plug_in()
    bluez.strap("Garmin")
    says(monitor, "No Bluetooth strap matches 'Polar*' yet (in range: Garmin)")
    strap = heard(bluez.strap("Polar"))
    bluez.power(False)
    says(monitor.until("down"), "Bluetooth is turned off")
    bluez.power(True)
    heard(strap).notify(measurement(800))
    monitor.until("up").has(1)
    assert caplog.text.count("Bluetooth is turned off") == 1


def test_listing_says_why_it_cannot(make_bus, closing, monkeypatch):
    with pytest.raises(UserError, match="No Bluetooth adapter can be reached"):
        bluetooth_straps(0.1)
    closing(BlueZ(make_bus('<deny send_destination="org.bluez"/>')))
    assert "no permission to use Bluetooth" in refusal("streams", "--bluetooth")
    monkeypatch.setitem(sys.modules, "bleak", None)
    with pytest.raises(UserError, match=r"pip install .*bluetooth"):
        bluetooth_straps(0.1)


def test_from_the_command_line_to_a_reading_and_on_after_a_kill(bluez, start, tmp_path):
    strap = bluez.strap("Polar H10 1A")
    bluez.strap("Kettle", advertises=[])
    listed = entropulse("streams", "--bluetooth", "--wait", "1").stdout
    assert ("Polar H10 1A" in listed, strap.address in listed) == (True, True)
    assert ("Kettle" in listed, strap.connections) == (False, 0)
    ticks = np.random.default_rng(2).normal(820, 25, (2, 80, 8)).astype(int).tolist()
    command = ("run", "--bluetooth", "Polar*", "--headless", "--jsonl", "--session", "s.entropulse")
    for part, ending in zip(ticks, (signal.SIGKILL, signal.SIGINT), strict=True):
        monitor = start(*command)
        monitor.says("Connected to the Bluetooth device Polar H10 1A")
        strap.notify(*(measurement(*eight) for eight in part))
        reading = monitor.until(lambda m=monitor: m.records("reading"), "a reading")[-1]
        assert (reading["subject"], reading["kind"]) == ("Polar H10 1A", "rr")
        monitor.kill() if ending == signal.SIGKILL else monitor.stop()
    assert (strap.connections, strap.connected) == (1, False)
