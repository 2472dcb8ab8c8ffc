"""One threshold, followed from reading to reading."""

from dataclasses import dataclass
from typing import Literal

from streamer.core.records import Json, Reading, Synchrony
from streamer.pipeline.alerts.baseline import ROUNDING, Baseline
from streamer.settings.thresholds import Side, Threshold

Cause = Literal["drop", "rise", "low", "high"]

DRAIN = 2.0
"""Time inside the threshold undoes time beyond it this many times as fast. A noisy metric may dip
back for a moment without starting the hold again."""
UNCOUNTED_WEIGHT = 0.25
"""A reading that cannot be counted weighs this much as time inside the threshold, so that what was
held before a long bad stretch goes out of date."""
LONGEST_RECOVERY = 300.0
"""Seconds. A rule that is slow to raise must not go on alerting for a subject who is well."""
FEW_MISSING = 0.1
"""Where more of a window is missing, a rise in heart rate counts for that much less."""
_TAKEN_FOR_NOISE = ("oscillation", "rhythmic_channels")
_CAUSES: dict[Side, Cause] = {"drop": "drop", "rise": "rise", "below": "low", "above": "high"}


@dataclass(slots=True)
class Timer:
    """Says whether a condition has lasted."""

    held: float = 0.0
    since: float | None = None
    active: bool = False
    inside: float = 0.0
    """Seconds in a row inside the threshold, counted only until they reach `armed_after`."""

    def state(self) -> Json:
        """It is stored after every reading, so what is at rest is left out."""
        if self.since is None and not self.active:
            return {"inside": self.inside} if self.inside else {}
        return {
            "held": self.held,
            "since": self.since,
            "active": self.active,
            "inside": self.inside,
        }

    def count(self, t: float, seconds: float, *, on: bool, hold: float) -> bool:
        """`on` is whether the condition for a change of state is met. True if it changed."""
        if not on:
            left = self.held - DRAIN * seconds
            self.held = left if left > ROUNDING else 0.0
            if not (self.held or self.active):
                self.since = None
            return False
        if self.since is None:
            self.since = t
        self.held += seconds
        if self.held < hold - ROUNDING:
            return False
        self.active, self.held = not self.active, 0.0
        self.since = self.since if self.active else None
        return True


class Watch:
    """One threshold of one channel, with the timer of how long it has been crossed."""

    def __init__(self, threshold: Threshold, *, is_retired: bool = False) -> None:
        self.is_retired = is_retired
        """Whether its rule is no default any more, and stays only until its alert has cleared."""
        self.key, self.amount = threshold.key, threshold.amount
        self.rule = rule = threshold.rule
        self.metric, self.cause = rule.metric, _CAUSES[threshold.side]
        self.measure = threshold.measure
        self.sign = -1 if self.cause in ("drop", "low") else 1
        self.relative = self.cause in ("drop", "rise")
        self.of_rhythm = self.metric == "irregularity" and self.sign > 0
        """Whether it watches for the rhythm to turn irregular."""
        self.explains_noise = self.metric in _TAKEN_FOR_NOISE and self.sign > 0
        """Whether it watches for something in the subject that the signal's judge calls a fault."""
        self.conditions = threshold.conditions
        self.timer = Timer()
        self.levels: tuple[float, float] | None = None
        """Where it raises and where it clears, or None while there is no baseline."""
        recovery = rule.recovery
        self._recovery = min(rule.hold, LONGEST_RECOVERY) if recovery is None else recovery

    @property
    def armed(self) -> bool:
        """Whether the value has been inside the threshold for long enough that it may alert."""
        return self.timer.active or self.timer.inside >= self.rule.armed_after - ROUNDING

    def set_levels(self, baseline: Baseline) -> None:
        hysteresis = self.rule.hysteresis
        if not self.relative:
            self.levels = self.amount, self.amount - self.sign * hysteresis * abs(self.amount)
        elif baseline.value is None:
            self.levels = None
        else:
            reach = max(self.amount * abs(baseline.value), self.rule.spread * baseline.sd)
            back = max(reach - hysteresis * abs(baseline.value), reach / 2)
            self.levels = baseline.value + self.sign * reach, baseline.value + self.sign * back

    def is_beyond(self, value: float | None) -> bool:
        if value is None or self.levels is None:
            return False
        return self.sign * (value - self.levels[self.timer.active]) > 0

    def follow(self, record: Reading | Synchrony, seconds: float, value: float | None) -> bool:
        """Count a record that stands for `seconds`. True if the timer became active or inactive.

        `value` is the record's metric, or None if that cannot be trusted.
        """
        timer = self.timer
        if self.levels is None:
            return False
        beyond = self.is_beyond(value)
        if value is not None and not self.armed:
            timer.inside = 0.0 if beyond else timer.inside + seconds
            return False
        if not beyond and timer.since is None:  # Nothing is being timed, as at most readings.
            return False
        if timer.active:
            if value is None or (self.explains_noise and not beyond and _is_bad(record)):
                return False
            return timer.count(record.t, seconds, on=not beyond, hold=self._recovery)
        if value is None or not self.meets_conditions(record):
            seconds, beyond = UNCOUNTED_WEIGHT * seconds, False
        return timer.count(record.t, seconds, on=beyond, hold=self.rule.hold)

    def meets_conditions(self, record: Reading | Synchrony) -> bool:
        """A missing measure corroborates nothing. One that only excludes passes."""
        companions = record.companions if isinstance(record, Reading) else {}
        for metric, side, amount in self.conditions:
            value = companions.get(metric)
            if value and metric == "heart_rate_rise" and isinstance(record, Reading):
                # Joining across holes shortens time, so that a gradual rise looks abrupt.
                value *= 1 - record.missing if record.missing > FEW_MISSING else 1
            if value is None:
                if metric not in ("drift", "kurtosis"):
                    return False
            elif value < amount if side == "above" else value > amount:
                return False
        return True

    def restore(self, timers: Json) -> None:
        """Take this threshold's timer from the stored ones, if it is among them."""
        key_in_1_0 = f"{self.metric} {self.cause} {self.amount:g} {self.rule.hold:g}"
        self.timer = Timer(**(timers.get(self.key) or timers.get(key_in_1_0, {})))


def _is_bad(record: Reading | Synchrony) -> bool:
    return isinstance(record, Reading) and record.quality not in ("ok", "warming")
