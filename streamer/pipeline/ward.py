"""The pipelines of all subjects."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from streamer.core.events import Channel, Chunk, Command, Event, Stall
from streamer.core.records import Beat, Json, Reading, Record
from streamer.pipeline.batch import WindowBatch
from streamer.pipeline.meter import Windows
from streamer.pipeline.series.stage import Series
from streamer.pipeline.series.verdicts import JudgedBeat
from streamer.pipeline.subject.ended import EndedStayPipeline
from streamer.pipeline.subject.pairing import Waiting
from streamer.pipeline.subject.pipeline import ChannelPipeline, Past, SubjectPipeline
from streamer.settings import Settings
from streamer.settings.stays import STAY_ACTIONS, Stay

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
_Work = dict[ChannelPipeline, list[Chunk]]
_Made = dict[ChannelPipeline, list[Reading | Beat]]

_BATCHES = 4
"""Work for other threads is handed over in this many batches, as each handover has a cost."""
_TRACKS_A_BATCH = 250
"""Of many small pieces of work, this many are pushed while the batch before is being measured."""


def _push(work: list[tuple[ChannelPipeline, list[Chunk]]]) -> tuple[_Made, WindowBatch]:
    """Push each track's chunks. What each has made is complete once the batch is measured."""
    batch = WindowBatch()
    return {track: track.push(chunks, batch) for track, chunks in work}, batch


def _complete(pushed: tuple[_Made, WindowBatch]) -> _Made:
    made, batch = pushed
    try:
        batch.measure()
    except Exception as error:  # Other channels must carry on, as after an error in `push`.
        for track, records in made.items():
            if records and isinstance(track.stage, Series):
                track.fail(error)
            if track.failure:
                records.clear()
    return made


def _run(work: _Work, map: Map) -> _Made:
    """What each track makes of its chunks. An executor's `map` starts its work at once."""
    due = [(t, chunks) for t, chunks in work.items() if t.stage and t.stage.is_due(chunks)]
    made: _Made = {}
    if len(due) > 1:
        shares = [due[i::_BATCHES] for i in range(min(_BATCHES, len(due)))]
        for results in map(lambda share: _complete(_push(share)), shares):
            made |= results
    rest = [(track, chunks) for track, chunks in work.items() if track not in made]
    under_way = []
    while len(rest) > _TRACKS_A_BATCH:
        under_way.append(map(_complete, [_push(rest[:_TRACKS_A_BATCH])]))
        del rest[:_TRACKS_A_BATCH]
    made |= _complete(_push(rest))
    for (results,) in under_way:
        made |= results
    return made


class Pipeline:
    """Turns the events of all subjects into records: readings, beats, synchrony and alerts.

    Live runs, replay and the analysis of files all use it. Call it from one thread: in a live run
    that is the engine's. `push` may hand single channels to kernel threads, and waits for them.
    """

    def __init__(
        self, settings: Settings, origin: float | None = None, stays: Iterable[Stay] = ()
    ) -> None:
        """`origin`, the Unix time of t = 0, keeps alert ids apart from those of other sessions.

        To replay a session, give its `stays`. Each starts with nothing set, as it did live.
        """
        self.replayed_stays = [Stay(stay.name, stay.subject, stay.number) for stay in stays]
        self._stays = {stay.name: stay for stay in self.replayed_stays}
        self.verdicts: list[JudgedBeat] | None = None
        """A list that is put here before the first event gets every beat of every beat series."""
        self._settings = settings
        self._salt = repr(origin)
        self._subjects: dict[str, SubjectPipeline] = {}
        self._touched: dict[str, SubjectPipeline] = {}

    def _subject(self, name: str) -> SubjectPipeline:
        subject = self._subjects.get(name)
        if subject is None:
            stay = self.stay(name)
            kind = SubjectPipeline if stay.subject == name else EndedStayPipeline
            subject = self._subjects[name] = kind(stay, self._settings, self._salt, self.verdicts)
        self._touched[name] = subject
        return subject

    def stay(self, name: str) -> Stay:
        """The stay of the subject with this name, as the commands so far have left it."""
        return self._stays.get(name) or Stay(name, name)

    def resume_stay(self, stay: Stay) -> None:
        """Carry on with a stay that was stored. Call it before `resume` for its subject."""
        self._stays[stay.name] = stay

    def declare(self, channels: Iterable[Channel]) -> None:
        """Name channels before their samples, so that the others wait for them from the start."""
        for channel in channels:
            self._subject(channel.subject).track(channel)

    def push(self, events: Iterable[Event], map: Map = map) -> list[Record]:
        """`map` may be an executor's: channels share nothing, and the kernels release the GIL."""
        records: list[Record] = []
        work: _Work = {}
        for event in events:
            if isinstance(event, Chunk):
                name = event.channel.subject
                subject = self._subjects.get(name) or self._subject(name)
                work.setdefault(subject.track(event.channel, event.t), []).append(event)
            elif isinstance(event, Stall | Command):
                records += self._work(work, map)
                records += self._carry_out(event)
                work = {}
            else:
                records.append(event)
        return records + self._work(work, map)

    def finish(self) -> list[Record]:
        """The end of a recording: make the records that were waiting for more samples."""
        return [record for name in self._subjects for record in self._subject(name).finish()]

    def snapshots(self, subject: str) -> dict[str, bytes]:
        """The state of each of a subject's raw channels. It leaves out what is `waiting`."""
        return self._subjects[subject].snapshots() if subject in self._subjects else {}

    def waiting(self, subject: str) -> list[Waiting]:
        """A subject's readings that have been made, but wait for another of its channels."""
        return self._subjects[subject].unpaired if subject in self._subjects else []

    def load(self, subject: str, snapshot: bytes, carried: Sequence[Chunk] = ()) -> bool:
        """Start a channel from one of `snapshots`, before `resume`. False if it does not suit."""
        return self._subject(subject).load(snapshot, carried)

    def resume(self, subject: str, past: Past) -> list[Record]:
        """Rebuild a subject from what was stored. The records are those not yet made."""
        return self._subject(subject).resume(past)

    def windows(self, subject: str, channel: str, past: Past) -> Windows | None:
        """Replay a past, for the windows behind the channel's last reading in it."""
        self._subject(subject).resume(past, capture=channel)
        part = self._subjects[subject].part(channel)
        return part.meter.captured if part else None

    def channels(self, subject: str | None = None) -> list[Channel]:
        """The channels as their settings describe them, including the derived ones."""
        names = self._subjects if subject is None else {subject} & self._subjects.keys()
        return [channel for name in names for channel in self._subjects[name].channels()]

    def progress(self, subject: str) -> dict[str, tuple[float | None, float | None]]:
        """For each channel, the seconds of signal still needed for an index and for δ."""
        tracks = self._subjects[subject].tracks.values() if subject in self._subjects else ()
        return {part.channel.name: part.progress() for track in tracks for part in track.parts}

    def take_state(self, *, everything: bool = False) -> dict[tuple[str, str], Json]:
        """The baselines and open alerts that are due to be stored, or all that have changed."""
        touched, self._touched = self._subjects if everything else self._touched, {}
        return {
            (name, channel): state
            for name, subject in touched.items()
            for channel, state in subject.take_state(everything=everything).items()
        }

    def _carry_out(self, event: Stall | Command) -> list[Record]:
        name = event.subject
        if isinstance(event, Stall):
            return self._subject(name).stall(event)
        if event.action == "suspended":
            for each in self._subjects:
                self._subject(each).command(event, self.stay(each))
            return []
        stay = self.stay(name).after(event)
        records = self._subject(name).command(event, stay) if name in self._subjects else []
        if event.action in STAY_ACTIONS:
            is_over = stay.until is not None and name == stay.subject
            self._stays[name] = stay.successor() if is_over else stay
        if event.action in ("release", "discharge"):
            self._subjects.pop(name, None)
            self._touched.pop(name, None)
        return records

    def _work(self, work: _Work, map: Map) -> list[Record]:
        made = _run(work, map)
        records: list[Record] = []
        subjects: dict[str, SubjectPipeline] = {}
        for track, chunks in work.items():
            if made[track] or not track.is_routine:
                subject = subjects[track.sent.subject] = self._subject(track.sent.subject)
                records += subject.accept(track, chunks, made[track])
        for subject in subjects.values():
            records += subject.combine()
        return records


def warm_up() -> None:
    """Compile the kernels, or load them from their cache, by using each of them once."""
    t = np.arange(6500) / 100
    wave = 100 + 20 * np.sin(7 * t) ** 9 + np.sin(t * t)
    times = np.arange(1.0, 551.0)
    series = 100 + np.sin(times * times)
    waveforms = [Channel("", kind, kind, "", 100.0) for kind in ("ecg", "abp", "ppg")]
    beats = [Channel("", "rr", "rr", "ms"), Channel("", "sbp", "sbp")]
    Pipeline(Settings()).push(
        [
            Chunk(channel, wave[: 6500 if channel.kind == "ppg" else 600], 0.0)
            for channel in waveforms
        ]
        + [Chunk(c, series * (10 if c.kind == "rr" else 1), 1.0, times) for c in beats]
    )
