"""The demo's three subjects, and the threads that send their signals."""

import logging
import secrets
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from streamer.core import background
from streamer.core.events import Channel
from streamer.senders import open_sender
from streamer.senders.player import Piece, paced
from streamer.senders.simulator import physiology
from streamer.settings.inputs import LslSettings

log = logging.getLogger(__name__)

_SURGE_MINUTES = ((0, 14, 14.3, 24, 30), (0.0, 0.0, 1.0, 0.85, 0.0))
"""It comes on within 20 s and subsides over minutes."""
_CYCLE_MINUTES = 90


def surge(t: float) -> float:
    """From 0 to 1. Nothing but the signals carries this to the monitor."""
    return float(np.interp(t / 60 % _CYCLE_MINUTES, *_SURGE_MINUTES))


@dataclass(frozen=True, slots=True)
class SimulatedDevice:
    """The channels of one simulated subject, their endless signal, and how it is sent."""

    over_lsl: bool
    channels: list[Channel]
    pieces: Iterator[Piece]

    @property
    def name(self) -> str:
        return self.channels[0].subject


def subjects(seed: int = 1) -> list[SimulatedDevice]:
    bed, cap, strap = np.random.default_rng(seed).spawn(3)
    ecg = Channel("sim-bedside", "II", "ecg", "mV", 250.0)
    abp = Channel("sim-bedside", "ABP", "abp", "mmHg", 125.0)
    eeg = [Channel("sim-eeg", name, "eeg", "µV", 256.0) for name in ("Fz", "Cz", "Pz", "Oz")]
    rr = Channel("sim-wearable", "RR", "rr", "ms")
    return [
        SimulatedDevice(True, [ecg, abp], physiology.bedside(ecg, abp, surge, bed)),
        SimulatedDevice(True, eeg, physiology.eeg_cap(eeg, cap)),
        SimulatedDevice(False, [rr], physiology.chest_strap(rr, strap)),
    ]


class SimulatedWard:
    """Sends the simulated devices' signals, each on its own thread. The main thread controls it."""

    def __init__(self, broker_url: str, speed: float, lsl: bool = True) -> None:
        """Without `lsl`, every device sends over MQTT."""
        self._broker_url = broker_url
        self._speed = speed
        self._devices = [replace(d, over_lsl=d.over_lsl and lsl) for d in subjects()]
        self._tag = secrets.token_hex(3)  # Two demos on one machine must not hear each other.
        self._begun, self._stop = threading.Event(), threading.Event()
        self._threads = [
            background.Thread(device.name, self._send, device) for device in self._devices
        ]

    def _stream_name(self, device: SimulatedDevice) -> str:
        return f"{device.name}-{self._tag}" if device.over_lsl else device.name

    def lsl_inputs(self) -> list[LslSettings]:
        """What a monitor must follow to hear the subjects that are on LSL."""
        return [
            LslSettings(name=self._stream_name(device), subject=device.name)
            for device in self._devices
            if device.over_lsl
        ]

    def open(self) -> None:
        """Open the streams but send nothing yet, so that the monitor misses no samples."""
        for thread in self._threads:
            thread.start()

    def begin(self) -> None:
        self._begun.set()

    def stop(self) -> None:
        self._stop.set()

    def _send(self, device: SimulatedDevice) -> None:
        to = "lsl" if device.over_lsl else self._broker_url
        try:
            with open_sender(to, self._stream_name(device), device.channels) as sender:
                for ready in (sender.wait_for_listeners, self._begun.wait):
                    while not (self._stop.is_set() or ready(0.2)):
                        pass
                for piece in paced(device.pieces, self._speed, self._stop):
                    sender.send(piece)
        except Exception as error:
            if not self._stop.is_set():  # At the end the broker may go first.
                log.error("The simulation of %s stopped: %s", device.name, error)
