"""Stays subscribed to a broker, and acknowledges each message once it is stored."""

import asyncio
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Sequence
from functools import partial

from streamer.core import background
from streamer.core.accounts import InputStatus, StreamStatus
from streamer.settings.mqtt import MqttSettings
from streamer.sources.base import Batch, Inbox
from streamer.sources.mqtt.intake import Delivery, Intake
from streamer.sources.mqtt.receipts import Ledger, Receipt
from streamer.sources.mqtt.subscriptions import Subscriptions
from streamer.sources.roster import Roster
from streamer.transports.mqtt import Connection, client_identifier, pauses, run
from streamer.transports.mqtt_client import Client

log = logging.getLogger(__name__)

TICK_SECONDS = 0.02
_RESUBSCRIBE_SECONDS = 2.0
_STEADY_SECONDS = 5.0
_EARLY_LOG_SECONDS = 5.0
_BEHIND_DEPTH = 30_000
"""With this weight in the inbox, some 500 one-beat messages, the pipeline is behind."""
_ACCOUNTS_A_SECOND = 1000
"""With more streams than this, `status` gives the same accounts for a second for each so many."""


def input_name(settings: MqttSettings) -> str:
    return f"{settings.address}/{settings.filters[0]}"


class MqttInput:
    """The connection of one ``[[mqtt]]`` table, which feeds an `Intake` and empties it.

    Its own thread runs the private methods. The monitor's thread calls the public ones.
    """

    def __init__(
        self,
        name: str,
        settings: MqttSettings,
        roster: Roster,
        inbox: Inbox,
        outputs: Sequence[str] = (),
    ) -> None:
        self.name = name
        self._settings, self._clock, self._inbox = settings, roster.clock, inbox
        self._connection, self._message_bytes = Connection(settings), roster.limits.message_bytes
        self._identifier = settings.client_id or client_identifier(roster.clock.origin, name)
        self._subscriptions = Subscriptions(self._identifier, settings.filters, roster)
        self._intake = Intake(name, settings, roster, outputs)
        self._status = InputStatus(name, "waiting", f"Connecting to {settings.address}.")
        self._accounts: list[StreamStatus] = []
        self._accounts_due = -math.inf
        self._told: set[str] = set()
        self._client: Client | None = None
        self._ledger = Ledger()
        self._early_logged = (0, -math.inf)
        self._handed_over = -math.inf
        """All that arrived up to this session time has been put in batches, or is held."""
        self._pauses = pauses()
        self._batch: Batch | None = None
        self._in_inbox: Batch | None = None
        """The latest batch that was handed over."""
        self._stored: deque[list[Receipt]] = deque()
        self._lock = threading.Lock()
        self._stopping, self._stopped = threading.Event(), threading.Event()
        self._closing = threading.Event()
        self._thread = background.Thread(name, lambda: run(self._run()))

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """The connection stays, for the acknowledgements. What else comes waits at the broker."""
        self._stopping.set()
        if self._thread.is_alive():
            self._stopped.wait(0.4)

    def close(self) -> None:
        self._stopping.set()
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(0.3)

    def status(self) -> InputStatus:
        with self._lock:
            if (now := time.monotonic()) >= self._accounts_due or self._stopping.is_set():
                self._accounts = self._intake.accounts()
                self._accounts_due = now + len(self._accounts) // _ACCOUNTS_A_SECOND
            refusals, streams = self._intake.refusals, self._accounts
            refused, last = dict(refusals.counts), refusals.last
        status, early = self._status, self._ledger.early + self._intake.waived
        return InputStatus(self.name, status.state, status.detail, refused, last, streams, early)

    def release(self, subject: str) -> None:
        with self._lock:
            self._intake.release(subject)
            self._accounts_due = -math.inf

    async def _run(self) -> None:
        connecting = background.task(self.name, self._stay_connected())
        while not self._closing.is_set():
            hurry = not self._stopped.is_set() and self._hand_over() and self._intake.backlog
            self._acknowledge()
            if not hurry:
                # Not reading for most of the tick lets messages gather, to be read all at once.
                self._closing.wait(TICK_SECONDS)
            await asyncio.sleep(0.001 if hurry else 0.004)
        self._acknowledge()
        connecting.cancel()
        await asyncio.wait([connecting], timeout=0.25)

    def _on_message(
        self, topic: str, payload: bytes, packet_id: int, retained: bool, redelivered: bool
    ) -> None:
        if self._stopping.is_set():
            return
        now = self._clock.now()
        receipt = self._ledger.issue(packet_id, now) if packet_id else None
        with self._lock:
            self._intake.receive(Delivery(topic, payload, now, receipt, retained, redelivered))

    def _hand_over(self) -> bool:
        """False if the pipeline is not ready for more.

        While it is behind, messages wait by topic and not in the inbox. A device's messages then
        make one chunk and one row, which costs less, so that an overload levels off.
        """
        stopping, now = self._stopping.is_set(), self._clock.now()
        untaken = self._in_inbox is not None and not self._in_inbox.taken
        if untaken and self._inbox.depth > _BEHIND_DEPTH and self._intake.backlog and not stopping:
            return False
        if self._batch is None:
            if not self._inbox.depth:
                self._ledger.analysed(self._handed_over, now)
            with self._lock:
                if self._client and self._ledger.may_be_full(now, speaks_5=self._client.speaks_5):
                    self._intake.stop_waiting_for_rates(before=math.inf)
                batch, receipts = self._intake.take(now, final=stopping)
            if not self._intake.backlog:
                self._handed_over = now
            batch.positions |= self._subscriptions.positions()
            if receipts:
                batch.on_stored = partial(self._stored.append, receipts)
            if batch.events or batch.positions or receipts:
                self._batch = batch
        if self._batch and not self._inbox.put(self._batch, timeout=0):
            return False
        self._in_inbox, self._batch = self._batch or self._in_inbox, None
        if stopping and not self._intake.backlog:
            self._stopped.set()
        return True

    def _acknowledge(self) -> None:
        now, due = self._clock.now(), []
        while self._stored:
            due += self._ledger.stored(self._stored.popleft())
        if not self._client or self._client.lost:
            return
        if not self._stopping.is_set():
            due += self._ledger.overdue(now)
        self._log_early(now)
        if due:
            self._client.acknowledge([receipt.packet_id for receipt in due])
            with self._lock:
                self._intake.acknowledged(due[-1].arrived, now)

    def _log_early(self, now: float) -> None:
        """While the disk fails, the log is the only place that the count can reach."""
        logged, when = self._early_logged
        if self._ledger.early > logged and now - when >= _EARLY_LOG_SECONDS:
            self._early_logged = self._ledger.early, now
            log.warning(
                "Nothing is being stored, and the broker at %s may hold no more. Messages "
                "acknowledged early so far: %d. If the monitor stops before they are stored, they "
                "are lost.",
                self._settings.address,
                self._ledger.early + self._intake.waived,
            )

    async def _stay_connected(self) -> None:
        while not self._stopping.is_set():
            try:
                await self._listen()
            except Exception as error:  # paho lets all sorts through, and each means try again.
                log.debug("The connection to %s ended", self._settings.address, exc_info=True)
                self._report_trouble(self._connection.explain(error), error)
            await asyncio.sleep(next(self._pauses))

    async def _listen(self) -> None:
        self._ledger.connect()
        keep_seconds = round(self._settings.keep_session_hours * 3600)
        client = self._client = await self._connection.open(
            self._identifier,
            on_message=self._on_message,
            keep_seconds=keep_seconds,
            message_bytes=self._message_bytes,
        )
        self._intake.connected_at = self._clock.now()
        try:
            refused, asked = await self._subscriptions.make(client), time.monotonic()
            self._report_subscribed(client, refused)
            while not client.lost:
                await asyncio.sleep(0.05)
                if refused and time.monotonic() - asked > _RESUBSCRIBE_SECONDS:
                    if await client.subscribe_to(refused) != refused:
                        refused = await self._subscriptions.make(client)
                        self._report_subscribed(client, refused)
                    asked = time.monotonic()
            if not refused and time.monotonic() - asked > _STEADY_SECONDS:
                self._told, self._pauses = set(), pauses()
            client.raise_if_lost()
        finally:
            self._client, self._intake.connected_at = None, math.inf
            await client.__aexit__(None, None, None)

    def _report_subscribed(self, client: Client, refused: list[str]) -> None:
        if refused:
            why = client.refusals[refused[0]]
            self._report_trouble(
                f"The broker at {self._settings.address} refused the subscription to "
                f"{', '.join(refused)}. Its reason: {why}. Give this user access to it, or "
                "change the topic."
            )
        else:
            self._status = InputStatus(self.name, "up")
            self._tell(logging.INFO, f"Subscribed to {self.name}.")

    def _report_trouble(self, detail: str, error: Exception | None = None) -> None:
        unreached = error is not None and type(error.__context__) in (
            ConnectionRefusedError,
            TimeoutError,
        )
        waiting = unreached and self._status.state == "waiting"
        self._status = InputStatus(self.name, "waiting" if waiting else "down", detail)
        self._tell(logging.WARNING, detail)

    def _tell(self, level: int, line: str) -> None:
        """Once in each outage, however often it retries or the link comes and goes."""
        if line not in self._told and not self._stopping.is_set():
            self._told.add(line)
            log.log(level, "%s", line)
