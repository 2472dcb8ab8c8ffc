"""The sets of rules that are scored: the defaults, and `standard` with one threshold moved."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from algorithms.heart import rhythm
from streamer.core.records import Reading
from streamer.pipeline.series.recent import RHYTHM_BEATS
from streamer.settings.alerts import AlertSettings, Rule
from streamer.settings.default_rules import DEFAULT_RULES
from streamer.settings.released_rules import RELEASE_1_0

FIFTH = (0.8, 1.2)
MOVED = {
    ("rr", "collapse"): ("drop", "min_heart_rate_rise"),
    ("rr", "loss"): ("max_kurtosis",),
    ("rr", "rhythm"): ("above", "min_heart_rate", "hold"),
    ("rr", "slow_rhythm"): ("hold",),
}
SWEPT = {
    ("rr", "collapse", "min_heart_rate_rise"): (0.15, 0.25, 0.6),
    ("rr", "rhythm", "hold"): (0, 30, 120, 180, 240),
}
"""Further values, for the figure."""


@dataclass(frozen=True)
class Variant:
    """The default rules of a sensitivity, with at most one key of one rule at another value.

    The rule ``irregular`` stands for the criteria by which a rhythm becomes irregular.
    """

    sensitivity: str = "standard"
    kind: str = ""
    rule: str = ""
    key: str = ""
    value: float = 0.0

    def settings(self) -> AlertSettings:
        def moved(kind: str, rule: Rule) -> Rule:
            change = {self.key: self.value} if (kind, rule.name) == (self.kind, self.rule) else {}
            return rule.model_copy(update={"kind": kind, **change})

        defaults = DEFAULT_RULES.get(self.sensitivity, RELEASE_1_0)
        rules = [moved(kind, rule) for kind in defaults for rule in defaults[kind]]
        return AlertSettings(defaults=False, rules=rules)


SETTINGS = tuple(Variant(name) for name in ("1.0", "quiet", "standard", "high"))
STANDARD = Variant()
SINCE_1_1 = {"`1.1`": AlertSettings(defaults="1.1")} | {
    f"`{each.sensitivity}`": each.settings() for each in SETTINGS[1:]
}
"""The columns of the tables on waveforms."""


def standard_value(kind: str, rule: str, key: str) -> float:
    if rule == "irregular":
        return getattr(rhythm.TO_BECOME, key)
    return next(getattr(r, key) for r in DEFAULT_RULES["standard"][kind] if r.name == rule)


def around(kind: str, rule: str, *keys: str) -> list[Variant]:
    """Each of these keys of a rule, a fifth lower and a fifth higher."""
    return [
        Variant("standard", kind, rule, key, round(factor * standard_value(kind, rule, key), 4))
        for key in keys
        for factor in FIFTH
    ]


def moved_by_a_fifth() -> Iterator[Variant]:
    for (kind, rule), keys in (MOVED | {("rr", "irregular"): rhythm.Criteria._fields}).items():
        yield from around(kind, rule, *keys)


def swept(kind: str, rule: str, key: str) -> list[Variant]:
    """In the order of the key's value, with `STANDARD` in its place."""
    usual = standard_value(kind, rule, key)
    values = sorted([*SWEPT[kind, rule, key], usual, *(round(f * usual, 4) for f in FIFTH)])
    return [STANDARD if v == usual else Variant("standard", kind, rule, key, v) for v in values]


def rejudged(series: list[Reading], path: Path, variant: Variant) -> tuple[list[Reading], bool]:
    """The readings of a file of intervals, with `irregularity` as the variant's criteria give it.

    The other metrics stay as they were. The flag is whether the rhythm was ever irregular.
    """
    intervals = np.loadtxt(path)
    intervals *= 1000 if np.median(intervals) < 10 else 1
    judge = rhythm.Rhythm(rhythm.TO_BECOME._replace(**{variant.key: variant.value}))
    possible = (intervals >= 250) & (intervals <= 2500)
    verdicts = np.zeros(len(intervals), bool)
    verdicts[possible] = [judge.add(x) or judge.irregular for x in intervals[possible].tolist()]
    counts = np.convolve(verdicts, np.ones(RHYTHM_BEATS))
    beats = np.searchsorted(np.cumsum(intervals) / 1000, [reading.t - 1e-3 for reading in series])
    changed = []
    for reading, count in zip(series, counts[beats].tolist(), strict=True):
        share = round(count / RHYTHM_BEATS, 3)
        if reading.companions["irregularity"] not in (None, share):
            reading = replace(reading, companions=reading.companions | {"irregularity": share})
        changed.append(reading)
    return changed, bool(verdicts.any())
