"""Ordinary hearts and straps: cleaning, holes, noise, the heart's rate and δ of a day."""

import numpy as np
import pytest

import entropulse as ep
from streamer.core.events import Stall
from streamer.core.records import Alert
from streamer.measures.delta_long import DAY
from streamer.pipeline import Pipeline
from streamer.pipeline.series.day import DayOfBeats
from streamer.session.reader import Session
from streamer.settings import Settings
from tests.streamer.pipeline.signals import (
    in_order,
    intervals,
    raised,
    readings,
    run,
    series,
    simulated,
)
from tests.streamer.pipeline.test_chunking import stored
from tests.streamer.runs.test_snapshots import monitor

RNG = np.random.default_rng


def breathing(n=600):
    """A young heart at rest, whose intervals swing by a quarter."""
    return 1000 + 250 * np.sin(np.arange(n) * 2 * np.pi / 5.3) + RNG(1).normal(0, 15, n)


def beats_of(x, **table):
    return ep.analyze(x, "rr", unit="ms", config={"kinds": {"rr": table}}).beats


def with_holes(x, kept):
    """The chunks of a strap that sends only the runs of beats that are `kept`."""
    whole, chunks, last = series(x), [], 0
    for start, stop in np.flatnonzero(np.diff(np.r_[0, kept, 0])).reshape(-1, 2).tolist():
        chunks.append(whole.part(start, stop))
        chunks[-1].missing, last = start - last, stop
    return chunks


def field(records, name):
    return np.array([reading.value(name) for reading in readings(records)], float)


def test_sinus_arrhythmia_is_kept_and_the_old_rule_is_a_setting():
    assert beats_of(breathing())["kept"][30:].mean() > 0.99
    assert beats_of(breathing(), clean="1.1")["kept"][30:].mean() < 0.8


def test_a_steady_heart_loses_a_slightly_early_beat_its_pause_and_a_missed_one():
    x = 800 + RNG(2).normal(0, 8, 300)
    x[[100, 101, 200, 250]] = 660, 940, 1600, np.nan
    beats = beats_of(x)
    assert beats["interval"].to_numpy() == pytest.approx(x / 1000, nan_ok=True)
    left_out = beats.loc[~beats["kept"], "verdict"].to_dict()
    assert left_out == {100: "rejected", 101: "rejected", 200: "rejected", 250: "gap"}
    made = readings(run(series(x[:240])))
    marks = {i: r.companions["left_out"] for i, r in enumerate(made) if "left_out" in r.companions}
    assert marks == {20: 0b11000, 40: 0b10000}


def test_missed_beats_stay_out_even_where_they_are_the_majority():
    x = 800 + RNG(2).normal(0, 8, 200)
    x[100:108] *= 2
    assert not beats_of(x)["kept"][100:108].any()
    x[108:] *= 2  # A lasting block is the new normal.
    assert beats_of(x)["kept"][115:].all()


def test_found_beats_keep_their_rows_and_get_verdicts():
    wave = simulated("ABP", 30)
    beats = ep.analyze(wave.samples, "abp", wave.channel.rate, unit="mmHg").beats
    assert beats["t"].is_unique
    assert beats["verdict"].iloc[0] == "unjudged"
    assert beats["kept"].mean() > 0.8
    assert beats["kept"].equals(beats["sbp_verdict"] == "ok")


@pytest.mark.parametrize(
    ("lost", "table", "given"),
    [(14, {}, True), (24, {}, False), (14, {"max_missing": 0.25}, False)],
)
def test_an_index_is_taken_across_runs_of_lost_beats(lost, table, given):
    x = intervals(1600)
    last = readings(run(*with_holes(x, np.arange(1600) % 40 >= lost), kinds={"rr": table}))[-1]
    assert last.missing == pytest.approx(lost / 40, abs=0.03)
    assert (last.quality, last.ci is not None) == ("ok" if given else "gap", given)
    if given:
        assert last.ci == pytest.approx(readings(run(series(x)))[-1].ci, rel=0.15)


def test_no_index_is_taken_from_every_other_beat():
    last = readings(run(*with_holes(intervals(1600), np.arange(1600) % 5 % 2 == 0)))[-1]
    assert (last.quality, last.ci) == ("gap", None)


def test_a_rise_is_not_measured_across_a_long_hole():
    x = np.r_[intervals(500), 0.6 * intervals(260, 2)]
    assert np.nanmax(field(run(series(x)), "heart_rate_rise")) > 0.5
    kept = (np.arange(760) < 460) | (np.arange(760) >= 500)
    assert np.nanmax(field(run(*with_holes(x, kept)), "heart_rate_rise")) < 0.1


def strap_noise(n, seed):
    return RNG(seed).choice([255.0, 270, 310, 400, 450, 570, 700], n) + RNG(seed).normal(0, 4, n)


def test_a_spell_of_noise_is_one_technical_alert_with_no_rhythm_and_no_rate():
    spell = [part for seed in range(3) for part in (strap_noise(300, seed), intervals(400, seed))]
    records = run(series(np.concatenate([intervals(600), *spell, intervals(900)])))
    assert [class_ for class_, _ in raised(records)] == ["technical"]
    assert [r.state for r in records if isinstance(r, Alert)] == ["raised", "cleared"]
    noisy = [r for r in readings(records) if r.quality == "noisy"]
    assert len(noisy) > 100
    assert np.isnan(field(noisy, "heart_rate")).all()
    assert np.nanmax(field(records, "irregularity")) == 0


def test_a_strap_that_keeps_stalling_keeps_one_alert():
    whole, pipeline, records = series(intervals(1500)), Pipeline(Settings()), []
    for start in range(0, 500, 100):
        records += pipeline.push([piece := whole.part(start, start + 80)])
        records += pipeline.push([Stall("s", "rr", piece.end + 12, 12.0)])
    records += pipeline.push([whole.part(500)])
    steps = [r for r in records if isinstance(r, Alert)]
    assert len({step.id for step in steps}) == 2  # The first stall may have been the only one.
    assert [step.state for step in steps].count("cleared") == 2
    assert steps[-1].t > whole.times[500] + 590


@pytest.mark.parametrize(
    ("x", "given"),
    [
        (RNG(3).gamma(20, 700 / 20, 600), 0.98),
        (np.tile([480.0, 1120.0], 300), 1),
        (breathing(), 0.98),
        (np.full(600, 265.0), 1),
    ],
    ids=["fibrillation", "bigeminy", "breathing", "racing"],
)
def test_an_uneven_or_fast_heart_keeps_its_rate(x, given):
    rate = field(run(series(x)), "heart_rate")
    assert np.isfinite(rate).mean() >= given
    assert np.nanmedian(rate) == pytest.approx(60_000 / x.mean(), rel=0.05)


def test_missed_beats_and_unreadable_ones_give_no_rate():
    rate = field(run(series(400.0 * RNG(4).choice([1, 1, 1, 2, 2, 3, 4], 600))), "heart_rate")
    assert np.isnan(rate).mean() > 0.8
    assert np.isnan(field(run(series(np.tile([800.0, 100, 100], 50))), "heart_rate")).all()


def test_a_stripe_may_be_given_in_the_signals_unit():
    x = intervals(700)
    result = ep.mdea(x, stripe_size=1000 / 30)
    assert result.events == np.count_nonzero(np.diff(np.floor(x / (1000 / 30))))
    assert ep.RollingMDEA(500, 100, stripe_size=20).push(x)[-1].delta == pytest.approx(
        ep.mdea(x[-500:], stripe_size=20).delta
    )
    table = {"stripe_size": 1000 / 30, "delta_window": 700, "clean": False}
    last = readings(run(series(x), kinds={"rr": table}))[-1]
    assert (last.delta, last.stripe) == (result.delta, None)
    with pytest.raises(ValueError, match="not both"):
        Settings.model_validate({"kinds": {"rr": {"stripe": 0.1, "stripe_size": 5}}})


def test_delta_long_is_mdea_of_the_kept_beats_and_survives_kills(tmp_path):
    rest = [whole := series(intervals(10_600))]
    tables = {
        "kinds": {"rr": {"hop": 50}},
        "alerts": {"rules": [{"metric": "delta_long", "above": 0}]},
    }
    settings = Settings.model_validate(tables)
    for until in (4000, 8100, 9999):
        rest = monitor(tmp_path / "s", rest, until, settings, step=200)
    records = run(whole, **tables)
    with Session(tmp_path / "s") as session:
        assert stored(session) == in_order(records)
    assert np.isnan(field(records, "delta_long")[:199]).all()
    assert not raised(records)  # No rule may use a provisional value.
    kept = whole.samples[beats_of(whole.samples, hop=5000)["kept"]]
    last = readings(records)[-1].companions
    assert last["delta_long"] == round(ep.mdea(kept[:10_500], stripe_size=1000 / 30).delta, 4)
    assert last["delta_long_beats"] == 10_500


def test_delta_long_forgets_what_is_over_a_day_old():
    day, x = DayOfBeats(1000 / 30), intervals(30_000)
    for i, interval in enumerate(x.tolist()):
        day.add(5.0 * i, interval)
    fields = day.measures(150_000)
    assert DAY / 5 - 250 <= fields["delta_long_beats"] <= DAY / 5
    expected = ep.mdea(x[-fields["delta_long_beats"] :], stripe_size=1000 / 30)
    assert fields["delta_long"] == pytest.approx(expected.delta, abs=1e-4)
    assert day.measures(150_000 + DAY / 2) == {"delta_long": None}
