"""The engine and the recorder on a real file, with a clock and an input that the test moves."""

from dataclasses import replace

import numpy as np
import pytest

from dashboards.pages import banner
from streamer.core import clock
from streamer.core.accounts import InputStatus, StreamStatus
from streamer.core.events import Command
from streamer.core.records import Alert
from streamer.runs import health
from streamer.runs.monitor.engine import Engine
from streamer.session.reader import Session
from streamer.session.recorder import Recorder
from streamer.session.retention import Retention
from streamer.session.views.overview import OverviewReader
from streamer.settings import Settings
from streamer.sources.base import Batch, Inbox
from streamer.sources.roster import Roster
from tests.support import wait_for
from tests.support.sessions import ORIGIN, WAVE, open_writer, wave

SETTINGS = Settings.model_validate(
    {"kinds": {"signal": {"window": 2, "delta_window": 30}}, "monitor": {"release_hours": 1}}
)


class Ward:
    """It is the engine's clock, its one input, and its one output."""

    name, origin = "lsl bed1", ORIGIN
    failure, notice, pending, dropped = None, None, 0, 0

    def __init__(self, writer):
        self.t, self.state, self.streams, self.alerts = 0.0, "up", [], []
        self.channel, self.path, self.inbox = WAVE, writer.path, Inbox()
        self.recorder = Recorder(writer, Retention(SETTINGS.session))
        roster = Roster(SETTINGS.limits, self, {})
        self.engine = Engine(SETTINGS, self, self.inbox, [self], roster, self.recorder, [self], [])
        self.recorder.start()
        self.engine.begin([], {}, [])
        self._rng = np.random.default_rng(0)

    def now(self):
        return self.t

    def status(self):
        return InputStatus(self.name, self.state, streams=[replace(s) for s in self.streams])

    def release(self, subject):
        self.streams, self.channel = [], replace(self.channel)

    def offer(self, channels, records):
        self.alerts += [(r.state, r.cause) for r in records if isinstance(r, Alert)]

    def put(self, *events):
        self.inbox.put(Batch(list(events)), 0)

    def send(self, seconds, missing=0, scale=1.0):
        for second in range(seconds):
            samples = scale * self._rng.normal(size=100)
            self.put(wave(self.t, samples, 0 if second else missing, self.channel))
            self.wait(1)

    def wait(self, seconds):
        for _ in range(seconds):
            self.t += 1
            self.engine.step(0)

    def ask(self, action, **fields):
        self.recorder.requests.append((1, Command(action, "bed1", **fields)))
        wait_for(lambda: (self.engine.step(0), not self.recorder.requests)[1], action)

    def session(self):
        self.recorder.flush(30)
        return Session(self.path)

    def markers(self):
        with self.session() as session:
            return [(marker.subject, marker.text) for marker in session.markers()]


@pytest.fixture
def asleep(monkeypatch):
    """The seconds for which the machine has slept. A slow test machine must not add to them."""
    seconds = [0.0]
    monkeypatch.setattr(clock, "elapsed", lambda: seconds[0])
    return seconds


@pytest.fixture
def ward(tmp_path, asleep):
    writer = open_writer(tmp_path / "s.entropulse")
    ward = Ward(writer)
    yield ward
    assert ward.recorder.stop(30)
    writer.close()


def test_a_pause_is_one_alert_and_a_later_loss_is_another(ward):
    ward.send(5)
    ward.wait(25)
    ward.send(30, missing=2500)
    assert ward.alerts == [("raised", "stalled"), ("cleared", "stalled")]
    ward.send(20, scale=np.nan)
    assert ward.alerts[2:] == [("raised", "gap")]


def test_the_log_gives_the_onset_that_the_banner_does(ward, caplog):
    ward.send(5)
    ward.wait(25)
    with ward.session() as session:
        (row,) = banner.rows(OverviewReader().overview(session))
    assert f"Alert raised (technical) bed1 II, since {row.since}: Nothing" in caplog.text


def test_a_sender_that_comes_back_with_no_values_is_reported(ward):
    ward.send(5)
    ward.wait(25)
    ward.send(40, missing=2500, scale=np.nan)
    assert ward.alerts[2:] == [("raised", "gap")]


def test_a_suspension_is_one_alert_with_its_cause(ward, asleep):
    ward.send(5)
    ward.t += 20
    asleep[0] += 20
    ward.state = "down"
    ward.wait(5)
    ward.state = "up"
    ward.send(30, missing=2500)
    assert ward.alerts == [("raised", "suspended"), ("cleared", "suspended")]
    assert ward.markers() == [("", "The monitor was suspended for 20 s")]


def test_a_device_that_stays_silent_after_a_suspension_still_stalls(ward, asleep):
    ward.send(5)
    ward.t += 20
    asleep[0] += 20
    ward.wait(12)
    assert ("raised", "stalled") in ward.alerts


def test_a_regular_stream_that_never_sends_stalls(ward):
    ward.streams = [StreamStatus("bed1", "II", 100.0), StreamStatus("bed1", "events")]
    ward.wait(12)
    assert ward.alerts == [("raised", "stalled")]
    ward.send(1)
    assert ward.alerts[1:] == [("cleared", "stalled")]


def test_standby_is_quiet_until_it_is_ended(ward):
    ward.streams = [StreamStatus("bed1", "II", 100.0, received=1)]
    ward.send(3)
    ward.ask("standby")
    ward.state = "down"
    ward.wait(30)
    assert ward.alerts == []
    ward.ask("resume")
    ward.wait(12)
    assert sorted(ward.alerts) == [("raised", "input_down"), ("raised", "stalled")]
    assert [text for _, text in ward.markers()] == ["Standby began", "Standby ended"]


def test_standby_ends_by_itself_only_once_the_signal_has_gone_and_come_back(ward):
    ward.send(3)
    ward.ask("standby")
    ward.send(70)
    ward.wait(15)
    ward.send(50, missing=1500)
    assert ward.engine.pipeline.stay("bed1").standby is not None
    ward.send(20)
    assert ward.markers()[1:] == [("bed1", "Standby ended, as the signal is back")]
    assert (ward.engine.pipeline.stay("bed1").standby, ward.alerts) == (None, [])


def test_a_change_leaves_a_marker_and_a_bad_one_does_nothing(ward):
    ward.ask("configure", changes={"age": -1})
    ward.ask("configure", changes={"age": 70, "sex": "female"})
    ward.ask("configure", changes={"age": 70})
    assert ward.markers() == [("bed1", "Changed: age 70; sex female")]
    ward.ask("configure", changes={"thresholds": {"rr_collapse_drop": 0.5}, "age": None})
    ward.ask("configure", changes={"thresholds": {"ecg_shape_rise": "off"}})
    assert [text for _, text in ward.markers()[1:]] == [
        "Changed: age not set; threshold of “Sudden surge in heart rate” 50 %",
        "Changed: threshold of “Sudden surge in heart rate” as by default; "
        "threshold of “ECG has lost its usual beats (rise)” off",
    ]


def test_a_discharge_parts_the_samples_where_the_input_started_afresh(ward):
    ward.send(3)
    old = ward.channel
    ward.recorder.requests.append((1, Command("discharge", "bed1", stay=1)))
    ward.engine.step(0)
    assert ward.channel is not old
    ward.put(wave(0.5, [7, 7], channel=ward.channel), wave(3, [1], channel=old))
    ward.engine.step(0)
    ward.put(wave(3.01, [1], channel=old))
    ward.ask("discharge", stay=1)  # A second click.
    with ward.session() as session:
        samples = {
            c.channel.subject: sum(len(chunk.samples) for chunk in session.chunks(c.id))
            for c in session.channels()
        }
    assert samples == {"bed1 (stay 1)": 301, "bed1": 2}
    assert ward.markers() == [("bed1 (stay 1)", "Discharged")]


def test_an_empty_bed_raises_nothing_and_cannot_be_discharged_again(ward):
    ward.streams = [StreamStatus("bed1", "II", 100.0, received=1)]
    ward.send(3)
    ward.ask("discharge")
    ward.streams = [StreamStatus("bed1", "II", 100.0)]
    ward.wait(15)
    ward.state = "down"
    ward.wait(15)
    ward.ask("discharge")
    assert (ward.alerts, ward.engine.pipeline.stay("bed1").number) == ([], 2)


def test_samples_total_never_falls(ward):
    def accepted():
        ward.wait(1)
        with ward.session() as session:
            lines = health.metrics(session).decode().splitlines()
        return float(next(line for line in lines if '"accepted"' in line).split()[-1])

    ward.streams = [StreamStatus("bed1", "II", received=300, accepted=300)]
    ward.send(3)
    assert accepted() == 300
    ward.streams = [StreamStatus("bed1", "II", received=50, accepted=50)]  # Another sender.
    assert accepted() == 350
    ward.t += 4000
    assert (accepted(), ward.streams) == (350, [])
