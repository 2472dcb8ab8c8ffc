"""Each kind's default rules at each sensitivity. docs/alerts.md gives the reasons.

They are written as what has changed since release 1.1, whose rules are in ``released_rules.py``.
"""

from typing import Literal

from streamer.measures.kinds import Kind
from streamer.measures.oscillation import POSITIVE
from streamer.settings.alerts import Rule, Sensitivity
from streamer.settings.released_rules import RELEASE_1_0, RELEASE_1_1, Rules, changed


def _of_1_1(sensitivity: Sensitivity, kind: Kind) -> dict[str | None, Rule]:
    return {rule.name: rule for rule in RELEASE_1_1[sensitivity][kind]}


_OSCILLATION = Rule(
    name="oscillation",
    title="ECG shows fast waves in place of beats",
    metric="oscillation",
    above=POSITIVE,
    recovery=60,
    priority="high",
)


def _ecg(sensitivity: Sensitivity) -> tuple[Rule, ...]:
    hold = {"quiet": 20, "standard": 10, "high": 5}[sensitivity]
    return changed(_OSCILLATION, hold=hold), _of_1_1(sensitivity, "ecg")["loss"]


_LOUD_RHYTHM = Rule(
    name="loud_rhythm",
    title="Loud rhythm on several EEG channels",
    metric="rhythmic_channels",
    above=1,
    recovery=60,
    priority="high",
)


def _eeg(sensitivity: Sensitivity) -> tuple[Rule, ...]:
    """Relaxing lowers the entropy too, but through alpha. Only a deep loss counts with alpha."""
    loss = _of_1_1(sensitivity, "eeg")["loss"]
    return (
        changed(loss, max_alpha_share=0.5),
        changed(loss, name="deep_loss", title="Deep loss of complexity in {kind}", drop=0.3),
        changed(_LOUD_RHYTHM, hold={"quiet": 15, "standard": 8, "high": 5}[sensitivity]),
    )


def _intervals(sensitivity: Sensitivity) -> tuple[Rule, ...]:
    rules = _of_1_1(sensitivity, "rr")
    rules["loss"] = changed(rules["loss"], max_kurtosis=5)
    return tuple(rules.values())


DEFAULT_RULES: dict[Sensitivity, Rules] = {
    sensitivity: rules
    | {"ecg": _ecg(sensitivity), "eeg": _eeg(sensitivity), "rr": _intervals(sensitivity)}
    for sensitivity, rules in RELEASE_1_1.items()
}

EVERY_SET = (RELEASE_1_0, *RELEASE_1_1.values(), *DEFAULT_RULES.values())
"""A configuration may name the thresholds of any of these."""


def default_rules(defaults: bool | Literal["1.0", "1.1"], sensitivity: Sensitivity) -> Rules:
    """The rules that these two settings ask for."""
    if defaults == "1.0":
        return RELEASE_1_0
    if defaults == "1.1":
        return RELEASE_1_1[sensitivity]
    return DEFAULT_RULES[sensitivity] if defaults else {}
