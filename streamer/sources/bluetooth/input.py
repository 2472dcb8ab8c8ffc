"""Finds the straps that the settings ask for, whenever they appear, and keeps them connected."""

import asyncio
import logging
import threading
import time
from dataclasses import replace

from streamer.core import background
from streamer.core.accounts import InputStatus
from streamer.settings.inputs import BluetoothSettings
from streamer.sources.base import Batch, Inbox
from streamer.sources.bluetooth.radio import WAKE_IT, Device, explain, load, scan
from streamer.sources.bluetooth.strap import Strap
from streamer.sources.roster import Refusals, RefusedError, Roster

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.05
_SCAN_SECONDS = 3.0
_RETRY_SECONDS = 1.0
_REST_SECONDS = 7.0
"""Between scans while all is connected, since scanning takes the radio's time from the straps."""
_STOP_SECONDS, _CLOSE_SECONDS = 0.4, 3.0


def input_name(settings: BluetoothSettings) -> str:
    return f"bluetooth {settings.name}"


class BluetoothInput:
    """One ``[[bluetooth]]`` table. An event loop on its own thread scans and runs every `Strap`.

    Other threads only set its events and read the last status that it has published.
    """

    def __init__(
        self, name: str, settings: BluetoothSettings, roster: Roster, inbox: Inbox
    ) -> None:
        """Raises `UserError` if bleak is not installed."""
        load()
        self.name = name
        self._settings, self._roster, self._inbox = settings, roster, inbox
        self._straps: dict[str, Strap] = {}
        """By subject."""
        self._connections: dict[str, asyncio.Task[None]] = {}
        """By subject, while each lasts."""
        self._names: dict[str, str] = dict(
            position["strap"] for position in list(roster.positions.values()) if "strap" in position
        )
        """By address, the name under which each strap was first taken. On connecting, the system
        replaces the advertised name with the device's own."""
        self._rivals: set[str] = set()
        """The addresses that were in range while their subject's own strap was connected."""
        self._refused: dict[str, str] = {}
        """Why, by the address of each device that the last scan refused."""
        self._in_range: list[Device] | None = None
        self._failure = self._logged = ""
        self._refusals = Refusals()
        self._unsent: Batch | None = None
        self._status = InputStatus(name, "waiting", self._missing())
        self._stop, self._handed_over = threading.Event(), threading.Event()
        self._thread = background.Thread(name, lambda: asyncio.run(self._run()))

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._handed_over.wait(_STOP_SECONDS)

    def close(self) -> None:
        """Wait for the straps to be disconnected, so that a phone can have them again."""
        if self._thread.is_alive():
            self._thread.join(_CLOSE_SECONDS)

    def status(self) -> InputStatus:
        return self._status

    def release(self, subject: str) -> None:
        self._roster.release(subject)

    async def _run(self) -> None:
        search = background.task(f"{self.name} search", self._search())
        while not self._stop.is_set():
            await asyncio.sleep(_TICK_SECONDS)
            self._hand_over(final=False)
            self._forget_released()
            self._publish()
        self._hand_over(final=True)
        self._handed_over.set()
        tasks = [search, *self._connections.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _hand_over(self, final: bool) -> None:
        """While the inbox is full, the intervals wait in their receivers."""
        if self._unsent is None or final:
            batch, now = self._unsent or Batch([]), self._roster.clock.now()
            for strap in self._straps.values():
                if strap.receiver.has_channel:
                    taken = strap.receiver.take(now, final)
                    batch.events += taken.events
                    batch.positions |= taken.positions
            self._unsent = batch
        if not self._unsent.events or self._inbox.put(self._unsent, _STOP_SECONDS / 2 * final):
            self._unsent = None

    def _forget_released(self) -> None:
        """A subject that was released or discharged, and whose strap is away, may get another."""
        self._connections = {s: task for s, task in self._connections.items() if not task.done()}
        for subject, strap in list(self._straps.items()):
            if not strap.receiver.has_channel and subject not in self._connections:
                del self._straps[subject]

    async def _search(self) -> None:
        radio = asyncio.Lock()
        while not self._stop.is_set():  # An error in ending a scan can hide a cancellation.
            try:
                async with radio:
                    self._in_range, self._failure = await scan(_SCAN_SECONDS), ""
            except Exception as error:  # Each system's Bluetooth raises errors of its own.
                self._in_range, self._failure = [], explain(error)
            named = [replace(d, name=self._names.get(d.address, d.name)) for d in self._in_range]
            matching = [d for d in named if d.matches(self._settings)]
            # One that is asked for by its present name is taken under that.
            matching += [
                seen
                for seen, known in zip(self._in_range, named, strict=True)
                if known not in matching and seen.matches(self._settings)
            ]
            for strap in self._choose(matching):
                self._names[strap.device.address] = strap.device.name
                self._connections[strap.subject] = background.task(self.name, strap.follow(radio))
            rested = time.monotonic() + _REST_SECONDS
            await asyncio.sleep(_RETRY_SECONDS)
            while time.monotonic() < rested and self._all_connected():
                await asyncio.sleep(_RETRY_SECONDS)

    def _all_connected(self) -> bool:
        return bool(self._straps) and all(strap.connected for strap in self._straps.values())

    def _choose(self, devices: list[Device]) -> list[Strap]:
        """The straps to connect to."""
        chosen, refused = [], {}
        for device in devices:
            subject = device.subject(self._settings)
            others = [d for d in devices if d != device and d.subject(self._settings) == subject]
            try:
                strap = self._strap_for(device, subject, others)
            except RefusedError as error:
                if device.address not in self._refused:
                    self._refusals.add(f"the Bluetooth device {device}", error)
                refused[device.address] = f"Refused the Bluetooth device {device}: {error}"
                continue
            if subject not in self._connections:
                strap.device = device
                chosen.append(strap)
        self._refused = refused
        return chosen

    def _strap_for(self, device: Device, subject: str, others: list[Device]) -> Strap:
        """Raises `RefusedError` if the device could be on someone else's chest."""
        known = self._straps.get(subject)
        if known and known.device.address == device.address:
            return known
        if known and known.connected:
            self._rivals.add(device.address)
        # A device that keeps its name may change its address, for privacy.
        if known and (known.device.name != device.name or device.address in self._rivals):
            others = [known.device]
        if others:
            raise RefusedError(
                "ambiguous",
                f"it would be the same subject as {'; '.join(map(str, others[:5]))}. Name one in "
                "full or by its address, or put {address} in subject.",
            )
        if known is None:
            known = Strap(device, subject, self._roster, self._refusals, self.name)
        self._straps[subject] = known
        return known

    def _publish(self) -> None:
        straps = list(self._straps.values())
        problems = [*(s.problem for s in straps if s.problem), *self._refused.values()]
        status = InputStatus(
            self.name,
            "up",
            " ".join(problems[:3]),
            dict(self._refusals.counts),
            self._refusals.last,
            [replace(s.receiver.account) for s in straps if s.receiver.has_channel],
        )
        if any(strap.connected and not strap.problem for strap in straps):
            status.faults = [s.problem for s in straps if s.problem and not s.has_given_intervals]
            self._logged = ""
        elif self._failure or problems:
            status.state, status.detail = "down", self._failure or status.detail
        else:
            status.state, status.detail = "waiting", self._missing()
        # Straps and refusals log their own lines.
        unlogged = self._failure or (self._in_range is not None and not (straps or problems))
        about = self._failure or "missing"
        if unlogged and status.state != "up" and about != self._logged:
            self._logged = about
            log.warning("%s", status.detail)
        self._status = status

    def _missing(self) -> str:
        if self._straps:
            return f"Connecting to {', '.join(str(s.device) for s in self._straps.values())}."
        names = [device.name for device in self._in_range or () if device.offers_heart_rate]
        seen = f" (in range: {', '.join(names[:5])})" if names else ""
        return (
            f"No Bluetooth strap matches {self._settings.name!r} yet{seen}. {WAKE_IT} "
            "`entropulse streams --bluetooth` lists the names."
        )
