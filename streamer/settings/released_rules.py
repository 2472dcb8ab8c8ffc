"""The default rules of earlier releases, which ``defaults = "1.0"`` or ``"1.1"`` gives back.

Stored sessions are replayed with them, so they never change.
"""

from functools import partial

from streamer.measures.kinds import Kind
from streamer.settings.alerts import Rule, Sensitivity

Rules = dict[Kind, tuple[Rule, ...]]

_loss = partial(Rule, name="loss", title="Loss of complexity in {kind}", metric="ci")

_LOSS = _loss(drop=0.45, hold=120, max_drift=0.25)
_LASTING_LOSS = _loss(
    name="lasting_loss", title="Lasting loss of complexity in {kind}", drop=0.6, hold=900
)
RELEASE_1_0: Rules = {
    "eeg": (_loss(metric="sampen", drop=0.15, hold=60),),
    "ecg": (
        Rule(
            name="index",
            title="ECG pattern has changed",
            metric="ci",
            drop=0.25,
            rise=0.8,
            spread=3,
            hold=75,
            priority="high",
        ),
    ),
    "abp": (_loss(drop=0.5, spread=4, hold=120),),
    "ppg": (_loss(drop=0.5, spread=4, hold=120),),
    "resp": (_loss(drop=0.6, spread=4, hold=180, priority="low"),),
    "signal": (_loss(drop=0.3, spread=3, hold=30),),
    "rr": (_LOSS, _LASTING_LOSS),
    "sbp": (_LOSS, _LASTING_LOSS),
    "dbp": (_LOSS, _LASTING_LOSS),
    "series": (_loss(drop=0.45, hold=120),),
}

_DEEP_LOSS = _loss(name="deep_loss", title="Deep loss of complexity in {kind}", drop=0.65, hold=60)
_COLLAPSE = Rule(
    name="collapse",
    title="Sudden surge in heart rate",
    metric="sampen_fast",
    drop=0.75,
    min_heart_rate_rise=0.4,
    hold=0,
    recovery=120,
)
# A sinus rhythm is most erratic when it is slow, so a slow one must stay irregular for longer.
_RHYTHM = Rule(
    name="rhythm",
    title="Rhythm has turned irregular",
    metric="irregularity",
    above=0.5,
    min_heart_rate=70,
    hold=60,
    armed_after=180,
    recovery=300,
)
_SLOW_RHYTHM = Rule(
    name="slow_rhythm",
    title="Rhythm has stayed irregular",
    metric="irregularity",
    above=0.5,
    hold=300,
    armed_after=180,
)
# Noise changes an ECG's shape too, but the beats go on through it. So a small change counts only
# where they do not.
_SHAPE = Rule(
    name="shape",
    title="ECG has lost its usual beats",
    metric="delta_fast",
    drop=0.05,
    rise=0.1,
    spread=3,
    max_ordinary_beats=0.6,
    hold=20,
    recovery=60,
    priority="high",
)
_WIDENING = Rule(
    name="widening",
    title="ECG has changed shape",
    metric="delta_fast",
    drop=0.15,
    spread=3,
    hold=30,
    recovery=60,
    priority="high",
)


def changed(rule: Rule, **changes: object) -> Rule:
    return rule.model_copy(update=changes)


_ECG_INDEX = changed(RELEASE_1_0["ecg"][0], max_ordinary_beats=0.6)
_ECG_LOSS = RELEASE_1_0["abp"][0]

RELEASE_1_1: dict[Sensitivity, Rules] = {
    "quiet": RELEASE_1_0
    | {
        "ecg": (changed(_SHAPE, hold=40), changed(_WIDENING, hold=60), _ECG_INDEX, _ECG_LOSS),
        "rr": (
            changed(_LOSS, hold=180),
            _LASTING_LOSS,
            changed(_COLLAPSE, min_heart_rate_rise=0.6),
            changed(_RHYTHM, hold=180),
        ),
    },
    "standard": RELEASE_1_0
    | {
        "ecg": (_SHAPE, _WIDENING, _ECG_INDEX, _ECG_LOSS),
        "rr": (_LOSS, _LASTING_LOSS, _COLLAPSE, _RHYTHM, _SLOW_RHYTHM),
        "sbp": (_LOSS, _DEEP_LOSS, _LASTING_LOSS),
        "dbp": (_LOSS, _DEEP_LOSS, _LASTING_LOSS),
    },
    "high": RELEASE_1_0
    | {
        "ecg": (changed(_SHAPE, hold=10), changed(_WIDENING, drop=0.1), _ECG_INDEX, _ECG_LOSS),
        "rr": (
            _LOSS,
            _DEEP_LOSS,
            _LASTING_LOSS,
            changed(_COLLAPSE, drop=0.6, min_heart_rate_rise=0.25),
            changed(_RHYTHM, hold=30),
            changed(_SLOW_RHYTHM, hold=120),
        ),
        "sbp": (_LOSS, _DEEP_LOSS, _LASTING_LOSS),
        "dbp": (_LOSS, _DEEP_LOSS, _LASTING_LOSS),
    },
}
