"""The shapes of message that are recognised. A new one is a function, listed in `shape_of`.

Each takes the parsed JSON and the levels of the topic, and returns a packet for each channel.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from streamer.core.records import Json
from streamer.measures.kinds import KINDS, WAVEFORMS, Kind
from streamer.sources.mqtt import check
from streamer.sources.mqtt.check import malformed
from streamer.sources.mqtt.packet import Packet
from streamer.sources.mqtt.selection import unrecognised
from streamer.sources.mqtt.topics import device_in, names_in
from streamer.sources.roster import LONGEST_MARKER, RefusedError, printable
from streamer.timing.block import CALENDAR_FROM

Shape = Callable[[Any, list[str]], list[Packet]]

OWN_TOPIC = ["entropulse", "in"]
_KINDS: dict[str, Kind] = {kind: kind for kind in KINDS}


def shape_of(body: Any, levels: list[str]) -> Shape | None:
    """None for a JSON object of no known shape."""
    if levels[:2] == OWN_TOPIC:
        return own
    if isinstance(body, list) and body and isinstance(body[0], dict):
        return _senml
    if not isinstance(body, dict):
        return _bare
    if "samples" in body and not body.keys().isdisjoint(("kind", "rate", "seq", "t")):
        return own
    if "physio_id" in body:
        return _bedside
    if "deviceId" in body and "dataType" in body:
        return _polar_recorder
    if "deviceId" in body and "timeStamp" in body:
        return _polar_sensor_logger
    inner = body.get("Body", body)
    if isinstance(inner, dict) and ("Samples" in inner or "rrData" in inner):
        return _movesense
    return None


def own(body: Any, levels: list[str]) -> list[Packet]:
    if not isinstance(body, dict):
        raise malformed('it must be a JSON object, such as {"kind":"rr","samples":[812]}.')
    if levels[:2] == OWN_TOPIC:
        if len(levels) < 4 or not (levels[2] and levels[3]):
            raise malformed("publish on entropulse/in/SUBJECT/CHANNEL.")
        subject, channel = levels[2], "/".join(levels[3:])
    else:
        subject, channel = names_in(levels)
        subject = check.as_text(body.get("subject"), "subject") or subject
        channel = check.as_text(body.get("channel"), "channel") or channel
    word = check.as_text(body.get("kind"), "kind").lower()
    stamp, seq = (
        check.as_stamp(body.get("t"), "t (Unix seconds)"),
        check.as_count(body.get("seq"), "seq"),
    )
    missing = check.as_count(body.get("missing"), "missing")
    if word == "marker":
        text = body.get("text")
        if not isinstance(text, str) or not (text := printable(text, LONGEST_MARKER)):
            raise malformed("a marker needs a text.")
        return [
            Packet(subject, channel, np.empty(0), stamp=stamp, seq=seq, missing=missing, text=text)
        ]
    if not isinstance(body.get("samples"), list):
        raise malformed("samples must be a list of numbers.")
    packet = Packet(
        subject, channel, check.as_samples(body["samples"], "samples"), _KINDS.get(word), word
    )
    packet.unit, packet.stamp, packet.seq = check.as_text(body.get("unit"), "unit"), stamp, seq
    if packet.kind is None or packet.kind in WAVEFORMS:
        packet.rate = check.as_rate(body.get("rate"), "rate")
    packet.missing = missing
    if body.get("times") is not None and len(packet.samples):
        packet.stamps = check.as_stamps(body["times"], "times", len(packet.samples))
        packet.stamp = float(packet.stamps[0])
    return [packet]


def _polar_sensor_logger(body: Json, levels: list[str]) -> list[Packet]:
    subject = check.as_text(body["deviceId"], "deviceId")
    phone = check.as_stamp(body["timeStamp"], "timeStamp", 1e3)
    if "ecg" in body:
        sensor = check.as_stamp(body.get("sensorTimeStamp"), "sensorTimeStamp", 1e9)
        packet = Packet(subject, "ecg", check.as_samples(body["ecg"], "ecg"), "ecg", unit="µV")
        packet.rate = check.as_rate(body.get("sampleRate"), "sampleRate")
        packet.stamp, packet.sent = (phone, None) if sensor is None else (sensor, phone)
    elif "rr" in body or "hr" in body:
        packet = Packet(
            subject, "rr", check.as_samples(body.get("rr") or [], "rr"), "rr", unit="ms"
        )
        packet.stamp = phone
    else:
        raise RefusedError("unrecognised", "of Polar's data, only hr and ecg are analysed.")
    packet.marks_last = True
    return [packet]


def _polar_recorder(body: Json, levels: list[str]) -> list[Packet]:
    subject, rows = check.as_text(body["deviceId"], "deviceId"), body.get("data")
    phone = check.as_stamp(body.get("phoneTimestamp"), "phoneTimestamp", 1e3)
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise malformed("data must be a list of objects.")
    if not rows:
        return []
    if "voltage" in rows[0]:
        samples = check.as_samples([row.get("voltage") for row in rows], "voltage")
        stamps = check.as_stamps(
            [row.get("timeStamp") for row in rows], "timeStamp", len(rows), 1e9
        )
        packet = Packet(subject, "ecg", samples, "ecg", unit="µV", stamps=stamps, sent=phone)
        packet.stamp = float(stamps[0])
        return [packet]
    if "rrsMs" in rows[0] or "hr" in rows[0]:
        samples = np.concatenate(
            [check.as_samples(row.get("rrsMs") or [], "rrsMs") for row in rows]
        )
        return [Packet(subject, "rr", samples, "rr", unit="ms", stamp=phone, marks_last=True)]
    raise RefusedError("unrecognised", "of Polar's data, only HR and ECG are analysed.")


def _movesense(body: Json, levels: list[str]) -> list[Packet]:
    body = body.get("Body", body)
    subject, _ = names_in(levels)
    if "rrData" in body:
        packet = Packet(subject, "rr", check.as_samples(body["rrData"], "rrData"), "rr", unit="ms")
        packet.marks_last = True
    else:
        packet = Packet(subject, "ecg", check.as_samples(body["Samples"], "Samples"), "ecg")
    packet.stamp, packet.wraps_at = (
        check.as_stamp(body.get("Timestamp"), "Timestamp", 1e3),
        2**32 / 1e3,
    )
    return [packet]


def _bedside(body: Json, levels: list[str]) -> list[Packet]:
    if "value" not in body:
        raise malformed("it has no value.")
    channel = check.as_text(body["physio_id"], "physio_id")
    packet = Packet(names_in(levels)[0], channel, check.as_samples(body["value"], "value"))
    packet.stamp, packet.unit = (
        check.as_stamp(body.get("time"), "time"),
        check.as_text(body.get("unit"), "unit"),
    )
    return [packet]


def _senml(records: list[Any], levels: list[str]) -> list[Packet]:
    """RFC 8428. A base field holds until a later record gives another."""
    base: Json = {}
    found: dict[tuple[str, str], tuple[str, list[float], list[float]]] = {}
    for record in records:
        if not isinstance(record, dict):
            raise malformed("SenML must be a list of objects.")
        base |= {key: record[key] for key in ("bn", "bt", "bu", "bv") if key in record}
        if "v" not in record:
            continue
        device, name = (
            check.as_text(base.get("bn"), "bn").rstrip(":/.-_"),
            check.as_text(record.get("n"), "n"),
        )
        if not name:  # The base name is then the whole name.
            device, _, name = device.replace("/", ":").rpartition(":")
        unit = check.as_text(record.get("u", base.get("bu")), "u")
        _, times, values = found.setdefault((device or device_in(levels), name), (unit, [], []))
        times.append(
            (check.as_stamp(base.get("bt"), "bt") or 0)
            + (check.as_stamp(record.get("t"), "t") or 0)
        )
        values.append(sum(check.as_samples([record["v"], base.get("bv", 0)], "v").tolist()))
    if not found:
        raise unrecognised("it is a list of objects, but not SenML with values")
    packets = []
    for (subject, name), (unit, times, values) in found.items():
        order = np.argsort(times, kind="stable")
        stamps = np.array(times)[order]
        packet = Packet(subject, name or levels[-1], np.array(values)[order], unit=unit)
        packet.stamps = stamps
        packet.stamp = float(stamps[0]) if stamps[0] >= CALENDAR_FROM else None
        if stamps[0] < CALENDAR_FROM <= stamps[-1]:
            raise malformed("it mixes absolute and relative times.")
        packets.append(packet)
    return packets


def _bare(body: Any, levels: list[str]) -> list[Packet]:
    return [Packet(*names_in(levels), check.as_samples(body, "a message that is no JSON object"))]
