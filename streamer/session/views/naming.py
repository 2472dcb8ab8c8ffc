"""What an alert is called, wherever it is listed."""

from collections.abc import Iterable

from streamer.core.records import Alert, Closing
from streamer.measures import BUILT_IN

FAULTS = {
    "flat": "Flat signal",
    "clipped": "Clipped signal",
    "gap": "Gap in the signal",
    "noisy": "Noisy signal",
    "irregular": "Irregular rhythm",
    "rejected": "Too many rejected beats",
    "few_events": "Too few events",
    "hum": "Mains hum",
    "oscillating": "Fast waves in place of beats",
    "stalled": "No data",
    "dropouts": "Poor contact",
    "failed": "Cannot be analysed",
    "measure_failed": "A measure has failed",
    "input_down": "An input is down",
    "output_down": "An output is down",
    "set_aside": "A record was not delivered",
    "thread_died": "A part of the monitor has failed",
    "behind": "The monitor is behind",
    "suspended": "The monitor was suspended",
    "disk": "The session cannot be saved",
    "disk_filling": "The disk is filling",
    "over_cap": "The session file is too large",
    "log_held": "The session's log is growing",
}
"""By the cause of a technical alert, or the quality of a reading."""
_ENDINGS: dict[Closing | None, str] = {
    None: "Cleared",
    "discharge": "Closed by discharge",
    "standby": "Closed by standby",
    "left": "Closed as the subject left",
    "reset": "Closed by a new baseline",
    "rule_off": "Closed by turning its threshold off",
    "rule_gone": "Closed by removing its rule",
    "unsaved": "Closed by a restart",
}


def title_of(alert: Alert) -> str:
    """A few plain words. Releases 1.0 and 1.1 stored none, so their alerts name their measure."""
    if alert.title:
        return alert.title
    if alert.class_ == "technical":
        return FAULTS.get(alert.cause) or alert.cause.replace("_", " ").capitalize() or "Fault"
    measure = BUILT_IN.get(alert.metric or "")
    side = "high" if alert.cause in ("rise", "high") else "low"
    return f"{measure.heading if measure else alert.metric} is {side}"


def faults_in(alerts: Iterable[Alert]) -> list[str]:
    """Such as ``noisy signal on II and V5``, for each cause among these technical alerts."""
    channels: dict[str, dict[str, None]] = {}
    for alert in alerts:
        channels.setdefault(title_of(alert).lower(), {})[alert.channel] = None
    return [f"{fault} on {' and '.join(names)}" for fault, names in channels.items()]


def rule_of(alert: Alert) -> str:
    """The name under which it is tallied: its rule, or else its measure and its cause."""
    return alert.rule or "_".join(filter(None, (alert.metric, alert.cause)))


def state_of(step: Alert) -> str:
    """Such as ``Acknowledged by night-shift``. Only a signal that recovered is called cleared."""
    if step.state == "cleared":
        return _ENDINGS[step.closed]
    return step.state.capitalize() + (f" by {step.by}" if step.by else "")
