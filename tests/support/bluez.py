"""A stand-in for BlueZ on a private D-Bus, with simulated straps, for the real bleak to talk to."""

import asyncio
import shutil
import struct
import subprocess
import tempfile
import threading
from pathlib import Path

from tests.support import missing

HEART_RATE = "0000180d-0000-1000-8000-00805f9b34fb"
MEASUREMENT = "00002a37-0000-1000-8000-00805f9b34fb"
ADAPTER = "/org/bluez/hci0"
MANAGER = "org.freedesktop.DBus.ObjectManager"

_CONFIG = """<busconfig><listen>unix:path={folder}/bus</listen><auth>EXTERNAL</auth>
<policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
{policy}</policy></busconfig>"""
_SIGNATURES = {bool: "b", int: "n", list: "as", bytes: "ay"}


def measurement(*ticks, rate=70, flags=0x16):
    """The bytes of a notification with these intervals, in 1/1024 s."""
    return struct.pack(f"<BB{len(ticks)}H", flags if ticks else flags & ~0x10, rate, *ticks)


class PrivateBus:
    """A dbus-daemon on a socket in a temporary folder."""

    def __init__(self, policy=""):
        program = shutil.which("dbus-daemon") or missing("install dbus-daemon")
        self._folder = tempfile.TemporaryDirectory()  # Short, as a socket's path must be.
        config = Path(self._folder.name, "bus.conf")
        config.write_text(_CONFIG.format(folder=self._folder.name, policy=policy))
        self._daemon = subprocess.Popen(
            [program, f"--config-file={config}", "--nofork", "--print-address"],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        self.address = self._daemon.stdout.readline().strip()
        assert self.address.startswith(f"unix:path={self._folder.name}")

    def close(self):
        self._daemon.kill()
        self._daemon.communicate()
        self._folder.cleanup()


class SimulatedStrap:
    def __init__(self, bluez, name, address, advertises, has_service):
        self._bluez, self.name, self.address = bluez, name, address
        self.path = f"{ADAPTER}/dev_{address.replace(':', '_')}"
        self.service = f"{self.path}/service000e"
        self.characteristic = f"{self.service}/char000f"
        self.advertises, self.has_service = advertises, has_service
        self.in_range = True
        self.connected = self.notifying = False
        self.connections = 0
        self.own_name = None
        """What replaces the advertised name once it has been connected to."""
        self.refuses = 0
        """How many of the next attempts to connect fail."""

    def notify(self, *notifications):
        for data in notifications:
            self._bluez.call(self._bluez.change, self.characteristic, Value=data)

    def leave(self):
        """Go out of range, until `in_range` is set again."""
        self.in_range = False
        self._bluez.call(self._bluez.disconnect, self)


class BlueZ:
    """The objects, methods and signals of org.bluez that a client of one notification uses."""

    def __init__(self, address, adapter=True):
        import dbus_fast.aio

        self._dbus = dbus_fast
        self._objects, self._straps, self._scanning = {}, {}, set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._wait(self._serve(address))
        if adapter:
            self.plug_in()

    def _wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(30)

    def call(self, function, *arguments, **keywords):
        async def on_its_thread():
            function(*arguments, **keywords)

        self._wait(on_its_thread())

    def plug_in(self):
        self.call(self._add, ADAPTER, "Adapter1", Powered=True, Roles=["central"])

    def power(self, on):
        self.call(self.change, ADAPTER, Powered=on)
        for strap in () if on else list(self._straps.values()):
            self.call(self.disconnect, strap)

    def strap(self, name, advertises=(HEART_RATE,), has_service=True):
        address = f"C0:00:00:00:00:{len(self._straps) + 1:02X}"
        strap = SimulatedStrap(self, name, address, list(advertises), has_service)
        self._straps[strap.path] = strap
        return strap

    def close(self):
        async def end():
            self._advertising.cancel()
            self._bus.disconnect()
            await asyncio.wait([self._advertising])

        self._wait(end())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _serve(self, address):
        self._bus = await self._dbus.aio.MessageBus(bus_address=address).connect()
        self._bus.add_message_handler(self._answer)
        await self._bus.request_name("org.bluez")
        self._advertising = asyncio.create_task(self._advertise())

    async def _advertise(self):
        while True:
            await asyncio.sleep(0.03)
            for strap in list(self._straps.values()) if self._scanning else ():
                if not strap.in_range or strap.connected:
                    continue
                if strap.path in self._objects:
                    self.change(strap.path, RSSI=-60)
                    continue
                self._add(
                    strap.path,
                    "Device1",
                    **{"Name": strap.name} if strap.name else {},
                    Alias=strap.name or strap.address.replace(":", "-"),
                    Address=strap.address,
                    Adapter=ADAPTER,
                    UUIDs=strap.advertises,
                    RSSI=-60,
                    **dict.fromkeys(("Connected", "Paired", "ServicesResolved"), False),
                )

    def _variants(self, properties):
        def signature(value):
            return _SIGNATURES.get(type(value)) or ("o" if value.startswith(ADAPTER) else "s")

        return {k: self._dbus.Variant(signature(v), v) for k, v in properties.items()}

    def _signal(self, path, interface, member, signature, *body):
        self._bus.send(self._dbus.Message.new_signal(path, interface, member, signature, [*body]))

    def _add(self, path, interface, **properties):
        self._objects[path] = {f"org.bluez.{interface}": self._variants(properties)}
        self._signal("/", MANAGER, "InterfacesAdded", "oa{sa{sv}}", path, self._objects[path])

    def change(self, path, **properties):
        ((interface, stored),) = self._objects[path].items()
        stored |= (changed := self._variants(properties))
        signal = ("org.freedesktop.DBus.Properties", "PropertiesChanged", "sa{sv}as")
        self._signal(path, *signal, interface, changed, [])

    def _connect(self, strap):
        strap.connected = True
        strap.connections += 1
        self.change(strap.path, Connected=True)
        if strap.own_name:
            self.change(strap.path, Name=strap.own_name, Alias=strap.own_name)
        if strap.has_service:
            self._add(strap.service, "GattService1", UUID=HEART_RATE, Device=strap.path)
            notifies = {"UUID": MEASUREMENT, "Flags": ["notify"], "Value": b""}
            self._add(
                strap.characteristic, "GattCharacteristic1", Service=strap.service, **notifies
            )
            self.change(strap.path, UUIDs=[HEART_RATE])
        self.change(strap.path, ServicesResolved=True)

    def disconnect(self, strap):
        if not strap.connected:
            return
        strap.connected = strap.notifying = False
        self.change(strap.path, Connected=False, ServicesResolved=False)
        for path in (strap.characteristic, strap.service) if strap.has_service else ():
            self._signal("/", MANAGER, "InterfacesRemoved", "oas", path, [*self._objects.pop(path)])

    def _answer(self, call):
        reply = self._dbus.Message
        if call.message_type != self._dbus.MessageType.METHOD_CALL:
            return None
        strap = self._straps.get(call.path.partition("/service")[0])
        match call.member:
            case "GetManagedObjects":
                return reply.new_method_return(call, "a{oa{sa{sv}}}", [self._objects])
            case "StartDiscovery":
                self._scanning.add(call.sender)
            case "StopDiscovery":
                self._scanning.discard(call.sender)
            case "Connect" if strap.refuses or not strap.in_range:
                strap.refuses = max(0, strap.refuses - 1)
                return reply.new_error(call, "org.bluez.Error.Failed", "Connection refused")
            case "Connect":
                self._connect(strap)
            case "Disconnect":
                self.disconnect(strap)
            case "StartNotify" | "StopNotify":
                strap.notifying = call.member == "StartNotify"
            case "SetDiscoveryFilter":
                pass
            case _:
                return None
        return reply.new_method_return(call)
