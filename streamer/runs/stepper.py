"""Runs the pipeline one step at a time, and gathers what the session file needs of each step."""

import os
from concurrent.futures import ThreadPoolExecutor

from streamer.core.events import Channel, Chunk, Command, Event
from streamer.core.records import Record
from streamer.pipeline import Map, Pipeline
from streamer.session.update import Key, Update


def kernel_threads() -> ThreadPoolExecutor:
    """A thread pool whose `map` lets channels that fall due together be measured at once."""
    return ThreadPoolExecutor(min(4, os.cpu_count() or 1), "kernels")


class Stepper:
    """Pushes events through a pipeline, and wraps each step's results in an `Update` to store.

    Live runs and the analysis of files share it. It runs on the thread that owns the pipeline.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self._sent: dict[Key, Channel] = {}
        self._described: dict[Key, Channel] = {}
        self._moved: set[str] = set()
        self._stays = list(pipeline.replayed_stays)

    def push(self, events: list[Event], now: float, map: Map = map) -> Update:
        news: set[str] = set()
        left: list[Command] = []
        for i, event in enumerate(events):
            if isinstance(event, Chunk):
                channel = event.channel
                self._moved.add(channel.subject)
                known = self._sent.get(channel.key)
                if known is not channel and known != channel:
                    self._sent[channel.key] = channel
                    news.add(channel.subject)
            elif isinstance(event, Command) and event.action in ("release", "discharge"):
                if event.subject in news:  # Its channels must be described while it has them.
                    update = self._step(events[:i], now, map, news, left)
                    update.absorb(self.push(events[i:], now, map))
                    return update
                left.append(event)
                for table in (self._sent, self._described):
                    for key in [key for key in table if key[0] == event.subject]:
                        del table[key]
        return self._step(events, now, map, news, left)

    def _step(
        self, events: list[Event], now: float, map: Map, news: set[str], left: list[Command]
    ) -> Update:
        """`news` are the subjects with new channels, and `left` the commands that end subjects."""
        records = self.pipeline.push(events, map=map) if events else []
        update = Update(now, events, records, states=self.pipeline.take_state())
        if left:
            update.ends_stay = any(command.action == "discharge" for command in left)
        if self._stays:
            update.stays, self._stays = self._stays, []
        if news:
            channels = [c for subject in sorted(news) for c in self.pipeline.channels(subject)]
            update.channels = [c for c in channels if self._described.get(c.key) != c]
            self._described.update((channel.key, channel) for channel in update.channels)
        return update

    def resumed(self, records: list[Record], now: float) -> Update:
        """The update that holds what rebuilding the pipeline has made."""
        channels = self.pipeline.channels()
        return Update(now, records=records, channels=channels, states=self.pipeline.take_state())

    def finish(self, now: float) -> Update:
        """The last update of a recording."""
        records = self.pipeline.finish()
        return Update(now, records=records, states=self.pipeline.take_state(everything=True))

    def progress(self) -> dict[Key, tuple[float | None, float | None]]:
        """How long the windows still need, for the subjects that have had samples since."""
        moved, self._moved = self._moved, set()
        return {
            (subject, name): needed
            for subject in moved
            for name, needed in self.pipeline.progress(subject).items()
        }
