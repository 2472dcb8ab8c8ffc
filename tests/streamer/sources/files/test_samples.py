"""The vendors' layouts, and the public recordings."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from algorithms.entropy.multiscale import modmse
from streamer.core.errors import UserError
from streamer.core.units import seconds_per
from streamer.sources.files import open_recording
from streamer.sources.files.table import text
from tests.support.recordings import NEW_YEAR, RR, SAMPLES, Whole, read

INTERVALS = [path.name for path in sorted(SAMPLES.glob("rr_*"))]
BEATS = ["beats.csv", "beats_beatscope.Txt"]
WAVEFORMS = [path.name for path in sorted(SAMPLES.glob("e[ce]g_*"))]


def sample(name):
    return (SAMPLES / name).read_text()


@pytest.mark.parametrize("name", INTERVALS + BEATS)
def test_every_layout_gives_the_same_intervals_at_the_same_times(name):
    track = read(SAMPLES / name, kind="rr").only
    assert_allclose(track.samples * seconds_per(track.channel.unit), RR / 1000)
    assert_array_equal(track.times, np.cumsum(RR) / 1000)
    assert track.gaps == []


@pytest.mark.parametrize("name", INTERVALS)
def test_the_bare_index_of_the_intervals(name):
    assert read(SAMPLES / name).only.channel.kind == "rr"
    track = read(SAMPLES / name, kind="series").only
    assert modmse(track.samples[-500:]).index == pytest.approx(15.204872, abs=1e-6)


@pytest.mark.parametrize("name", BEATS)
def test_the_bare_indices_of_the_pressures(name):
    assert list(read(SAMPLES / name).kinds.values()) == ["sbp", "dbp", "rr"]
    indices = [modmse(t.samples[-500:]).index for t in read(SAMPLES / name, kind="series").values()]
    assert indices == pytest.approx([16.101389, 15.967383, 15.204872], abs=1e-6)


def test_beatscope_has_a_marker_and_rows_that_are_not_beats():
    whole = read(SAMPLES / "beats_beatscope.Txt")
    assert whole.markers == [(32.894, "Physiocal OFF")]
    assert "3 row(s) with pressures of zero" in whole.notes


def test_openbci():
    whole = read(SAMPLES / "eeg_openbci.txt")
    assert whole.kinds == {"EXG Channel 0": "eeg", "EXG Channel 1": "eeg"}
    for track in whole.values():
        assert (track.channel.rate, len(track.samples), track.gaps) == (250, 3000, [])
    assert "(3006) is cut off" in whole.notes


def test_muse():
    whole = read(SAMPLES / "eeg_muse.csv")
    assert list(whole.kinds.values()) == ["eeg"] * 4 + ["signal"]
    assert (whole["AF7"].channel.rate, whole["AF7"].gaps, whole.origin) == (256, [], NEW_YEAR)
    assert not whole["Right AUX"].samples.any()


def test_opensignals_counter_shows_lost_samples(read_text):
    track = read(SAMPLES / "ecg_opensignals.txt").only
    assert (track.channel.kind, track.channel.rate, len(track.samples)) == ("ecg", 100, 7000)
    assert track.gaps == []
    lines = sample("ecg_opensignals.txt").splitlines(keepends=True)
    assert read_text("".join(lines[:1003] + lines[1008:])).only.gaps == [(1000, 5)]


def test_labchart_blocks_and_comments():
    whole = read(SAMPLES / "ecg_labchart.txt")
    track = whole["ECG"]
    assert (track.channel.rate, track.channel.unit, whole.origin) == (100, "mV", NEW_YEAR)
    assert (track.gaps, track.times[4000], len(track.samples)) == ([(4000, 6000)], 100, 7000)
    assert whole.markers == [(5, "stand up"), (105, "stand up")]


def test_a_labchart_block_at_another_rate_is_refused(read_text):
    first, _, second = sample("ecg_labchart.txt").rpartition("0.01 s")
    with pytest.raises(UserError, match="block at line 4015 differs"):
        read_text(f"{first}0.02 s{second}")


def test_a_blocked_pulse_interval_is_a_gap(read_text):
    whole = read_text(sample("rr_polar_logger_ppi.txt").replace(";809;12;0;", ";809;12;1;", 1))
    assert np.flatnonzero(np.isnan(whole.only.samples)).tolist() == [1]
    assert "1 row(s) as unreliable" in whole.notes


def test_hrm_needs_rr_mode_and_reads_only_its_section(read_text):
    with pytest.raises(UserError, match=r"heart rates \(Interval=5\)"):
        read_text(sample("rr_polar.hrm").replace("=238", "=5"))
    more = sample("rr_polar.hrm").replace("[Note]", "[HRZones]\n190\n170\n150") + "\n[Trip]\n999\n"
    assert_array_equal(read_text(more).only.samples, RR)


@pytest.mark.parametrize("name", INTERVALS + BEATS + WAVEFORMS)
def test_neither_blocks_nor_pieces_show(name, monkeypatch):
    expected = read(SAMPLES / name)
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 2500)
    cut = Whole(open_recording(SAMPLES / name), seconds=0.7, beats=3)
    assert (cut.markers, cut.origin, cut.kinds) == (
        expected.markers,
        expected.origin,
        expected.kinds,
    )
    for channel, track in expected.items():
        assert_array_equal(cut[channel].samples, track.samples)
        assert_allclose(cut[channel].times, track.times, rtol=0, atol=1e-9)
        assert cut[channel].gaps == track.gaps


def test_every_public_recording_opens(data):
    patterns = ("*/*.hea", "*/*.edf", "*/*.xdf", "*/*.gz")
    paths = [path for pattern in patterns for path in data.glob(pattern)]
    assert paths
    for path in paths:
        with open_recording(path) as recording:
            assert next(recording.events())
            assert path.suffix == ".xdf" or recording.channels[0].kind not in ("signal", "series")


def test_a_day_of_intervals_keeps_its_long_ones(data):
    path = data / "rr_24h" / "chf201.txt.gz"
    expected = np.array(gzip.decompress(path.read_bytes()).split(), float)
    track = read(path).only
    assert (track.channel.subject, track.channel.unit) == ("chf201", "s")
    assert_array_equal(track.samples, expected)
    assert track.times[-1] == pytest.approx(expected.sum())


def test_labels_and_trends_are_read_only_when_named(data):
    labelled, operation = data / "rr_af" / "03665.csv.gz", data / "anaesthesia" / "case22.edf"
    assert read(labelled).kinds == {"rr_s": "rr"}
    assert_array_equal(read(labelled, channels=["AF"]).only.times, read(labelled).only.times)
    assert read(operation).kinds == {"EEG": "eeg"}
    assert read(operation, channels=["bis"], kind="series").only.times[:3].tolist() == [0, 5, 10]
