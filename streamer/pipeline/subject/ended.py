"""The replay of a stay that has ended."""

from dataclasses import replace

from streamer.core.events import Channel, Chunk, Command, Stall
from streamer.core.records import Beat, Reading, Record
from streamer.pipeline.series.verdicts import JudgedBeat
from streamer.pipeline.subject.pipeline import ChannelPipeline, Past, SubjectPipeline
from streamer.settings import Settings
from streamer.settings.stays import Stay


class EndedStayPipeline(SubjectPipeline):
    """Works under the name that the subject had live, and gives its records the stay's name.

    So the same settings match as they did live, and its alerts get the same ids.
    """

    def __init__(
        self, stay: Stay, settings: Settings, salt: str, verdicts: list[JudgedBeat] | None
    ) -> None:
        super().__init__(stay, settings, salt, verdicts)
        self._accepted: list[Record] = []

    def _renamed(self, records: list[Record]) -> list[Record]:
        return [replace(record, subject=self._stay_name) for record in records]

    def accept(
        self, track: ChannelPipeline, chunks: list[Chunk], made: list[Reading | Beat]
    ) -> list[Record]:
        """Its records are held until `combine`, which completes the alerts among them."""
        self._accepted += super().accept(track, chunks, made)
        return []

    def stall(self, stall: Stall) -> list[Record]:
        return self._renamed(super().stall(stall))

    def command(self, command: Command, stay: Stay) -> list[Record]:
        return self._renamed(super().command(command, stay))

    def finish(self) -> list[Record]:
        return self._renamed(super().finish())

    def combine(self) -> list[Record]:
        accepted, self._accepted = self._accepted, []
        return self._renamed(accepted + super().combine())

    def resume(self, past: Past, capture: str | None = None) -> list[Record]:
        return self._renamed(super().resume(past, capture))

    def channels(self) -> list[Channel]:
        return [replace(channel, subject=self._stay_name) for channel in super().channels()]
