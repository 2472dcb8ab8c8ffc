"""FIF as MNE reads it; and the synchrony and thresholds in CSV."""

import csv
from dataclasses import replace

import mne
import numpy as np
import pytest

import entropulse as ep
from streamer.core.errors import UserError
from streamer.core.records import Alert, Marker, Synchrony
from streamer.session.update import Update
from tests.streamer.outputs.test_export import exported
from tests.support.sessions import BEATS, WAVE, beats, reading, wave

ECG = replace(WAVE, kind="ecg")


def in_mne(tmp_path, events, records=(), subject=None):
    path = exported(tmp_path, "out.fif", Update(1.0, events, list(records)), subject)
    assert {each.name for each in tmp_path.iterdir() if "entropulse" not in each.name} == {
        "out.fif"
    }
    return mne.io.read_raw_fif(path, verbose="error")


def test_types_units_and_gaps_are_true_and_only_markers_and_alerts_are_annotations(tmp_path):
    sine = np.sin(np.arange(400) / 9)
    eeg = replace(WAVE, name="Cz", kind="eeg", unit="µV")
    abp = replace(WAVE, name="ABP", kind="abp", unit="mmHg", rate=25.0)
    events = [wave(0, sine[:200], channel=ECG), wave(3, sine[300:], channel=ECG, missing=100)]
    events += [wave(0, sine, channel=eeg), beats([0.8, 1.7], [800, 900])]
    events += [wave(t, 80 + 25 * t + np.arange(50.0), channel=abp) for t in (0, 2)]
    raised = Alert("a", 1, "raised", "physiological", "bed1", "II", "ci", 1.0, "It fell.")
    records = [raised, replace(raised, step=2, state="cleared", t=3.0)]
    records += [Marker("bed1", 0.5, "BAD_move", duration=1.5)]
    records += [Marker("bed1", 2.5, "Changed: display name Ada Byron", "monitor")]

    raw = in_mne(tmp_path, events, records)

    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    assert types == {"II": "ecg", "Cz": "eeg", "ABP": "bio", "RR": "misc"}
    data = dict(zip(raw.ch_names, raw.get_data(), strict=True))
    np.testing.assert_allclose(data["Cz"], 1e-6 * sine, rtol=1e-6)
    sine[200:300] = np.nan
    np.testing.assert_allclose(data["II"], 1e-3 * sine, rtol=1e-6)
    np.testing.assert_allclose(data["ABP"][:397], 80 + np.arange(397) / 4)
    np.testing.assert_array_equal(data["RR"][[79, 80, 169, 170]], [np.nan, 800, 800, 900])
    assert "ABP in mmHg" in raw.info["description"]
    assert [(a["onset"], a["duration"], a["description"]) for a in raw.annotations] == [
        (0.5, 1.5, "BAD_move"),
        (1.0, 2.0, "Alert: It fell."),
        (2.5, 0.0, "Changed: display name"),
    ]
    assert b"Byron" not in (tmp_path / "out.fif").read_bytes()
    again = ep.read(tmp_path / "out.fif")
    assert (again.channel("II").kind, again.markers[0].is_bad) == ("ecg", True)


def test_several_subjects_need_a_choice(tmp_path):
    events = [wave(0, np.arange(100), channel=replace(ECG, subject=name)) for name in "ab"]
    with pytest.raises(UserError, match="--subject: a, b"):
        in_mne(tmp_path, events)
    (tmp_path / "one").mkdir()
    assert in_mne(tmp_path / "one", events, subject="b").ch_names == ["II"]


def test_csv_sets_the_current_synchrony_beside_the_readings_and_names_thresholds(tmp_path):
    levels = {"ci_low": 9.0, "ci_high": None}
    records = [reading(t, levels=levels) for t in (10.0, 20.0, 99.0)] + [reading(20.0, BEATS)]
    records.append(Synchrony("bed1", 15.0, 600.0, ["II", "V"], [0.7], [0.4], 0.7, 0.4, 0.05))
    path = exported(tmp_path, "out.csv", Update(1.0, [], records, [WAVE, BEATS]))
    with path.open(newline="", encoding="utf-8") as file:
        rows = {(row["channel"], float(row["t"])): row for row in csv.DictReader(file)}
    assert {key for key, row in rows.items() if row["synchrony"]} == {("II", 20)}
    row = rows["II", 20]
    assert (row["synchrony"], row["synchrony_chance"]) == ("0.7", "0.4")
    assert row["ci_threshold_low"] == row["ci_low"] == "9.0"
