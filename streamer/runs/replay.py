"""Rebuilds a pipeline's state: from snapshots where they suit, and by replaying stored samples."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from streamer.core.events import Chunk
from streamer.core.records import Json, Reading, Record
from streamer.pipeline import Past, Pipeline, Windows, lookback
from streamer.session import history, journal, snapshots
from streamer.session.reader import Session, StoredChannel, StoredRun
from streamer.session.update import Key
from streamer.settings import Settings

_BEAT_DELAY = 4.0
"""Seconds of waveform after a beat, within which it enters its series."""


@dataclass(frozen=True, slots=True)
class _Moment:
    """The session as it stood at time `t`, or just `before` one of its runs began."""

    session: Session
    samples: history.Samples
    t: float = math.inf
    before: StoredRun | None = None

    def last_reading(self, channel: int, t: float = math.inf) -> Json | None:
        through = self.before.after_reading if self.before else math.inf
        found = history.last_reading(self.session, channel, min(t, self.t), through)
        return found[1] if found else None

    def tail(self, stored: StoredChannel, settings: Settings, least: float) -> list[Chunk]:
        """A raw channel's latest samples, since it last changed or its subject last left.

        Of a waveform, they are `least` seconds or more.
        """
        through = self.before.after_journal if self.before else math.inf
        newest_first = self.samples.backwards(stored.id, self.t + _BEAT_DELAY, through)
        chunks: list[Chunk] = []
        start, needed, beats = None, 0.0, 0
        for chunk in newest_first:
            if not chunks:
                needed = lookback(settings, chunk.channel)
                if chunk.channel.rate:
                    needed = max(needed, least)
                    # Starting where a reading ended puts the epochs where they were.
                    first = self.last_reading(stored.id, min(chunk.end, self.t) - needed)
                    start = first["t"] if first else -math.inf
            elif chunk.channel != chunks[0].channel:
                break
            elif start is not None and chunk.end <= start:
                # That reading ended inside a gap, where there is no sample to start from.
                first = self.last_reading(stored.id, (chunk.t + chunk.end) / 2)
                start = first["t"] if first else -math.inf
            chunks.append(chunk)
            if chunk.times is not None:
                beats += int(np.searchsorted(chunk.times, self.t))
            if beats >= needed if start is None else chunk.t <= start:
                if start is None:  # One row can hold far more beats than are needed.
                    chunks[-1] = chunk.part(beats - math.ceil(needed))
                break
        tail = [c for c in journal.coalesce(reversed(chunks)) if isinstance(c, Chunk)]
        return _between(tail, -math.inf if start is None else start, self.t + _BEAT_DELAY)

    def load(self, pipeline: Pipeline, stored: StoredChannel) -> list[Chunk] | None:
        """Give the pipeline a channel's snapshot, and return the chunks since. None if there is no
        snapshot to go on from."""
        snapshot = snapshots.load(self.session.db, stored.id)
        tail = self.samples.since(stored, snapshot) if snapshot else None
        if snapshot is None or tail is None or any(c.channel != tail[0].channel for c in tail):
            return None
        carried = [chunk for block in snapshot.carried for chunk in block.chunks(stored.channel)]
        if not pipeline.load(stored.channel.subject, snapshot.state, carried):
            return None
        return [chunk for chunk in journal.coalesce(tail) if isinstance(chunk, Chunk)]

    def past(
        self, channels: list[StoredChannel], settings: Settings, loaded: Mapping[str, list[Chunk]]
    ) -> Past:
        """What is needed to rebuild `channels`, which all belong to one subject.

        `loaded` has the tails of those whose snapshots are in place.
        """
        raw = [stored for stored in channels if not stored.channel.parent]
        # Waveforms with beats may be paired, so each must cover the windows of the others.
        with_beats = {stored.channel.parent for stored in channels}
        spans = {c.id: lookback(settings, c.channel) for c in raw if c.channel.name in with_beats}
        tails = [
            loaded[c.channel.name]
            if c.channel.name in loaded
            else self.tail(c, settings, max(spans.values()) if c.id in spans else 0)
            for c in raw
        ]
        past = Past([tail for tail in tails if tail])
        ends = {tail[0].channel.name: tail[-1].end for tail in past.tails}
        ends |= dict.fromkeys(loaded, math.inf)
        for stored in channels:
            name = stored.channel.name
            if reading := self.last_reading(stored.id):
                past.last_readings[name] = reading
            if stored.channel.rate and name in ends:
                past.last_beats[name] = history.last_beat_time(self.session, stored.id, ends[name])
        return past


def _between(chunks: list[Chunk], start: float, end: float) -> list[Chunk]:
    """A waveform from the sample at `start`; either kind of channel to about `end`."""
    kept = []
    for chunk in chunks:
        first, last = 0, len(chunk.samples)
        if chunk.times is not None:
            last = int(np.searchsorted(chunk.times, end))
        elif rate := chunk.channel.rate:
            first = round(max(0.0, start - chunk.t) * rate)
            last = round(min(last, (end - chunk.t) * rate))
        if first < last:
            kept.append(chunk.part(first, last))
    return kept


def resume(pipeline: Pipeline, session: Session, settings: Settings) -> list[Record]:
    """Bring a new pipeline to where the session ends.

    The records are those that were still waiting for another channel.
    """
    moment = _Moment(session, history.Samples(session))
    stays = [stay for stay in session.stays().values() if stay.until is None]
    newest = session.newest("readings")
    ruled_by = [run.settings for run in session.runs() if run.after_reading < newest][-1:]
    # Readings that the stored states lack were made under the rules of their own run.
    earlier = [
        Pipeline(each, session.origin) for each in ruled_by if not each.analyses_like(settings)
    ]
    for stay in stays:
        for each in (pipeline, *earlier):
            each.resume_stay(stay)
    followed = [stored for stored in session.channels(ended=False) if not stored.released]
    records: list[Record] = []
    # A stream that was found but never sent has an alert, and no channel.
    for subject, channels in _by_subject(followed, history.subjects_with_state(session)).items():
        tails = {c.channel.name: moment.load(pipeline, c) for c in channels if not c.channel.parent}
        loaded = {name: tail for name, tail in tails.items() if tail is not None}
        past = moment.past(channels, settings, loaded)
        past.states = session.states(subject)
        past.unobserved = _unobserved(session, channels, past)
        for old in earlier if past.unobserved else ():
            old.resume(subject, Past([], states=past.states, unobserved=past.unobserved))
            past.states = {name: state for (_, name), state in old.take_state().items()}
            past.unobserved = []
        _add_curves(past, moment, channels, settings.synchrony.span)
        records += pipeline.resume(subject, past)
    return records


def resume_before(
    run: StoredRun, pipeline: Pipeline, session: Session, earlier: Pipeline, states: dict[Key, Json]
) -> list[Record]:
    """In a replay, bring a new pipeline to where `resume` brought the monitor that began this run.

    `earlier` has replayed the runs before, and has given those `states`.
    """
    moment, settings = _Moment(session, history.Samples(session), before=run), run.settings
    states = states | earlier.take_state(everything=True)
    records: list[Record] = []
    for subject, channels in _by_subject(_resume_stays_before(pipeline, moment, run), ()).items():
        saved = earlier.snapshots(subject)
        loaded: dict[str, list[Chunk]] = {n: [] for n in saved if pipeline.load(subject, saved[n])}
        past = moment.past(channels, settings, loaded)
        past.states = {name: state for (s, name), state in states.items() if s == subject}
        parts = {c.channel.name for c in channels if (c.channel.parent or c.channel.name) in loaded}
        past.waiting = [each for each in earlier.waiting(subject) if each.reading.channel in parts]
        _add_curves(past, moment, channels, settings.synchrony.span)
        records += pipeline.resume(subject, past)
    return records


def _by_subject(
    channels: list[StoredChannel], others: Iterable[str]
) -> dict[str, list[StoredChannel]]:
    subjects: dict[str, list[StoredChannel]] = {subject: [] for subject in others}
    for stored in channels:
        subjects.setdefault(stored.channel.subject, []).append(stored)
    return subjects


def _unobserved(session: Session, channels: list[StoredChannel], past: Past) -> list[Reading]:
    """The stored readings that are later than their channel's stored state."""
    readings = []
    for stored in channels:
        name = stored.channel.name
        t = past.states.get(name, {}).get("t")
        if t is not None and name in past.last_readings and past.last_readings[name]["t"] > t:
            for _, fields in session.readings_where(
                "channel = ? AND t > ? ORDER BY t", (stored.id, t)
            ):
                own = {key: fields[key] for key in Reading.__slots__ if key in fields}
                readings.append(Reading(**own, companions=fields))
    return readings


def _resume_stays_before(
    pipeline: Pipeline, moment: _Moment, run: StoredRun
) -> list[StoredChannel]:
    """Set each stay as it stood before a run. Returns the channels that were then followed."""
    session = moment.session
    left: dict[str, int] = {}
    for row, command in history.commands(session, run.after_journal):
        pipeline.resume_stay(pipeline.stay(command.subject).after(command))
        if command.action in ("release", "discharge"):
            left[command.subject] = row
    channels = session.channels()
    sending = {
        stored.channel.key
        for stored in channels
        if moment.samples.any_between(
            stored.id, left.get(stored.channel.subject, 0), run.after_journal
        )
    }
    return [
        c for c in channels if (c.channel.subject, c.channel.parent or c.channel.name) in sending
    ]


def _add_curves(past: Past, moment: _Moment, channels: list[StoredChannel], span: float) -> None:
    if len(past.last_readings) < 2:
        return
    end = max(reading["t"] for reading in past.last_readings.values())
    subject = channels[0].channel.subject
    past.last_synchrony = history.last_synchrony_time(moment.session, subject, end)
    for stored in channels:
        if last := past.last_readings.get(name := stored.channel.name):
            rows = history.deltas(moment.session, stored.id, last["t"] - 2 * span, last["t"])
            past.deltas += [(name, t, delta) for t, delta in rows]


def windows_at(session: Session, stored: StoredChannel, t: float) -> Windows | None:
    """The windows behind a channel's last reading up to `t`. None if its samples are gone."""
    channel = stored.channel
    if (found := history.last_reading(session, stored.id, t)) is None:
        return None
    row_id, reading = found
    settings = [run for run in session.runs() if run.after_reading < row_id][-1].settings
    raw = channel.parent or channel.name
    family = [c for c in session.channels(channel.subject) if c.channel.name in (raw, channel.name)]
    samples = history.Samples(session, [c.id for c in family])
    past = _Moment(session, samples, reading["t"]).past(family, settings, {})
    pipeline = Pipeline(settings, stays=[session.stay(channel.subject)])
    windows = pipeline.windows(channel.subject, channel.name, past)
    return windows if windows and len(windows.index) else None
