"""Why an alert was raised, in one sentence that needs no mathematics."""

from streamer.core.records import Alert
from streamer.core.wording import duration

_SAME = "became more repetitive than is usual for this subject"
_ERRATIC = "became more erratic than is usual for this subject"
_SHAPE = "lost the shape that this subject's beats usually have"
_CHANGES = {
    ("ci", "drop"): _SAME,
    ("ci", "rise"): _ERRATIC,
    ("sampen", "drop"): _SAME,
    ("sampen", "rise"): _ERRATIC,
    ("delta_fast", "drop"): _SHAPE,
    ("delta_fast", "rise"): _SHAPE,
    ("sampen_fast", "drop"): "changed abruptly, as they do when the heart rate leaps and stays up",
    ("oscillation", "high"): "became one unbroken fast wave, with no separate beats",
    ("rhythmic_channels", "high"): "took up a loud, steady rhythm together with other channels",
    ("irregularity", "high"): "became irregular",
}
"""What a signal did, by the measure and the cause of the alert."""


def why(alert: Alert, kind: str | None) -> str:
    """`kind` is the title of its channel's. Any other alert's own first sentence is used."""
    change = _CHANGES.get((alert.metric or "", alert.cause))
    if change is None or kind is None:
        return alert.message if alert.class_ == "technical" else _first_sentence(alert.message)
    held = alert.t - alert.onset
    lasted = f", and stayed so for {duration(held)}" if held >= 1 else ""
    signal = kind if alert.channel == kind else f"{kind} ({alert.channel})"
    return f"The {signal} {change}{lasted}."


def _first_sentence(text: str) -> str:
    return text.partition(". ")[0].removesuffix(".") + "."
