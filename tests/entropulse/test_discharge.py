"""Two recordings played in turn as one bed, with a discharge and a kill between them."""

import threading

import pytest

from streamer.core.events import Command
from streamer.session.reader import Session
from streamer.session.requests import request as ask
from tests.entropulse.test_live import HEADLESS, until_up
from tests.support import SAMPLES
from tests.support.commands import entropulse, records_in, unique
from tests.support.link import Link

FIRST = SAMPLES / "rr_ms.txt"
FROM_TIMES = {"span", "delta_span", "lf", "hf", "lf_hf"}
"""These use the times of the beats, which a transport rounds to about a microsecond."""


def numbers(readings):
    """Every field but those that say whose it is and when, which differ between two playings."""
    placing = ("subject", "channel", "t", "time")
    return [{k: v for k, v in reading.items() if k not in placing} for reading in readings]


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """Two different series of intervals, and the numbers that each gets alone."""
    second = tmp_path_factory.mktemp("recordings") / FIRST.name
    second.write_text("\n".join(reversed(FIRST.read_text().split())))
    return [
        (file, numbers(records_in(entropulse("analyze", file, "--jsonl").stdout, "reading")))
        for file in (FIRST, second)
    ]


@pytest.mark.parametrize(("transport", "when_killed"), [("mqtt", "before"), ("lsl", "after")])
def test_the_second_gets_the_numbers_that_it_gets_alone(
    transport, when_killed, recordings, start, request, tmp_path
):
    first, second = recordings
    bed, path = unique("bed"), tmp_path / "s.entropulse"
    to, killed = "lsl", threading.Event()
    if transport == "mqtt":
        broker = request.getfixturevalue("mosquitto")
        to, link = broker.url, Link(broker.port)
        request.addfinalizer(link.close)

    def run():
        if to == "lsl":
            return start("run", "--lsl", bed, *HEADLESS).ready()
        return until_up(start("run", "--mqtt", link.url, *HEADLESS))

    def stored(subject):
        with Session(path) as session:
            return [r for r in session.records("readings") if r["subject"] == subject]

    def send(recording):
        entropulse("play", recording[0], "--to", to, "--name", bed, "--speed", 500)

    def wait_for_readings(recording):
        monitor.until(lambda: len(stored(bed)) >= len(recording[1]), "every reading")

    monitor = run()
    if transport == "mqtt":  # No more acknowledgements get through, so the broker repeats it all.
        link.on_upload = lambda _: killed.wait(120)
    send(first)
    wait_for_readings(first)
    if when_killed == "before":  # So the request is still in the file, and the broker holds all.
        monitor.kill()
        link.cut()
        killed.set()
        ask(path, Command("discharge", bed, stay=1))
        send(second)
        monitor = run()
        monitor.until(lambda: stored(f"{bed} (stay 1)"), "the discharge")
    else:
        ask(path, Command("discharge", bed, stay=1))
        monitor.until(lambda: not stored(bed), "the discharge")
        monitor.kill()
        monitor = run()
        send(second)
    wait_for_readings(second)
    monitor.stop()

    for subject, (_, alone) in zip((f"{bed} (stay 1)", bed), recordings, strict=True):
        assert numbers(stored(subject)) == [
            reading
            | {name: pytest.approx(reading[name], rel=1e-3) for name in FROM_TIMES & set(reading)}
            for reading in alone
        ]
    again = records_in(entropulse("analyze", path, "--jsonl").stdout, "reading")
    assert again == stored(f"{bed} (stay 1)") + stored(bed)
