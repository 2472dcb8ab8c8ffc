"""The thresholds in force on a channel: the rules that match it, under its subject's changes."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from streamer.measures import Measure
from streamer.measures.kinds import Kind
from streamer.settings.alerts import AlertSettings, Rule
from streamer.settings.default_rules import EVERY_SET, default_rules
from streamer.settings.subjects import SubjectSettings

Side = Literal["drop", "rise", "below", "above"]
SIDES: tuple[Side, ...] = ("drop", "rise", "below", "above")


@dataclass(frozen=True, slots=True)
class Threshold:
    """One side of one rule, as it stands for one subject."""

    key: str
    """Its name in the subject's `thresholds`, such as ``rr_collapse_drop``."""
    rule: Rule
    """The rule as it was written, with its `hold`, `spread` and `priority`."""
    side: Side
    amount: float
    """A share of the baseline for a drop or a rise; otherwise a value of the metric."""
    on: bool = True
    kind: Kind | None = None
    """Of its channel."""

    @property
    def title(self) -> str:
        """That of its rule, with the side if the rule has several."""
        title = self.rule.title_on(self.kind or self.rule.kind)
        return f"{title} ({self.side})" if len(_keys("", self.rule)) > 1 else title

    @property
    def metric(self) -> str:
        return self.rule.metric

    @property
    def measure(self) -> Measure:
        return self.rule.measure

    @property
    def default(self) -> float:
        """The amount without the subject's change."""
        return float(getattr(self.rule, self.side))

    @property
    def conditions(self) -> list[tuple[str, Literal["below", "above"], float]]:
        """What else must be true of a reading for it to count."""
        conditions: list[tuple[str, Literal["below", "above"], float]] = []
        if self.rule.min_heart_rate is not None:
            conditions.append(("heart_rate", "above", self.rule.min_heart_rate))
        if self.rule.min_heart_rate_rise is not None:
            conditions.append(("heart_rate_rise", "above", self.rule.min_heart_rate_rise))
        if self.rule.max_ordinary_beats is not None:
            conditions.append(("ordinary_beats", "below", self.rule.max_ordinary_beats))
        if self.rule.max_alpha_share is not None:
            conditions.append(("alpha_share", "below", self.rule.max_alpha_share))
        if self.rule.max_drift is not None:
            conditions.append(("drift", "below", self.rule.max_drift))
        if self.rule.max_kurtosis is not None:
            conditions.append(("kurtosis", "below", self.rule.max_kurtosis))
        return conditions


def thresholds_for(
    settings: AlertSettings,
    about: SubjectSettings | None,
    subject: str,
    channel: str,
    kind: Kind | None,
) -> list[Threshold]:
    """Every threshold of a channel, those that are turned off included.

    The user's own rules come first, then the defaults, the channel's chief rule first. With no
    kind, the thresholds are those of the subject's synchrony.

    >>> about = SubjectSettings(thresholds={"eeg_loss_drop": 0.2})
    >>> (threshold,) = thresholds_for(AlertSettings(), about, "bed1", "Cz", "eeg")[:1]
    >>> threshold.metric, threshold.side, threshold.amount, threshold.default
    ('sampen', 'drop', 0.2, 0.15)
    """
    about = about or SubjectSettings()
    rules = [(name, r) for name, r in _own_rules(settings) if r.matches(subject, channel, kind)]
    if kind:
        defaults = default_rules(settings.defaults, about.sensitivity or settings.sensitivity)
        rules += [(f"{kind}_{rule.name}", rule) for rule in defaults.get(kind, ())]
    thresholds = []
    for name, rule in rules:
        for key, side in _keys(name, rule):
            amount = about.thresholds.get(key, getattr(rule, side))
            if amount == "off":
                thresholds.append(Threshold(key, rule, side, getattr(rule, side), False, kind))
            else:
                thresholds.append(Threshold(key, rule, side, amount, True, kind))
    return thresholds


def every_threshold(settings: AlertSettings) -> dict[str, Threshold]:
    """By key, all that a subject's settings may name."""
    rules = [(name, rule, rule.kind) for name, rule in _own_rules(settings)]
    for defaults in EVERY_SET:
        rules += [(f"{k}_{rule.name}", rule, k) for k in defaults for rule in defaults[k]]
    return {
        key: Threshold(key, rule, side, getattr(rule, side), kind=kind)
        for name, rule, kind in rules
        for key, side in _keys(name, rule)
    }


def retired_thresholds(
    settings: AlertSettings, about: SubjectSettings | None, kind: Kind | None
) -> list[Threshold]:
    """Those that a kind had by default in release 1.1, and no longer has."""
    if settings.defaults is not True:
        return []
    then, now = (
        thresholds_for(
            AlertSettings(defaults=d, sensitivity=settings.sensitivity), about, "", "", kind
        )
        for d in ("1.1", True)
    )
    return [each for each in then if each.on and each.key not in {t.key for t in now}]


def check_threshold_keys(settings: AlertSettings, subjects: Mapping[str, SubjectSettings]) -> None:
    """Raise ValueError if a subject changes a threshold that no rule has."""
    known = every_threshold(settings).keys()
    for subject, about in subjects.items():
        if unknown := about.thresholds.keys() - known:
            raise ValueError(
                f"subjects.{subject}.thresholds: there is no threshold {min(unknown)}. "
                f"Choose from {', '.join(sorted(known))}"
            )


def _own_rules(settings: AlertSettings) -> Iterator[tuple[str, Rule]]:
    """Each with its name: ``own_`` and its `name` or its metric, numbered if that repeats."""
    seen: Counter[str] = Counter()
    for rule in settings.rules:
        name = f"own_{rule.name or rule.metric}"
        seen[name] += 1
        yield (name if seen[name] == 1 else f"{name}_{seen[name]}"), rule


def _keys(name: str, rule: Rule) -> list[tuple[str, Side]]:
    return [(f"{name}_{side}", side) for side in SIDES if getattr(rule, side) is not None]
