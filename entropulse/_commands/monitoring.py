"""What ``run`` and ``demo`` start around the monitor: a broker, a dashboard, a simulation."""

import logging
import os
import socket
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from entropulse._commands import serving
from entropulse._commands.headless import health_endpoint
from streamer.core.clock import SessionClock
from streamer.core.errors import UserError
from streamer.measures.kinds import Kind
from streamer.outputs.base import Output
from streamer.outputs.jsonl import JsonLinesOutput
from streamer.runs.monitor.run import Monitor
from streamer.session.database import SUFFIX
from streamer.settings import Settings
from streamer.settings.inputs import BluetoothSettings, LslSettings
from streamer.settings.loading import validate
from streamer.settings.mqtt import BrokerSettings, MqttSettings
from streamer.transports.broker import EmbeddedBroker

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Flags:
    session: Path | None
    jsonl: bool
    beats: bool
    headless: bool
    duration: float | None
    host: str | None
    port: int | None
    browser: bool


def with_inputs(
    settings: Settings,
    lsl: list[str],
    mqtt: list[str],
    broker: str | None,
    bluetooth: Sequence[str] = (),
) -> Settings:
    """The configuration, and the inputs that the flags add to it."""
    changes: dict[str, object] = {
        "lsl": settings.lsl + [validate(LslSettings, {"name": name}, "--lsl") for name in lsl],
        "mqtt": settings.mqtt + [validate(MqttSettings, {"url": url}, "--mqtt") for url in mqtt],
        "bluetooth": settings.bluetooth
        + [validate(BluetoothSettings, {"name": name}, "--bluetooth") for name in bluetooth],
    }
    if broker is not None:
        host, _, port = broker.rpartition(":")
        fields = {"port": port} | ({"host": host.strip("[]")} if host else {})
        changes["broker"] = validate(BrokerSettings, fields, "--broker takes [HOST:]PORT")
    settings = settings.model_copy(update=changes)
    if not (settings.lsl or settings.mqtt or settings.broker or settings.bluetooth):
        raise UserError(
            "There is nothing to monitor. Give --lsl NAME, --mqtt mqtt://HOST:PORT, --broker PORT, "
            "--bluetooth NAME or a configuration; `entropulse streams` shows what is on the air."
        )
    return settings


def monitor_streams(
    settings: Settings, kind: Kind | None, flags: Flags, stop: threading.Event
) -> None:
    with ExitStack() as stack:
        if settings.broker:
            url = _start_broker(settings.broker, stack)
            log.info("The embedded broker is at %s", url)
            if not any(
                entry.address.replace("localhost", "127.0.0.1") == url for entry in settings.mqtt
            ):
                mqtt = [*settings.mqtt, MqttSettings(url=url)]
                settings = settings.model_copy(update={"mqtt": mqtt})
        if kind:
            lsl = [entry.model_copy(update={"kind": kind}) for entry in settings.lsl]
            mqtt = [entry.model_copy(update={"kind": kind}) for entry in settings.mqtt]
            settings = settings.model_copy(update={"lsl": lsl, "mqtt": mqtt})
        _monitor(settings, flags, stop)


def monitor_simulation(speed: float, flags: Flags, stop: threading.Event) -> None:
    from streamer.senders.simulator.ward import SimulatedWard
    from streamer.transports.lsl import keep_on_this_machine

    try:
        keep_on_this_machine()
        has_lsl = True
    except UserError:
        has_lsl = False
        log.warning("The LSL library (liblsl) is missing here, so the demo runs on MQTT alone.")
    log.info("Three SIMULATED subjects, at %g times real time. Ctrl-C ends the demo.", speed)
    with ExitStack() as stack:
        url = _start_broker(BrokerSettings(port=_free_port()), stack)
        ward = SimulatedWard(url, speed, lsl=has_lsl)
        stack.callback(ward.stop)
        ward.open()
        settings = Settings(lsl=ward.lsl_inputs(), mqtt=[MqttSettings(url=url)])
        _monitor(settings, flags, stop, simulation=ward.begin)


def _start_broker(settings: BrokerSettings, stack: ExitStack) -> str:
    broker = EmbeddedBroker(settings)
    stack.enter_context(serving.supervised(broker, "embedded broker"))
    return broker.url


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _new_session_path(stem: str) -> Path:
    folder = Path() if os.access(".", os.W_OK) else Path.home()
    stamp = time.strftime("%Y%m%d-%H%M%S")
    paths = (folder / f"{stem}-{stamp}{f'-{n}' if n > 1 else ''}{SUFFIX}" for n in count(1))
    return next(path for path in paths if not path.exists())


def _monitor(
    settings: Settings,
    flags: Flags,
    stop: threading.Event,
    simulation: Callable[[], None] | None = None,
) -> None:
    pages = serving.with_address(settings.dashboard, flags.host, flags.port)
    path = flags.session or settings.session.path
    path = path or _new_session_path("demo" if simulation else "session")

    def on_stdout(clock: SessionClock) -> list[Output]:
        if not flags.jsonl:
            return []
        # A stream of its own: if the reader stalls, the lock on sys.stdout is not held at exit.
        stream = os.fdopen(sys.stdout.fileno(), "w", encoding="utf-8", closefd=False)
        return [JsonLinesOutput(stream, clock.origin, beats=flags.beats)]

    def on_ready() -> None:
        log.info("Monitoring. The session file is %s", path)
        if simulation:
            simulation()

    with (
        Monitor(settings, path, simulated=bool(simulation), more_outputs=on_stdout) as monitor,
        health_endpoint(path, pages)
        if flags.headless
        else serving.dashboard(path, pages, browser=flags.browser) as address,
    ):
        if address:
            monitor.link_to(address)
        monitor.run(stop, flags.duration, on_ready)
    log.info("Stopped after %d readings. To look again: entropulse view %s", monitor.readings, path)
