"""One source of a study, from its path to its measurements. This is what a worker process runs."""

import logging
import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from streamer.core.errors import UserError
from streamer.core.events import Chunk
from streamer.core.records import Marker
from streamer.outputs.export.names import DisplayNames
from streamer.runs.loaded import LoadedRecording, Source, load, open_source
from streamer.runs.offline import is_session_path, session_channels
from streamer.runs.study.measuring import Measurement
from streamer.runs.study.segments import Extents, Plan, Segments
from streamer.runs.study.stored import measure_stored
from streamer.runs.study.subject import READ_BEYOND, measure_subject
from streamer.session import SessionError
from streamer.session.database import unreadable
from streamer.session.parts import whole_session
from streamer.session.reader import Session
from streamer.settings import Settings
from streamer.settings.subjects import SubjectSettings
from streamer.sources.files import ReadOptions, Recording

log = logging.getLogger(__name__)

_MARKERS_LATE = 600.0
"""Seconds past ``--end`` that are searched for markers, which a format may store late."""


@dataclass(frozen=True, slots=True)
class Task:
    """All that a worker needs. A path is absolute, since a worker may be in another folder."""

    file: str
    """What the table calls the source."""
    source: Source | UserError
    """An error stands for an object in memory that could not be read."""
    read: ReadOptions
    plan: Plan
    settings: Settings | None
    """None for the defaults, or for those stored in a session file."""


@dataclass(slots=True)
class Outcome:
    file: str
    measurements: list[Measurement] = field(default_factory=list)
    subjects: dict[str, SubjectSettings] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What the reader assumed or skipped."""
    failure: str | None = None
    """Why the source could not be read."""


def measure_source(task: Task) -> Outcome:
    """It never raises for a bad source, so that one cannot stop the others."""
    try:
        if isinstance(task.source, UserError):
            raise task.source
        if isinstance(task.source, str) and is_session_path(task.source):
            return _of_session(task, Path(task.source))
        return _of_recording(task, task.source)
    except UserError as error:
        return Outcome(task.file, failure=str(error))
    except Exception as error:
        log.debug("The study of %s failed", task.file, exc_info=True)
        return Outcome(task.file, failure=f"It could not be analysed ({error!r}).")


def _of_recording(task: Task, source: Source) -> Outcome:
    settings = task.settings or Settings()
    with closing(open_source(source, task.read)) as opened:
        recording: Recording | LoadedRecording = opened
        if isinstance(opened, Recording) and not any(c.rate for c in opened.channels):
            source = recording = load(task.file, opened)  # Beats are few, so they are read once.
        elif isinstance(source, str) and Path(source).is_fifo():
            raise UserError(f"{task.file} is a pipe, and a study reads it twice. Save it first.")
        segments = _survey(source, task)
        measurements = measure_subject(_chunks(recording, segments.end), segments, settings)
    return Outcome(task.file, measurements, settings.subjects, recording.notes)


def _survey(source: Source, task: Task) -> Segments:
    """A first reading, for the markers and for how long each channel is."""
    plan, markers, extents = task.plan, [], Extents()
    enough = math.inf if plan.end is None or plan.by == "marker" else plan.end + _MARKERS_LATE
    with closing(open_source(source, task.read)) as recording:
        for event in chain.from_iterable(recording.events()):
            if isinstance(event, Marker):
                markers.append(event)
            else:
                extents.add(event)
                if event.t > enough:
                    break
    subject = recording.channels[0].subject
    listed = [each for each in plan.exclusions if each.is_of(subject, task.file)]
    return Segments(plan, markers, extents=extents, listed=listed)


def _chunks(recording: Recording | LoadedRecording, end: float) -> Iterator[Chunk]:
    for piece in recording.events():
        chunks = [event for event in piece if isinstance(event, Chunk)]
        yield from chunks
        if chunks and min(chunk.t for chunk in chunks) > end + READ_BEYOND:
            return


def _of_session(task: Task, path: Path) -> Outcome:
    outcome = Outcome(task.file)
    with whole_session(path) as whole, Session(whole) as session:
        try:
            settings = task.settings or session.settings()
            raw = session_channels(session, task.read.channels)
            markers = DisplayNames(session, shown=False).markers()
            for subject in dict.fromkeys(stored.channel.subject for stored in raw):
                own = [stored for stored in raw if stored.channel.subject == subject]
                stay = session.stay(subject)
                outcome.measurements += measure_stored(
                    session, own, markers, task.plan, settings, task.file
                )
                outcome.subjects[subject] = stay.settings(settings)
        except SessionError as error:
            raise unreadable(path, error) from error
        outcome.notes += ["Its signals are simulated."] * session.simulated
    return outcome
