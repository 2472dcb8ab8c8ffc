"""What alerts say."""

from streamer.core.records import Reading, Synchrony
from streamer.core.wording import duration
from streamer.pipeline.alerts.baseline import Baseline
from streamer.pipeline.alerts.watch import Watch

_FAULTS = {
    "flat": "has been flat for {}. Check its lead or sensor.",
    "clipped": "has been clipped for {}. Check the gain and the sensor.",
    "gap": "has been missing samples for {}. Check the connection.",
    "noisy": "has been noisy for {}. Look at the subject, then check for a loose sensor.",
    "hum": "has had mains hum that cannot be removed for {}. Check its electrodes and cables.",
    "oscillating": "has shown fast waves in place of beats for {}. Look at the subject.",
    "irregular": "has had an irregular rhythm for {}, so it has no index. Look at the signal.",
    "rejected": "has had too many abnormal beats for {}, so it has no index. Look at the signal.",
    "few_events": "has had too few beats or matches to measure for {}. Look at the signal.",
}


def naming(watch: Watch, channel: str) -> str:
    return f"The {watch.measure.title} of {channel or 'the channels'}"


def change(watch: Watch, channel: str, value: float, baseline: Baseline, seconds: float) -> str:
    if watch.of_rhythm and watch.rule.armed_after:
        return (
            f"The rhythm of {channel} was regular, and has been irregular for {duration(seconds)}."
        )
    if watch.metric == "oscillation" and watch.sign > 0:
        return f"{channel} {_FAULTS['oscillating'].format(duration(seconds))}"
    if watch.metric == "rhythmic_channels" and watch.sign > 0:
        where = f"is one of {value:.0f} channels with" if value > 1 else "has"
        return f"{channel} {where} a loud rhythm, which has lasted {duration(seconds)}."
    what, side = naming(watch, channel), "below" if watch.sign < 0 else "above"
    if not watch.relative or baseline.value is None:
        where = f"{side} its limit of {watch.amount:g}"
        return f"{what} has been {where} for {duration(seconds)}, and is now {value:.3g}."
    share = f" ({value / baseline.value - 1:+.0%})" if baseline.value > 0 else ""
    lasted = f", and has been {side} its threshold for {duration(seconds)}" if seconds else ""
    return (
        f"{what} {'fell' if watch.sign < 0 else 'rose'} from a baseline of {baseline.value:.3g} "
        f"to {value:.3g}{share}{lasted}."
    )


def corroboration(watch: Watch, record: Reading | Synchrony) -> str:
    """A sentence to follow `change`, on what else the rule asked of the signal."""
    if isinstance(record, Synchrony):
        return ""
    if watch.metric == "rhythmic_channels" and (hertz := record.value("loud_rhythm")):
        loudness = record.companions["loudness"]
        return f" It is at {hertz:.1f} Hz, and {loudness:.1f} times as loud as usual."
    if watch.rule.max_ordinary_beats is not None:
        return " Its beats are very fast, very slow or not to be found."
    if watch.rule.min_heart_rate_rise is None:
        return ""
    rise, rate = record.companions["heart_rate_rise"], record.companions.get("heart_rate")
    now = f", and is now {rate:.0f} a minute" if rate else ""
    return f" Heart rate changed by {rise:+.0%}{now}."


def recovery(watch: Watch, channel: str, value: float) -> str:
    if watch.of_rhythm:
        return f"The rhythm of {channel} is regular again."
    if watch.metric == "oscillation" and watch.sign > 0:
        return f"The fast waves on {channel} have ended."
    if watch.metric == "rhythmic_channels" and watch.sign > 0:
        return f"No loud rhythm stands out on {channel} any more."
    return f"{naming(watch, channel)} is back at {value:.3g}."


def fault(channel: str, quality: str, seconds: float) -> str:
    return f"{channel} {_FAULTS[quality].format(duration(seconds))}"
