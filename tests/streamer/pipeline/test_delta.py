"""What a reading says of δ: its second region, its automatic fit, and why it has none."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from algorithms.conditioning.filters import Conditioner
from entropulse import mdea, pink_noise, white_noise
from streamer.core.events import Channel, Chunk
from streamer.core.records import Quality, as_dict
from streamer.measures.breathing import breath_rate
from streamer.measures.delta_notes import TREND_ONLY, delta_note, why_no_delta
from tests.streamer.pipeline.signals import readings, run, series, simulated


def wave(x, kind, rate):
    return Chunk(Channel("s", "x", kind, "", rate), x, 0.0)


@pytest.mark.parametrize(
    ("name", "band", "stripe", "lags"),
    [("II", (0.7, 40), 0.05, (0.008, 0.1)), ("ABP", (None, 20), 0.02, (0.008, 0.15))],
)
def test_delta_fast_is_mdea_of_the_short_window(name, band, stripe, lags):
    chunk = simulated(name)
    rate = round(chunk.channel.rate)
    chunk = chunk.part(0, 70 * rate)
    x, made = Conditioner(rate, band).push(chunk.samples), readings(run(chunk), name)
    assert len(made) == 61
    for reading in made:
        end = round(reading.t * rate)
        exact = mdea(x[end - 10 * rate : end], stripe, fit_seconds=lags, rate=rate)
        assert (reading.delta_fast, reading.delta_fast_r2) == (exact.delta, exact.r2)
        assert reading.delta_linear == (reading.delta_r2 and reading.delta_r2 >= 0.9)


def test_where_there_is_no_delta_fast():
    ecg = simulated("II").part(0, 5000)
    flat = replace(ecg, samples=np.r_[ecg.samples[:4000], np.zeros(1000)])
    slow = wave(np.sin(np.arange(300) / 2), "ppg", 15.0)
    assert readings(run(ecg), "II")[-1].delta_fast
    for records in (
        run(ecg, kinds={"ecg": {"fast_fit": False}}),
        run(flat),
        run(slow),
        run(simulated("Cz").part(0, 5000)),
    ):
        assert [r.delta_fast for r in readings(records) if r.kind != "rr"][-1] is None


def test_a_cyclic_signal_is_a_trend_only():
    x = np.sin(np.arange(6500) * 2 * np.pi / 200) + 0.002 * white_noise(6500, 1)
    made = readings(run(wave(x, "signal", 100.0)))
    assert (made[0].delta_linear, made[-1].delta_linear) == (None, False)
    assert "not yet enough good signal" in delta_note(as_dict(made[0]))
    assert TREND_ONLY in delta_note(as_dict(made[-1]))


def test_an_automatic_fit_is_chosen_once_and_from_a_full_window():
    chance = 0.45 + 0.4 * np.sin(np.arange(2000) * 2 * np.pi / 60)
    cyclic = np.cumsum(np.random.default_rng(1).random(2000) < chance) % 2
    x = np.r_[cyclic, pink_noise(2000, 1)]
    made = readings(run(series(x, "series"), kinds={"series": {"fit": "auto", "hop": 250}}))
    ends = mdea(x[:2000], fit="auto").fit_lags
    assert ends != mdea(x[2000:], fit="auto").fit_lags
    assert [tuple(r.chosen.values()) for r in made] == [()] * 7 + [ends] * 9
    assert made[-1].delta == mdea(x[2000:], fit_lags=ends).delta
    assert made[1].delta == mdea(x[:500]).delta
    assert "500 normal beats" in delta_note(as_dict(made[0]))
    assert "provisional" in delta_note(as_dict(made[1]))


def test_every_quality_has_a_reason_in_words():
    assert all(" " in why_no_delta(q, "ecg") for q in get_args(Quality) if q != "ok")


@pytest.mark.parametrize("per_minute", [6, 15, 50])
def test_the_rate_of_breathing_ignores_the_heartbeat(per_minute):
    t = np.arange(70 * 25) / 25
    x = np.sin(2 * np.pi * per_minute / 60 * t) + 0.2 * np.sin(2 * np.pi * 1.3 * t)
    made = readings(run(wave(x, "resp", 25.0)))
    assert made[0].companions["breath_rate"] is None
    assert made[-1].companions["breath_rate"] == pytest.approx(per_minute, rel=0.04)
    assert np.isnan(breath_rate(np.zeros(1000), 25))
