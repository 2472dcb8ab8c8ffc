"""A subject's settings as a form: its fields, and the changes that a filled form asks for.

A threshold's field is named ``threshold.KEY``. It holds a number as the form shows it, so a share
as a percentage; or ``off``; or nothing, for the rule's own amount.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from pydantic import ValidationError

from dashboards.pages.view import View
from dashboards.pages.watching import thresholds
from dashboards.plots.trend import Level
from dashboards.text import wording
from streamer.core.errors import UserError
from streamer.core.events import Channel, Command
from streamer.core.records import Json
from streamer.core.wording import duration
from streamer.measures import BUILT_IN, Measure
from streamer.session.views.overview import Overview, SubjectOverview
from streamer.settings.thresholds import Threshold

_PREFIX = "threshold."
_REMEDIES = {
    "age": "Give an age from 0 to 130 years, or leave it empty.",
    "sex": "Choose female or male, or leave it empty.",
    "sensitivity": "Choose quiet, standard or high.",
    "display_name": "Write a name of up to 80 characters, on one line.",
}


class FormError(UserError):
    """Some fields were refused, and nothing was changed."""

    def __init__(self, problems: dict[str, str]) -> None:
        super().__init__("Nothing was saved. Correct the marked fields.")
        self.problems = problems
        """What is wrong with each, by its name."""


@dataclass(frozen=True, slots=True)
class ThresholdField:
    threshold: Threshold
    measure: Measure
    """What it watches, in the unit of its channel."""
    channels: list[str] = field(default_factory=list)
    """Those that have this threshold. One change applies to them all."""

    @property
    def name(self) -> str:
        return _PREFIX + self.threshold.key

    @property
    def relative(self) -> bool:
        return self.threshold.side in ("drop", "rise")

    @property
    def scale(self) -> int:
        return 100 if self.relative or self.measure.share else 1

    @property
    def unit(self) -> str:
        return "%" if self.relative else wording.unit_of(self.measure)

    @property
    def terms(self) -> str:
        """What the amount is of, and what else it takes to raise the alert."""
        rule = self.threshold.rule
        verb = {"drop": "falls by", "rise": "rises by", "below": "is below", "above": "is above"}
        held = f" for {duration(rule.hold)}" if rule.hold else ""
        terms = [f"{self.measure.heading} {verb[self.threshold.side]} this{held}"]
        if self.relative and rule.spread:
            terms.append(f"by at least {rule.spread:g} SD")
        terms += [
            f"with {BUILT_IN[metric].title} {side} {wording.with_unit(BUILT_IN[metric], amount)}"
            for metric, side, amount in self.threshold.conditions
        ]
        return ", ".join(terms)

    def shown(self, amount: float) -> str:
        return f"{amount * self.scale:.6g}"

    def amount_in(self, text: str) -> float | None:
        """None for ``off``. It raises ValueError, with the remedy, for what cannot be an amount."""
        if (text := text.strip()) in ("", "off"):
            return None if text else self.threshold.default
        if not math.isfinite(amount := _number(text) / self.scale):
            raise ValueError("Give a number.")
        threshold = self.threshold
        if self.relative and amount <= 0:
            raise ValueError("Give more than 0 %.")
        fall = threshold.side == "drop" and bool(self.measure.kinds)  # Synchrony can be negative.
        if (fall or threshold.metric == "irregularity") and not 0 < amount < 1:
            raise ValueError("Give more than 0 and less than 100 %.")
        return float(f"{amount:.12g}")


def _number(text: str) -> float:
    """NaN if it is none. A decimal comma is taken, since some phones offer no point."""
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan


def threshold_fields(overview: Overview, subject: SubjectOverview) -> list[ThresholdField]:
    """One for each threshold that any of the subject's channels has, or its synchrony."""
    fields: dict[str, ThresholdField] = {}
    for channel in [*(stored.channel for stored in subject.channels), None]:
        measures = overview.measures_on(channel)
        for threshold in thresholds(overview, subject, channel):
            measure = measures.get(threshold.metric, threshold.measure)
            each = fields.setdefault(threshold.key, ThresholdField(threshold, measure))
            each.channels.append(channel.name if channel else "all channels")
    return list(fields.values())


def command_from(form: Mapping[str, str], overview: Overview, subject: SubjectOverview) -> Command:
    """The command that sets the fields which `form` has, and leaves the others as they are."""
    changes: Json = {name: form[name].strip() or None for name in _REMEDIES if name in form}
    if changes.get("age"):
        changes["age"] = _number(changes["age"])
    problems: dict[str, str] = {}
    known = {each.name: each for each in threshold_fields(overview, subject)}
    for name in (name for name in form if name.startswith(_PREFIX)):
        if name not in known:
            raise UserError("The subject has no such threshold. Reload the page.")
        threshold = known[name].threshold
        amounts = changes.setdefault("thresholds", dict(subject.settings.thresholds))
        try:
            amount = known[name].amount_in(form[name])
        except ValueError as error:
            problems[name] = str(error)
        else:
            amounts[threshold.key] = "off" if amount is None else amount
            if amount == threshold.default:
                del amounts[threshold.key]
    command = Command("configure", subject.name, changes=changes, stay=subject.stay.number)
    try:
        subject.stay.after(command).settings(overview.settings)
    except ValidationError as error:
        for each in error.errors():
            name, *key = map(str, each["loc"])
            remedy = _REMEDIES.get(name) or each["msg"].capitalize() + "."
            problems[_PREFIX + key[0] if name == "thresholds" else name] = remedy
    if problems:
        raise FormError(problems)
    if not changes:
        raise UserError("Nothing has been changed.")
    return command


def proposed_levels(
    overview: Overview,
    subject: SubjectOverview,
    channel: Channel | None,
    reading: Json,
    view: View,
    measure: Measure,
) -> list[Level]:
    """Where a measure's thresholds lie, as they stand in the open form, at today's baseline."""
    levels, draft = [], dict(view.draft)
    for threshold in thresholds(overview, subject, channel) if view.editing else ():
        each = ThresholdField(threshold, measure)
        try:
            amount = each.amount_in(draft[each.name])
        except (KeyError, ValueError):
            amount = threshold.amount if threshold.on else None
        baseline = reading.get(f"{measure.name}_baseline")
        lacks_baseline = each.relative and baseline is None
        if threshold.metric != measure.name or amount is None or lacks_baseline:
            continue
        sign = -1 if threshold.side == "drop" else 1
        value = baseline + sign * amount * abs(baseline) if baseline and each.relative else amount
        if abs(value) < 1e100:
            levels.append(Level(value, f"{threshold.side} {each.shown(amount)} {each.unit}"))
    return levels
