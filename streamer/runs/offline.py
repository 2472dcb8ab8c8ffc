"""The analysis of what is already on disk: a recording, or the journal of a session."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from streamer.core.errors import UserError
from streamer.core.events import Channel, Chunk, Event
from streamer.core.records import MAINS_SOURCE, Json, Record
from streamer.pipeline import Pipeline
from streamer.pipeline.series.verdicts import JudgedBeat
from streamer.runs.loaded import LoadedRecording, Source, open_source
from streamer.runs.replay import resume_before
from streamer.runs.stepper import Stepper, kernel_threads
from streamer.session.database import SUFFIX, is_session
from streamer.session.parts import whole_session
from streamer.session.reader import Session, StoredChannel, StoredRun
from streamer.session.update import Key, Update
from streamer.settings import Settings
from streamer.settings.stays import Stay
from streamer.sources.files import ReadOptions
from streamer.sources.files.recording import Piece

_ENTRIES_A_STEP = 200
_SESSION_FORMAT = "Entropulse session"


class OfflineAnalysis(ABC):
    """Runs a stored source through the pipeline, as fast as it can be read.

    The caller's thread reads the source and steps the pipeline, by iterating over `updates`.
    Kernels that fall due together run on a pool of threads, which `close` stops.
    """

    format: str
    title: str
    channels: list[Channel]
    origin: float | None
    notes: list[str]
    settings: Settings
    simulated = False

    def __init__(self, stays: Iterable[Stay] = ()) -> None:
        self.stays = list(stays)
        self._stepper = self._new_stepper()
        self._threads: ThreadPoolExecutor = kernel_threads()
        self._counts: Counter[Channel] = Counter()
        self._now = 0.0

    @property
    @abstractmethod
    def progress(self) -> float | None:
        """From 0 to 1, where that is known."""

    @abstractmethod
    def updates(self) -> Iterator[Update]:
        """Read the source to its end, and yield what each step of the pipeline produced."""

    def close(self) -> None:
        self._threads.shutdown(wait=False)

    def keep_verdicts(self) -> list[JudgedBeat]:
        """Call it before `updates`, which then adds every beat of every beat series to the list."""
        verdicts: list[JudgedBeat] = []
        self._stepper.pipeline.verdicts = verdicts
        return verdicts

    def waiting(self) -> dict[Key, tuple[float | None, float | None]]:
        """For every channel, how much more signal its windows need."""
        pipeline = self._stepper.pipeline
        return {
            (subject, name): needed
            for subject in sorted({channel.subject for channel in self.channels})
            for name, needed in pipeline.progress(subject).items()
        }

    def extent(self) -> str:
        """How much was read, in words."""
        parts = [
            f"{c.name} has {n / c.rate:.3g} s" if c.rate else f"{c.name} has {n} beats"
            for c, n in self._counts.most_common(3)
        ]
        return ", ".join(parts) or "it holds no samples"

    def _new_stepper(self) -> Stepper:
        return Stepper(Pipeline(self.settings, self.origin, self.stays))

    def _push(self, events: list[Event]) -> Update:
        for event in events:
            if isinstance(event, Chunk):
                self._counts[event.channel] += len(event.samples)
                self._now = max(self._now, event.end)
        return self._stepper.push(events, self._now, self._threads.map)

    def _finish(self) -> Update:
        update = self._stepper.finish(self._now)
        update.progress = self.waiting()
        return update


class _OfRecording(OfflineAnalysis):
    """Reads a recording in any of the file formats."""

    def __init__(self, source: Source, read: ReadOptions, settings: Settings | None) -> None:
        self._recording = recording = open_source(source, read)
        self.format, self.channels = recording.format, recording.channels
        self.origin, self.notes = recording.origin, recording.notes
        self.title = Path(source).name if isinstance(source, str) else source.name
        self.settings = settings or Settings()
        super().__init__()

    @property
    def progress(self) -> float | None:
        return self._recording.progress

    def updates(self) -> Iterator[Update]:
        self._stepper.pipeline.declare(self.channels)
        for piece in self._recording.events():
            yield self._push(list(piece))
        yield self._finish()

    def close(self) -> None:
        self._recording.close()
        super().close()


class _OfSession(OfflineAnalysis):
    """Replays a session's journal. Given no settings, each run uses the ones stored with it."""

    def __init__(self, path: Path, read: ReadOptions, settings: Settings | None) -> None:
        if read != ReadOptions(channels=read.channels):
            raise UserError(
                "Of the flags for reading, only --channel applies to a session file. To change a "
                "channel's kind or unit, give a [[channels]] table in a file with --config."
            )
        self._session = session = Session(path)
        self._runs = session.runs()
        self._as_stored = settings is None
        self._last_entry = session.newest("journal")
        self._done = 0
        raw = session_channels(session, read.channels)
        self.format, self.channels = _SESSION_FORMAT, [c.channel for c in raw]
        self.title, self.origin, self.simulated = session.title, session.origin, session.simulated
        self.settings = settings or (self._runs[0].settings if self._runs else Settings())
        self.notes = ["Its signals are simulated."] if session.simulated else []
        self.notes.append(f"The settings are {'those stored in it' if self._as_stored else 'new'}.")
        if self._as_stored and (absent := _not_loaded(self._runs)):
            self.notes.append(
                f"It was recorded with {', '.join(absent)}, whose code a session file does not "
                "hold. To compute that too, give the configuration with --config."
            )
        oldest = [(c, next(session.chunks(c.id), None)) for c in raw]
        if any(chunk is None or chunk.t != c.first_t for c, chunk in oldest):
            self.notes.append(
                "Retention has deleted its oldest samples, so windows and baselines start later "
                "than they did live."
            )
        super().__init__(session.stays().values())

    @property
    def progress(self) -> float | None:
        return self._done / max(1, self._last_entry)

    def updates(self) -> Iterator[Update]:
        # The pipeline gives its notices of mains hum again.
        yield self._push([m for m in self._session.markers() if m.source != MAINS_SOURCE])
        keys = {channel.key for channel in self.channels}
        states: dict[Key, Json] = {}
        ends = [*(run.after_journal for run in self._runs[1:]), self._last_entry]
        journal = self._session.entries(self._last_entry)
        waiting = next(journal, None)
        for run, end in zip(self._runs, ends, strict=False):
            if records := self._adopt_settings(run, states):
                yield self._stepper.resumed(records, self._now)
            if run.mode == "file":
                self._stepper.pipeline.declare(self.channels)
            while waiting and waiting[0] <= end:
                events: list[Event] = []
                while waiting and waiting[0] <= end and len(events) < _ENTRIES_A_STEP:
                    (self._done, event), waiting = waiting, next(journal, None)
                    if not isinstance(event, Chunk) or event.channel.key in keys:
                        events.append(event)
                update = self._push(events)
                states |= update.states
                yield update
            if run.mode == "file":  # A live run is never finished: it may yet be resumed.
                yield self._finish()

    def _adopt_settings(self, run: StoredRun, states: dict[Key, Json]) -> list[Record]:
        """Where the user changed the analysis between two runs, rebuild as the monitor did."""
        if not self._as_stored or run.settings.analyses_like(self.settings):
            return []
        self.settings = run.settings
        earlier, self._stepper = self._stepper.pipeline, self._new_stepper()
        verdicts = earlier.verdicts
        self._stepper.pipeline.verdicts, judged = verdicts, len(verdicts or ())
        records = resume_before(run, self._stepper.pipeline, self._session, earlier, states)
        if verdicts:
            del verdicts[judged:]  # Those beats were only replayed.
        return records

    def close(self) -> None:
        self._session.close()
        super().close()


def _not_loaded(runs: Iterable[StoredRun]) -> list[str]:
    """The user's measures of which these runs have only the description."""
    measures = (measure for run in runs for measure in run.settings.measures.values())
    return sorted({m.name for m in measures if m.optional and not m.function})


def session_channels(session: Session, names: Sequence[str]) -> list[StoredChannel]:
    """A session's raw channels: those with these names in any letter case, or with none, all."""
    raw = [c for c in session.channels() if not c.channel.parent]
    wanted = {name.lower() for name in names}
    if unknown := wanted - {c.channel.name.lower() for c in raw}:
        known = ", ".join(sorted({c.channel.name for c in raw})[:40])
        raise UserError(f"{session.path} has no channel {min(unknown)!r}. It has: {known}.")
    return [c for c in raw if not wanted or c.channel.name.lower() in wanted]


def load_session(path: Path, read: ReadOptions) -> LoadedRecording:
    """A session's raw samples and its markers, in memory."""
    with whole_session(path) as whole, Session(whole) as session:
        raw = session_channels(session, read.channels)
        pieces: list[Piece] = [list(session.chunks(stored.id)) for stored in raw]
        pieces.append(list(session.markers()))
        channels = [stored.channel for stored in raw]
        return LoadedRecording(path.name, _SESSION_FORMAT, channels, session.origin, [], pieces)


def is_session_path(file: str) -> bool:
    return file != "-" and (Path(file).suffix == SUFFIX or is_session(Path(file)))


def open_analysis(source: Source, read: ReadOptions, settings: Settings | None) -> OfflineAnalysis:
    """Open a recording or a session file; ``-`` is standard input. The caller closes it."""
    if isinstance(source, str) and is_session_path(source):
        return _OfSession(Path(source), read, settings)
    return _OfRecording(source, read, settings)
