"""Mains hum is found and removed, and lost packets are bridged, however the samples arrive."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from algorithms.conditioning.bridging import Bridge
from entropulse import mdea, modmse, white_noise
from streamer.core.events import Channel, Chunk
from streamer.core.records import Marker
from streamer.pipeline import Pipeline
from streamer.runs.replay import windows_at
from streamer.session.reader import Session
from streamer.settings import Settings
from tests.streamer.pipeline.signals import in_order, readings, run, simulated
from tests.streamer.pipeline.test_chunking import record, stored
from tests.support import ROOT
from tests.support.commands import entropulse


def eeg(seconds=30, rate=256, name="Cz"):
    x = resample_poly(simulated(name).samples[: 256 * seconds], rate, 256)
    return Chunk(Channel("s", name, "eeg", "uV", float(rate)), x, 0.0)


def with_hum(chunk, hertz, size, start=0.0, stop=np.inf):
    t = np.arange(len(chunk.samples)) / chunk.channel.rate
    hum = sum(a * np.sin(2 * np.pi * k * hertz * t + k) for k, a in ((1, 1), (2, 0.2), (3, 0.3)))
    return replace(chunk, samples=chunk.samples + size * hum * ((t >= start) & (t < stop)))


def with_losses(chunk, share=0.02, packet=12):
    lost = np.repeat(np.random.default_rng(1).random(len(chunk.samples)) < share, packet)
    return replace(chunk, samples=np.where(lost[: len(chunk.samples)], np.nan, chunk.samples))


def values(records, name="ci", channel=None):
    return np.array([getattr(r, name) for r in readings(records, channel)], float)


def markers(records):
    return [r for r in records if isinstance(r, Marker)]


@pytest.mark.parametrize("rate", [128, 250, 1000])
@pytest.mark.parametrize(("hertz", "size"), [(49.8, 700), (50.2, 20), (60.0, 700), (60.2, 100)])
def test_hum_is_removed_from_the_first_reading(rate, hertz, size):
    clean = eeg(20, rate)
    records = run(with_hum(clean, hertz, size))
    assert np.nanmean(values(records) / values(run(clean))) == pytest.approx(1, abs=0.05)
    assert np.isfinite(values(records)).mean() > 0.7
    assert readings(records)[-1].chosen["mains"] == round(hertz, -1)


def test_without_hum_nothing_changes():
    chunks = (
        eeg(200),
        simulated("II").part(0, 20_000),
        replace(eeg(200, name="Fz"), samples=white_noise(51_200, 1)),
    )
    assert in_order(run(*chunks)) == in_order(run(*chunks, channels=[{"notch": False}]))


def test_notch_false_leaves_the_hum_and_a_bare_signal_must_ask():
    hum = with_hum(eeg(), 50, 300)
    bare = replace(hum, channel=replace(hum.channel, kind="signal"))
    assert values(run(hum, kinds={"eeg": {"notch": False}}))[-1] < values(run(hum))[-1] / 2
    assert markers(run(hum, kinds={"eeg": {"notch": False}})) == markers(run(bare)) == []
    assert len(markers(run(bare, kinds={"signal": {"notch": "auto"}}))) == 1


def test_a_given_notch_is_widened_for_real_hum():
    index = values(run(with_hum(eeg(), 49.9, 700), kinds={"eeg": {"notch": 50}}))[-1]
    assert index == pytest.approx(values(run(eeg()))[-1], rel=0.03)


def test_hum_that_cannot_be_removed_is_a_quality():
    last = readings(run(with_hum(eeg(), 48.7, 700)))[-1]
    assert (last.quality, last.ci, last.delta_quality) == ("hum", None, "hum")


def test_the_user_is_told_once_whichever_channel_comes_first(caplog):
    chunks = [with_hum(eeg(name="Fz"), 60, 200, start=12), with_hum(eeg(), 60, 200, start=5)]
    found = []
    for order in (chunks, chunks[::-1]):
        pipeline = Pipeline(Settings())
        pipeline.declare(chunk.channel for chunk in chunks)
        found.append(markers(r for chunk in order for r in pipeline.push([chunk])))
    assert found[0] == found[1]
    assert [(m.t, m.text[:35]) for m in found[0]] == [(5, "Mains hum at 60 Hz was found in Cz.")]
    assert caplog.text.count("Mains hum") == 2


def test_the_sample_file_gives_one_index_at_every_level_of_hum():
    path = ROOT / "tests/fixtures/samples/field/eeg_mains_hum.edf"
    lines = entropulse("analyze", str(path), "--jsonl").stdout.splitlines()
    records = [json.loads(line) for line in lines]
    last = {r["channel"]: r["ci"] for r in records if r["type"] == "reading" and r["ci"]}
    assert list(last.values()) == pytest.approx([last["EEG hum 0"]] * 5, rel=0.02)
    assert [r["source"] for r in records if r["type"] == "marker"] == ["mains"]


def test_a_bridge_continues_a_rhythm_under_hum():
    t = np.arange(768) / 256
    x = 500 * np.sin(2 * np.pi * 50 * t) + 20 * np.sin(2 * np.pi * 10 * t) + white_noise(768, 1)
    bridge, absent = Bridge(256, 256), np.zeros(256, bool)
    for start in (0, 256):
        bridge.remember(x[start : start + 256], absent)
    absent[100:112] = absent[-12:] = True
    filled = bridge.fill(np.where(absent, 0, x[512:]), absent)
    assert (filled[~absent] == x[512:][~absent]).all()
    assert np.abs(filled - x[512:]).max() < 8


@pytest.mark.parametrize("name", ["Cz", "II"])
def test_lost_packets_are_bridged_and_counted(name):
    clean = simulated(name).part(0, 30_000)
    lossy = with_losses(clean)
    records, index = run(lossy), values(run(clean), channel=name)
    assert np.isfinite(values(records, channel=name)).sum() > 0.9 * np.isfinite(index).sum()
    assert np.nanmean(values(records, channel=name) / index) == pytest.approx(1, abs=0.03)
    assert np.mean(values(records, "missing", name)) >= 0.8 * np.isnan(lossy.samples).mean()
    assert np.isfinite(values(run(lossy, channels=[{"bridge": 0}]), channel=name)).mean() < 0.5


@pytest.mark.parametrize(("start", "length", "lost"), [(100, 32, 0), (100, 33, 1), (236, 40, 1)])
def test_a_longer_hole_still_costs_its_second(start, length, lost):
    chunk = eeg()
    chunk.samples[15 * 256 + start :][:length] = np.nan
    assert [r.quality for r in readings(run(chunk))].count("gap") == lost


@pytest.mark.parametrize("x", [np.zeros(2000), np.arange(2000.0), 1e90 * white_noise(2000, 1)])
@pytest.mark.parametrize("hop", [0.1, 5])
def test_odd_signals_with_holes_never_fail(x, hop):
    chunk = with_losses(Chunk(Channel("s", "x", "signal", "", 100.0), x, 0.0), 0.05, 2)
    made = readings(run(chunk, kinds={"signal": {"hop": hop, "notch": "auto"}}))
    assert made[-1].t == 20


SETTINGS = Settings.model_validate(
    {"kinds": {"eeg": {"delta_window": 20, "stripe": "auto", "fit": "auto"}}}
)


@pytest.fixture(scope="module")
def troubled():
    """Hum that starts late in one channel, and in the other has long gone by the last restart."""
    late = with_losses(with_hum(eeg(120), 50.1, 300, start=60.4))
    long = replace(
        late, channel=replace(late.channel, name="Oz"), samples=np.tile(eeg(400).samples, 2)
    )
    return [late, with_losses(with_hum(long, 49.9, 10, start=3, stop=40), 0.005)]


@pytest.fixture(scope="module")
def unbroken(troubled):
    return Pipeline(SETTINGS).push(troubled)


def test_chunking_and_gaps_in_place_of_nan_never_show(troubled, unbroken):
    chunk, pipeline, records, missing = troubled[0], Pipeline(SETTINGS), [], 0
    for start in range(0, len(chunk.samples), 12):
        packet = chunk.part(start, start + 12)
        if np.isnan(packet.samples[0]):
            missing += 12
        else:
            records += pipeline.push([replace(packet, missing=missing)])
            missing = 0
    assert in_order(readings(records)) == in_order(readings(unbroken, "Cz"))


def test_a_resumed_run_keeps_the_hum_the_stripe_and_the_fit(troubled, unbroken, tmp_path):
    record(tmp_path / "s", troubled, [(t, SETTINGS) for t in (30.5, 60.9, 65.2, 770.3, 9999)])
    with Session(tmp_path / "s") as session:
        ours = [r for r in stored(session) if r["type"] == "reading"]
        assert ours == in_order(readings(unbroken))
        assert {"mains", "fit_to_lag"} <= ours[-1].keys()
        assert session.markers() == markers(unbroken) != []
        channel = next(c for c in session.channels() if c.channel.name == "Cz")
        *_, reading = (r for r in session.readings(channel.id, end=110) if r["delta"])
        windows = windows_at(session, channel, reading["t"])
    assert modmse(windows.index).index == reading["ci"]
    assert (
        mdea(windows.delta, reading["stripe"], fit_lags=windows.fit_lags).delta == reading["delta"]
    )
