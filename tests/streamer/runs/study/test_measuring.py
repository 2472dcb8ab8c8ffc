"""Segments, and their numbers against the live pipeline and the bare methods."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from entropulse import mdea, modmse, pink_noise
from streamer.core.events import Channel, Chunk
from streamer.core.records import Marker
from streamer.runs.study.segments import UNMARKED, Extents, Plan, Segment, Segments
from streamer.runs.study.subject import measure_subject
from streamer.settings import Settings
from tests.streamer.pipeline.signals import intervals, readings, run, series, simulated


def measure(*chunks, plan=Plan(), markers=(), **tables):  # noqa: B008
    segments = Segments(plan, markers, extents=Extents.of(chunks))
    return measure_subject(chunks, segments, Settings.model_validate(tables))


def bare(x, rate=100.0):
    return Chunk(Channel("s", "x", "signal", "", rate), x, 0.0)


def test_markers_name_the_stretches_that_follow_them():
    marks = [
        Marker("s", t, text) for t, text in ((9, "b"), (5, "x"), (5, "a"), (7, "a"), (30, "c"))
    ]
    assert list(Segments(Plan("marker", end=20), marks).within(0, 99)) == [
        Segment(0, 5, UNMARKED),
        Segment(5, 9, "a"),
        Segment(9, 20, "b"),
    ]
    assert Segments(Plan("marker", start=8), marks).at(8) == Segment(8, 9, "a")


@given(st.floats(1, 100), st.floats(0, 50))
def test_epochs_leave_no_hole(seconds, start):
    epochs = list(Segments(Plan(seconds, start, 500)).within(0, 1000))
    assert [e.start for e in epochs] == [start, *(e.end for e in epochs[:-1])]
    assert epochs[-1].end == 500


@pytest.mark.parametrize("first", [0, 1])
def test_each_epoch_of_a_bare_series_equals_the_methods(first):
    x = pink_noise(1200, seed=3)
    results = measure(series(x, "series", times=np.arange(1200.0) + first), plan=Plan(600))
    for result, part in zip(results, x.reshape(2, -1), strict=True):
        index, delta = modmse(part, interval=True), mdea(part, interval=True)
        assert result.curve == index.curve.tolist()
        for name, value in (("ci", index.index), ("delta", delta.delta)):
            assert result.numbers[name] == value
        assert (result.numbers["ci_low"], result.numbers["ci_high"]) == index.interval
        assert (result.numbers["delta_low"], result.numbers["delta_high"]) == delta.interval


@settings(max_examples=8)
@given(st.lists(st.integers(1, 2344), unique=True, max_size=6))
def test_a_bare_signal_is_cut_to_the_sample_however_it_comes(cuts):
    x = pink_noise(2345, seed=4)
    edges = [0, *sorted(cuts), len(x)]
    chunks = [bare(x).part(a, b) for a, b in zip(edges, edges[1:], strict=False)]  # noqa: RUF007
    results = measure(*chunks, plan=Plan("marker"), markers=[Marker("s", 10.37, "late")])
    for result, part in zip(results, (x[:1037], x[1037:]), strict=True):
        assert (result.n, result.numbers["ci"]) == (len(part), modmse(part).index)


def test_a_segment_as_long_as_the_live_window_gives_the_live_reading():
    rr = intervals(505)
    rr[[100, 300]] *= 2  # Missed beats.
    rr[200] *= 0.6  # A premature one, which takes the next with it.
    chunk = series(rr)
    (result,) = measure(chunk)
    live = readings(run(chunk, kinds={"rr": {"window": result.n}}))[-1]
    assert result.n == 501
    assert result.numbers["ci"] == live.ci != modmse(rr, detrend=True).index
    assert result.rejected == live.missing
    assert result.companions.items() <= live.companions.items()
    assert result.companions["rmssd"] > 0


@pytest.mark.parametrize(
    ("n", "qualities"),
    [
        (199, ("too_short",) * 2),
        (200, ("ok", "too_short")),
        (499, ("ok", "too_short")),
        (500, ("ok", "ok")),
    ],
)
def test_the_index_needs_200_and_delta_500(n, qualities):
    (result,) = measure(series(pink_noise(n, seed=1), "series"))
    assert (result.quality, result.delta_quality) == qualities
    assert ("ci" in result.numbers, "delta" in result.numbers) == (n >= 200, n >= 500)
    assert n >= 500 or "500" in result.reasons[0]


def test_too_much_lost_gives_no_number_and_spoils_only_its_own_segment():
    rr = intervals(1200)
    times = np.cumsum(rr) / 1000
    rr[100:475] = np.nan
    first, second = measure(series(rr, times=times), plan=Plan(500))
    assert (first.quality, first.numbers) == ("gap", {})
    assert "60 % was left out" in first.reasons[0]
    assert (second.quality, second.rejected) == ("ok", 0)


def test_a_long_waveform_gets_the_medians_of_the_live_windows_inside_it():
    eeg = simulated("Fz")
    eeg.samples[round(200 * eeg.channel.rate) : round(210 * eeg.channel.rate)] = 0
    short, long = measure(eeg, plan=Plan("marker"), markers=[Marker("s", 60, "task")])
    live = readings(run(eeg))
    inside = [r.ci for r in live if r.quality == "ok" and r.t - r.span >= 60]
    deltas = [r.delta for r in live if r.delta_quality == "ok" and r.t - r.delta_span >= 60]
    assert (short.windows, short.quality) == (None, "ok")
    assert (long.windows, long.numbers["ci"]) == (len(inside), np.median(inside))
    assert long.numbers["delta"] == np.median(deltas)
    assert long.numbers["ci_low"] < long.numbers["ci"] < long.numbers["ci_high"]
    assert 10 / 340 <= long.rejected < 20 / 340


def test_a_waveform_segment_holds_what_the_live_window_held():
    eeg = simulated("Fz")
    (result,) = measure(eeg.part(0, round(40 * eeg.channel.rate)), plan=Plan(start=20, end=30))
    live = next(r for r in readings(run(eeg.part(0, round(40 * eeg.channel.rate)))) if r.t == 30)
    assert result.numbers["ci"] == live.ci is not None


def test_a_pressure_wave_gives_its_beat_series_and_their_pairing():
    results = {r.channel.name: r for r in measure(simulated("ABP"), plan=Plan(end=300))}
    assert list(results) == ["ABP", "ABP.pi", "ABP.dbp", "ABP.sbp"]
    systolic, diastolic = (results[name].companions for name in ("ABP.sbp", "ABP.dbp"))
    assert systolic["pulse_pressure"] == pytest.approx(systolic["mean"] - diastolic["mean"], 0.01)
    assert 0.5 < results["ABP"].numbers["delta_fast"] < 1


def test_beats_that_stop_before_the_end_count_as_lost():
    abp = simulated("ABP")
    abp.samples[len(abp.samples) * 4 // 10 :] = 80
    systolic = measure(abp)[-1]
    assert (systolic.quality, systolic.rejected) == ("gap", pytest.approx(0.6, abs=0.03))


def test_a_short_waveform_beside_a_long_series_is_measured_whole():
    x = pink_noise(3000, seed=2)
    short, _ = measure(bare(x), series(intervals(900)))
    assert (short.windows, short.numbers["ci"]) == (None, modmse(x).index)


def test_a_long_gap_counts_against_its_segment():
    x = pink_noise(4000, seed=2)
    (result,) = measure(bare(x[:2000]), replace(bare(x[2000:]), t=220.0, missing=20_000))
    assert (result.quality, result.rejected) == ("gap", pytest.approx(200 / 240, abs=0.01))
