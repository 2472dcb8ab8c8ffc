import csv
import json
import re
from contextlib import closing
from dataclasses import replace

import edfio
import numpy as np
import pytest

from streamer.core.errors import UserError
from streamer.core.events import Command
from streamer.core.records import Marker
from streamer.outputs.export import export
from streamer.session.reader import Session
from streamer.session.update import Update
from tests.support.sessions import BEATS, WAVE, alert, beats, open_writer, reading, wave


def exported(tmp_path, name, update, subject=None):
    with closing(open_writer(tmp_path / "s.entropulse")) as writer:
        writer.write([update])
    with Session(tmp_path / "s.entropulse") as session:
        export(session, tmp_path / name, subject)
    return tmp_path / name


def test_csv_has_every_field_and_no_formula(tmp_path):
    hostile = replace(BEATS, subject='=cmd|"/c calc"!A1', name="-2;=3\n")
    records = [
        reading(1.0, ci=0.1 + 0.2, delta=-0.5, curve=[1.5, None]),
        reading(2.0, hostile, companions={"sdrr": 41.0}),
    ]
    path = exported(tmp_path, "out.CSV", Update(1.0, [], records, [WAVE, hostile]))
    with path.open(newline="", encoding="utf-8") as file:
        first, second = csv.DictReader(file)
    assert (float(first["ci"]), first["delta"], first["sampen"]) == (0.1 + 0.2, "-0.5", "")
    assert json.loads(first["curve"]) == [1.5, None]
    assert (first["sdrr"], second["sdrr"]) == ("", "41.0")
    assert (second["subject"], second["channel"]) == (f"'{hostile.subject}", "'-2;=3\n")


def test_edf_keeps_rates_and_times_and_annotates_what_it_cannot_hold(tmp_path):
    slow = replace(WAVE, name="Größe", unit="µV", rate=12.5)
    sine, counts = np.sin(np.arange(300) / 9), np.arange(50) * 1000.0 - 7
    sine[10:20] = np.nan
    events = [wave(0, sine[:200]), wave(3, sine[200:], missing=100), wave(0, counts, channel=slow)]
    events.append(beats([0.8, 1.7], [800, 900]))
    update = Update(1.0, events, [Marker("bed1", 2.5, "stand\x14up")])

    edf = edfio.read_edf(exported(tmp_path, "out.edf", update))

    assert (edf.reserved, edf.starttime.isoformat()) == ("EDF+C", "22:13:20")
    first, second = edf.signals
    assert [(s.label, s.sampling_frequency, s.physical_dimension) for s in edf.signals] == [
        ("II", 100, "mV"),
        ("Groe", 12.5, "uV"),
    ]
    np.testing.assert_allclose(first.data[20:200], sine[20:200], atol=2e-5)
    np.testing.assert_allclose(first.data[300:400], sine[200:], atol=2e-5)
    np.testing.assert_array_equal(second.data, counts)
    assert [tuple(note) for note in edf.annotations] == [
        (0.1, pytest.approx(0.1), "No signal: II"),
        (0.8, None, "bed1/RR = 800.0 ms"),
        (1.7, None, "bed1/RR = 900.0 ms"),
        (2.0, 1.0, "No signal: II"),
        (2.5, None, "stand up"),
    ]


def test_edf_of_beats_alone(tmp_path):
    edf = edfio.read_edf(exported(tmp_path, "out.edf", Update(1.0, [beats([1, 2], [800, 900])])))
    assert [note.text for note in edf.annotations] == ["bed1/RR = 800.0 ms", "bed1/RR = 900.0 ms"]


def test_edf_labels_tell_subjects_apart(tmp_path):
    twins = [replace(WAVE, subject=f"a very long subject {n}") for n in (1, 2)]
    update = Update(1.0, [wave(0, np.arange(100), channel=channel) for channel in twins])
    edf = edfio.read_edf(exported(tmp_path, "out.edf", update))
    assert len(set(edf.labels)) == 2
    assert edf.signals[1].transducer_type == "signal: a very long subject 2/II"


@pytest.mark.parametrize(
    ("name", "subject", "words"),
    [
        ("out.xlsx", None, r"\.csv"),
        ("nowhere/out.csv", None, "folder"),
        ("out.csv", "bed9", "It has: bed1"),
        ("out.edf", None, "no raw samples"),
    ],
)
def test_a_refused_export_leaves_no_file(tmp_path, name, subject, words):
    with pytest.raises(UserError, match=words):
        exported(tmp_path, name, Update(1.0, channels=[WAVE]), subject)
    assert [path for path in tmp_path.iterdir() if "out" in path.name] == []


@pytest.mark.parametrize("name", ["out.edf", "out_raw.fif", "readings.csv", "alerts.csv"])
def test_display_names_leave_only_when_asked_for(name, tmp_path):
    if name.endswith(".fif"):
        pytest.importorskip("mne")
    path, out = tmp_path / "s.entropulse", tmp_path / name
    markers = [
        Marker("bed1", 1.0, "Changed: age 70; display name Roe; Jane; sensitivity high", "monitor"),
        Marker("bed1", 2.0, "Turned ROE; JANE, then Al, et al"),
    ]
    events = [
        wave(0, np.arange(1000.0)),
        Command("configure", "bed1", changes={"display_name": "Al"}),
    ]
    with closing(open_writer(path)) as writer:
        writer.write([Update(10.0, events, [reading(1.0), alert(), *markers], [WAVE])])
        writer.db.execute("INSERT INTO verdicts VALUES (1, 'a1', 'true', 'Al fell', '', 0)")

    def written(**asked):
        with Session(path) as session:
            export(session, out, table="alerts" if name == "alerts.csv" else "readings", **asked)
        return out.read_bytes().decode("latin-1")

    hidden, shown = written(), written(display_names=True)
    assert not re.search(r"(?i:roe|jane)|\bAl\b", hidden)
    if name.endswith(".csv"):
        assert shown.endswith(',"Al"\r\n')
        assert ("[name] fell" in hidden) == ("Al fell" in shown) == (name == "alerts.csv")
    else:
        assert "age 70; display name; sensitivity high" in hidden
        assert "Turned [name], then [name], et al" in hidden
        assert all(text in shown for text in ("name Roe; Jane;", "ROE; JANE", " Al"))
