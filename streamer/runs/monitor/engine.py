"""The loop of a live run: take what has arrived, analyse it, hand it on."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace

from streamer.core.accounts import InputStatus
from streamer.core.clock import SessionClock
from streamer.core.events import Chunk, Command, Event
from streamer.core.records import Alert, Marker, Reading, Record
from streamer.outputs.base import Output
from streamer.pipeline import Map, Pipeline
from streamer.runs.monitor.inputs import Inputs, in_full
from streamer.runs.monitor.orphans import Orphans
from streamer.runs.monitor.requests import Requests, Standbys
from streamer.runs.monitor.selfcheck import SelfCheck, SuspensionTimer
from streamer.runs.monitor.snapshots import Snapshots
from streamer.runs.monitor.watchdog import Watchdog
from streamer.runs.stepper import Stepper
from streamer.session.reader import StoredChannel
from streamer.session.recorder import Recorder
from streamer.session.update import Key, Update
from streamer.session.views.timeline import Timeline, is_real_time
from streamer.settings import Settings
from streamer.settings.stays import Stay
from streamer.sources.base import Inbox, Input
from streamer.sources.roster import Roster

log = logging.getLogger(__name__)

TICK_SECONDS = 0.5
_STREAMS_A_SECOND = 400
"""How many streams' accounts are stored a second. With more, each is stored less often."""
_LONGEST_BEAT = 5.0


class Engine:
    """The loop of a live run. Each `step` takes events from the inbox, analyses them, and passes
    the records to the outputs and the recorder.

    It runs on the thread that calls `Monitor.run`, and never waits for a disk or a network: the
    inputs, the outputs and the recorder have threads of their own.
    """

    def __init__(
        self,
        settings: Settings,
        clock: SessionClock,
        inbox: Inbox,
        inputs: Sequence[Input],
        roster: Roster,
        recorder: Recorder,
        outputs: Sequence[Output],
        open_alerts: Sequence[Alert],
        map: Map = map,
        *,
        simulated: bool = False,
    ) -> None:
        self.pipeline = Pipeline(settings, clock.origin)
        self.readings = 0
        self._clock, self._simulated = clock, simulated
        self._inbox = inbox
        self._inputs = Inputs(inputs, roster)
        self._recorder = recorder
        self._outputs = outputs
        self._map = map
        self._stepper = Stepper(self.pipeline)
        self._snapshots = Snapshots(self.pipeline)
        self._watchdog = Watchdog(settings.monitor)
        self._watchdog.follow(open_alerts)
        self.selfcheck = SelfCheck(settings.monitor, repr(clock.origin), open_alerts)
        self._requests = Requests(
            recorder.requests, settings, self.pipeline, self._watchdog, self._inputs.forget
        )
        self._standbys = Standbys()
        self._orphans = Orphans(recorder.reserve.inherited)
        self._suspension = SuspensionTimer()
        self._own_events: list[Event] = []
        """Commands and markers that the monitor has made, for its next step."""
        self._raised: Counter[str] = Counter()
        self._resumed_at: dict[Key, float] = {}
        self._lag = 0.0
        self._began = self._ticked = self._accounts_due = 0.0

    def prepare_inputs(self, stays: Mapping[str, Stay]) -> None:
        """Call it once the recorder has started, and before the inputs do."""
        self._requests.adopt_left_over(stays)

    def begin(
        self, channels: Sequence[StoredChannel], stays: Mapping[str, Stay], records: list[Record]
    ) -> None:
        """Publish what rebuilding the pipeline made. Waiting samples count as lag from now."""
        self._publish(self._stepper.resumed(records, self._clock.now()))
        self._began, self._suspension = time.monotonic(), SuspensionTimer()
        for stored in channels:
            self._inputs.has_carried(stored.channel)
            if stored.last_t is not None and not stored.released:
                self._resumed_at[stored.channel.key] = stored.last_t
                self._watchdog.expect(*stored.channel.key, stored.last_t, self._clock.now())
        occupied = {stored.channel.subject for stored in channels}
        for name, stay in stays.items():
            if stay.standby is not None:
                self._standbys.subjects[name] = {}
            if stay.until is None and stay.number > 1 and name not in occupied:
                self._watchdog.vacate(name)
        while self._requests.has_left_over:
            now = self._clock.now()
            self._publish(self._analyse(self._requests.take(now, 0.0, next_stay_began=False), now))

    def notice_suspension(self) -> None:
        """If the process has just woken, see that no device, input or disk is blamed for it."""
        if seconds := round(self._suspension.seconds(), 3):
            now = self._clock.now()
            self._recorder.suspended(now - seconds, now)
            self._watchdog.excuse(now)
            self.selfcheck.suspended(now, seconds)
            text = f"The monitor was suspended for {seconds:.0f} s"
            self._own_events += [
                Command("suspended", "", round(now, 6), seconds=seconds),
                Marker("", round(now, 6), text, "monitor"),
            ]

    def step(self, timeout: float) -> bool:
        """Deal with what arrives within `timeout`. False if nothing did."""
        batches = self._inbox.take(timeout)
        now = self._clock.now()
        self._lag = time.monotonic() - max(batches[0].queued_at, self._began) if batches else 0.0
        self.notice_suspension()
        arrived: list[Event] = [event for batch in batches for event in batch.events]
        arrived, next_stay = self._requests.split(self._requests.without_late_samples(arrived))
        events, self._own_events = self._own_events, []
        events += self._received(arrived, now)
        ticking = now - self._ticked >= TICK_SECONDS
        if ticking:
            events += self._watchdog.check(now - self._lag, self._standbys.subjects)
        events += self._requests.take(now, self._lag, next_stay_began=bool(next_stay))
        if not (batches or events or ticking):
            return False
        update = self._analyse(events, now)
        if next_stay:
            self._publish(update)
            update = self._analyse(self._received(next_stay, now), now)
        for batch in batches:
            update.positions |= batch.positions
        if ticking:
            self._tick(update)
        self._publish(update, [batch.on_stored for batch in batches if batch.on_stored])
        return bool(batches)

    def _received(self, events: list[Event], now: float) -> list[Event]:
        """Note when each chunk arrived, and mark the gap before a channel's first in this run."""
        arrived = now - self._lag
        for i, event in enumerate(events):
            if isinstance(event, Chunk):
                if self._resumed_at:
                    events[i] = self._after_restart(event)
                self._watchdog.arrived(event, arrived)
        return events

    def _publish(self, update: Update, on_stored: Sequence[Callable[[], None]] = ()) -> None:
        update.records[:0] = self._orphans.follow(update.records, update.now)
        for output in self._outputs:
            output.offer(update.channels, update.records)
        self._note(update.records)
        self._recorder.submit(update, on_stored)

    def heartbeat(self, phase: str) -> None:
        """Show that the monitor lives, while it is not yet analysing."""
        update = Update(self._clock.now())
        self._report(update, phase, self._inputs.statuses())
        self._recorder.submit(update)

    def _after_restart(self, chunk: Chunk) -> Chunk:
        """Mark as a gap what a channel sent while no monitor was listening."""
        last = self._resumed_at.pop(chunk.channel.key, None)
        if last is None or chunk.missing:
            return chunk
        if rate := chunk.channel.rate:
            return replace(chunk, missing=max(0, round((chunk.t - last) * rate)))
        return replace(chunk, missing=1) if chunk.t - last > _LONGEST_BEAT else chunk

    def _analyse(self, events: list[Event], now: float) -> Update:
        commands = [event for event in events if isinstance(event, Command)]
        if own := [command for command in commands if command.alert and not command.subject]:
            events = [
                e for e in events if not (isinstance(e, Command) and e.alert and not e.subject)
            ]
        update = self._stepper.push(events, now, self._map)
        update.snapshots = self._snapshots.after(events, now)
        update.requests_done, self._requests.done = self._requests.done, 0
        for command in own:
            update.records += self.selfcheck.command(command)
        for command in commands:
            self._follow_up(command, now)
        if self._standbys.subjects:
            for subject in self._standbys.come_back(events, update.records):
                command = self._watchdog.stamp(Command("resume", subject), now)
                text = "Standby ended, as the signal is back"
                self._own_events += [command, Marker(subject, command.t, text, "monitor")]
        if released := [command.subject for command in commands if command.action == "release"]:
            self._inputs.release(released)
        return update

    def _follow_up(self, command: Command, now: float) -> None:
        """Do outside the pipeline what a command that it has carried out calls for."""
        subject = command.subject
        match command.action:
            case "standby":
                self._standbys.subjects[subject] = {}
            case "resume":
                self._standbys.subjects.pop(subject, None)
                self._watchdog.wait_again(subject, now)
            case "discharge":
                log.info("%r has been discharged.", subject)
                self._standbys.subjects.pop(subject, None)
                self._watchdog.vacate(subject)
                self._resumed_at = {k: t for k, t in self._resumed_at.items() if k[0] != subject}
            case "release":
                log.info("%r has sent nothing for a long time, and is no longer followed.", subject)

    def _tick(self, update: Update) -> None:
        self._ticked = now = update.now
        statuses = self._inputs.statuses()
        for stream in self._inputs.silent_streams(statuses):
            if not self._watchdog.is_vacant(stream.subject):
                self._watchdog.expect(stream.subject, stream.name, now, now)
        # In this order, so that a suspension that comes between them is not blamed on the disk.
        disk = self._recorder.failure
        self.notice_suspension()
        needed = [status for status in statuses if self._inputs.is_needed(status, self._is_away)]
        update.records += self.selfcheck.check(
            self._clock.now(), self._lag, disk, needed, self._outputs, self._recorder.storage
        )
        self._report(update, "running", statuses)

    def _is_away(self, subject: str) -> bool:
        return subject in self._standbys.subjects or self._watchdog.is_vacant(subject)

    def _report(self, update: Update, phase: str, statuses: list[InputStatus]) -> None:
        if update.now >= self._accounts_due:
            streams = sum(len(status.streams) for status in statuses)
            self._accounts_due = update.now + streams / _STREAMS_A_SECOND
            update.inputs = [in_full(status) for status in statuses]
            if phase == "running":
                update.progress = self._stepper.progress()
        update.status = {
            "phase": phase,
            "monotonic": time.monotonic(),
            "lag": round(self._lag, 3),
            "behind": self.selfcheck.behind,
            "failed": bool(self.selfcheck.dead),
            "inbox": self._inbox.depth,
            "backlog": self._recorder.backlog,
            "unsaved": self._recorder.unsaved,
            "storage": asdict(self._recorder.storage),
            "subjects": self._watchdog.subjects,
            "readings": self.readings,
            "raised": dict(self._raised),
            "inputs": {status.name: self._inputs.summary(status) for status in statuses},
            "outputs": {
                o.name: {"failure": o.failure, "pending": o.pending, "dropped": o.dropped}
                for o in self._outputs
            },
        }

    def conclude(self) -> None:
        """Store the inputs' final accounts, and the baselines as they now are."""
        if self._began:
            states = self.pipeline.take_state(everything=True)
            self._recorder.submit(Update(self._clock.now(), states=states))
        self._accounts_due = 0.0
        self.heartbeat("running" if self._began else "compiling")

    def _note(self, records: list[Record]) -> None:
        self.readings += sum(isinstance(record, Reading) for record in records)
        alerts = [record for record in records if isinstance(record, Alert)]
        self._watchdog.follow(alerts)
        for alert in alerts:
            self._raised[alert.class_] += alert.step == 1
            level = logging.WARNING if alert.state == "raised" else logging.INFO
            if alert.cause in ("input_down", "output_down"):
                level = logging.DEBUG  # The input or output has logged it already.
            where = " ".join(filter(None, (alert.subject, alert.channel)))
            live = not self._simulated and is_real_time(alert.t, self._clock.now())
            since = Timeline(self._clock.origin if live else None).at(alert.onset)
            state = "closed" if alert.closed else alert.state
            text = f"{where}, since {since}: {alert.message}"
            log.log(level, "Alert %s (%s) %s", state, alert.class_, text)
