import math
from dataclasses import replace

import numpy as np
import pytest

from streamer.core.events import Command
from streamer.core.records import Marker
from streamer.session.reader import Session
from streamer.session.recorder import Recorder
from streamer.session.requests import request
from streamer.session.retention import Retention
from streamer.session.update import Update
from streamer.settings.operation import SessionSettings
from tests.support import wait_for
from tests.support.sessions import WAVE, alert, open_writer, reading, wave

SIZE = 10_000


@pytest.fixture
def writer(tmp_path):
    writer = open_writer(tmp_path / "s.entropulse")
    yield writer
    writer.close()


@pytest.fixture
def recorder(writer):
    recorder = Recorder(writer, Retention(SessionSettings()), backlog=300_000)
    yield recorder
    assert recorder.stop(30)


def block(n, records=()):
    return Update(n, [wave(n * SIZE / 100, np.arange(SIZE) / 7 + n)], list(records), [WAVE])


def test_a_batch_is_acknowledged_only_once_it_can_be_read(writer, recorder):
    seen = []
    with Session(writer.path) as session:
        recorder.submit(block(0), [lambda: seen.append(len(list(session.chunks(1))))])
        assert seen == []
        recorder.start()
        assert wait_for(lambda: seen) == [1]


def test_requests_reach_the_monitor(writer, recorder):
    recorder.start()
    commands = [Command("reset", "bed1"), Command("pin", "bed2")]
    request(writer.path, *commands)
    wait_for(lambda: len(recorder.requests) == 2)
    assert list(recorder.requests) == list(enumerate(commands, 1))


def test_a_full_disk_costs_only_counted_samples(writer, recorder):
    writer.db.execute("PRAGMA max_page_count = 1")
    recorder.start()
    acknowledged = []
    recorder.submit(block(0), [lambda: acknowledged.append(0)])
    assert "full" in wait_for(lambda: recorder.failure)
    for n in range(1, 10):
        recorder.submit(block(n, [alert(f"a{n}")]), [lambda n=n: acknowledged.append(n)])
    assert acknowledged == []
    assert recorder.keep_pace(0)
    assert len(recorder.unsaved_alerts()) == 9
    assert recorder.backlog <= 300_000

    writer.db.execute("PRAGMA max_page_count = 1000000")
    wait_for(lambda: recorder.failure is None)
    assert acknowledged == list(range(10))
    with Session(writer.path) as session:
        chunks = list(session.chunks(1))
        assert len(session.open_alerts()) == 9
    assert recorder.unsaved == sum(chunk.missing for chunk in chunks) > 0
    assert recorder.unsaved + sum(len(chunk.samples) for chunk in chunks) == 10 * SIZE


def test_a_record_that_cannot_be_stored_harms_no_other(writer, recorder, caplog):
    unknown = reading(2.0, replace(WAVE, subject="nobody"))
    odd = [reading(1.0, ci=math.inf, sampen=1.5, curve=[1.5, math.nan]), unknown, reading(3.0)]
    odd += [Marker("bed1", 1.0, "\ud800"), Marker("bed1", 2.0, "Sound"), alert(value=math.nan)]
    for update in (block(0), block(1, odd), block(2)):
        recorder.submit(update)
    recorder.start()
    recorder.flush(30)
    with Session(writer.path) as session:
        assert sum(len(chunk.samples) for chunk in session.chunks(1)) == 3 * SIZE
        kept = [(r["t"], r["ci"], r["sampen"], r["curve"]) for r in session.records("readings")]
        assert kept == [(1, None, 1.5, [1.5, None]), (3, None, None, None)]
        assert session.open_alerts() == [alert()]
        assert [marker.text for marker in session.markers()] == ["Sound"]
    assert (recorder.failure, recorder.unsaved) == (None, 0)
    assert caplog.text.count("is left out") == 2
