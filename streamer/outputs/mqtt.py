"""Publishes readings and alerts at QoS 1, and the monitor's own state with a last will."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence

import aiomqtt

from streamer.core.records import Json, to_json
from streamer.outputs.base import Output
from streamer.outputs.feed import POLL_SECONDS, Feed
from streamer.outputs.mqtt_queue import RETRY_SECONDS, PublishQueue
from streamer.session import SessionError
from streamer.settings.outputs import MqttOutputSettings
from streamer.transports.mqtt import KEEPALIVE_SECONDS, Connection, client_identifier, run
from streamer.transports.mqtt_client import Client, Publication

log = logging.getLogger(__name__)

_ROUND_SECONDS, _SMALLEST_ROUND, _LARGEST_ROUND = 0.5, 5, 200
"""A round has as many records as the link carries in this time, so an alert waits no longer."""
_TREND_SECONDS = 10.0
"""The output is falling behind if over this long's worth of records wait, and more than did."""
_OLD_WILL_SECONDS = 4 * KEEPALIVE_SECONDS
"""By then the broker has given up any connection of a monitor that ran before this one."""


def _state(word: str, *, clean: bool = True) -> str:
    return to_json({"type": "status", "state": word, "clean": clean})


class MqttOutput(Output):
    """Publishes records from the session file, on its own thread."""

    def __init__(self, settings: MqttOutputSettings, feeds: Sequence[Feed], origin: float) -> None:
        """The first of the feeds is always emptied before the others have a turn."""
        super().__init__("mqtt")
        self._connection = Connection(settings)
        # Under the same id, a new connection ends the old one, whose will then cannot come later.
        self._identifier = settings.client_id or client_identifier(origin, "output")
        prefix = settings.prefix.rstrip("/")
        self._status = Publication(f"{prefix}/{settings.status_topic}", "", retain=settings.retain)
        self._queues = [
            PublishQueue(feed, prefix, settings.retain, self._give_up) for feed in feeds
        ]
        self._round = _SMALLEST_ROUND
        self._accepted = 0
        self._trend = (time.monotonic(), 0, 0)
        """When the backlog was last looked at, its size, and how many had been accepted."""
        self._falling_behind = False
        self._told: set[str] = set()

    @property
    def pending(self) -> int:
        return sum(queue.feed.pending for queue in self._queues)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                run(self._connect_and_deliver())
            except SessionError as error:
                self._failed(f"The MQTT output cannot read the session file ({error}).")
            except Exception as error:  # paho lets all sorts through, and each means try again.
                log.debug("The MQTT output's connection ended", exc_info=True)
                self._round = _SMALLEST_ROUND
                kept = "Readings and alerts are kept, and sent when it returns."
                self._failed(f"{self._connection.explain(error)} {kept}")
        for queue in self._queues:
            queue.feed.close()

    def _give_up(self, feed: Feed, record: Json, reason: str) -> None:
        why = f"The broker at {self._connection.address} does not take it ({reason})."
        self._set_aside(feed, record, why)

    async def _connect(self, *, retain: bool) -> Client:
        will = aiomqtt.Will(self._status.topic, _state("offline", clean=False), 1, retain)
        try:
            return await self._connection.open(self._identifier, will=will)
        except aiomqtt.exceptions.MqttConnectError as error:
            if not retain or str(error.rc) != "Retain not supported":
                raise
        self._tell_once("retains no messages, so a new subscriber will not see open alerts")
        return await self._connect(retain=False)

    def _tell_once(self, fact: str) -> None:
        if fact not in self._told:
            self._told.add(fact)
            log.info("The broker at %s %s.", self._connection.address, fact)

    async def _connect_and_deliver(self) -> None:
        client = await self._connect(retain=self._status.retain)
        if not client.speaks_5:
            self._tell_once("speaks only MQTT 3.1.1, so it cannot say if it refuses a record")
        try:
            await self._deliver(client)
            await self._announce(client, "offline")
            await client.__aexit__(None, None, None)
        finally:
            client.abort()

    async def _deliver(self, client: Client) -> None:
        """Until the output is stopped and nothing more can be sent."""
        announce_at, last_announcement = 0.0, time.monotonic() + _OLD_WILL_SECONDS
        urgent, *others = self._queues
        while True:
            last_round = self._stopping.is_set()
            if (now := time.monotonic()) >= announce_at:
                await self._announce(client, "online")
                announce_at = last_announcement if now < last_announcement else math.inf
                if self._status.refusal:
                    announce_at = now + RETRY_SECONDS
            busy = await self._publish(client, urgent)
            busy = busy or any([await self._publish(client, queue) for queue in others])
            client.raise_if_lost()
            # Only now, for a connection that takes no records is not one that works.
            if trouble := self._refusal() or self._backlog():
                self._report(trouble)
            else:
                self._succeeded()
            if not busy:
                if last_round:
                    return
                await asyncio.sleep(POLL_SECONDS)

    async def _announce(self, client: Client, word: str) -> None:
        self._status.payload = _state(word)
        await client.publish_all([self._status])

    async def _publish(self, client: Client, queue: PublishQueue) -> bool:
        """Send one round. False if there was nothing to send."""
        entries, began = queue.take(self._round), time.monotonic()
        if not entries:
            return False
        try:
            await client.publish_all([entry.message for entry in entries])
        finally:
            queue.settle(entries, client.last_word)
            self._accepted += sum(entry.message.accepted for entry in entries)
        carried = len(entries) * _ROUND_SECONDS / max(time.monotonic() - began, 1e-6)
        # On a distant link the time is all latency, and only a larger round shows what it carries.
        if len(entries) == self._round:
            self._round = max(_SMALLEST_ROUND, min(round(carried), 2 * self._round, _LARGEST_ROUND))
        return True

    def _refusal(self) -> str | None:
        refused = next(filter(None, (queue.refused for queue in self._queues)), None)
        if not refused and self._status.refusal and not self._accepted:
            refused = self._status  # It foretells what will become of the first alert.
        if not refused:
            return None
        return (
            f"The broker at {self._connection.address} refuses messages on {refused.topic} "
            f"({refused.refusal}). Let this user publish there. What is refused is kept, and "
            "sent again."
        )

    def _backlog(self) -> str | None:
        since, waited, accepted = self._trend
        if time.monotonic() - since >= _TREND_SECONDS or not self.pending:
            self._falling_behind = self.pending > max(waited, self._accepted - accepted)
            self._trend = (time.monotonic(), self.pending, self._accepted)
        if not self._falling_behind:
            return None
        return (
            f"The link to {self._connection.address} is too slow, and readings are falling behind. "
            "Alerts go first. Use a faster link, or set readings = false in [outputs.mqtt]."
        )
