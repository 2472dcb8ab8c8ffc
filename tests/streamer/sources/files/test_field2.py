"""Every row of ``field2/expected.tsv``."""

import csv
import re

import numpy as np
import pytest

import entropulse as ep
from streamer.core.errors import UserError
from tests.support.recordings import SAMPLES, read

FIELD2 = SAMPLES / "field2"
with (FIELD2 / "expected.tsv").open(encoding="utf-8") as table:
    EXPECTED = {row["file"]: row for row in csv.DictReader(table, delimiter="\t")}
REFUSED = {
    "ecg_counts.txt": (r"--rate HZ \(about 4\d ", {"rate": 50, "kind": "ecg"}),
    "r_peaks.csv.gz": (r"--rate HZ \(about 9\d ", {"rate": 100}),
}
"""What the refusal says, and the flags that then work."""
IN_WORDS = {
    "ecg_counts.txt": {"rate_hz": "50"},
    "camera_ppg_ms.csv": {"rate_hz": "30"},  # Its stamps wander by more than 29 differs from that.
    "neurosity.csv.gz": {"channels": ", ".join(f"ch{n}" for n in range(2, 10))},
    "neurosity_smooth.csv.gz": {"channels": ", ".join(f"ch{n}" for n in range(2, 10))},
    "garmin_long.csv": {"channels": "HEART_RATE_VARIABILITY"},
    "siemens.puls": {"channels": "PULS"},
    "ant_bipolar.vhdr": {"kinds": "eeg, eeg, eeg, eeg, signal, signal"},
}
"""Cells that the table describes in words."""
SECONDS = {
    "camera_ppg_ms.csv": 102.6,
    "timer_hr.csv": 60,
    "datetime_hr.mat": 25,
    "biosppy_rri.txt": 480,
    "faros_HRV.csv": 480,
    "firstbeat.sdf": 560,
    "garmin_bbi.csv": 720,
    "garmin_long.csv": 720,
    "garmin_bbi_pause.csv": 7922,
}
MARKERS = {"sub-01_task-float_physio.tsv.gz": 28, "nihon_kohden.edf": 1, "bv_vectorized.vhdr": 1}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_file_gives_its_row(name):
    row, (refusal, flags) = EXPECTED[name] | IN_WORDS.get(name, {}), REFUSED.get(name, ("", {}))
    if refusal:
        with pytest.raises(UserError, match=refusal):
            read(FIELD2 / name)
    whole = read(FIELD2 / name, **flags)
    assert list(whole) == row["channels"].split(", ")
    kinds = row["kinds"].split(", ")
    for n, track in enumerate(whole.values()):
        assert track.channel.kind in kinds[n % len(kinds)].split(" or ")
        assert track.channel.unit == row["unit"]
        assert track.channel.rate == (None if row["rate_hz"] == "beats" else float(row["rate_hz"]))
        assert np.isfinite(track.samples).sum() == len(track.samples) == int(row["samples"])
        assert len(track.gaps) == (name == "garmin_bbi_pause.csv")
        assert track.times[-1] == pytest.approx(SECONDS.get(name, track.times[-1]), abs=0.2)
    for track, first in zip(whole.values(), row["first_value"].split(", "), strict=False):
        assert track.samples[0] == pytest.approx(float(first), rel=2e-3)
    assert len(whole.markers) == MARKERS.get(name, 0)


def test_markers_are_events():
    assert read(FIELD2 / "nihon_kohden.edf").markers == [(1.14, "eyes shut")]
    assert read(FIELD2 / "bv_vectorized.vhdr").markers == [(1.996, "Stimulus/S 1")]
    assert {t for _, t in read(FIELD2 / "sub-01_task-float_physio.tsv.gz").markers} == {"trigger 1"}


def test_a_study_blames_a_pause_on_the_gap():
    (reason,) = ep.study(FIELD2 / "garmin_bbi_pause.csv", kind="rr", jobs=1).reason
    assert "missing" in reason
    assert "abnormal" not in reason


def test_a_pulse_that_is_too_slow_for_beats_says_so():
    assert re.search("ppg gives no beats.* 20 Hz", read(FIELD2 / "watch_ppg_20hz.tsv").notes)


def test_an_edf_that_is_longer_than_its_header_says_gets_a_note(read_text):
    content = (FIELD2 / "nihon_kohden.edf").read_bytes()
    assert "7 bytes longer" in read_text(content + b"\0" * 7, "a.edf").notes
    assert "all 21 are read" in read_text(content + content[-422:], "a.edf").notes
