"""Guesses about a table are tried against its signals: on random files, and one kind at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.validation import guessing
from streamer.core.errors import UserError
from tests.streamer.sources.files.test_field2 import FIELD2
from tests.support.recordings import RR, read

ECG = np.loadtxt(FIELD2 / "biosppy_ecg.txt")[::5]
"""At 100 Hz."""
TICKS = np.arange(len(ECG))
BEATS = np.cumsum(RR) / 1000


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


@pytest.mark.parametrize("kind", guessing.KINDS)
def test_random_files_are_read_rightly_or_refused_with_flags_that_work(kind):
    rng = np.random.default_rng(0)
    results = guessing.tally((guessing.simulated(kind, rng) for _ in range(16)), rng)
    assert [detail for _, outcome, detail in results if outcome == "misread"] == []
    assert sum(outcome == "right" for _, outcome, _ in results) >= 4


@pytest.mark.parametrize(
    ("title", "scale"), [("Zaman", 1), ("czas", 1e3), ("時間", 1e6), ("t", 1e9)]
)
def test_a_clock_is_found_in_any_column_and_language(title, scale, read_text):
    whole = read_text(table(f"sinyal,{title}", ECG, (TICKS / 100 + 5000) * scale))
    assert (whole.kinds, whole.only.channel.rate) == ({"sinyal": "signal"}, 100)


def test_a_running_total_is_no_clock(read_text):
    speed = 3 + np.sin(TICKS / 400)
    beats = read_text(table("exposure (s),rr", np.cumsum(speed[: len(RR)]), RR)).only
    assert_allclose(beats.times, BEATS)
    with pytest.raises(UserError, match="no sample rate or times"):
        read_text(table("speed,km", speed, np.cumsum(speed) / 1000))


def test_a_time_that_may_count_samples_is_asked_about(read_text):
    content = table("time,x", np.arange(15_000), np.loadtxt(FIELD2 / "biosppy_ecg.txt"))
    with pytest.raises(UserError, match=r"--time-unit ms .* --rate"):
        read_text(content)
    assert read_text(content, rate=500).only.channel.rate == 500


@pytest.mark.parametrize(("unit", "ticks"), [("ms", 1000), ("1/1024s", 1024), ("1/256s", 256)])
@pytest.mark.parametrize("name", ["rr", "Herzschlag"])
def test_the_clock_gives_the_unit_of_intervals(name, unit, ticks, read_text):
    channel = read_text(table(f"time,{name}", BEATS, np.rint(RR / 1000 * ticks))).only.channel
    assert (channel.kind, channel.unit) == ("rr", unit)


@pytest.mark.parametrize(
    ("content", "said", "flags"),
    [
        (table("Wert", RR), "--kind rr", {"kind": "rr"}),
        (table("rr", np.rint(RR * 0.256)), "--unit 1/256s", {"unit": "1/256s"}),
        (table("# fs: 1000", RR), "--kind rr", {"kind": "rr"}),
        (table("time (ms),rr", BEATS * 360, RR), "--time-column none", {"time_column": "none"}),
        (table("time,rr", range(len(RR)), RR), "--time-column none", {"time_column": "none"}),
    ],
    ids=["unknown name", "two units", "the rate of the ECG", "a clock in samples", "a count"],
)
def test_intervals_in_doubt_are_refused_with_a_flag_that_works(content, said, flags, read_text):
    with pytest.raises(UserError, match=said):
        read_text(content)
    track = read_text(content, **flags).only
    assert track.channel.kind == "rr"
    assert track.times[-1] == pytest.approx(BEATS[-1], rel=0.001)


def test_the_users_word_is_obeyed(read_text):
    assert read(FIELD2 / "ecg_counts.txt", kind="rr").only.channel.kind == "rr"
    assert read(FIELD2 / "ecg_counts.txt", kind="series").only.times[-1] == 12_000
    assert read(FIELD2 / "timer_hr.csv", rate=50).only.channel.rate == 50
    assert read(FIELD2 / "camera_ppg_ms.csv", time_unit="s").only.times[-1] > 100_000
    assert read(FIELD2 / "r_peaks.csv.gz", kind="signal", rate=100).only.samples.max() == 1
    content = table("RR", ECG - 1200)
    with pytest.raises(UserError, match="has a pulse every"):
        read_text(content)
    assert read_text(content, unit="ms").only.channel.kind == "rr"


@pytest.mark.parametrize("marks", ["R_peak", "Intervall"])
def test_marked_beats_are_timed_by_the_clock(marks, read_text, monkeypatch):
    monkeypatch.setattr("streamer.sources.files.table.text.BLOCK_CHARACTERS", 100_000)
    rows, column = np.rint(BEATS * 50).astype(int), np.zeros(int(BEATS[-1] * 50) + 9, int)
    column[rows] = 1 if marks == "R_peak" else RR
    track = read_text(table(f"t,{marks}", np.arange(len(column)) / 50, column)).only
    assert track.channel.kind == "rr"
    assert_allclose(track.times, rows[-len(track.times) :] / 50)
    assert_allclose(track.samples, np.diff(rows) / 50 if marks == "R_peak" else RR)


def test_flags_beside_their_ecg_are_read_on_request(read_text):
    peaks = (ECG > 2300).astype(int)
    content = table("ECG,ECG_R_Peaks", ECG, peaks)
    assert read_text(content, rate=100).kinds == {"ECG": "ecg"}
    assert read_text(content, rate=100, channels=["ECG_R_Peaks"]).kinds == {"ECG_R_Peaks": "rr"}


@pytest.mark.parametrize(
    ("title", "keys"), [("type", ("ECG", "RR")), ("Größe", ("Herz", "Takt")), ("channel", (1, 2))]
)
def test_a_long_table_is_split_by_quantity(title, keys, read_text):
    rows = [(t, keys[0], value) for t, value in zip(TICKS / 100, ECG, strict=True)]
    rows += [(t, keys[1], value) for t, value in zip(BEATS[:60], RR[:60] / 1000, strict=True)]
    whole = read_text(table(f"time (s),{title},value", *zip(*sorted(rows), strict=True)))
    wave, beats = whole.values()
    assert (wave.channel.name, wave.channel.rate, beats.channel.kind) == (str(keys[0]), 100, "rr")
    assert_array_equal(wave.samples, ECG)
    assert_allclose(beats.times, BEATS[:60])


def test_remarks_on_rows_neither_split_them_nor_become_markers(read_text):
    early = np.arange(len(RR)) % 9 == 0
    values = np.where(early, RR / 2, RR)
    for title, words in (("label", "VN"), ("quality", ("poor", "good"))):
        whole = read_text(table(f"rr,{title}", values, np.where(early, *words)))
        assert (len(whole.only.samples), whole.markers) == (len(RR), [])
    tasks = np.repeat(["rest", "breathing", "steps"], len(ECG) // 3)
    assert list(read_text(table("t,task,x", TICKS / 100, tasks, ECG))) == ["x"]


def test_a_header_of_numbers_and_a_footer_of_text_are_no_samples(read_text):
    content = table("1,2", ECG, ECG[::-1]) + "\nSamples,3000\nGain (mV),200\n"
    whole = read_text(content, rate=100)
    assert list(whole) == ["1", "2"]
    assert_array_equal(whole["2"].samples, ECG[::-1])
    titled = "Session of Monday\n" + table("Time,660.0,940.0", TICKS / 100, ECG, ECG)
    assert list(read_text(titled)) == ["660.0", "940.0"]
    row = " ".join(map(str, ECG))
    assert_array_equal(read_text(f"Trial 1\n{row}\nStop: 30\n", rate=100).only.samples, ECG)
