"""A subject's own thresholds, changed while it is monitored, and the events that group alerts."""

import json
from pathlib import Path

import pytest
from pydantic import ValidationError

from streamer.core.events import Stall
from streamer.core.records import Reading, alert_from, as_dict
from streamer.pipeline.alerts import SubjectAlerts
from streamer.settings import Settings
from streamer.settings.alerts import AlertSettings
from streamer.settings.subjects import SubjectSettings
from streamer.settings.thresholds import thresholds_for
from tests.streamer.pipeline.alerts.test_rules import DROP, Bed, settled, states


def changed(**thresholds):
    return SubjectSettings(thresholds=thresholds)


def test_a_moved_threshold_applies_at_once_with_the_same_baseline():
    bed = settled(DROP)
    assert bed.see(60, 8) + bed.alerts.configure(changed(own_ci_drop=0.1), bed.t) == []
    assert states(bed.see(20, 8)) == [("phys", "raised")]
    assert bed.last.levels == {"ci_baseline": 10, "ci_low": 9}


def test_turning_a_threshold_off_clears_its_alert_and_keeps_its_baseline():
    bed = settled(DROP)
    (alert,) = bed.see(20, 6)
    (cleared,) = bed.alerts.configure(changed(own_ci_drop="off"), bed.t)
    assert (cleared.id, cleared.event, cleared.state) == (alert.id, alert.event, "cleared")
    assert bed.see(60, 6) + bed.alerts.configure(None, bed.t) == []
    assert bed.last.levels == {}
    assert bed.see(20, 6)[0].baseline == 10


def test_an_alert_outlasts_a_change_of_name_or_sensitivity():
    bed = settled(kind="rr")
    (alert,) = bed.see(200, 3)
    about = SubjectSettings(display_name="A", sensitivity="quiet")
    assert bed.alerts.configure(about, bed.t) + bed.see(999, 3) == []
    assert [(step.id, step.state) for step in bed.see(400, 10)] == [(alert.id, "cleared")]


def test_ending_clears_and_what_persists_is_raised_afresh():
    bed = settled(DROP)
    (first,) = bed.see(20, 6)
    (last,) = bed.alerts.end(bed.t, "standby")
    assert (last.state, last.closed, last.rule) == ("cleared", "standby", "own_ci")
    as_release_1_1_stored_it = {k: v for k, v in as_dict(last).items() if k != "closed"}
    assert alert_from(as_release_1_1_stored_it) == last
    (second,) = bed.see(30, 6)
    assert (second.baseline, second.step) == (10, 1)
    assert second.event != first.event


@pytest.mark.parametrize("sensitivity", ["quiet", "standard", "high"])
@pytest.mark.parametrize("kind", ["rr", "ecg", "eeg"])
def test_a_state_of_release_1_0_resumes_with_its_baseline_and_alert(kind, sensitivity):
    stored = json.loads(Path(__file__).with_name("states_1_0.json").read_text())[kind]
    bed = Bed(kind=kind)
    bed.alerts = SubjectAlerts("bed", AlertSettings(sensitivity=sensitivity), "salt")
    bed.alerts.restore(stored)
    bed.t, (alert,) = stored["x"]["t"], stored["x"]["open"]
    assert bed.see(400, 5) == []
    assert bed.last.levels[f"{alert['metric']}_baseline"] == 10
    assert [(step.id, step.state) for step in bed.see(400, 10)] == [(alert["id"], "cleared")]


def test_thresholds_that_are_off_are_still_listed():
    settings = AlertSettings(rules=[DROP, DROP | {"rise": 1}, DROP | {"name": "night"}])
    found = thresholds_for(
        settings, changed(own_ci_2_rise=False, eeg_loss_drop=0.2), "s", "", "eeg"
    )
    assert [(t.key, t.amount, t.default, t.on) for t in found] == [
        ("own_ci_drop", 0.3, 0.3, True),
        ("own_ci_2_drop", 0.3, 0.3, True),
        ("own_ci_2_rise", 1, 1, False),
        ("own_night_drop", 0.3, 0.3, True),
        ("eeg_loss_drop", 0.2, 0.15, True),
        ("eeg_deep_loss_drop", 0.3, 0.3, True),
        ("eeg_loud_rhythm_above", 1, 1, True),
    ]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("rr_loss_drop", value) for value in (30, 0, "soon", True, None, float("nan"))),
        ("ecg_shape_rise", -1),
        ("rr_rhythm_above", 50),
    ],
)
def test_a_bad_threshold_is_refused_at_its_key(key, value):
    with pytest.raises(ValidationError) as refusal:
        changed(**{key: value})
    assert [error["loc"] for error in refusal.value.errors()] == [("thresholds", key)]


def test_a_mistyped_threshold_is_refused_with_the_choices():
    with pytest.raises(ValidationError, match=r"no threshold rr_los_drop.*rr_loss_drop"):
        Settings.model_validate({"subjects": {"s": {"thresholds": {"rr_los_drop": 0.5}}}})


def events(*drops):
    """The event of each alert, where each (channel, start, end) is a drop of that channel."""
    alerts, steps = SubjectAlerts("bed", AlertSettings(defaults=False, rules=[DROP]), ""), []
    for t in range(0, 2000, 5):
        for channel in "ab":
            low = any(name == channel and start <= t < end for name, start, end in drops)
            steps += alerts.observe(Reading("bed", channel, "signal", t, ci=5 if low else 10))
        alerts.group()
    assert len({(step.id, step.event) for step in steps}) == len(drops)
    return [step.event for step in steps if step.step == 1]


@pytest.mark.parametrize(
    ("drops", "count"),
    [
        ([("a", 500, 900), ("b", 700, 800)], 1),
        ([("a", 200, 300), ("b", 400, 500)], 2),
        ([("a", 200, 1900), ("b", 1000, 1100)], 2),
        ([("a", 200, 1900), ("b", 220, 280), ("b", 400, 500)], 2),
    ],
)
def test_which_alerts_are_one_event(drops, count):
    assert len(set(events(*drops))) == count


def test_one_unplugging_is_one_event_across_a_restart():
    bed = Bed()
    first = bed.alerts.stall(Stall("bed", "II", 595, 5))
    bed.restart()
    second = bed.alerts.stall(Stall("bed", "ABP", 605, 5))
    other = bed.alerts.fail("EEG", 606, "It failed.")
    assert first[0].event == second[0].event != other[0].event
