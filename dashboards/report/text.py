"""The report's sentences about a channel's rules, and its listing of the settings."""

import json

from streamer.core.wording import duration
from streamer.measures import BUILT_IN
from streamer.settings.thresholds import Threshold


def about_threshold(threshold: Threshold) -> str:
    """Such as ``complexity index 30 % below its baseline for 5 min``."""
    if threshold.side in ("drop", "rise"):
        side = "below" if threshold.side == "drop" else "above"
        where = f"{100 * threshold.amount:g} % {side} its baseline"
        where += f" and {threshold.rule.spread:g} SD from it" if threshold.rule.spread else ""
    else:
        where = f"{threshold.side} {threshold.amount:g}"
    also = "".join(
        f", with {BUILT_IN[m].title} {side} {x:g}" for m, side, x in threshold.conditions
    )
    held = f" for {duration(threshold.rule.hold)}" if threshold.rule.hold else ""
    text = f"{threshold.measure.title} {where}{held}{also}"
    return text if threshold.on else f"{text} (turned off)"


def settings_in_force(stored: str) -> str:
    """A run's stored settings as indented JSON, without the keys that were not set."""
    return json.dumps(_set_only(json.loads(stored)), indent=2, ensure_ascii=False)


def _set_only(value: object) -> object:
    if isinstance(value, list):
        return [_set_only(item) for item in value]
    if isinstance(value, dict):
        items = ((key, _set_only(item)) for key, item in value.items())
        return {key: item for key, item in items if item not in (None, [], {})}
    return value
