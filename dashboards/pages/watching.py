"""Which measures a channel is shown by, and the lines that are drawn beside them."""

from typing import NamedTuple

import numpy as np

from algorithms.jit import Floats
from dashboards.pages.panel import Snapshot
from dashboards.text import wording
from streamer.core.events import Channel
from streamer.core.wording import duration
from streamer.measures import Measure
from streamer.measures.kinds import KINDS
from streamer.measures.quartiles import quartiles
from streamer.session.reader import StoredChannel
from streamer.session.views.moments import reading_at
from streamer.session.views.overview import Overview, SubjectOverview
from streamer.session.views.trends import Trend
from streamer.settings.subjects import SubjectSettings
from streamer.settings.thresholds import Threshold, thresholds_for


class Band(NamedTuple):
    low: float
    high: float
    label: str


class Choice(NamedTuple):
    first: Measure
    """That of the large number."""
    others: list[Measure]
    """Those that get a small trend. δ has a trend of its own, and is not among them."""
    offered: list[Measure]
    """Those that get a button."""
    more: list[Measure]
    """All else that the channel has."""


def thresholds(
    overview: Overview, subject: SubjectOverview, channel: Channel | None
) -> list[Threshold]:
    """Those of a channel, or with None of the subject's synchrony. Some may be turned off."""
    name, kind = (channel.name, channel.kind) if channel else ("", None)
    rules = overview.settings.alerts
    return thresholds_for(rules, subject.settings, subject.stay.subject, name, kind)


def watched_measures(
    overview: Overview, subject: SubjectOverview, channel: Channel
) -> list[Measure]:
    """The one that is alerting, then those of the rules and their conditions, then the index."""
    names = [a.metric for a in subject.alerts if a.channel == channel.name and a.metric]
    for threshold in thresholds(overview, subject, channel):
        if threshold.on:
            names += [threshold.metric, *(name for name, _, _ in threshold.conditions)]
    measures = overview.measures_on(channel)
    return [measures[name] for name in dict.fromkeys([*names, "ci"]) if name in measures]


def drawn_measures(snapshot: Snapshot, subject: SubjectOverview, stored: StoredChannel) -> Choice:
    """Those that are watched, the optional ones that are in force, and δ within the cycle."""
    session, overview, channel = snapshot.session, snapshot.overview, stored.channel
    own = {n: m for n, m in overview.measures_on(channel).items() if channel.kind in m.kinds}
    latest = reading_at(session, stored.id) or {}  # It has a field for each that is in force.
    drawn = watched_measures(overview, subject, channel)
    drawn += [each for each in own.values() if each.optional and each.name in latest]
    if KINDS[channel.kind].analysis.fast_fit:
        drawn.append(own["delta_fast"])
    first = own.get(snapshot.view.metric or "", drawn[0])
    others = [each for each in dict.fromkeys(drawn) if each.name not in (first.name, "delta")]
    offered = [each for each in own.values() if each in (first, own["sampen"], *drawn)]
    recorded = session.measures()
    more = [each for each in own.values() if each not in offered and each.name in recorded]
    return Choice(first, others, offered, more)


def quartile_band(about: SubjectSettings, channel: Channel, measure: Measure) -> Band | None:
    """The published quartiles of the index, for a subject of this age and sex."""
    if measure.name == "ci" and (published := quartiles(channel.kind, about.sex, about.age)):
        low, _, high = published.ci
        return Band(low, high, f"quartiles of {published.cohort}; not a normal range")
    return None


def further_thresholds(
    in_force: list[Threshold], measure: Measure, trend: Trend
) -> list[tuple[str, Floats]]:
    """The names and lines of a measure's thresholds that lie beyond the nearest on their side.

    A reading keeps only the nearest. But a deeper one may be what raised an alert, since it can act
    sooner or without a condition. These are drawn from the baseline, with their present amounts.
    """
    lines = []
    for threshold in (each for each in in_force if each.metric == measure.name):
        sign = -1 if threshold.side in ("drop", "below") else 1
        level = np.full(len(trend.t), threshold.amount)
        if threshold.side in ("drop", "rise"):
            level = trend.baseline + sign * threshold.amount * np.abs(trend.baseline)
        nearest = trend.low if sign < 0 else trend.high
        rounding = 10.0**-measure.precision + 1e-9 * np.abs(nearest)  # Of the stored levels.
        beyond = sign * (level - nearest) > rounding
        if beyond[np.isfinite(nearest)][-1:].any():  # As things stand at the trend's end.
            name = f"{_amount(threshold, measure)} for {duration(threshold.rule.hold)}"
            lines.append((name, np.where(beyond, level, np.nan)))
    return lines


def conditions(in_force: list[Threshold]) -> dict[str, str]:
    """For each measure that is a condition of a rule, what its line on a trend means."""
    needs: dict[str, str] = {}
    for threshold in in_force:
        for name, side, _ in threshold.conditions:
            rule = "several rules" if name in needs else threshold.title
            needs[name] = f"alerts only {side} this: {rule}"
    return needs


def _amount(threshold: Threshold, measure: Measure) -> str:
    if threshold.side in ("drop", "rise"):
        return f"{threshold.side} {100 * threshold.amount:.3g} %"
    return f"{threshold.side} {wording.with_unit(measure, threshold.amount)}"
