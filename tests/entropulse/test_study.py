"""``entropulse study``, as a researcher runs it."""

import os
import re
import shlex
import shutil
import signal
import warnings
from contextlib import suppress

import pandas as pd
import psutil
import pytest
import typer

import entropulse as ep
from entropulse._commands import app, dispatch
from streamer.fleet.cluster import local_cluster
from tests.streamer.runs.test_stays import FIRST, STORY, noise, record
from tests.support import ROOT, SAMPLES, wait_for
from tests.support.commands import entropulse
from tests.test_docs import blocks, command_lines

LEADING = (
    "file, subject, segment, start, end, channel, kind, n, rejected, quality, ci, ci_interval_low, "
    "ci_interval_high, sampen, delta, delta_interval_low, delta_interval_high, delta_r2"
)


def table_at(path):
    with warnings.catch_warnings(action="ignore"):  # Only older versions of pandas need asking.
        return pd.read_csv(
            path, dtype={"subject": str, "version": str}, float_precision="round_trip"
        )


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, which is quicker, and returns all that it said."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("entropulse._commands.start_logging", lambda verbose: None)

    def run(*arguments, status=0):
        assert dispatch(list(map(str, arguments))) == status
        return " ".join("".join(capsys.readouterr()).split())

    return run


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data" / "later").mkdir(parents=True)
    shutil.copy(SAMPLES / "beats.csv", tmp_path / "data" / "0001.csv")
    lines = (SAMPLES / "rr_ms.txt").read_text().splitlines(keepends=True)
    (tmp_path / "data" / "later" / "0002.txt").write_text("".join(lines[:250]))
    (tmp_path / "data" / "damaged.edf").write_bytes(b"\0" * 300)
    (tmp_path / "data" / "subjects.csv").write_text(
        'subject,group,age,sex,n,"a, b"\n1,=1+1,80,f,5,x\n2,control,30,m,6,y\n'
    )
    return tmp_path / "data"


def test_the_manuals_study_runs_and_python_gives_the_same_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "research.md"
    exec(blocks(page, "python")[0], {})
    line, *_ = command_lines(page)
    said = entropulse(*line, "--jobs", 2)
    assert "Measured 12 of 12" in said.stderr
    assert "RR ci, control vs patient, in task (n = 6 and 6)" in said.stdout
    table = table_at("table.csv")
    assert ", ".join(table.columns[:18]) == LEADING
    assert list(table["segment"]) == ["rest", "task"] * 12
    assert set(table["n"]) == {600}
    means = table.groupby(["group", "segment"])["ci"].mean()
    assert means["patient", "task"] < means["patient", "rest"] - 1
    ours = ep.study("recordings", by="marker", subjects="subjects.csv", jobs=1)
    pd.testing.assert_frame_equal(ours, table, check_exact=True)
    names = {
        f"{method}-RR.{kind}"
        for method in ("contrast", "modmse", "mdea")
        for kind in ("svg", "pdf")
    }
    assert {path.name for path in (tmp_path / "figures").iterdir()} == names
    assert (tmp_path / "figures" / "mdea-RR.pdf").read_bytes().startswith(b"%PDF")
    svg = (tmp_path / "figures" / "modmse-RR.svg").read_text("utf-8")
    assert all(text in svg for text in (">task (n = 6)<", "patient", "mean ± SEM"))


def test_the_report_and_the_contrasts_follow_the_settings_and_keep_text_as_text(command, tmp_path):
    for i in range(6):
        rr = 800 + (10 + 5 * i) * ep.pink_noise(600, seed=i)
        rr[100 : 100 + 60 * (i == 4) : 6] *= 2
        (tmp_path / f"s{i}.txt").write_text("\n".join(map(str, rr)))
    groups = "".join(f"s{i},{'=a' if i < 3 else '<script>$b$'}\n" for i in range(6))
    (tmp_path / "subjects.csv").write_text(f"subject,group\n{groups}")
    (tmp_path / "bad.csv").write_text("subject,start,end\ns1,10,40\n")
    plugin = (ROOT / "examples" / "my_measures.py").as_posix()
    config = f"plugins = ['{plugin}']\n[kinds.rr]\nr = 0.25\nmeasures = ['widest']"
    (tmp_path / "c.toml").write_text(config)
    flags = "--subjects subjects.csv --exclude bad.csv --config c.toml --surrogates 2 --jobs 1"
    files = "--out t.csv --contrasts c.csv --report r.html"
    assert "Rows with excluded stretches: 1" in command("study", ".", *f"{flags} {files}".split())
    written, again = pd.read_csv("c.csv"), ep.compare(table_at("t.csv"))
    assert set(written["b"]) == {"'=a"}
    assert {"ci", "delta", "widest", "sdrr"} <= set(written["measure"]) == set(again["measure"])
    assert sorted(written["p_holm"]) == pytest.approx(sorted(again["p_holm"]))
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "<script" not in page
    for text in ("a tolerance of 0.25 SD", "Widest gap", "Mann-Whitney", "Physica A", "shuffled"):
        assert text in page
    assert re.findall(r'aria-label="rr of (s\d)"', page)[0] == "s4"
    assert page.count('<path class="kept"') == 6


def test_a_bad_file_gets_its_row_and_stops_nothing(folder, command, caplog):
    flags = ("--subjects", "data/subjects.csv", "--out", "data/table.csv", "--jobs", 1)
    said = command("study", "data", "missing.txt", *flags, status=2)
    assert "2 of 4 recordings" in caplog.text
    assert "differ much in length" in said
    first = (folder / "table.csv").read_bytes()
    table = table_at(folder / "table.csv")
    bad = table[table["quality"] == "unreadable"]
    assert list(bad["subject"]) == ["damaged", "missing"]
    assert "no file" in bad["reason"].iloc[1]
    assert table["ci"].notna().sum() == len(table) - 2 == 4
    systolic = table[table["kind"] == "sbp"].iloc[0]
    assert (systolic["subject"], systolic["group"], systolic["subject_n"]) == ("0001", "'=1+1", 5)
    assert "women aged" in systolic["cohort"]
    assert systolic["cohort_ci_q1"] < systolic["cohort_ci_median"] < systolic["cohort_ci_q3"]
    assert (systolic["a, b"], systolic["version"]) == ("x", ep.__version__)
    assert table["cohort"][table["kind"] == "rr"].isna().all()
    command("study", "data", "missing.txt", *flags, status=2)  # Its own table is no recording.
    assert (folder / "table.csv").read_bytes() == first


def test_a_cluster_gives_the_same_table(folder, command):
    flags = ("data/0001.csv", "data/later", "data/damaged.edf", "--by", 300)
    command("study", *flags, "--out", "here.csv", "--jobs", 1, status=2)
    with local_cluster(1) as cluster:
        address = cluster.scheduler_address
        command("study", *flags, "--out", "there.csv", "--scheduler", address, status=2)
    assert (folder.parent / "there.csv").read_bytes() == (folder.parent / "here.csv").read_bytes()
    assert table_at("there.csv")["ci"].notna().sum() > 4


def test_rows_hold_the_settings_in_force(command, tmp_path):
    (tmp_path / "c.toml").write_text('[kinds.rr]\ntolerance = 8\nscales = 4\nstripe = "auto"\n')
    command("study", SAMPLES / "beats.csv", "--config", "c.toml", "--out", "t.csv")
    rows = table_at("t.csv").set_index("kind")
    assert list(rows.loc["rr", ["tolerance", "scales", "detrend"]]) == [8, 4, True]
    assert list(rows.loc["sbp", ["r", "scales", "detrend", "stripe"]]) == [0.2, 10, False, 0.01]
    assert rows.loc["rr", ["r", "curve_5", "window"]].isna().all()
    assert 0.001 <= rows.loc["rr", "stripe"] <= 0.1


def test_a_session_gives_the_rows_of_the_file_that_it_was_made_from(command):
    command("analyze", SAMPLES / "beats.csv", "--session", "s.entropulse")
    both = [
        ep.study(path, by=200).drop(columns=["file", "notes"])
        for path in ("s.entropulse", SAMPLES / "beats.csv")
    ]
    pd.testing.assert_frame_equal(*both, check_exact=True)


def test_no_row_or_report_joins_two_stays(command, tmp_path):
    path = record(tmp_path / "s.entropulse", STORY)
    with pytest.warns(ep.StudyWarning):
        table = ep.study(path, by="marker")
    rows = table[table["quality"] == "ok"]
    assert list(zip(rows["subject"], rows["n"], strict=True)) == [
        (FIRST, 1295),  # Less four before the marker, and the first after the gap.
        ("bed (stay 2)", 700),
        ("bed", 400),
    ]
    assert rows["segment"].iloc[0] == "Admitted"
    assert rows["ci"].iloc[-1] == ep.modmse(noise(800).samples).index
    command("report", path, "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert (page.count("<h2 id="), page.count("index over 100 beats"), page.count("aged 70")) == (
        3,
        3,
        1,
    )


@pytest.mark.skipif(os.name == "nt", reason="it sends POSIX signals")
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_study_leaves_the_old_table_and_no_process(start, tmp_path, how):
    for name in "ab":
        os.mkfifo(tmp_path / name)  # A worker waits for ever to read it.
    (tmp_path / "t.csv").write_text("old")
    study = start("study", "a", "b", "--out", "t.csv", "--jobs", 2)
    with (tmp_path / "a").open("wb"), (tmp_path / "b").open("wb"):
        workers = study.children()
        study.process.send_signal(how)
        study.process.wait(60)
        wait_for(lambda: not any(map(is_alive, workers)), "the workers to end")
    assert len(workers) >= 2
    assert (tmp_path / "t.csv").read_text() == "old"
    assert "Traceback" not in study.log


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--by", "stage"], "'marker', or the seconds"),
        (["--by", "0"], "--by cannot be"),
        (["--start", "9", "--end", "3"], "after --start"),
        (["--group", "arm"], "--subjects"),
        (["--subjects", "nothing.csv"], "nothing.csv"),
        (["--out", "t.xlsx"], ".csv"),
        (["--out", SAMPLES / "beats.csv"], "overwrite"),
        (["--figures", SAMPLES / "beats.csv"], "Cannot make the folder"),
        (["."], "no recordings"),
        (["--method", "median"], "auto, whole or windows"),
        (["--measures", "entropy"], "Choose among: ci"),
        (["--report", "r.pdf"], ".html"),
        (["--contrasts", "t.csv"], "overwrite"),
        (["--exclude", SAMPLES / "beats.csv"], "needs the columns"),
    ],
)
def test_a_mistake_is_refused_before_any_work(command, caplog, tmp_path, flags, words):
    command("study", SAMPLES / "beats.csv", "--out", "t.csv", *flags, status=2)
    assert words in caplog.text
    assert list(tmp_path.iterdir()) == []


def test_five_minutes_of_pressure_give_one_systolic_index(data):
    table = ep.study(data / "pressure" / "slp01a", end=300)
    (row,) = table[table["kind"] == "sbp"].itertuples()
    assert (row.quality, row.method, row.start, row.end) == ("ok", "whole", 0, 300)
    assert row.ci_low < row.ci < row.ci_high
    assert 13 < row.ci < 16
    assert (row.cohort_ci_q1, row.cohort_ci_median, row.cohort_ci_q3) == (13.2, 14.5, 15.7)


def test_a_night_by_sleep_stage(data):
    with pytest.warns(ep.StudyWarning, match="differ"):
        table = ep.study(data / "psg" / "slp03.edf", by="marker", channels=["EEG", "ECG"])
    eeg = table[table["channel"] == "EEG"]
    assert "".join(name[-1] for name in eeg["segment"]) == "W12R1R1"
    assert list(eeg["start"][1:]) == list(eeg["end"][:-1]) == [497, 677, 917, 1127, 1157, 1187]
    assert list(eeg["method"][:2]) == ["median of windows", "whole"]
    assert len(table) == 7 * 3
    assert (table["ci"].notna() | table["reason"].notna()).all()


def test_a_day_of_heart_failure_is_less_complex_than_a_healthy_one(data):
    """Measured whole, these two are the other way round."""
    table = ep.study([data / "rr_24h" / f"{name}.txt.gz" for name in ("nsr001", "chf201")], jobs=1)
    assert table["ci"][0] > table["ci"][1]
    assert table["delta_long"].notna().all()


def test_each_help_ends_with_an_example_that_parses(command):
    for name, each in typer.main.get_command(app).commands.items():
        example = re.search(r"Example: entropulse (\w+)(.*)$", command(name, "--help"))
        assert example, name
        assert example[1] == name
        each.make_context(name, shlex.split(example[2]))
