"""The connection to one strap."""

import asyncio
import logging
import time
from contextlib import suppress
from typing import Any

from streamer.sources.bluetooth.measurement import CHARACTERISTIC, SERVICE, decode
from streamer.sources.bluetooth.radio import WAKE_IT, Device, cause_of, load
from streamer.sources.bluetooth.receiver import StrapReceiver
from streamer.sources.roster import Refusals, RefusedError, Roster

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 20.0
_DISCONNECT_SECONDS = 2.0
_SILENT_SECONDS = 15.0
"""A strap notifies about once a second, so a connection that is silent this long is made anew."""
_WITHOUT_INTERVALS = 10
"""A device sends no intervals if this many measurements in a row have a heart rate and none."""
_WITHOUT_CONTACT = 3
"""So many measurements in a row without contact are reported."""


class Strap:
    """One device that was chosen, connected or not. Its input's event loop runs it."""

    def __init__(
        self, device: Device, subject: str, roster: Roster, refusals: Refusals, source: str
    ) -> None:
        """Raises `RefusedError` if the roster has no room, or the subject has another sender."""
        self.device, self.subject = device, subject
        self._roster, self._refusals, self._source = roster, refusals, source
        self.receiver = StrapReceiver(subject, device.address, device.name, roster, source)
        self.connected = False
        self.problem = ""
        """Why it gives no intervals, with the remedy."""
        self.has_given_intervals = False
        self._heard = 0.0
        self._without_intervals = self._without_contact = 0

    async def follow(self, connecting: asyncio.Lock) -> None:
        """Connect, and take measurements until the connection ends or the task is cancelled.

        `connecting` is held while connecting, since an adapter cannot scan or connect meanwhile.
        """
        ended, client = asyncio.Event(), None
        try:
            client = load().BleakClient(
                self.device.handle, lambda _: ended.set(), [SERVICE], timeout=_CONNECT_SECONDS
            )
            async with connecting, asyncio.timeout(2 * _CONNECT_SECONDS):
                await client.connect()
                if client.services.get_characteristic(CHARACTERISTIC) is None:
                    self._report("has no Heart Rate service. Choose a heart-rate strap.")
                    return
                self._without_intervals = self._without_contact = 0
                await client.start_notify(CHARACTERISTIC, self._on_measurement)
            self.connected, self.problem, self._heard = True, "", time.monotonic()
            log.info("Connected to the Bluetooth device %s.", self.device)
            while not ended.is_set() and time.monotonic() - self._heard < _SILENT_SECONDS:
                with suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await ended.wait()
            state = "has disconnected" if ended.is_set() else "has fallen silent"
            self._report(f"{state}. Check that it is worn and in range; it will be reconnected.")
        except Exception as error:  # Each system's Bluetooth raises errors of its own.
            self._report(f"cannot be connected to ({cause_of(error)}). {WAKE_IT}")
        finally:
            self.connected = False
            self.receiver.interrupt()
            if client:
                with suppress(Exception):
                    await asyncio.wait_for(client.disconnect(), _DISCONNECT_SECONDS)

    def _on_measurement(self, _: Any, data: bytearray) -> None:
        self._heard = time.monotonic()
        try:
            measurement = decode(bytes(data))
            if measurement.intervals and not self.receiver.has_channel:  # A new stay begins.
                device = self.device.address, self.device.name
                self.receiver = StrapReceiver(self.subject, *device, self._roster, self._source)
        except RefusedError as error:
            self._refusals.add(f"a measurement of {self.device}", error)
            self.receiver.interrupt()
            return
        self.receiver.add(measurement, self._roster.clock.now())
        has_beats = any(measurement.intervals)
        if measurement.contact is False or not (measurement.heart_rate or has_beats):
            self._without_contact += 1
            if self._without_contact >= _WITHOUT_CONTACT:
                self._report("has no contact with the skin. Moisten its electrodes and tighten it.")
            return
        self._without_contact = 0
        if has_beats:
            self.has_given_intervals, self._without_intervals, self.problem = True, 0, ""
            return
        self._without_intervals += 1
        if self._without_intervals >= _WITHOUT_INTERVALS:
            self._report(
                "sends a heart rate but no beat intervals, which the analysis needs. "
                + (
                    "Moisten its electrodes and tighten it."
                    if self.has_given_intervals
                    else "Most watches and armbands send none: use a chest strap."
                )
            )

    def _report(self, problem: str) -> None:
        problem = f"The Bluetooth device {self.device} {problem}"
        if problem != self.problem:
            self.problem = problem
            log.warning("%s", problem)
