"""A subject's alerts."""

from streamer.core.events import Channel, Command, Stall
from streamer.core.records import Alert, Closing, Json, Reading, Synchrony
from streamer.core.wording import duration
from streamer.measures.kinds import Kind
from streamer.pipeline.alerts.channel import MEASURE_FAILED, NOISE, ChannelAlerts
from streamer.pipeline.alerts.events import Events
from streamer.settings.alerts import AlertSettings
from streamer.settings.subjects import SubjectSettings

AFTER_A_LOUD_RHYTHM = 120.0
"""Seconds for which an EEG's noise is not blamed on its electrodes. A seizure's rhythm often gives
way to muscle and movement."""
_OWN_TO_BEATS = ("irregular", "rejected", "few_events")
_WHOLE_SUBJECT = ""
"""The channel name under which the subject's synchrony is watched and its events are stored."""


class SubjectAlerts:
    """Turns one subject's readings, stalls and commands into the steps of its alerts.

    It holds a `ChannelAlerts` for each channel. It has no lock: only the thread that steps the
    pipeline calls it. Call `group` before the steps from `observe` and `flowing` are passed on.
    """

    def __init__(
        self, subject: str, settings: AlertSettings, salt: str, about: SubjectSettings | None = None
    ) -> None:
        self._subject, self._settings, self._salt, self._about = subject, settings, salt, about
        self._channels: dict[str, ChannelAlerts] = {}
        self._changed: set[str] = set()
        self._failing: set[str] = set()
        """The stand-in channels that hold an alert about a measure's function."""
        self._events = Events(subject, salt)
        self._ungrouped: list[Alert] = []

    def _new_channel(self, name: str, kind: Kind | None) -> ChannelAlerts:
        self._changed.add(name)
        self._channels[name] = channel = ChannelAlerts(
            self._subject, name, kind, self._settings, self._salt, self._about
        )
        return channel

    def _channel(self, name: str, kind: Kind | None = None) -> ChannelAlerts:
        """A channel that changes its kind keeps only its open alerts."""
        known = self._channels.get(name)
        if known and kind in (None, known.kind):
            self._changed.add(name)
            return known
        channel = self._new_channel(name, kind)
        if known:
            channel.open = known.open
        return channel

    def observe(
        self, record: Reading | Synchrony, parent: str | None = None, *, excused: bool = False
    ) -> list[Alert]:
        """Apply the rules to a record, and fill in its levels.

        `parent` is the waveform of a derived channel. The bad quality of an `excused` reading does
        not count towards a technical alert.
        """
        if isinstance(record, Synchrony):
            channel, reports = self._channel(_WHOLE_SUBJECT), False
        else:
            channel = self._channel(record.channel, record.kind)
            reports = not excused and self.reports(record, parent)
        steps = channel.close_if_orphaned(record.t, "rule_gone")
        steps += channel.observe(record, technical=reports, explained=self._is_explained(record))
        if isinstance(record, Reading) and (record.failures or self._failing):
            steps += self._judge_measures(record)
        self._ungrouped += steps
        return steps

    def watches(self, channel: Channel, metric: str) -> bool:
        return self._channel(channel.name, channel.kind).watches(metric)

    def has_seen(self, reading: Reading) -> bool:
        """Whether the rules saw it while it waited. One that was made again gets its levels."""
        channel = self._channels.get(reading.channel)
        return bool(channel and channel.has_seen(reading))

    def _is_explained(self, record: Reading | Synchrony) -> bool:
        """Whether an EEG's noise comes with or just after a loud rhythm on any of its channels."""
        if not (isinstance(record, Reading) and record.kind == "eeg" and record.quality in NOISE):
            return False
        times = (each.explained_at for each in self._channels.values() if each.kind == "eeg")
        return any(t is not None and 0 <= record.t - t <= AFTER_A_LOUD_RHYTHM for t in times)

    def _judge_measures(self, reading: Reading) -> list[Alert]:
        """A measure whose function fails has one alert, on however many channels it fails."""
        steps = []
        for name, why in (reading.failures or {}).items():
            message = f"The measure {name} has no value on {reading.channel}: {why}. Mend its code."
            self._failing.add(stand_in := f"measure {name}")
            steps += self._channel(stand_in).measure_failed(reading.t, message)
        for stand_in in sorted(self._failing) if reading.quality == "ok" else ():
            channel = self._channel(stand_in)
            steps += channel.measure_passed(reading.t, f"The {stand_in} no longer fails.")
            if not channel.open:
                self._failing.remove(stand_in)
        return steps

    def reports(self, reading: Reading, parent: str | None) -> bool:
        """Whether this channel raises the technical alert for its own bad signal.

        One loose lead should be one alert. So a derived series does not report a fault of its
        waveform, and of the derived series only the intervals report a fault of the beats.
        """
        if parent is None:
            return True
        waveform = self._channels.get(parent)
        if reading.kind != "rr" or (waveform and "technical" in waveform.open):
            return False
        if reading.quality == "oscillating":
            return bool(waveform and not waveform.watches("oscillation"))
        return reading.quality in _OWN_TO_BEATS

    def group(self) -> None:
        """Fill in the `event` of the steps that have been made since the last call.

        Channels are analysed one after another, so their steps are first put in time order.
        """
        if not self._ungrouped:
            return
        steps, self._ungrouped = self._ungrouped, []
        self._channel(_WHOLE_SUBJECT)
        events: dict[str, str] = {}
        for step in sorted(steps, key=lambda step: (step.t, step.channel)):
            if step.step == 1:
                events[step.id] = self._events.open(step)
            step.event = events.get(step.id, step.event)
            if step.state == "cleared":
                self._events.close(step)

    def _grouped(self, steps: list[Alert]) -> list[Alert]:
        self._ungrouped += steps
        self.group()
        return steps

    def stall(self, stall: Stall) -> list[Alert]:
        message = (
            f"Nothing has come from {stall.channel} for {duration(stall.seconds)}. "
            "Check the device and its connection."
        )
        channel, since = self._channel(stall.channel), stall.t - stall.seconds
        return self._grouped(channel.raise_fault("stalled", stall.t, since, message))

    def fail(self, channel: str, t: float, message: str) -> list[Alert]:
        return self._grouped(self._channel(channel).raise_fault("failed", round(t, 6), t, message))

    def stream_fault(self, channel: str) -> str | None:
        """``stalled`` or ``failed``, while the channel has such an alert."""
        known = self._channels.get(channel)
        alert = known.open.get("technical") if known else None
        return alert.cause if alert and alert.cause in ("stalled", "failed") else None

    def flowing(self, channel: str, t: float) -> list[Alert]:
        """Samples are coming and being analysed."""
        if not self.stream_fault(channel):
            return []
        steps = self._channel(channel).flowing(t)
        self._ungrouped += steps
        return steps

    def command(self, command: Command) -> list[Alert]:
        self._changed.update(self._channels)
        return self._grouped([s for each in self._channels.values() for s in each.command(command)])

    def end(self, t: float, closing: Closing) -> list[Alert]:
        """Close every open alert, as for a discharge or a standby. The baselines are kept."""
        self._changed.update(self._channels)
        return self._grouped([s for each in self._channels.values() for s in each.end(t, closing)])

    def configure(self, about: SubjectSettings | None, t: float) -> list[Alert]:
        """Apply the subject's new settings, keeping the baselines.

        An alert whose threshold was turned off is cleared. One whose threshold has moved stays
        until the value has been back inside the new one.
        """
        self._about = about
        steps = []
        for name, before in list(self._channels.items()):
            channel = self._new_channel(name, before.kind)
            channel.restore(before.state())
            steps += channel.close_if_orphaned(t, "rule_off")
        return self._grouped(steps)

    def take_state(self) -> dict[str, Json]:
        """The states of the channels that have changed since the last call."""
        if not self._changed:
            return {}
        self.group()
        changed, self._changed = self._changed, set()
        states = {name: self._channels[name].state() for name in changed}
        if _WHOLE_SUBJECT in states:
            states[_WHOLE_SUBJECT]["events"] = self._events.state()
        return states

    def restore(self, states: dict[str, Json]) -> None:
        """Take up stored states: this release's, or those of release 1.0, which have no events."""
        for name, state in states.items():
            self._channel(name, state["kind"]).restore(state)
            if any(alert["cause"] == MEASURE_FAILED for alert in state["open"]):
                self._failing.add(name)
        self._events.restore(states.get(_WHOLE_SUBJECT, {}).get("events", []))
