"""Decides when each subject's windows are saved, so that a restart has little to replay."""

from collections.abc import Iterable
from itertools import islice

from streamer.core.events import Chunk, Command, Event
from streamer.pipeline import Pipeline
from streamer.session.update import Key

PERIOD = 240.0
"""Seconds of a subject's signal between its snapshots. The first follows its first samples."""
_FEWEST_A_SECOND, _ROUND_SECONDS = 20, 100
"""Subjects that fall due together are spread over at most this time."""


class Snapshots:
    """The engine's thread runs it."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._next: dict[str, float] = {}
        self._due: dict[str, None] = {}
        self._taken_at = 0.0

    def after(self, events: Iterable[Event], now: float) -> dict[Key, bytes]:
        """Those to store with a step that the pipeline has just made. Most steps have none."""
        for event in events:
            if isinstance(event, Chunk):
                if event.t >= self._next.get(subject := event.channel.subject, event.t):
                    self._next[subject], self._due[subject] = event.t + PERIOD, None
            elif isinstance(event, Command) and event.action in ("release", "discharge"):
                self._next.pop(event.subject, None)
        if not self._due or now < self._taken_at + 1:
            return {}
        self._taken_at = now
        taken: dict[Key, bytes] = {}
        most = max(_FEWEST_A_SECOND, len(self._next) // _ROUND_SECONDS)
        for subject in list(islice(self._due, most)):
            del self._due[subject]
            if self._pipeline.waiting(subject):  # A restart could not make those readings again.
                self._due[subject] = None
            else:
                saved = self._pipeline.snapshots(subject)
                taken |= {(subject, name): state for name, state in saved.items()}
        return taken
