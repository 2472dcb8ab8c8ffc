import json

import numpy as np
import pytest

from streamer.core import fast_json
from streamer.core.events import Command, Stall
from streamer.core.records import Reading, Synchrony
from streamer.measures.kinds import KINDS
from streamer.pipeline.alerts import SubjectAlerts
from streamer.settings.alerts import AlertSettings

DROP = {"metric": "ci", "drop": 0.3, "hold": 20}


class Bed:
    """A reading a second."""

    def __init__(self, *rules, kind="signal"):
        self.settings = AlertSettings(defaults=not rules, rules=list(rules))
        self.alerts = SubjectAlerts("bed", self.settings, "salt")
        self.kind, self.t = kind, 0

    def see(self, seconds, value, quality="ok", **fields):
        steps = []
        for each in np.broadcast_to(value, seconds).tolist():
            self.t = round(self.t + 1, 6)
            self.last = Reading(
                "bed", "x", self.kind, self.t, each, 1, each, each, quality=quality, **fields
            )
            steps += self.alerts.observe(self.last)
        self.alerts.group()
        return steps

    def do(self, action, **fields):
        return self.alerts.command(Command(action, "bed", self.t, **fields))

    def restart(self, settings=None):
        states = json.loads(fast_json.dumps(self.alerts.take_state()))
        self.alerts = SubjectAlerts("bed", settings or self.settings, "salt")
        self.alerts.restore(states)


def settled(*rules, **options):
    bed = Bed(*rules, **options)
    assert bed.see(200, 10) == []
    return bed


def states(steps):
    return [(step.class_[:4], step.state) for step in steps]


def test_a_slow_rule_clears_within_five_minutes():
    bed = settled(DROP | {"hold": 900})
    assert states(bed.see(900, 6)) == [("phys", "raised")]
    assert bed.see(299, 10) == []
    assert states(bed.see(1, 10)) == [("phys", "cleared")]


def test_a_drop_must_last_and_says_what_changed():
    bed = settled(DROP)
    assert bed.see(19, 6) + bed.see(30, 10) == []
    (alert,) = bed.see(20, 6)
    assert (alert.metric, alert.cause, alert.value, alert.baseline) == ("ci", "drop", 6, 10)
    assert alert.message == (
        "The complexity index of x fell from a baseline of 10 to 6 (-40%), "
        "and has been below its threshold for 19 s."
    )
    assert bed.last.levels == {"ci_baseline": 10, "ci_low": 7}


def test_hysteresis_and_a_baseline_that_does_not_follow_the_drop():
    bed = settled(DROP)
    (raised,) = bed.see(10_000, 6) + bed.see(1000, 7.5)
    assert bed.last.levels["ci_baseline"] == 10
    (cleared,) = bed.see(20, 8.5)
    assert (cleared.id, cleared.step, cleared.state) == (raised.id, 2, "cleared")
    assert bed.see(20, 6)[0].id != raised.id


def test_a_slow_slide_is_not_absorbed():
    bed = settled(DROP)
    bed.see(3600, 10)
    assert states(bed.see(1800, np.linspace(10, 5, 1800))) == [("phys", "raised")]


@pytest.mark.parametrize(
    ("rule", "value", "cause"),
    [({"rise": 0.5}, 16, "rise"), ({"below": 9}, 8, "low"), ({"above": 11}, 12, "high")],
)
@pytest.mark.parametrize("metric", ["ci", "sampen", "delta"])
def test_rises_and_fixed_limits(rule, value, cause, metric):
    (alert,) = settled({"metric": metric, "priority": "high"} | rule).see(60, value)
    assert (alert.metric, alert.cause, alert.priority) == (metric, cause, "high")


def test_synchrony_can_be_watched():
    alerts = Bed({"metric": "synchrony", "below": 0.2, "hold": 30}).alerts
    records = [Synchrony("bed", t, 600, [], [], [], 0.1, 0.3, 0.05) for t in range(0, 90, 15)]
    (alert,) = [step for record in records for step in alerts.observe(record)]
    assert (alert.channel, alert.metric) == ("", "synchrony")


def test_a_restless_baseline_widens_the_threshold():
    bed = Bed(DROP | {"spread": 3})
    bed.see(1200, 10 + 1.5 * np.sin(np.arange(1200) * 2 * np.pi / 200))
    assert bed.see(100, 6) == []


def test_a_drop_from_a_shift_of_level_does_not_count():
    bed = settled(DROP | {"max_drift": 0.25})
    assert bed.see(60, 6, companions={"drift": 0.6}) == []
    assert len(bed.see(60, 6, companions={"drift": 0.1})) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_alerts_on_a_collapse_by_default(kind):
    assert states(settled(kind=kind).see(300, 2)) == [("phys", "raised")]


def test_rules_apply_only_where_they_match():
    others = ({"kind": "eeg"}, {"subject": "cot*"}, {"channel": "y"})
    assert settled(*(DROP | other for other in others)).see(99, 1) == []


def test_one_episode_is_one_alert_whose_priority_can_rise():
    bed = settled(DROP, DROP | {"metric": "sampen"}, DROP | {"drop": 0.8, "priority": "high"})
    steps = bed.see(99, 6) + bed.see(99, 1) + bed.see(99, 10)
    assert [(s.state, s.priority) for s in steps] == [
        *(("raised", "medium"), ("raised", "high"), ("cleared", "high"))
    ]
    assert len({step.id for step in steps}) == 1


def test_bad_signal_neither_raises_nor_clears_nor_teaches():
    bed = settled(DROP)
    assert bed.see(999, 1, "warming") == []
    assert states(bed.see(999, 1, "noisy") + bed.see(20, 6)) == [
        *(("tech", "raised"), ("tech", "cleared"), ("phys", "raised"))
    ]
    assert states(bed.see(999, 10, "flat")) == [("tech", "raised")]
    assert bed.last.levels["ci_baseline"] == 10


def test_a_stall_is_technical_and_ends_with_the_next_samples():
    bed = settled(DROP)
    bed.see(20, 6)
    steps = bed.alerts.stall(Stall("bed", "x", 230, 10)) + bed.alerts.flowing("x", 300)
    assert states(steps) == [("tech", "raised"), ("tech", "cleared")]


def test_the_life_cycle():
    bed = settled(DROP)
    (alert,) = bed.see(20, 6)
    steps = bed.do("silence", alert=alert.id, until=500) + bed.do("unsilence", alert=alert.id)
    steps += bed.do("acknowledge", alert=alert.id) + bed.do("acknowledge", alert=alert.id)
    steps += bed.do("acknowledge", alert="other") + bed.do("reset")
    assert [(s.step, s.state, s.until) for s in steps] == [
        *(
            (2, "silenced", 500),
            (3, "raised", None),
            (4, "acknowledged", None),
            (5, "cleared", None),
        )
    ]
    assert bed.see(200, 6) == []
    assert bed.last.levels["ci_baseline"] == 6


def test_a_pinned_baseline_stays():
    bed = settled(DROP)
    bed.do("pin", channel="x")
    bed.see(999, 12)
    assert (bed.last.levels["ci_baseline"], bed.last.levels["ci_pinned"]) == (10, True)
    bed.do("unpin")
    bed.see(999, 12)
    assert bed.last.levels["ci_baseline"] == 12


@pytest.mark.parametrize("start", [242.814265, 0.1, 1000.7])
def test_it_does_not_matter_where_the_clock_starts(start):
    values = np.repeat([10, 5, 10, 4], 400) + np.random.default_rng(1).normal(size=1600)
    first, later = Bed(DROP), Bed(DROP)
    later.t = start
    for value in values:
        assert states(first.see(1, value)) == states(later.see(1, value))
        assert first.last.levels == later.last.levels


def test_restoring_at_any_moment_changes_nothing():
    values = np.repeat([10, 5, 10, 4], 150) + np.random.default_rng(1).normal(size=600)
    unbroken, broken, steps = Bed(DROP), Bed(DROP), []
    for value in values:
        steps += broken.see(1, value)
        broken.restart()
    assert steps == unbroken.see(600, values)
    assert len(steps) == 3


@pytest.mark.parametrize(("rules", "value"), [([DROP | {"drop": 0.35}], 10), ([], 6)])
def test_an_open_alert_ends_properly_under_changed_rules(rules, value):
    bed = settled(DROP)
    (raised,) = bed.see(20, 6)
    bed.restart(AlertSettings(defaults=False, rules=rules))
    assert [(s.id, s.state) for s in bed.see(30, value)] == [(raised.id, "cleared")]
