from dataclasses import replace

import numpy as np
import pytest

from entropulse import choose_stripe, mdea, modmse, pink_noise
from streamer.core.events import Channel, Chunk, Command, Stall
from streamer.core.records import Synchrony
from streamer.measures.quartiles import quartiles
from streamer.pipeline import Pipeline, analysis_for
from streamer.pipeline.series.stage import Series
from streamer.settings import Settings
from streamer.settings.subjects import SubjectSettings
from tests.streamer.pipeline.signals import intervals, raised, readings, run, series, simulated


def signal(x, rate=100.0, name="x", kind="signal"):
    return Chunk(Channel("s", name, kind, "", rate), x, 0.0)


def test_a_series_gets_the_bare_methods_on_every_window():
    x = pink_noise(2100, 1)
    made = readings(run(series(x, "series")))
    for reading, end in zip(made, range(200, 2101, 5), strict=True):
        assert reading.ci == modmse(x[max(0, end - 500) : end]).index or reading.ci is None
        assert reading.quality == ("ok" if end >= 500 else "warming")
        assert reading.delta == (mdea(x[max(0, end - 2000) : end]).delta if end >= 500 else None)
        assert reading.delta_quality == ("ok" if end >= 2000 else "warming")
    assert None not in [reading.ci for reading in made[60:]]


@pytest.mark.parametrize("rate", [0.2, 129.7, 257.0, 2000.0])
@pytest.mark.parametrize("kind", ["signal", "resp"])
def test_odd_rates(rate, kind):
    x = pink_noise(max(400, round(12 * rate)), 1)
    last = readings(run(signal(x, rate, kind=kind)))[-1]
    assert last.quality in ("ok", "few_events")
    assert last.sampen > 0


@pytest.mark.parametrize(("rate", "factor"), [(125, 1), (200, 2), (360, 2), (512, 4), (257, 2)])
def test_decimation_goes_under_200_hz(rate, factor):
    assert analysis_for(Settings(), Channel("s", "x", "eeg", "", rate)).decimate == factor


def test_filters_can_be_changed_and_turned_off():
    eeg = simulated("Cz").part(0, 256 * 20)
    hum = replace(
        eeg, samples=eeg.samples + 300 * np.sin(np.arange(256 * 20) * 2 * np.pi * 50 / 256)
    )

    def index(chunk, **settings):
        return readings(run(chunk, channels=[{"name": "c?", **settings}]))[-1].ci

    assert index(eeg, band=False, decimate=1, clean=False) == modmse(eeg.samples[-2560:]).index
    assert index(hum, notch=50) == pytest.approx(index(eeg), rel=0.02)
    assert index(hum, notch=False) != pytest.approx(index(eeg), rel=0.1)


def test_an_automatic_stripe_is_chosen_once():
    x = np.r_[pink_noise(6000, 1), pink_noise(6000, 2).cumsum()]
    made = readings(run(signal(x), kinds={"signal": {"stripe": "auto"}}))
    chosen = choose_stripe(x[:6000]).stripe
    assert chosen != choose_stripe(x[6000:]).stripe
    assert [r.stripe for r in made] == [None] * 50 + [chosen] * 61
    assert made[-1].delta == mdea(x[6000:], chosen).delta


def test_pressure_gives_three_series_with_companions_and_quartiles():
    records = run(simulated("ABP"), subjects={"s": {"age": 70, "sex": "female"}})
    assert {r.channel for r in readings(records)} == {"ABP", "ABP.pi", "ABP.sbp", "ABP.dbp"}
    companions = readings(records, "ABP.sbp")[-1].companions
    assert companions["pulse_pressure"] == pytest.approx(50, abs=4)
    assert companions["brs_lf"] == pytest.approx(0.8 * 32 / 5, rel=0.25)
    assert companions["cohort_ci_median"] == 14.5


def test_companions_across_separate_series():
    rr = intervals(600)
    times = np.cumsum(rr) / 1000
    sbp = 120 + (rr - 800) / 10
    pressures = [
        series(x, kind, "mmHg", times=times) for kind, x in (("sbp", sbp), ("dbp", sbp - 45))
    ]
    records = run(*pressures, series(rr / 1000, unit="s", times=times))
    assert readings(records, "rr")[-1].companions["sdrr"] == pytest.approx(rr[-500:].std(ddof=1))
    companions = readings(records, "sbp")[-1].companions
    assert [companions[name] for name in ("pulse_pressure", "brs_lf", "brs_hf")] == pytest.approx(
        [45, 10, 10]
    )


@pytest.mark.parametrize(
    ("about", "words", "median"),
    [
        (SubjectSettings(), "908 patients", 14.5),
        (SubjectSettings(age=54.2), "181 patients aged 54.2–64.7", 14.9),
        (SubjectSettings(age=90, sex="male"), "99 men aged 77.5 and over", 14.3),
    ],
)
def test_quartiles_are_of_the_narrowest_known_group(about, words, median):
    found = quartiles("sbp", about.sex, about.age)
    assert (found.cohort.startswith(words), found.ci[1]) == (True, median)
    assert quartiles("rr", about.sex, about.age) is None


def test_synchrony_waits_for_a_channel_until_it_stalls():
    pipeline = Pipeline(Settings())
    fz, cz, pz = (simulated(name, 800) for name in ("Fz", "Cz", "Pz"))
    before = pipeline.push([fz, cz, pz.part(0, 256 * 100)])
    assert not [r for r in before if isinstance(r, Synchrony)]
    last = [r for r in pipeline.push([Stall("s", "Pz", 110, 10)]) if isinstance(r, Synchrony)][-1]
    assert (last.t, last.channels) == (795, ["Cz", "Fz"])


def test_an_error_stops_one_channel_for_a_while(monkeypatch):
    pipeline, beats = Pipeline(Settings()), series(intervals(900))
    with monkeypatch.context() as patch:
        patch.setattr(Series, "push", lambda *_: 1 / 0)
        records = pipeline.push([beats.part(0, 300), signal(pink_noise(1500, 1))])
    assert raised(records) == [("technical", "failed")]
    assert len(readings(records)) == 6
    assert pipeline.push([beats.part(300, 400)]) == []
    cleared, *rest = pipeline.push([beats.part(400)])
    assert (cleared.state, rest[-1].quality) == ("cleared", "ok")


def test_settings_that_do_not_suit_a_channel_are_named():
    (alert,) = run(signal(np.zeros(99), 6.0, kind="eeg"))
    assert "a band from 4 Hz passes nothing" in alert.message


def test_a_channel_that_changes_starts_afresh():
    first, second = signal(pink_noise(1500, 1)), replace(signal(pink_noise(2000, 2), 200.0), t=15.0)
    assert [r.t for r in readings(run(first, second))] == [10, 11, 12, 13, 14, 15, 25]


def test_a_released_subject_is_forgotten():
    pipeline = Pipeline(Settings())
    pipeline.push([series(intervals(100)), Stall("s", "rr", 90, 10)])
    assert pipeline.progress("s")["rr"] == pytest.approx((80, 320), rel=0.1)
    assert [a.state for a in pipeline.push([Command("release", "s", 99)])] == ["cleared"]
    assert (pipeline.channels(), pipeline.take_state()) == ([], {})
