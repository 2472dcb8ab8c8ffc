"""The journal's entries: a step's chunks, joined where they follow on, its stalls and commands."""

import json
import sqlite3
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np

from streamer.core.events import Chunk, Command, Event, Stall
from streamer.core.records import to_json

Entry = Chunk | Stall | Command

# Far less than a sample at any rate, and far more than rounding after a year.
_SAME_INSTANT = 1e-7


def describe(event: Stall | Command) -> str:
    return to_json(asdict(event))


def event_from(row: sqlite3.Row) -> Stall | Command:
    fields = json.loads(row["detail"])
    return Stall(**fields) if row["type"] == "stall" else Command(**fields)


def _continues(before: Chunk, chunk: Chunk) -> bool:
    if chunk.missing or (chunk.channel is not before.channel and chunk.channel != before.channel):
        return False
    return chunk.times is not None or abs(chunk.t - before.end) < _SAME_INSTANT


def _joined(run: list[Chunk]) -> Chunk:
    first = run[0]
    if len(run) == 1:
        return first
    times = [c.times for c in run if c.times is not None]
    samples = np.concatenate([c.samples for c in run])
    return Chunk(
        first.channel, samples, first.t, np.concatenate(times) if times else None, first.missing
    )


def coalesce(events: Iterable[Event]) -> list[Entry]:
    """Join each channel's consecutive chunks, but never across a stall or a command.

    Markers are left out: they have a table of their own.
    """
    entries: list[list[Chunk] | Stall | Command] = []
    runs: dict[tuple[str, str], list[Chunk]] = {}
    for event in events:
        if isinstance(event, Chunk):
            run = runs.get(key := event.channel.key)
            if run and _continues(run[-1], event):
                run.append(event)
            else:
                runs[key] = run = [event]
                entries.append(run)
        elif isinstance(event, Stall | Command):
            runs.clear()
            entries.append(event)
    return [_joined(entry) if isinstance(entry, list) else entry for entry in entries]
