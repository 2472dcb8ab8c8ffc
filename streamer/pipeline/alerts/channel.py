"""One channel's alerts: at most one physiological and one technical episode at a time."""

from dataclasses import replace
from functools import partial
from typing import Literal, get_args

from streamer.core.events import Command
from streamer.core.records import (
    Alert,
    Closing,
    Json,
    Priority,
    Reading,
    Synchrony,
    alert_from,
    as_dict,
)
from streamer.measures import Measure
from streamer.measures.kinds import WAVEFORMS, Kind
from streamer.pipeline.alerts import episode, wording
from streamer.pipeline.alerts.baseline import Baseline
from streamer.pipeline.alerts.watch import Timer, Watch
from streamer.settings.alerts import AlertSettings
from streamer.settings.subjects import SubjectSettings
from streamer.settings.thresholds import retired_thresholds, thresholds_for

Class = Literal["physiological", "technical"]

LONGEST_STEP = 3.0
"""A reading stands for at most this many times the step before it: a gap is not time held."""
SPELL = 600.0
"""Seconds for which a beat series must be good again before its technical alert clears. A strap's
poor contact comes and goes, and one spell of it should be one alert."""
SHORT_HOLE = 300.0
"""Seconds. A hole in given intervals is known only once it is over, so a shorter one raises
nothing. While a live stream is silent, it has the alert for a stall."""
MEASURE_FAILED = "measure_failed"
_MEASURE_RECOVERY = 600.0
"""Seconds. A function that fails now and then makes one alert, and not one each time."""
_PRIORITIES: tuple[Priority, ...] = get_args(Priority)
NOISE = ("noisy", "clipped")
"""What the judge makes of a signal that has grown loud, for whatever reason."""
_RHYTHM = ("irregular", "rejected")
"""Causes that come from the heart's rhythm and not from the sensor. They get a low priority."""


class ChannelAlerts:
    """Applies the rules to one channel's readings, and keeps its baselines and open alerts.

    `SubjectAlerts` calls it, on the thread that steps the pipeline.
    """

    def __init__(
        self,
        subject: str,
        channel: str,
        kind: Kind | None,
        settings: AlertSettings,
        salt: str,
        about: SubjectSettings | None,
    ) -> None:
        """With an empty channel and no kind, it watches the subject's synchrony."""
        self.kind = kind
        self.open: dict[Class, Alert] = {}
        self._subject, self._channel, self._salt = subject, channel, salt
        self._memory = settings.baseline_minutes * 60
        self._technical_hold = settings.technical_hold or (15.0 if kind in WAVEFORMS else 60.0)
        self._technical_recovery = settings.technical_hold or (15.0 if kind in WAVEFORMS else SPELL)
        self._gap_hold = settings.technical_hold or (SHORT_HOLE if kind == "rr" else None)
        self._flowed_at: float | None = None
        """When its last stall ended, if it is a series of intervals."""
        thresholds = thresholds_for(settings, about, subject, channel, kind)
        self._watches = [Watch(threshold) for threshold in thresholds if threshold.on]
        self._retired = partial(retired_thresholds, settings, about, kind)
        self._rhythm_watches = [watch for watch in self._watches if watch.of_rhythm]
        # A threshold that is off keeps its baseline, so that it works as soon as it is turned on.
        self._measures = {each.metric: each.measure for each in thresholds}
        self._baselines = {name: Baseline() for name, m in self._measures.items() if m.baseline}
        self._shown: dict[str, float | None] | None = None
        """The levels of a reading, or None after a change to a baseline."""
        self._signal = Timer()
        self._t: float | None = None
        self._restored_t: float | None = None
        """The time of the state that was taken up. Readings up to it may be made again."""
        self._step = 0.0
        self.explained_at: float | None = None
        """When its alert last saw something in the subject that passes for a bad signal."""

    def watches(self, metric: str) -> bool:
        return any(watch.metric == metric for watch in self._watches)

    def has_seen(self, reading: Reading) -> bool:
        if self._t is None or reading.t > self._t:
            return False
        if not reading.levels and self._restored_t is not None and reading.t <= self._restored_t:
            reading.levels.update(self._set_levels())
        return True

    def observe(
        self, record: Reading | Synchrony, *, technical: bool, explained: bool = False
    ) -> list[Alert]:
        """`technical` is whether this channel is the one to report its bad signal, and `explained`
        whether a physiological alert already accounts for that."""
        elapsed = 0.0 if self._t is None else max(0.0, record.t - self._t)
        seconds = min(elapsed, LONGEST_STEP * self._step)
        self._t, self._step = record.t, elapsed
        alerts = self._physiological(record, seconds)
        if isinstance(record, Synchrony):
            return alerts
        if explained or self.explained_at == record.t:
            why = f"The change in {self._channel} seems to come from the subject."
            alerts += self.clear("technical", record.t, why)
        elif not (self._is_change_of_rhythm(record) or self._may_be_no_fault(record, technical)):
            alerts += self._technical(record, elapsed, seconds, technical)
        return alerts

    def _may_be_no_fault(self, reading: Reading, reports: bool) -> bool:
        """Whether a rule may be about to account for this reading, if it is bad."""
        if reading.quality == "oscillating":
            return not reports or self.watches("oscillation")
        return reading.quality in NOISE and any(
            watch.explains_noise and watch.timer.since is not None and not watch.timer.active
            for watch in self._watches
        )

    def _is_change_of_rhythm(self, reading: Reading) -> bool:
        """Whether this bad reading is left to a rule on the rhythm, and is no technical fault."""
        return reading.quality in _RHYTHM and any(
            watch.timer.since is not None
            or (reading.quality == "irregular" and watch.armed and watch.meets_conditions(reading))
            for watch in self._rhythm_watches
        )

    def _baseline(self, watch: Watch) -> Baseline:
        """An empty one, for a metric that has none."""
        return self._baselines.get(watch.metric) or Baseline()

    def _any_active(self) -> bool:
        return any(watch.timer.active for watch in self._watches)

    def _physiological(self, record: Reading | Synchrony, seconds: float) -> list[Alert]:
        values = {name: _trusted(record, measure) for name, measure in self._measures.items()}
        if self._shown is None:
            self._shown = self._set_levels()
        record.levels.update(self._shown)
        alerts: list[Alert] = []
        recovered, learning = None, True
        for watch in self._watches:
            value, timer = values[watch.metric], watch.timer
            if watch.follow(record, seconds, value):
                assert value is not None
                if timer.active:
                    alerts += self._raise_change(watch, record, value)
                else:
                    recovered = watch, value
            if watch.relative and timer.since is not None:
                learning = False
            if watch.explains_noise and timer.active and watch.is_beyond(value):
                self.explained_at = record.t
        if recovered:
            self._drop_retired()
        if recovered and not self._any_active():
            watch, value = recovered
            why = wording.recovery(watch, self._channel, value)
            steps = self.clear("physiological", record.t, why)
            alerts += [replace(step, metric=watch.metric, value=value) for step in steps]
        if learning:
            for name, baseline in self._baselines.items():
                value = values[name]
                decimals = self._measures[name].precision
                if value is not None and baseline.learn(value, seconds, self._memory, decimals):
                    self._shown = None
        return alerts

    def _drop_retired(self) -> None:
        self._watches = [w for w in self._watches if w.timer.active or not w.is_retired]
        self._shown = None

    def _set_levels(self) -> dict[str, float | None]:
        """Move each threshold to its baseline, and return the levels that a reading shows.

        Of several thresholds on one side of a metric, the nearest is shown.
        """
        shown: dict[str, float | None] = {}
        for watch in self._watches:
            metric, baseline = watch.metric, self._baseline(watch)
            watch.set_levels(baseline)
            if watch.levels is None:
                continue
            name = f"{metric}_{'low' if watch.sign < 0 else 'high'}"
            nearest = shown.get(name)
            if nearest is None or watch.sign * (watch.levels[0] - nearest) < 0:
                shown[name] = round(watch.levels[0], watch.measure.precision + 1)
            if metric in self._baselines:
                shown[f"{metric}_baseline"] = baseline.value
                if baseline.pinned:
                    shown[f"{metric}_pinned"] = True
            for condition, _, amount in watch.conditions:
                shown.setdefault(f"{condition}_high", amount)
        return shown

    def _raise_change(self, watch: Watch, record: Reading | Synchrony, value: float) -> list[Alert]:
        """An open alert is raised again by a higher priority, or by a change of rhythm."""
        t, baseline, priority = record.t, self._baseline(watch), watch.rule.priority
        since = t if watch.timer.since is None else watch.timer.since
        message = wording.change(watch, self._channel, value, baseline, t - since)
        message += wording.corroboration(watch, record)
        alert = self.open.get("physiological")
        if alert is None:
            alert = self._new("physiological", t, message, since)
        elif _PRIORITIES.index(priority) > _PRIORITIES.index(alert.priority):
            alert = episode.stepped(alert, "raised", t, message)
        elif watch.of_rhythm and alert.metric != watch.metric:
            alert, priority = episode.stepped(alert, "raised", t, message), alert.priority
        else:
            return []
        self.open["physiological"] = alert = replace(
            alert,
            metric=watch.metric,
            cause=watch.cause,
            priority=priority,
            value=value,
            baseline=baseline.value,
            rule=watch.key.rpartition("_")[0],
            title=watch.rule.title_on(self.kind),
        )
        return [alert]

    def _technical(
        self, reading: Reading, elapsed: float, seconds: float, reports: bool
    ) -> list[Alert]:
        bad = reports and reading.quality not in ("ok", "warming")
        timer, t = self._signal, reading.t
        if bad and timer.since is None:
            timer.since = t - elapsed
        counted = elapsed if bad else seconds
        hold = (reading.quality == "gap" and self._gap_hold) or self._technical_hold
        hold = self._technical_recovery if timer.active else hold
        if not timer.count(t, counted, on=bad != timer.active, hold=hold):
            return []
        if not timer.active:
            return self.clear("technical", t, f"{self._channel} can be measured again.")
        since = t if timer.since is None else timer.since
        message = wording.fault(self._channel, reading.quality, t - since)
        return self.raise_fault(reading.quality, t, since, message)

    def raise_fault(self, cause: str, t: float, since: float, message: str) -> list[Alert]:
        """A fault of the stream takes over an open alert about its signal: it is one episode."""
        alert = self.open.get("technical")
        if alert is None:
            alert = self._new("technical", t, message, since)
        elif cause in ("stalled", "failed") and alert.cause != cause:
            is_spell = cause == "stalled" and alert.cause == "dropouts"
            step = episode.reworded(alert, t, message) if is_spell else None
            alert = step or episode.stepped(alert, "raised", t, message)
        else:
            return []
        priority: Priority = "low" if cause in _RHYTHM else "medium"
        self.open["technical"] = alert = replace(alert, cause=cause, priority=priority)
        return [alert]

    def flowing(self, t: float) -> list[Alert]:
        """End a fault of the stream. A strap's alert stays if this was part of a longer spell."""
        alert, before = self.open["technical"], self._flowed_at
        if self.kind == "rr" and alert.cause == "stalled":
            self._flowed_at = t
            if self._signal.active or (before is not None and alert.onset - before < SPELL):
                self._signal = Timer(since=alert.onset, active=True)
                message = f"{self._channel} keeps dropping out. Check the sensor's contact."
                step = replace(episode.reworded(alert, t, message), cause="dropouts")
                self.open["technical"] = step
                return [step]
        return self.clear("technical", t, f"{self._channel} is being analysed again.")

    def measure_failed(self, t: float, message: str) -> list[Alert]:
        """For the stand-in channel that holds the alert about one measure's function."""
        self._t = max(t, self._t or t)
        return self.raise_fault(MEASURE_FAILED, t, t, message)

    def measure_passed(self, t: float, why: str) -> list[Alert]:
        """Clear that alert, if its function has not failed for long enough."""
        is_over = self._t is None or t - self._t >= _MEASURE_RECOVERY
        return self.clear("technical", t, why) if is_over else []

    def clear(self, class_: Class, t: float, why: str) -> list[Alert]:
        if class_ == "technical":
            self._signal = Timer()
        alert = self.open.pop(class_, None)
        return [episode.cleared(alert, t, why)] if alert else []

    def _new(self, class_: Class, t: float, message: str, since: float) -> Alert:
        where = self._subject, self._channel
        id = episode.alert_id(self._salt, *where, class_, t)
        return Alert(id, 1, "raised", class_, *where, None, t, message, since=round(since, 6))

    def command(self, command: Command) -> list[Alert]:
        if command.alert:
            steps = [episode.answered(alert, command) for alert in self.open.values()]
            self.open.update((step.class_, step) for step in steps if step)
            return [step for step in steps if step]
        if command.channel not in (None, self._channel):
            return []
        self._shown = None
        if command.action == "release":
            return self.end(command.t, "left")
        if command.action in ("pin", "unpin"):
            for baseline in self._baselines.values():
                baseline.pinned = command.action == "pin"
        elif command.action == "reset":
            self._baselines = {metric: Baseline() for metric in self._baselines}
            for watch in self._watches:
                if watch.relative or watch.rule.armed_after:
                    watch.timer = Timer()
            self._drop_retired()
            return self.close_if_orphaned(command.t, "reset")
        return []

    def end(self, t: float, closing: Closing) -> list[Alert]:
        """Close the open alerts and start every hold again, so that what persists raises afresh."""
        self._signal, self._t, self._step, self.explained_at = Timer(), None, 0.0, None
        for watch in self._watches:
            watch.timer = Timer(inside=watch.timer.inside)
        self._drop_retired()
        return [episode.closed(self.open.pop(class_), t, closing) for class_ in list(self.open)]

    def state(self) -> Json:
        times = {"explained_at": self.explained_at, "flowed_at": self._flowed_at}
        return {
            "kind": self.kind,
            "t": self._t,
            "step": self._step,
            "signal": self._signal.state(),
            "baselines": {metric: each.state() for metric, each in self._baselines.items()},
            "timers": {watch.key: watch.timer.state() for watch in self._watches},
            "open": [as_dict(alert) for alert in self.open.values()],
        } | {name: t for name, t in times.items() if t is not None}

    def restore(self, state: Json) -> None:
        """If the rules have changed, a rule of the same metric and cause adopts an open alert."""
        self._t, self._step, self._signal = state["t"], state["step"], Timer(**state["signal"])
        self._shown, self.explained_at = None, state.get("explained_at")
        self._restored_t = self._t
        self._flowed_at = state.get("flowed_at")
        if state["open"]:
            self._revive(state["timers"])
        for metric in self._baselines.keys() & state["baselines"].keys():
            self._baselines[metric] = Baseline.from_state(state["baselines"][metric])
        for watch in self._watches:
            watch.restore(state["timers"])
        self.open = {alert.class_: alert for alert in map(alert_from, state["open"])}
        if (alert := self.open.get("physiological")) and not self._any_active():
            for watch in self._watches:
                was_there = watch.key in state["timers"]
                if (watch.metric, watch.cause) == (alert.metric, alert.cause) and not was_there:
                    watch.timer.active, watch.timer.since = True, alert.since

    def _revive(self, timers: Json) -> None:
        """A default rule of an earlier release sees its open alert through to the end."""
        for threshold in self._retired():
            watch = Watch(threshold, is_retired=True)
            watch.restore(timers)
            if watch.timer.active:
                self._watches.append(watch)
                self._measures[watch.metric] = watch.measure
                if watch.measure.baseline:
                    self._baselines.setdefault(watch.metric, Baseline())

    def close_if_orphaned(self, t: float, closing: Closing) -> list[Alert]:
        """Close an open physiological alert that has no rule left that could clear it."""
        if "physiological" not in self.open or self._any_active():
            return []
        return [episode.closed(self.open.pop("physiological"), t, closing)]


def _trusted(record: Reading | Synchrony, measure: Measure) -> float | None:
    if isinstance(record, Synchrony):
        return record.synchrony
    if (least := measure.provisional_below) and (
        record.companions.get(f"{measure.name}_beats") or 0
    ) < least:
        return None
    # What spoils the short window has only just entered the long one.
    if measure.trust == "own" or record.quality == getattr(record, measure.trust) == "ok":
        return record.value(measure.name)
    return None
