"""Which metrics a channel is shown by. The alert rules in force decide."""

import numpy as np

from algorithms.jit import Floats
from dashboards import wording
from streamer.core.events import Channel
from streamer.core.wording import duration
from streamer.session.views.overview import Overview, SubjectOverview
from streamer.session.views.trends import Trend
from streamer.settings.thresholds import Threshold, thresholds_for

_ROUNDING = 1e-4
"""A reading's levels are rounded by less than this."""
_WITH_CYCLES = ("ecg", "abp", "ppg", "resp")
"""The kinds that have a within-cycle δ."""


def thresholds(
    overview: Overview, subject: SubjectOverview, channel: Channel | None
) -> list[Threshold]:
    """Those of a channel, or with None of the subject's synchrony. Some may be turned off."""
    name, kind = (channel.name, channel.kind) if channel else ("", None)
    rules = overview.settings.alerts
    return thresholds_for(rules, subject.settings, subject.stay.subject, name, kind)


def watched_metrics(overview: Overview, subject: SubjectOverview, channel: Channel) -> list[str]:
    """The metric that is alerting, then those of the rules and their conditions, then the index."""
    metrics = [a.metric for a in subject.alerts if a.channel == channel.name and a.metric]
    for threshold in thresholds(overview, subject, channel):
        if threshold.on:
            metrics += [threshold.metric, *(metric for metric, _, _ in threshold.conditions)]
    return list(dict.fromkeys([*metrics, "ci"]))


def drawn_metrics(
    overview: Overview, subject: SubjectOverview, channel: Channel, chosen: str | None
) -> tuple[str, list[str], list[str]]:
    """The metric of the large number, the others that get a trend, and all that can be chosen.

    δ has a trend of its own, and is not among the others.
    """
    drawn = watched_metrics(overview, subject, channel)
    if channel.kind in _WITH_CYCLES and "delta_fast" not in drawn:
        drawn.append("delta_fast")
    offered = {*drawn, "sampen", *(["heart_rate"] if channel.kind == "rr" else [])}
    # A rule that has been turned off can still be reviewed.
    offered |= {threshold.metric for threshold in thresholds(overview, subject, channel)}
    first = chosen if chosen in offered and chosen else drawn[0]
    others = [metric for metric in drawn if metric not in (first, "delta")]
    return first, others, [metric for metric in overview.measures if metric in offered]


def further_thresholds(
    in_force: list[Threshold], metric: str, trend: Trend
) -> list[tuple[str, Floats]]:
    """The names and lines of a metric's thresholds that lie beyond the nearest on their side.

    A reading keeps only the nearest. But a deeper one may be what raised an alert, since it can act
    sooner or without a condition. These are drawn from the baseline, with their present amounts.
    """
    lines = []
    for threshold in (each for each in in_force if each.metric == metric):
        sign = -1 if threshold.side in ("drop", "below") else 1
        level = np.full(len(trend.t), threshold.amount)
        if threshold.side in ("drop", "rise"):
            level = trend.baseline + sign * threshold.amount * np.abs(trend.baseline)
        nearest = trend.low if sign < 0 else trend.high
        beyond = sign * (level - nearest) > _ROUNDING
        if beyond[np.isfinite(nearest)][-1:].any():  # As things stand at the trend's end.
            name = f"{_amount(threshold)} for {duration(threshold.rule.hold)}"
            lines.append((name, np.where(beyond, level, np.nan)))
    return lines


def conditions(in_force: list[Threshold]) -> dict[str, str]:
    """For each metric that is a condition of a rule, what its line on a trend means."""
    needs: dict[str, str] = {}
    for threshold in in_force:
        for metric, side, _ in threshold.conditions:
            own = f"{wording.short(threshold.metric)} {_amount(threshold)} needs"
            needs[metric] = f"{'some rules need' if metric in needs else own} it {side} this"
    return needs


def _amount(threshold: Threshold) -> str:
    if threshold.side in ("drop", "rise"):
        return f"{threshold.side} {100 * threshold.amount:.3g} %"
    return f"{threshold.side} {wording.measure(threshold.metric, threshold.amount)}"
