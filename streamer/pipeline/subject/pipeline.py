"""One subject's pipeline: its channels, what is measured across them, and its alerts."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import msgspec

from algorithms import state
from streamer.core.events import Channel, Chunk, Command, Stall
from streamer.core.records import Alert, Beat, Json, Reading, Record
from streamer.measures.paired import Site
from streamer.measures.quartiles import quartiles
from streamer.pipeline.alerts import SubjectAlerts
from streamer.pipeline.analysis import analysis_for, as_configured, sites_of
from streamer.pipeline.batch import WindowBatch
from streamer.pipeline.series.stage import Series
from streamer.pipeline.series.verdicts import JudgedBeat, note_verdicts
from streamer.pipeline.subject import eeg, pairing
from streamer.pipeline.subject.hum_notice import HumNotice
from streamer.pipeline.subject.outages import STATE_KEY, Outages
from streamer.pipeline.subject.synchrony import DeltaCurves
from streamer.pipeline.waveform.stage import Waveform
from streamer.settings import Settings
from streamer.settings.stays import Stay
from streamer.settings.subjects import SubjectSettings

log = logging.getLogger(__name__)

RETRY_SECONDS = 60.0
"""Seconds of signal after which a channel whose analysis failed is started afresh."""
SAVE_SECONDS = 60.0
"""Seconds of signal for which good readings that raise nothing may leave the stored state behind.
A restart shows the rules those readings again."""
_NOTHING_KNOWN = SubjectSettings()
_decode_snapshot = msgspec.msgpack.Decoder(tuple[Channel, bytes]).decode


@dataclass(slots=True)
class Past:
    """What the session file has of a subject, from which its pipeline is rebuilt."""

    tails: list[list[Chunk]]
    """Each raw channel's latest samples: those since the snapshot that has been loaded, or else
    enough for its windows. A waveform's then start where one of its readings ends."""
    last_readings: dict[str, Json] = field(default_factory=dict)
    last_beats: dict[str, float] = field(default_factory=dict)
    deltas: list[tuple[str, float, float]] = field(default_factory=list)
    """Channel, t and δ, in time order, for the span of synchrony."""
    last_synchrony: float = -math.inf
    states: dict[str, Json] = field(default_factory=dict)
    unobserved: list[Reading] = field(default_factory=list)
    """The readings that are later than those states."""
    waiting: list[pairing.Waiting] = field(default_factory=list)
    """The readings that the snapshots had made, and that still waited for another channel."""


class ChannelPipeline:
    """Analyses one raw channel and the beat series found in it. The code calls one a track.

    An error in its stage is caught and kept in `failure`, so that other channels carry on. `push`
    may run on a kernel thread, but never on two at once.
    """

    def __init__(self, settings: Settings, sent: Channel, subject: str | None = None) -> None:
        """`subject` is the name that the settings know, if the channel bears another."""
        self.sent = sent
        self.channel = as_configured(settings, replace(sent, subject=subject or sent.subject))
        self.stalled = False
        self.is_routine = False
        """While true, chunks that make no record need no `accept` and no `combine`."""
        self.failure: str | None = None
        self.failed_at: float | None = None
        self.stage: Waveform | Series | None = None
        self.series: dict[Site, Series] = {}
        """Its beat series: itself, or those that are found in it."""
        try:
            sites = sites_of(settings, self.channel)
            series = [Series(site.channel, site.analysis) for site in sites]
            stage = (
                Waveform(self.channel, analysis_for(settings, self.channel), series)
                if sent.rate
                else series[0]
            )
        except (ValueError, MemoryError) as error:
            self.failure = f"cannot be analysed with its settings: {error}. Change them."
        else:
            self.stage, self.series = stage, dict(zip(sites, series, strict=True))

    @property
    def parts(self) -> Sequence[Waveform | Series]:
        return self.stage.parts if self.stage else ()

    def push(self, chunks: list[Chunk], batch: WindowBatch | None = None) -> list[Reading | Beat]:
        """With a `batch`, the readings are complete only once that has been measured."""
        records: list[Reading | Beat] = []
        stage = self.stage
        try:
            for chunk in chunks:
                if isinstance(stage, Series):
                    records += stage.push(chunk, batch)
                elif stage:
                    records += stage.push(chunk)
        except Exception as error:
            self.fail(error)
        return records

    def fail(self, error: Exception) -> None:
        log.debug("The analysis of %r failed", self.sent.name, exc_info=error)
        self.failure = f"could not be analysed ({error!r}). It will be started afresh."
        self.stage, self.series, self.is_routine = None, {}, False


class SubjectPipeline:
    """Analyses one subject: its channels, the measures across channels, and its alerts.

    It runs on the thread that calls `Pipeline.push`.
    """

    def __init__(
        self, stay: Stay, settings: Settings, salt: str, verdicts: list[JudgedBeat] | None
    ) -> None:
        name = stay.subject
        self._stay_name, self._verdicts = stay.name, verdicts
        self._standby = stay.standby is not None
        self._about = stay.settings(settings)
        self._outages = Outages()
        if stay.number > 1:
            salt += f" stay {stay.number}"  # Its times may overlap those of the stay before.
        self.tracks: dict[str, ChannelPipeline] = {}
        self.alerts = SubjectAlerts(name, settings.alerts, salt, self._about)
        self._name, self._settings = name, settings
        self._curves = DeltaCurves(name, settings.synchrony)
        self._hum = HumNotice(name)
        self._has_waveform = False
        self._correlated: set[str] = set()
        self._parents: dict[str, str | None] = {}
        self._paired: set[str] = set()
        self.unpaired: list[pairing.Waiting] = []
        """The readings that wait for other channels: of paired beat series, and of an EEG."""
        self._must_save = False
        self._save_by: dict[str, float] = {}
        """For each channel, the time of the reading with which the state is next saved."""

    def part(self, name: str) -> Waveform | Series | None:
        parts = (part for track in self.tracks.values() for part in track.parts)
        return next((part for part in parts if part.channel.name == name), None)

    def track(self, channel: Channel, t: float = -math.inf) -> ChannelPipeline:
        """The channel's track at time `t`: a new one if it has changed, or is due another try."""
        track = self.tracks.get(channel.name)
        changed = track is None or (track.sent is not channel and track.sent != channel)
        if track is None or changed or t > (track.failed_at or math.inf) + RETRY_SECONDS:
            track = self.tracks[channel.name] = ChannelPipeline(self._settings, channel, self._name)
            self._has_waveform |= bool(channel.rate)
            for other in self.tracks.values():
                other.is_routine = False
            for part in track.parts:
                self._parents[part.channel.name] = part.channel.parent
                if self._curves.takes(analysis_for(self._settings, part.channel).delta_window):
                    self._correlated.add(part.channel.name)
            if self._verdicts is not None:
                for series in track.series.values():
                    note_verdicts(series, self._stay_name, self._verdicts)
            self._paired |= pairing.prepare(self._series())
        track.sent = channel  # It is equal, and from now on is recognised without comparing.
        return track

    def accept(
        self, track: ChannelPipeline, chunks: list[Chunk], made: list[Reading | Beat]
    ) -> list[Record]:
        """Pass a track's new readings to the alerts and to the measures across channels."""
        name = track.channel.name
        track.stalled = False
        track.is_routine = (
            len(self.tracks) == 1
            and isinstance(track.stage, Series)
            and not self._paired
            and not self._correlated
        )
        if self._outages.stalled:
            self._outages.end(name, chunks[0].t)
        records: list[Record] = []
        if track.stage:
            records += self.alerts.flowing(name, chunks[0].t)
            self._must_save |= bool(records)
        if made:
            records += self._route(made)
        if track.failure and track.failed_at is None:
            track.failed_at, self._must_save = chunks[-1].end, True
            if not self._standby:
                records += self.alerts.fail(name, track.failed_at, f"{name} {track.failure}")
        return records

    def stall(self, stall: Stall) -> list[Record]:
        if track := self.tracks.get(stall.channel):
            track.stalled, track.is_routine = True, False
        self._must_save = True
        self._outages.begin(stall.channel, stall.t - stall.seconds)
        return [*self.combine(), *(() if self._standby else self.alerts.stall(stall))]

    def command(self, command: Command, stay: Stay) -> list[Record]:
        """Carry out a command. `stay` is the subject's stay as the command has left it."""
        self._standby = stay.standby is not None
        self._must_save, self._save_by = True, {}
        match command.action:
            case "configure":
                self._about = stay.settings(self._settings)
                return list(self.alerts.configure(self._about, command.t))
            case "standby":
                return list(self.alerts.end(command.t, "standby"))
            case "discharge":
                self._standby = True  # Its last readings must not raise an alert.
                return [*self.finish(), *self.alerts.end(command.t, "discharge")]
            case "suspended":
                for name, track in self.tracks.items():
                    if track.stage and math.isfinite(t := track.stage.t):
                        self._outages.add(name, t, t + (command.seconds or 0.0))
                return []
        return list(self.alerts.command(command))

    def channels(self) -> list[Channel]:
        """As their settings describe them, including the derived ones."""
        return [
            channel
            for track in self.tracks.values()
            for channel in [part.channel for part in track.parts] or [track.channel]
        ]

    def take_state(self, *, everything: bool = False) -> dict[str, Json]:
        """What a restart needs besides samples and readings, as far as it has changed since it was
        last taken. With `everything`, it needs no readings."""
        if not (everything or self._must_save or self._outages.changed):
            return {}
        self._must_save = False
        states = self.alerts.take_state()
        if self._outages.changed:
            states[STATE_KEY] = self._outages.take_state()
        return states

    def finish(self) -> list[Record]:
        records: list[Record] = []
        for track in self.tracks.values():
            records += track.stage.finish() if isinstance(track.stage, Waveform) else ()
            track.stalled, track.is_routine = True, False
        return records + self.combine()

    def combine(self) -> list[Record]:
        """Make the records that need several channels, up to the time that all have reached."""
        records: list[Record] = []
        if self.unpaired:
            records += self._pair()
        if self._correlated:
            parts = [(track, part) for track in self.tracks.values() for part in track.parts]
            times = [(t.stalled, p.t) for t, p in parts if p.channel.name in self._correlated]
            for record in self._curves.advance(_time_reached(times)):
                self._must_save = True
                records += [record, *(() if self._standby else self.alerts.observe(record))]
        if self._has_waveform:
            records += self._hum.check((t.stage, t.stalled) for t in self.tracks.values())
        self.alerts.group()
        return records

    def snapshots(self) -> dict[str, bytes]:
        """The state of each raw channel's analysis, with the description that it was sent with."""
        return {
            name: msgspec.msgpack.encode((track.sent, state.save(track.stage)))
            for name, track in self.tracks.items()
            if track.stage
        }

    def load(self, snapshot: bytes, carried: Sequence[Chunk]) -> bool:
        """Start a channel from a snapshot, before `resume`. False if it does not suit.

        `carried` are later samples, whose records have been made and stored elsewhere.
        """
        try:
            sent, saved = _decode_snapshot(snapshot)
        except msgspec.DecodeError:
            return False
        track = self.track(sent)
        try:
            if track.stage is None:
                raise state.SnapshotError(track.failure)
            state.load(track.stage, saved)
        except state.SnapshotError as error:
            log.debug("The windows of %r are rebuilt from its samples: %s", sent.name, error)
            del self.tracks[sent.name]
            return False
        if carried:
            for part in track.parts:
                part.meter.mute()
            track.push([*carried])
            for part in track.parts:
                part.meter.mute(False)
        return True

    def resume(self, past: Past, capture: str | None = None) -> list[Record]:
        """Rebuild the state. The records are those that had not yet been made."""
        self.alerts.restore({k: state for k, state in past.states.items() if k != STATE_KEY})
        if STATE_KEY in past.states:
            self._outages.restore(past.states[STATE_KEY])
        records: list[Record] = []
        for reading in past.unobserved:
            records += self.alerts.observe(self._seen(reading))
        self._curves.done, self._must_save = past.last_synchrony, True
        self.unpaired += past.waiting
        tails = {self.track(tail[0].channel): tail for tail in past.tails}
        for name, t, delta in past.deltas:
            if name in self._correlated:
                self._curves.add(name, t, delta)
        for track in self.tracks.values():
            name = track.channel.name
            # A file of format 1 has only the alert to tell of a stall.
            alerted = self.alerts.stream_fault(name) == "stalled"
            track.stalled = alerted or name in self._outages.stalled
            for part in track.parts:
                part.meter.capturing = part.channel.name == capture
                if last := past.last_readings.get(part.channel.name):
                    (part if isinstance(part, Waveform) else part.meter).restore(last)
                if capture and not part.meter.capturing:
                    part.meter.mute()
                if isinstance(part, Waveform) and part.finder:
                    part.finder.resume_after(past.last_beats.get(part.channel.name, -math.inf))
            records += self._route(track.push(tails.get(track, [])))
        self._hum.check(((t.stage, t.stalled) for t in self.tracks.values()), replayed=True)
        return records + self.combine()

    def _route(self, made: Iterable[Reading | Beat]) -> list[Record]:
        records: list[Record] = []
        held_up = {each.reading.channel for each in self.unpaired}
        for record in made:
            if isinstance(record, Beat):
                records.append(record)
                continue
            if record.channel in self._correlated:
                self._curves.add(record.channel, record.t, record.delta)
            if record.kind in ("sbp", "dbp"):
                self._add_quartiles(record)
            excused = self._is_excused(record)
            if eeg.needs_the_others(record):
                held_up.add(record.channel)
            if record.channel in self._paired or record.channel in held_up:
                self.unpaired.append(pairing.Waiting(record, excused))
            else:
                records += self._observed(record, excused)
        return records

    def _is_excused(self, reading: Reading) -> bool:
        """Whether an outage or its waveform has the alert for this reading's bad quality.

        Ask as soon as the reading is made: the answer must not depend on how long it then waits.
        """
        if reading.quality == "gap" and self._outages.explain(reading):
            return True
        return not self.alerts.reports(self._seen(reading), self._parents.get(reading.channel))

    def _seen(self, reading: Reading) -> Reading:
        return _without_values(reading) if self._standby else reading

    def _observed(self, reading: Reading, excused: bool) -> list[Record]:
        return [reading, *self._alerts_of(reading, excused)]

    def _alerts_of(self, reading: Reading, excused: bool) -> list[Alert]:
        if reading.channel in self._paired and self.alerts.has_seen(reading):
            self._must_save = True  # Or a restart would show it with values that it then lacked.
            return []
        steps = self.alerts.observe(self._seen(reading), excused=excused)
        if (
            steps
            or reading.failures
            or reading.quality not in ("ok", "warming")
            or reading.t >= self._save_by.get(reading.channel, reading.t)
        ):
            self._must_save, self._save_by[reading.channel] = True, reading.t + SAVE_SECONDS
        return steps

    def _add_quartiles(self, reading: Reading) -> None:
        about = self._about
        # An empty table in the configuration asks for the quartiles of the whole cohort.
        asked = self._settings.subjects.get(self._name) == _NOTHING_KNOWN
        if (asked or about.sex or about.age is not None) and (
            published := quartiles(reading.kind, about.sex, about.age)
        ):
            reading.companions.update(published.fields())

    def _series(self) -> dict[Site, Series]:
        return {site: each for t in self.tracks.values() for site, each in t.series.items()}

    def _pair(self) -> list[Record]:
        stalled = {site for t in self.tracks.values() if t.stalled for site in t.series}
        of_beats = [each for each in self.unpaired if each.reading.kind != "eeg"]
        of_eeg = [each for each in self.unpaired if each.reading.kind == "eeg"]
        done, self.unpaired = pairing.complete(of_beats, self._series(), stalled)
        if of_eeg:
            tests, times = [], []
            for track in self.tracks.values():
                if isinstance(track.stage, Waveform) and track.stage.loud_rhythm:
                    tests.append(track.stage.loud_rhythm)
                    times.append((track.stalled, track.stage.t))
            counted, held = eeg.complete(of_eeg, tests, _time_reached(times) if times else math.inf)
            done, self.unpaired = done + counted, self.unpaired + held
        records = [record for each in done for record in self._observed(*each)]
        for each in pairing.overdue(self.unpaired, self._series(), self.alerts.watches):
            records += self._alerts_of(*each)
        return records


def _without_values(reading: Reading) -> Reading:
    """What the rules see in standby: time passes, and they fill in the reading's levels."""
    blank = Reading(reading.subject, reading.channel, reading.kind, reading.t)
    blank.quality = blank.delta_quality = "warming"
    blank.levels = reading.levels
    return blank


def _time_reached(channels: list[tuple[bool, float]]) -> float:
    """The time that all channels have reached. Each is given as (has stalled, its time)."""
    leader = max((t for _, t in channels), default=-math.inf)
    slowest = min((t for stalled, t in channels if not stalled), default=leader)
    return max(slowest, leader - pairing.FAR_BEHIND)
