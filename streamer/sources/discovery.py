"""What is on the air, and what the monitor would take it to be."""

import asyncio
import secrets
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from streamer.core.errors import UserError
from streamer.measures.kinds import WAVEFORMS
from streamer.settings.inputs import LimitSettings, LslSettings
from streamer.settings.mqtt import MqttSettings
from streamer.sources.inference import ChannelSpec
from streamer.sources.lsl.choice import choose
from streamer.sources.lsl.description import Description, describe, describe_fully
from streamer.sources.roster import RefusedError, printable
from streamer.transports.lsl import OUTPUT_TYPE, load

_MOST_ROWS = 5000


@dataclass(frozen=True, slots=True)
class Found:
    """One channel. Its text comes from senders."""

    source: str
    """The LSL stream's host, the broker, or ``bluetooth``."""
    stream: str
    """The LSL stream's name, the topic, or the strap's name."""
    subject: str = ""
    channel: str = ""
    kind: str = ""
    """``markers`` for text and codes, and empty for what would not be taken."""
    unit: str = ""
    rate: float | None = None
    note: str = ""
    type: str = ""
    source_id: str = ""


def _described(row: Found, spec: ChannelSpec) -> Found:
    note = ""
    if not spec.recognised:
        note = "kind not recognised"
    elif spec.kind in WAVEFORMS and not spec.rate:
        note = "rate to be measured"
    return replace(
        row, channel=spec.name, kind=spec.kind, unit=spec.unit, rate=spec.rate, note=note
    )


def lsl_streams(wait: float) -> list[Found]:
    """It subscribes to nothing, so a sender that waits for a listener goes on waiting."""
    infos = load().resolve_streams(max(wait, 0.7))  # Known peers are asked after half a second.
    with ThreadPoolExecutor(16) as pool:
        answers = list(pool.map(lambda info: describe_fully(info, timeout=1.0), infos))
    rows = [
        row
        for info, answer in zip(infos, answers, strict=True)
        for row in _lsl_rows(answer or describe(info), answered=answer is not None)
    ]
    return sorted(rows, key=lambda row: (row.stream, row.source, row.type, row.source_id))


def _lsl_rows(stream: Description, answered: bool) -> list[Found]:
    settings = LslSettings()
    row = Found(stream.host, stream.name, type=stream.type, source_id=stream.source_id)
    if not answered:
        return [replace(row, note="does not answer: check the firewall")]
    if stream.type == OUTPUT_TYPE:
        return [replace(row, note="a monitor's output")]
    if stream.holds_text:
        return [replace(row, kind="markers")]
    row = replace(row, subject=stream.subject(settings))
    choice = choose(stream, settings)
    rows = {i: _described(row, spec) for i, spec in choice.specs.items()}
    for i, (name, reason) in choice.left_out.items():
        rows[i] = replace(row, channel=name, note=f"left out: {reason}")
    for i, name in choice.triggers.items():
        rows[i] = replace(row, channel=name, kind="markers")
    return [rows[i] for i in sorted(rows)]


def bluetooth_straps(wait: float) -> list[Found]:
    """It connects to none, so it cannot tell which of them send intervals."""
    from streamer.sources.bluetooth import radio
    from streamer.sources.bluetooth.receiver import CHANNEL

    radio.load()
    try:
        devices = asyncio.run(radio.scan(wait))
    except Exception as error:  # Each system's Bluetooth raises errors of its own.
        raise UserError(radio.explain(error)) from None
    return [
        _described(
            Found("bluetooth", d.name, d.name, type="Heart Rate", source_id=d.address), CHANNEL
        )
        for d in devices
        if d.offers_heart_rate
    ]


def mqtt_streams(settings: MqttSettings, wait: float) -> list[Found]:
    """Listens for `wait` seconds; to every topic, if the settings name none."""
    from streamer.sources.mqtt.decoder import Decoder, levels_of
    from streamer.sources.mqtt.intake import OUTPUT_PREFIX
    from streamer.sources.mqtt.stream import spec_of
    from streamer.sources.mqtt.subscriptions import refuse_shared
    from streamer.transports.mqtt import Connection, run

    connection, decoder = Connection(settings), Decoder(settings, LimitSettings())
    filters = settings.filters if settings.topic or settings.topics else ["#"]
    refuse_shared(filters)
    rows: dict[tuple[str, str, str], Found] = {}

    def on_message(topic: str, payload: bytes, _: int, retained: bool, __: bool) -> None:
        if len(rows) >= _MOST_ROWS or topic.startswith(f"{OUTPUT_PREFIX}/"):
            return
        row = Found(connection.address, printable(topic, 200))
        try:
            packets = decoder.decode(levels_of(topic), payload)
        except RefusedError as error:
            rows.setdefault((row.stream, "", ""), replace(row, note=f"refused: {error}"))
            return
        for packet in packets:
            found = _described(replace(row, subject=packet.subject), spec_of(packet, settings))
            if packet.text:
                found = replace(found, kind="markers", note="")
            if retained:
                found = replace(found, note="retained: nothing new has come")
            rows[row.stream, packet.subject, packet.channel] = found

    async def listen() -> list[str]:
        client = await connection.open(f"entropulse{secrets.token_hex(6)}", on_message=on_message)
        try:
            refused = await client.subscribe_to(filters, qos=0)
            if refused != filters:
                await asyncio.sleep(wait)
            return refused
        finally:
            await client.__aexit__(None, None, None)

    try:
        refused = run(listen())
    except Exception as error:
        raise UserError(connection.explain(error)) from None
    if refused == filters:
        raise UserError(
            f"The broker at {connection.address} refused the subscription to "
            f"{', '.join(refused)}. End the address in a topic that this user may read."
        )
    return [rows[key] for key in sorted(rows)]
