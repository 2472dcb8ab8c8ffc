"""Compares what was sent, stored and received. A figure named *unexplained* must be 0."""

import json
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

from benchmarks.faults.devices import Device
from benchmarks.faults.ward import OLD_FILE, Ward
from streamer.session.reader import Session

_UNSAVED_SECONDS = 3.0
"""Mosquitto saves every second or two here. Killed, it loses what it has taken since."""
_EARLY = re.compile(r"broker at (\S+) .*acknowledged early so far: (\d+)")


def _broker_lost(ward: Ward, taken: float) -> bool:
    return any(-0.5 <= kill - taken <= _UNSAVED_SECONDS for kill in ward.broker_kills)


def stored_samples(session: Session, subject: str) -> tuple[list[float], set[float]]:
    """A device's samples in the file, and those of them before which a gap is marked."""
    (channel,) = [c for c in session.channels() if c.channel.key == (subject, "x")]
    chunks = [chunk for chunk in session.chunks(channel.id) if len(chunk.samples)]
    samples = [value for chunk in chunks for value in chunk.samples.tolist()]
    return samples, {float(chunk.samples[0]) for chunk in chunks if chunk.missing}


def samples_account(ward: Ward, devices: list[Device]) -> dict[str, int]:
    names = ("sent", "stored", "lost by a killed broker", "lost, unexplained")
    names += ("lost with no gap marked, unexplained", "doubled, unexplained")
    account = dict.fromkeys((*names, "out of order, unexplained"), 0)
    for device in devices:
        with Session(ward.path) as session:
            stored, after_gap = stored_samples(session, device.subject)
        counts, unmarked = Counter(stored), 0
        sent = [value for _, values in device.messages for value in values]
        for number, (_, values) in enumerate(device.messages):
            lost = sum(value not in counts for value in values)
            by_broker = device in ward.exposed and _broker_lost(ward, device.acknowledged[number])
            account["lost by a killed broker" if by_broker else "lost, unexplained"] += lost
            if lost < len(values):
                account["lost with no gap marked, unexplained"] += unmarked * (
                    values[0] not in after_gap
                )
                unmarked = 0
            unmarked += lost
        place = {value: n for n, value in enumerate(sent)}
        account["sent"] += len(sent)
        account["stored"] += len(stored)
        account["doubled, unexplained"] += len(stored) - len(counts)
        account["out of order, unexplained"] += sum(
            place[a] > place[b] for a, b in pairwise(stored)
        )
    return account


def acknowledged_early(ward: Ward) -> int:
    """Messages, over all runs and inputs, as their logs last gave it."""
    last = {
        (run, found[1]): int(found[2])
        for run, lines in enumerate(ward.logs)
        for found in filter(None, map(_EARLY.search, lines))
    }
    return sum(last.values())


def _steps(alerts: Iterable[dict]) -> Counter[tuple[str, int]]:
    return Counter((alert["id"], alert["step"]) for alert in alerts)


def _contents(session: Session, old: Session) -> tuple[list, list]:
    """What a session has of the samples and readings of the `old` file."""
    chunks = [c for stored in old.channels() for c in session.chunks(stored.id)]
    readings = session.records("readings", old.newest("readings"))
    return [(chunk.t, chunk.samples.tobytes()) for chunk in chunks], list(readings)


def file_account(ward: Ward) -> dict[str, int]:
    """The file's records against those of an unbroken analysis of its samples."""
    command = [sys.executable, "-m", "entropulse", "analyze", str(ward.path), "--jsonl"]
    lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    unbroken = [json.loads(line) for line in lines]
    with Session(ward.path) as session:
        alerts, readings = list(session.records("alerts")), list(session.records("readings"))
        intact = session.db.execute("PRAGMA integrity_check").fetchone()[0] == "ok"
        with Session(OLD_FILE) as old:
            earlier = {stored.channel.subject for stored in old.channels()}
            intact &= _contents(old, old) == _contents(session, old)

    # The run that raised these was killed before it could store their samples.
    unsaved = {alert["id"] for alert in alerts if alert.get("closed") == "unsaved"}
    saved = [alert for alert in alerts if alert["id"] not in unsaved]

    def differing(ours: list[dict], sort: str, *fields: str) -> int:
        a, b = (
            Counter(
                tuple(record[name] for name in ("subject", "channel", "t", *fields))
                for record in side
                if record["type"] == sort
                and record.get("class") != "technical"
                and record["subject"] not in earlier
            )
            for side in (ours, unbroken)
        )
        return (a - b).total() + (b - a).total()

    return {
        "readings": len(readings),
        "readings unlike an unbroken run's, unexplained": differing(readings, "reading", "ci"),
        "alert steps": len(alerts),
        "physiological alert steps": sum(a["class"] == "physiological" for a in alerts),
        "of those, sent by a run that could not store them": sum(
            a["class"] == "physiological" and a["id"] in unsaved for a in alerts
        ),
        "of those, unlike an unbroken run's, unexplained": differing(saved, "alert", "state"),
        "alert steps doubled, unexplained": len(alerts) - len(_steps(alerts)),
        "damage to the file, unexplained": int(not intact),
        "tracebacks in the logs, unexplained": sum("Traceback" in x for g in ward.logs for x in g),
    }


def receiver_account(ward: Ward, received: list[dict], *, by_broker: bool) -> dict[str, int]:
    with Session(ward.path) as session, Session(OLD_FILE) as old:
        stored = _steps(session.records("alerts")) - _steps(old.records("alerts"))
    got = _steps(received)
    absent = [step for step in stored if step not in got]
    dropped = [
        step
        for step in absent
        if by_broker and any(_broker_lost(ward, t) for t in ward.uploads.get(step, [])[-1:])
    ]
    known = {alert for alert, _ in stored}
    return {
        "steps in the file": len(stored),
        "received": len(stored) - len(absent),
        "lost by a killed broker": len(dropped),
        "lost, unexplained": len(absent) - len(dropped),
        "repeats, with the same id and step": got.total() - len(got),
        "alerts that were sent and never stored, unexplained": len({a for a, _ in got} - known),
        "later steps that were sent and never stored": sum(
            step not in stored and step[0] in known for step in got
        ),
    }
