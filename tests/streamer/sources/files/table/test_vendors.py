"""Other files of the vendors' kinds than the samples, and tables without a time base."""

import gzip
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamer.core.errors import UserError
from streamer.sources.files.table import text
from streamer.sources.files.table.names import split_unit
from tests.support.recordings import FIELD, RR, read

NOISE = np.random.default_rng(0).normal(0, 20, (20, 300)).round(2)
TICKS = np.arange(300)


def rows(*columns, between=","):
    return "".join(between.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def sample(name):
    content = (FIELD / name).read_bytes()
    return (gzip.decompress(content) if name.endswith(".gz") else content).decode()


def test_empatica_sensors_are_known_by_their_rates(read_text):
    track = read_text("2013-02-20 17:55:19\n4.0\n" + rows(1 + NOISE[0] / 99))["EDA"]
    assert (track.channel.rate, len(track.samples)) == (4, 300)
    for content, reason in (
        ("1700000000.0\n4.0\n" + rows(33 + NOISE[0] / 99), "temperature"),
        (
            "1700000000.0, 1700000000.0, 1700000000.0\n32.0, 32.0, 32.0\n" + rows(*NOISE[:3]),
            "motion",
        ),
    ):
        with pytest.raises(UserError, match=f"{reason}.*--channel"):
            read_text(content)


def test_empaticas_header_is_never_data(read_text):
    content = "\n".join(sample("e4_BVP.csv").splitlines()[:200])
    assert len(read_text(f"sep=,\nSubject 7\n{content}")["BVP"].samples) == 198
    with pytest.raises(UserError, match="a start time and no sample"):
        read_text(content.replace("1700000000.00", "1.7E+09"))


def test_empatica_may_drop_many_beats(read_text):
    kept = np.arange(700) % 5 > 0
    whole = read_text("1700000000.0, IBI\n" + rows(np.cumsum(RR)[kept] / 1000, RR[kept] / 1000))
    assert len(whole.only.gaps) == 139
    assert_allclose(whole.only.times, np.cumsum(RR)[kept] / 1000)


@pytest.mark.parametrize("rate", ["511,422\u00a0hertz", '"511,422 Гц"', "511.422赫兹"])
@pytest.mark.parametrize("form", ["{}", '"{}"'])
def test_apple_in_any_language(rate, form, read_text):
    header = (
        f'Nom,\nAppareil,"Watch7,11"\nFréquence,{rate}\n\nDérivation,Dérivation I\nUnité,µV\n\n'
    )
    cells = (form.format(f"{v:g}".replace(".", ",").replace("-", "−")) for v in (*NOISE[0], 12))
    track = read_text(header + "\n".join(cells))["Dérivation I"]
    assert (track.channel.kind, track.channel.rate) == ("ecg", 511.422)
    assert_array_equal(track.samples, [*NOISE[0], 12])


def test_kubios_samples_stand_side_by_side(read_text):
    times, header = (
        np.cumsum(RR) / 1000,
        "HRV ANALYSIS RESULTS\nKubios HRV\n Mean RR (ms):, 812.5,\n",
    )
    with pytest.raises(UserError, match="no section of RR interval data"):
        read_text(header)
    header += " ,Time, RR interval, Frequency, Time, RR interval\n ,(s),(s),(Hz),(s),(s)\n"
    first, second = slice(300), slice(400, 700)
    body = rows(
        [" "] * 300, times[first], RR[first] / 1000, TICKS, times[second], RR[second] / 1000
    )
    whole = read_text(header + body + " ,,,300,,\n")
    assert_allclose(whole.only.samples, np.r_[RR[first], RR[second]] / 1000)
    assert ([at for at, _ in whole.only.gaps], whole.markers[1][1]) == ([300], "Sample 2")


def test_shimmers_older_header_of_four_lines(read_text):
    header = "S1,S1,S1,S1\nTimestamp,ECG LL-RA,ECG LL-RA,EXG1 Status\nCAL,RAW,CAL,RAW\n"
    body = rows(TICKS * 1000 / 256, NOISE[0].round(), NOISE[1], [128] * 300)
    channel = read_text(f"{header}mSecs,no units,mVolts,no units\n{body}").only.channel
    assert (channel.name, channel.kind, channel.rate) == ("ECG LL-RA_CAL", "ecg", 256)


@pytest.mark.parametrize(
    ("title", "unit"),
    [("mV", "mV"), ("ECGmV", "mV"), ("ecgV", "V"), ("eeg_uV", "uV"), ("EDA (µS)", "µS")],
)
def test_a_prefix_belongs_to_its_unit(title, unit):
    assert split_unit(title)[1] == unit


def test_mind_monitors_snapshots_are_no_eeg(read_text):
    header, *lines = sample("mindmonitor.csv.gz").splitlines()
    with pytest.raises(UserError, match="recording interval to Constant"):
        read_text("\n".join([header, *lines[::256]]))


@pytest.mark.parametrize(("count", "stated"), [(4, ""), (16, ""), (4, "%Number of channels = 4\n")])
def test_old_openbci_boards(count, stated, read_text):
    clock = [f"10:00:0{n / 200:.3f}" for n in TICKS]
    body = rows(
        TICKS % 200, *NOISE[: count + 3], clock, 1_577_872_800_000 + 5 * TICKS, between=", "
    )
    whole = read_text(f"%OpenBCI Raw EEG Data\n{stated}%Sample Rate = 200.0 Hz\n{body}")
    assert whole.kinds == {f"ch{n + 2}": "eeg" for n in range(count)}


def test_acqknowledge_with_a_time_column_and_a_slower_channel(read_text):
    header = (
        "a.acq\n0.5 msec/sample\n3 channels\nECG (.5 - 35 Hz)\nmV\nRSP\n\nDigital input\nVolts\n"
    )
    header += "min,CH1,CH2,CH28,\n,300 samples,75 samples,300 samples,\n"
    pulse, breath = 5 * (TICKS // 100 == 1), NOISE[1, :75]
    whole = read_text(header + rows(TICKS / 120_000, NOISE[0], breath.repeat(4), pulse, [""] * 300))
    assert [(t.channel.kind, t.channel.rate) for t in whole.values()] == [
        ("ecg", 2000),
        ("resp", 500),
    ]
    assert_array_equal(whole["RSP"].samples, breath)
    assert whole.markers == [(0.05, "Digital input 5")]


def test_a_slower_column_keeps_its_place_across_blocks_and_gaps(read_text, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 3001)
    lines = sample("acq2txt_multirate.txt.gz").splitlines()[:3001]
    track = read_text("\n".join(lines[:1001] + lines[1102:]))["EKG - ERS100C"]
    assert (track.gaps, len(track.samples)) == ([(500, 51)], 1449)
    assert np.isfinite(track.samples).all()
    assert_allclose(track.times[499:501], [1.996, 2.204])


def test_emotivs_testbench(read_text):
    header = (
        "title:a, recorded:01.01.20, sampling:128, labels:COUNTER AF3 F7 GYROX MARKER, chan:5\n"
    )
    whole = read_text(header + rows(TICKS % 129, *NOISE[:3], 3 * (TICKS == 128), between=", "))
    assert (whole.kinds, whole.markers) == ({"AF3": "eeg", "F7": "eeg"}, [(1, "MARKER 3")])


def test_bids_sidecars_are_inherited_and_the_nearest_wins(tmp_path):
    path = tmp_path / "sub-1" / "func" / "sub-1_task-rest_run-1_physio.tsv"
    path.parent.mkdir(parents=True)
    path.write_text(rows(*NOISE[:2], 5 * (TICKS % 200 > 190) + NOISE[2] / 999, between="\t"))
    with pytest.raises(UserError, match=r"no sidecar.*--rate"):
        read(path)
    general = {"SamplingFrequency": 50, "Columns": ["cardiac", "respiratory", "trigger"]}
    (tmp_path / "task-rest_physio.json").write_text(json.dumps(general))
    (path.parent / "sub-1_task-other_physio.json").write_text('{"SamplingFrequency": 9}')
    whole = read(path)
    assert (whole["cardiac"].channel.rate, whole.markers) == (50, [(3.82, "trigger 1")])
    own = {"SamplingFrequency": 100, "cardiac": {"Description": "ECG, lead II", "Units": "mV"}}
    path.with_suffix(".json").write_text(json.dumps(own))
    channel = read(path)["cardiac"].channel
    assert (channel.kind, channel.rate, channel.unit) == ("ecg", 100, "mV")


@pytest.mark.parametrize("title", ["Condition", "PHASE", "stage"])
def test_a_column_of_conditions_gives_markers(title, read_text):
    whole = read_text(f"rr,{title}\n" + rows([1000] * 5, [0, 0, 2, 2, "wake"]))
    assert (list(whole), whole.markers) == (["rr"], [(1, "0"), (3, "2"), (5, "wake")])


def test_housekeeping_beside_a_signal_is_left_out(read_text):
    header = "time,ecg,battery,temp (°C),acc_x,x,trig\n"
    whole = read_text(header + rows(TICKS / 100, *NOISE[:4], TICKS % 64, 7 * (TICKS == 150)))
    assert (list(whole), whole.markers) == (["ecg"], [(1.5, "trig 7")])
    assert list(read_text("temp\n" + rows(NOISE[0]), kind="series")) == ["temp"]


@pytest.mark.parametrize("name", ["e4_BVP.csv", "apple_ecg_en.csv"])
@pytest.mark.parametrize(("title", "offset"), [("", 0), ("value\n", 0), ("", 900)])
def test_a_waveform_without_a_rate_is_refused(name, title, offset, read_text):
    samples = read(FIELD / name).only.samples
    content = title + rows((offset + 30 * samples / samples.std()).round(2))
    with pytest.raises(UserError, match="--rate"):
        read_text(content)
    assert read_text(content, rate=64).only.channel.kind == "signal"


def test_the_unit_of_a_waveforms_time_is_told_by_its_pulse_or_is_asked_for(read_text):
    samples = read(FIELD / "apple_ecg_en.csv").only.samples
    content = "time,value\n" + rows(2 * np.arange(len(samples)), samples)
    assert read_text(content).only.channel.rate == 500
    content = "time,value\n" + rows(2 * TICKS, np.sin(TICKS / 9))
    with pytest.raises(UserError, match=r"--time-unit ms \(for 500 Hz"):
        read_text(content)
    assert read_text(content, time_unit="ms").only.channel.rate == 500


def test_values_that_are_no_waveform_stay_a_series(read_text):
    assert read_text("time,x\n" + rows(TICKS, NOISE[0].cumsum())).kinds == {"x": "series"}
    assert read_text("stride\n" + rows(RR)).kinds == {"stride": "series"}
    assert read_text(rows(NOISE[0])).kinds == {"ch1": "series"}
    assert read_text("HR\n" + rows(70 + np.sin(TICKS / 9))).kinds == {"HR": "series"}


def test_a_column_that_only_rises_is_beat_times_or_is_refused(read_text, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 1000)
    times = np.cumsum(RR).astype(int)
    for content, options in (
        ("time\n" + rows(times / 1000), {}),
        (rows(times + 1_577_872_800_000), {}),
        (rows(times), {"unit": "ms"}),
        (rows(2 * times), {"rate": 2000}),
    ):
        track = read_text(content, **options).only
        assert (track.channel.kind, track.gaps) == ("rr", [])
        assert_allclose(track.samples, RR[1:] / 1000, atol=2e-6)
    for content in (rows(times), rows(TICKS), rows(TICKS / 250), rows(TICKS + 0.5)):
        with pytest.raises(UserError, match="only ever rises"):
            read_text(content)
