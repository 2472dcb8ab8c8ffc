"""The length that each measure gets, pooling, exclusions, surrogates and synchrony."""

import warnings
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

import entropulse as ep
from streamer.core.errors import UserError
from streamer.core.records import Marker, Synchrony
from streamer.measures.delta_long import long_delta_of
from streamer.runs.study.exclusions import Exclusion, exclusions_from
from streamer.runs.study.segments import Plan
from tests.streamer.pipeline.signals import run, series, simulated
from tests.streamer.runs.study.test_measuring import bare, measure

RR = 800 + 10 * ep.pink_noise(12_000, seed=1)


def studied(source, **keywords):
    with warnings.catch_warnings(action="ignore", category=ep.StudyWarning):
        return ep.study(source, jobs=1, **keywords)


def test_a_long_series_gets_the_index_of_its_windows_and_delta_of_the_whole():
    swinging = RR + 150 * np.sin(np.arange(len(RR)) / 700)
    row = ep.study(swinging, kind="rr").iloc[0]
    windows = [ep.modmse(swinging[i : i + 500], detrend=True).index for i in range(0, 11_501, 250)]
    assert list(row[["method", "delta_method", "windows"]]) == ["median of windows", "whole", 47]
    assert row["ci"] == np.median(windows)
    assert row["ci_interval_low"] == row["ci_low"] < row["ci"] < row["ci_interval_high"]
    assert row["delta"] == ep.mdea(swinging).delta
    assert row["delta_long"] == long_delta_of(swinging, 1000 / 30)["delta_long"] is not None
    with pytest.warns(ep.StudyWarning, match="sets the tolerance"):
        whole = ep.study(swinging, kind="rr", method="whole").iloc[0]
    assert whole["ci"] == ep.modmse(swinging, detrend=True).index < row["ci"] / 2


@pytest.mark.parametrize(
    ("n", "step", "method", "windows", "drifts"),
    [
        (2000, 0, "auto", None, False),
        (2000, 8, "auto", 7, False),
        (900, 8, "auto", None, True),
        (900, 0, "windows", 3, False),
        (400, 0, "windows", None, False),
    ],
)
def test_a_shift_of_level_brings_windows_or_a_warning(n, step, method, windows, drifts):
    x = ep.pink_noise(n, seed=2) + step * (np.arange(n) >= n // 2)
    (result,) = measure(series(x, "series"), plan=Plan(method=method))
    assert (result.windows, result.drifts) == (windows, drifts)


def test_windows_of_abnormal_beats_are_left_out_of_a_long_series():
    rr = RR[:8000].copy()
    rr[2000:6000] = np.random.default_rng(0).uniform(400, 1200, 4000)
    (result,) = measure(series(rr), plan=Plan(method="windows"))
    (clean,) = measure(series(np.delete(rr, slice(2000, 6000))), plan=Plan(method="windows"))
    assert result.numbers["ci"] == pytest.approx(clean.numbers["ci"], abs=1)
    assert 12 <= result.windows <= 16, "of 31"
    assert (result.quality, "delta" in result.numbers) == ("ok", False)


def test_bouts_are_joined_at_one_level():
    x = ep.white_noise(1200, seed=3)
    bouts = pd.DataFrame(
        {"x": x + np.arange(12).repeat(100), "stage": np.tile([*"ab"], 6).repeat(100)}
    )
    assert set(studied(bouts, kind="series", by="marker")["quality"]) == {"too_short"}
    table = studied(bouts, kind="series", by="marker", pool=True)
    assert table[["segment", "pooled", "n"]].to_numpy().tolist() == [["a", 6, 600], ["b", 6, 600]]
    assert table["ci"][0] == pytest.approx(ep.modmse(x.reshape(12, -1)[::2].ravel()).index, abs=0.3)


def test_a_waveforms_bouts_are_pooled_by_the_windows_inside_them():
    x = ep.pink_noise(9000, seed=4)
    marks = [Marker("s", t, text) for t, text in ((0, "a"), (30, "b"), (60, "a"))]
    a, b = measure(bare(x), plan=Plan("marker", pool=True), markers=marks)
    ends = [*range(1000, 3001, 100), *range(7000, 9001, 100)]
    assert (a.windows, a.pooled, b.windows) == (42, 2, 21)
    assert a.numbers["ci"] == pytest.approx(
        np.median([ep.modmse(x[e - 1000 : e]).index for e in ends])
    )


def test_epochs_and_a_subjects_recordings_pool_to_their_median():
    sources = {"s1_day1": RR[:1500], "s1_day2": RR[1500:3000], "s2": RR[3000:4500]}
    keywords = {"kind": "rr", "by": 300, "subjects": pd.DataFrame({"subject": ["s1", "s2"]})}
    each, table = studied(sources, **keywords), studied(sources, pool=True, **keywords)
    assert list(table["file"]) == ["s1_day1; s1_day2", "s2"]
    assert set(table["method"]) == {"median of epochs"}
    by_subject = each.groupby("subject")
    assert list(table["ci"]) == list(by_subject["ci"].median())
    assert list(table["n"]) == list(by_subject["n"].sum()) == [3000, 1500]


def test_a_listed_stretch_is_left_out_and_counted_but_is_no_loss():
    rr = RR[:1000].copy()
    rr[200:800] = np.random.default_rng(0).uniform(400, 1200, 600)
    start, end = rr[:200].sum() / 1000 + 0.01, rr[:800].sum() / 1000 - 0.01
    listed = pd.DataFrame({"subject": ["a", "nobody"], "start": start, "end": end})
    with pytest.warns(ep.StudyWarning, match="in no recording: nobody"):
        table = ep.study({"a": rr, "b": rr}, kind="rr", exclude=listed, jobs=1)
    assert list(table["excluded_stretches"]) == [1, 0]
    assert table["excluded_seconds"][0] == pytest.approx(end - start, abs=0.01)
    assert list(table["ci"].isna()) == [False, True]
    assert table["rejected"][0] == 0
    kept = np.delete(rr, slice(200, 800))
    assert table["ci"][0] == pytest.approx(ep.modmse(kept, detrend=True).index, abs=0.1)


def test_a_stretch_marked_bad_in_a_file_is_left_out_and_starts_no_segment(tmp_path):
    eeg = 1e-6 * simulated("Fz").samples[: 250 * 60]

    def row(samples):
        raw = mne.io.RawArray([samples], mne.create_info(["Fz"], 250, "eeg"), verbose="error")
        raw.set_annotations(mne.Annotations([0, 20], [0, 25], ["rest", "bad_move"]))
        raw.save(tmp_path / "a_raw.fif", overwrite=True, verbose="error")
        (found,) = studied(tmp_path / "a_raw.fif", by="marker").itertuples()
        return found

    spoilt = eeg.copy()
    spoilt[250 * 20 : 250 * 45] = 1e-5 * np.sin(np.arange(250 * 25) / 4)
    first, second = row(eeg), row(spoilt)
    assert (first.segment, first.quality, first.excluded_seconds) == ("rest", "ok", 25)
    assert first.ci == second.ci
    assert 250 * 32 <= first.n <= 250 * 35


def test_a_table_of_exclusions():
    text = "File;onset (s);duration;channel\na.edf;1,5;2;ECG.rr\n*;0;1;\n"
    assert exclusions_from(text, "t") == (Exclusion(1.5, 3.5, "a.edf", "ECG.rr"), Exclusion(0, 1))
    for text, words in (
        ("subject,from,to\na,1,2", "needs the columns"),
        ("subject,start,end\na,1:30,2:00", "row 1: start and end must be numbers"),
        ("subject,start,end\na,2,1", "must end after"),
        ("subject,start,end\n,1,2", "names no subject"),
    ):
        with pytest.raises(UserError, match=words):
            exclusions_from(text, "t")


def test_surrogates_tell_noise_memory_and_chaos_apart():
    chaos = [0.3]
    for _ in range(599):
        chaos.append(4 * chaos[-1] * (1 - chaos[-1]))
    smooth = np.convolve(ep.white_noise(603, 1), np.ones(4), "valid")
    sources = {"white": ep.white_noise(600, 1), "smooth": smooth, "chaos": chaos}
    table = studied(sources, kind="series", surrogates=39)
    assert list(table["ci_shuffled_p"] <= 0.05) == [False, True, True]
    assert list(table["ci_phase_randomised_p"] <= 0.05) == [False, False, True]
    alone = ep.surrogate_test(chaos, 39)
    assert list(alone["excess"]) == list(table.filter(like="_excess").iloc[2])


def test_surrogates_of_a_windowed_waveform_copy_some_of_its_windows():
    plan = Plan(method="windows", surrogates=2)
    (result,) = measure(bare(ep.pink_noise(20_000, seed=1)), plan=plan)
    index = result.trials["ci_shuffled"]
    assert index.value == pytest.approx(result.numbers["ci"], abs=0.5)
    assert (index.copies < index.value - 1).all()
    assert len(result.trials) == 4


def test_synchrony_is_the_median_of_the_live_records():
    gain = np.exp(ep.pink_noise(150, seed=1)).repeat(100)
    chunks = [bare(gain * ep.white_noise(len(gain), seed)) for seed in (1, 2)]
    chunks[1] = replace(chunks[1], channel=replace(chunks[1].channel, name="y"))
    tables = {"synchrony": {"span": 100}, "kinds": {"signal": {"delta_window": 20, "window": 2}}}
    x, y = measure(*chunks, **tables)
    live = [r.synchrony for r in run(*chunks, **tables) if isinstance(r, Synchrony)]
    assert x.companions["synchrony"] == y.companions["synchrony"] == np.median(live) > 0.5
    assert x.synchrony_with == {"y": pytest.approx(np.median(live), abs=1e-4)}
