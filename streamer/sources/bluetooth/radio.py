"""Looks for straps through bleak, and words what is wrong with this computer's Bluetooth."""

import asyncio
import logging
import sys
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from streamer.core.errors import require
from streamer.settings.inputs import PLACEHOLDER, BluetoothSettings
from streamer.sources.bluetooth.measurement import SERVICE
from streamer.sources.roster import printable

WAKE_IT = "Wear it, with its electrodes moist, and disconnect it from any phone or watch."

_NO_ADAPTER = "This computer has no Bluetooth Low Energy adapter. Plug one in."
_TURNED_OFF = "Bluetooth is turned off. Turn it on."
_NO_SERVICE = (
    "No Bluetooth adapter can be reached, since the Bluetooth service is not running. If there is "
    "an adapter, install BlueZ and run: sudo systemctl start bluetooth"
)
_NO_PERMISSION = "This program has no permission to use Bluetooth. " + (
    "Add your user to the group bluetooth, and log in again."
    if sys.platform == "linux"
    else "Allow it for your terminal, in the system's privacy settings."
)
_EXPLANATIONS = {
    "NO_BLUETOOTH": _NO_ADAPTER,
    "NO_BLE_CENTRAL_ROLE": _NO_ADAPTER,
    "POWERED_OFF": _TURNED_OFF,
    "DENIED_BY_USER": _NO_PERMISSION,
    "DENIED_BY_SYSTEM": _NO_PERMISSION,
    "DENIED_BY_UNKNOWN": _NO_PERMISSION,
    "org.bluez.Error.NotReady": _TURNED_OFF,
    "org.bluez.Error.NotAuthorized": _NO_PERMISSION,
    "org.freedesktop.DBus.Error.AccessDenied": _NO_PERMISSION,
    "org.freedesktop.DBus.Error.ServiceUnknown": _NO_SERVICE,
    "org.freedesktop.DBus.Error.NameHasNoOwner": _NO_SERVICE,
    "org.freedesktop.DBus.Error.TimedOut": _NO_SERVICE,
    "org.freedesktop.systemd1.NoSuchUnit": _NO_SERVICE,
}
"""By bleak's reason, or by the name of the D-Bus error."""
_ANSWER_SECONDS = 30.0


@dataclass(frozen=True, slots=True)
class Device:
    """A Bluetooth device in range."""

    name: str
    """Its address, if it has none."""
    address: str
    offers_heart_rate: bool
    handle: Any = field(default=None, compare=False)
    """bleak's BLEDevice."""

    def __str__(self) -> str:
        return self.name if self.name == self.address else f"{self.name} ({self.address})"

    def matches(self, settings: BluetoothSettings) -> bool:
        """Some straps do not advertise their service, so a device named in full is tried anyway."""
        wanted, texts = settings.name.lower(), (self.name.lower(), self.address.lower())
        fits = any(fnmatchcase(text, wanted.replace("[", "[[]")) for text in texts)
        return fits and (self.offers_heart_rate or wanted in texts)

    def subject(self, settings: BluetoothSettings) -> str:
        subject = PLACEHOLDER.sub(lambda found: getattr(self, found[1]), settings.subject)
        return printable(subject) or "unnamed"


def load() -> Any:
    """The bleak module. Its own warnings are silenced, since each failure is reported here."""
    logging.getLogger("bleak").setLevel(logging.ERROR)
    return require("bleak", extra="bluetooth", purpose="Bluetooth")


async def scan(seconds: float) -> list[Device]:
    """The devices that advertise within `seconds`, and the straps that are already connected.

    A connected strap does not advertise, and the system keeps it connected if a monitor is killed.
    """
    bleak = load()
    async with asyncio.timeout(seconds + _ANSWER_SECONDS):
        heard = await bleak.BleakScanner.discover(seconds, return_adv=True)
        connected = await (await bleak.BleakAdapter.get()).get_connected_devices([SERVICE])
    devices = [
        _device(handle, advert.local_name, SERVICE in advert.service_uuids)
        for handle, advert in heard.values()
    ]
    devices += [_device(handle, None, True) for handle in connected]
    return sorted({device.address: device for device in devices}.values(), key=str)


def _device(handle: Any, advertised_name: str | None, offers_heart_rate: bool) -> Device:
    name = printable(advertised_name or handle.name or "") or handle.address
    return Device(name, handle.address, offers_heart_rate, handle)


def explain(error: Exception) -> str:
    """One line, with the remedy, for an error of `scan`."""
    code = getattr(getattr(error, "reason", None), "name", None) or getattr(error, "dbus_error", "")
    if code in _EXPLANATIONS:
        return _EXPLANATIONS[code]
    if isinstance(error, PermissionError):
        return _NO_PERMISSION
    if isinstance(error, FileNotFoundError | ConnectionRefusedError):  # There is no D-Bus.
        return _NO_SERVICE
    return f"Bluetooth has failed ({cause_of(error)}). Turn it off and on again."


def cause_of(error: Exception) -> str:
    return "no answer" if isinstance(error, TimeoutError) else printable(str(error) or repr(error))
