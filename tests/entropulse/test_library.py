"""`read`, `analyze`, `study` and `Monitor` give the commands' numbers, from any source."""

import pickle
import subprocess
import sys

import matplotlib
import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import entropulse as ep
from tests.support import SAMPLES
from tests.support.commands import entropulse, records_in

matplotlib.use("agg")
ECG = SAMPLES / "ecg_opensignals.txt"
RR = np.loadtxt(SAMPLES / "rr_ms.txt")
NUMBERS = ["t", "ci", "sampen", "delta", "delta_r2", "delta_fast", "quality"]


@pytest.fixture(scope="module")
def ecg():
    return ep.read(ECG)


@pytest.fixture(scope="module")
def printed():
    return records_in(entropulse("analyze", ECG, "--jsonl", "--beats").stdout)


def of_type(records, name):
    return [record for record in records if record["type"] == name]


def same(one, other, columns):
    pd.testing.assert_frame_equal(one[columns], other[columns], check_exact=True)


def test_importing_loads_nothing_heavy():
    code = "import sys, entropulse; print(*{'numpy', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""


def test_every_public_name_loads():
    assert all(getattr(ep, name).__doc__ for name in ep.__all__)


def test_read(ecg):
    (channel,) = ecg.channels
    assert (channel.kind, channel.rate, len(channel), ecg.duration) == ("ecg", 100, 7000, 70)
    assert channel.times[-1] == pytest.approx(69.99)
    assert np.array_equal(ecg[channel.name.lower()], channel)
    marked = ep.read(pd.DataFrame({"rr": RR, "phase": ["a"] * 300 + ["b"] * 400}))
    assert [marker.text for marker in marked.markers] == ["a", "b"]
    assert np.array_equal(marked["rr"], RR)
    assert [c.kind for c in ep.read(marked, kind="series").channels] == ["series"]


def test_analyze_gives_the_commands_records(ecg, printed):
    readings = pd.DataFrame(of_type(printed, "reading"))
    result = ep.analyze(ECG)
    same(result.readings, readings, [*NUMBERS, "channel", "time"])
    same(result.beats, pd.DataFrame(of_type(printed, "beat")), ["t", "interval"])
    assert result.alerts.empty
    assert "message" in result.alerts
    x = ecg.channels[0].samples
    raw = mne.io.RawArray(x[None], mne.create_info(["lead"], 100, "ecg"), verbose=False)
    timed = pd.DataFrame({"ECG": x}, pd.to_timedelta(np.arange(len(x)) * 10, "ms"))
    for other in (ep.analyze(ecg), ep.analyze(x, kind="ecg", rate=100), ep.analyze(timed)):
        same(other.readings, readings, NUMBERS)
    # MNE keeps volts, so its samples come back scaled, and rounded in their last digit.
    assert list(ep.analyze(raw).readings["ci"]) == pytest.approx(list(readings["ci"]), nan_ok=True)


@pytest.mark.parametrize("size", [37, 7000])
def test_a_monitor_gives_the_commands_records(ecg, printed, size):
    (channel,) = ecg.channels
    monitor = ep.Monitor("ecg", 100, channels=channel.name, subject=channel.subject, beats=True)
    x, records = channel.samples, []
    for start in range(0, len(x), size):
        records += monitor.push(x[start : start + size])
        monitor = pickle.loads(pickle.dumps(monitor)) if start == 3700 else monitor
    records += monitor.finish()
    for name in ("reading", "beat"):
        expected = [{k: v for k, v in r.items() if k != "time"} for r in of_type(printed, name)]
        ours, theirs = (
            sorted(rs, key=lambda r: (r["channel"], r["t"]))
            for rs in (of_type(records, name), expected)
        )
        assert ours == theirs


def test_a_monitor_of_intervals_one_at_a_time_and_of_several_channels():
    monitor = ep.Monitor(kind="rr")
    records = [record for interval in RR / 1000 for record in monitor.push(interval)]
    readings = ep.analyze(RR / 1000).readings
    same(pd.DataFrame(of_type(records, "reading")), readings, ["t", "ci", "rmssd", "quality"])
    x = np.c_[ep.pink_noise(1000, seed=1), ep.white_noise(1000, seed=2)]
    last = ep.Monitor("signal", 100, channels=["a", "b"]).push(x)
    assert [(r.channel, r.ci) for r in last] == [
        ("a", ep.modmse(x[:, 0]).index),
        ("b", ep.modmse(x[:, 1]).index),
    ]


def test_a_study_of_objects_in_memory():
    x = np.array([ep.pink_noise(600, seed=seed) for seed in range(2)], np.float32)
    sources = {"array": x, "frame": pd.DataFrame(x.T), "list": x[0].tolist(), "bad": object()}
    groups = pd.DataFrame({"subject": list(sources), "group": list("aabb")})
    with pytest.warns(ep.StudyWarning, match="bad has no numbers"):
        table = ep.study(sources, kind="series", subjects=groups, jobs=1)
    first, second = (ep.modmse(row).index for row in x)
    assert list(table["ci"][:5]) == [first, second, first, second, first]
    assert list(table["delta"][:2]) == [ep.mdea(row).delta for row in x]
    assert "".join(table["group"]) == "aaaabb"
    assert table["quality"].iloc[-1] == "unreadable"


def test_results_are_brief_and_can_be_drawn(ecg):
    x = ep.pink_noise(3000, seed=1)
    drawn = (
        ecg,
        ep.analyze(ecg),
        ep.analyze(RR[:3], "rr"),
        ep.modmse(x),
        ep.mdea(x),
        ep.mdea(x * 0),
    )
    for result, panels in zip(drawn, (2, 5, 2, 1, 5, 1), strict=True):
        assert len(repr(result)) < 200
        figure = result.plot()
        assert isinstance(figure, Figure)
        assert len(figure.axes) == panels
        pyplot.close(figure)


def test_plots_show_the_beats_that_were_left_out():
    rr = 800 + 10 * ep.pink_noise(700, seed=1)
    rr[300] *= 2  # A missed beat.
    recording = ep.read({"RR": rr, "SBP": rr / 7}, channel="RR")
    assert list(recording) == ["RR"]
    for figure in (recording.plot(), ep.analyze(recording).plot()):
        (crosses,) = (line for line in figure.axes[-1].lines if line.get_marker() == "x")
        assert list(60 * crosses.get_xdata()) == pytest.approx([recording.channels[0].times[300]])
        assert [text.get_text() for text in figure.axes[-1].texts] == ["1 of 700 left out"]
        pyplot.close(figure)


@pytest.mark.parametrize(("backend", "held"), [("agg", True), ("module://a.backend_inline", False)])
def test_a_notebook_that_has_shown_a_figure_is_not_given_it_again(monkeypatch, backend, held):
    figure = ep.modmse(RR).plot()
    monkeypatch.setattr(pyplot, "get_backend", lambda: backend)
    figure._repr_html_()
    assert pyplot.fignum_exists(figure.number) == held
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ep.read("nothing.edf"), "no file"),
        (lambda: ep.analyze(RR, kind="ecg"), "rate="),
        (lambda: ep.analyze(RR, kind="heart"), "kind= cannot be"),
        (lambda: ep.analyze(RR, config={"kinds": {"rr": {"windw": 3}}}), "'window'"),
        (lambda: ep.study([]), "no recording"),
        (lambda: ep.study(RR, by="stage"), "by= cannot be"),
        (lambda: ep.Monitor("ecg"), "rate="),
        (lambda: ep.Monitor("eeg", 250).push(np.zeros((9, 4))), "channels="),
        (lambda: ep.Monitor("sbp").push([120, 121], times=[2, 1]), "backwards"),
    ],
)
def test_a_mistake_is_a_value_error_in_pythons_own_words(call, words):
    with pytest.raises(ValueError, match=words):
        call()
