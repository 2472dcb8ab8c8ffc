"""What makes a monitor a shard: its settings, its choice of file, and its checkpoints."""

import logging
import secrets
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from streamer.core.errors import UserError
from streamer.core.events import Command
from streamer.core.records import Json, Marker
from streamer.fleet.link import FolderLink, ShardNaming
from streamer.fleet.shared import Claim, SharedFolder
from streamer.fleet.watched import Watched
from streamer.runs.monitor.run import Monitor
from streamer.session import SessionError, checkpoint, database, requests
from streamer.session.parts import Part, dump_parts
from streamer.session.recorder import Recorder
from streamer.session.retention import Retention
from streamer.session.shard_names import store_names, stored_subjects
from streamer.session.update import Update
from streamer.session.writer import SessionWriter
from streamer.settings import Settings
from streamer.settings.fleet import FleetSettings, ShardSettings

log = logging.getLogger(__name__)

RELEASE_SECONDS = 5.0
"""An earlier owner on this node that holds the file for longer than this is frozen."""
_PATIENCE_SECONDS = 0.25
"""How long a commit waits for its checkpoint, before the file goes on ahead of it."""


def shard_settings(settings: Settings, shard: ShardSettings) -> Settings:
    """The fleet's settings, with the shard's own topics and its own names at the broker."""

    def own(client_id: str | None) -> str | None:
        return client_id and f"{client_id}-{shard.name}"

    (mqtt,) = settings.mqtt
    url = mqtt.url.removesuffix(f"/{mqtt.topic}") if mqtt.topic else mqtt.url
    mqtt = mqtt.model_copy(
        update={"url": url, "topics": shard.topics, "client_id": own(mqtt.client_id)}
    )
    outputs = settings.outputs
    if out := outputs.mqtt:
        names = {
            "client_id": own(out.client_id),
            "status_topic": f"{out.status_topic}/{shard.name}",
        }
        outputs = outputs.model_copy(update={"mqtt": out.model_copy(update=names)})
    fleet = FleetSettings(same_subjects=settings.fleet.same_subjects)
    return settings.model_copy(update={"mqtt": [mqtt], "outputs": outputs, "fleet": fleet})


def shard_monitor(settings: Settings, link: FolderLink, parts: list[Part]) -> Monitor:
    return Monitor(
        settings,
        Path(parts[-1].path),
        more_inputs=[Watched(link.status)],
        open_writer=partial(CheckpointingWriter, link, parts),
        make_recorder=partial(CheckpointingRecorder, link),
        naming=ShardNaming(link),
    )


@dataclass(frozen=True, slots=True)
class Ownership:
    """A claim on a shard, held by the process that runs its monitor."""

    name: str
    folder: Path
    """On this node's own disk."""
    shared: SharedFolder
    claim: Claim

    def prepare_file(self) -> list[Part]:
        """The shard's parts. The last is on this node, and is the one to resume."""
        self.folder.mkdir(parents=True, exist_ok=True)
        parts, entries = self.shared.checkpoint()
        if not parts:
            return self._first_file()
        here = self.folder / parts[-1].name
        if parts[-1].is_at(here) and _is_released(here):
            return [*parts[:-1], replace(parts[-1], node=self.claim.node, path=str(here))]
        origin, cut = parts[0].since, entries[-1]["cut"]
        ended = replace(parts[-1], until=time.time(), cut=cut)
        parts = [*parts[:-1], ended, self._new_part(len(parts) + 1)]
        path = Path(parts[-1].path)
        checkpoint.restore(path, self._meta(parts), entries, cut, self.shared.windows())
        text = f"The shard moved here from node {ended.node}. Earlier data is in {ended.name}"
        requests.add_marker(path, Marker("", parts[-1].since - origin, text, "monitor"))
        log.warning("%s.", text)
        return parts

    def _first_file(self) -> list[Part]:
        """Without a checkpoint: a new session, beside any that the folder has already."""
        parts = [self._new_part(1)]
        database.create(Path(parts[0].path), self._meta(parts))
        return parts

    def _new_part(self, least: int) -> Part:
        names = (f"{self.name}{f'.{n}' if n > 1 else ''}{database.SUFFIX}" for n in count(least))
        path = next(self.folder / name for name in names if not (self.folder / name).exists())
        return Part(secrets.token_hex(8), self.claim.node, str(path), time.time())

    def _meta(self, parts: Sequence[Part]) -> Json:
        return {
            "origin": parts[0].since,
            "title": self.name,
            "simulated": False,
            "part": parts[-1].id,
            "parts": dump_parts(parts),
            "shared": str(self.shared.path),
        }


def _is_released(path: Path) -> bool:
    deadline = time.monotonic() + RELEASE_SECONDS
    while time.monotonic() < deadline:
        try:
            SessionWriter(path, origin=None).close()
        except UserError:
            time.sleep(0.1)
        else:
            return True
    return False


class CheckpointingWriter(SessionWriter):
    """After each commit, it hands the link an entry for the checkpoint."""

    def __init__(self, link: FolderLink, parts: list[Part], path: Path, **meta: Any) -> None:
        """Returns once the checkpoint names this file, which a successor could else not find."""
        super().__init__(path, **meta)
        self.upgrade()
        self._link, self._parts = link, parts
        self._checkpointer = checkpoint.Checkpointer(self.db)
        self._renamed: dict[str, str] | None = None
        self._submit_whole()
        while not link.wait(_PATIENCE_SECONDS):
            time.sleep(_PATIENCE_SECONDS)
            if link.needs_whole:
                self._submit_whole()

    def write(self, updates: Sequence[Update]) -> None:
        link = self._link
        link.names.ask(channel.subject for update in updates for channel in update.channels)
        self._store_names()
        super().write(updates)
        # A command can change baselines, stays and names. Those are in a whole entry only.
        whole = link.needs_whole or any(
            isinstance(event, Command) and event.alert is None
            for update in updates
            for event in update.events
        )
        try:
            link.add_windows(self._checkpointer.windows(updates))
            if link.is_failing:
                link.skip()
            elif not whole and (entry := self._checkpointer.changes(min(u.now for u in updates))):
                link.submit(entry)
            else:
                self._submit_whole()
        except SessionError:  # To raise would have the updates written twice.
            log.debug("Could not make an entry for the checkpoint", exc_info=True)
            link.skip()
        link.wait(_PATIENCE_SECONDS)

    def _submit_whole(self) -> None:
        self.tally()  # Or the entry would repeat every recent change of a position.
        self._link.names.ask(stored_subjects(self.db))
        self._link.submit(self._checkpointer.whole(), self._parts)

    def _store_names(self) -> None:
        """For the pages and the exports, which know only the file."""
        if (renamed := self._link.names.renamed.copy()) != self._renamed:
            store_names(self.db, renamed)
            self._renamed = renamed


class CheckpointingRecorder(Recorder):
    """Messages are acknowledged only once the checkpoint has them too."""

    def __init__(self, link: FolderLink, writer: SessionWriter, retention: Retention) -> None:
        super().__init__(writer, retention)
        self._link = link

    def submit(self, update: Update, on_stored: Iterable[Callable[[], None]] = ()) -> None:
        super().submit(update, [partial(self._link.when_saved, each) for each in on_stored])
