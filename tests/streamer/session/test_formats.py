"""A file of every released format still opens, whole. Never write these files again."""

import csv
import shutil

import pytest

from streamer.session.reader import Session
from tests.support import ROOT, free_port
from tests.support.commands import entropulse, records_in


@pytest.fixture
def first(tmp_path):
    """Two live runs on synthetic signals, which end with a drop alert open and acknowledged."""
    return shutil.copy(
        ROOT / "tests/fixtures/sessions/format1.entropulse", tmp_path / "s.entropulse"
    )


def test_all_that_it_holds_can_be_read(first, tmp_path):
    with Session(first) as session:
        assert [run.settings.subjects["bed"].age for run in session.runs()] == [70, 70]
        samples = {
            c.channel.name: sum(len(k.samples) for k in session.chunks(c.id))
            for c in session.channels()
        }
        assert samples == {"II": 3000, "II.rr": 0, "sbp": 900}
        assert "Lying down" in [marker.text for marker in session.markers()]
        assert ("drop", "acknowledged") in [(a.cause, a.state) for a in session.open_alerts()]
        count = session.newest("readings")
    entropulse("export", first, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        assert len(list(csv.DictReader(file))) == count > 50
    entropulse("export", first, tmp_path / "out.edf")
    entropulse("report", first, tmp_path / "out.html")


def test_it_can_be_analysed_again(first):
    def indices(readings):
        return {(r["channel"], r["t"]): r["ci"] for r in readings}

    again = records_in(entropulse("analyze", first, "--jsonl").stdout, "reading")
    with Session(first) as session:
        assert indices(again) == pytest.approx(indices(session.records("readings")))


def test_it_can_be_resumed(first, tmp_path):
    with Session(first) as session:
        before, config = session.open_alerts(), tmp_path / "c.toml"
    config.write_text("[session]\nkeep_raw_hours = 1e9\nkeep_readings_hours = 1e9")
    flags = ("--headless", "--port", 0, "--duration", 0.5, "--session", first)
    entropulse("run", config, "--broker", free_port(), *flags)
    with Session(first) as session:
        assert len(session.runs()) == 3
        assert session.open_alerts()[: len(before)] == before
