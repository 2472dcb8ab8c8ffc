"""Takes back what `entropulse export` can only say in annotations: kinds, gaps and beat series."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.core.events import Chunk
from streamer.measures.kinds import WAVEFORMS
from streamer.sources.files.selection import Selection, Signal, typical_value

_GAP = "No signal: "
_BEAT = re.compile(r"([^/]*)/(.+) = (-?(?:\d+\.?\d*(?:e[+-]\d+)?|nan|inf))(?: (.+))?")


class Annotation(NamedTuple):
    onset: float
    duration: float
    text: str


class OwnExport:
    @staticmethod
    def wrote(header: bytes) -> bool:
        return b"Entropulse" in header[88:168].split()

    def __init__(self, annotations: Iterable[Annotation], zero: float) -> None:
        self._gaps: dict[str, list[tuple[float, float]]] = defaultdict(list)
        beats: dict[tuple[str, str, str], list[tuple[float, float]]] = defaultdict(list)
        for onset, duration, text in annotations:
            if text.startswith(_GAP):
                self._gaps[text.removeprefix(_GAP)].append((onset - zero, onset - zero + duration))
            elif beat := _BEAT.fullmatch(text):
                beats[beat[1], beat[2], beat[4] or ""].append(
                    (max(0, onset - zero), float(beat[3]))
                )
        self._beats = {
            key: np.array(sorted(rows, key=lambda row: row[0])).T.copy()
            for key, rows in beats.items()
        }
        self.seconds = max((float(times[-1]) for times, _ in self._beats.values()), default=0.0)
        self._first = 0
        self._reached = -1.0

    @staticmethod
    def stands_for_samples(annotation: Annotation) -> bool:
        return annotation.text.startswith(_GAP) or bool(_BEAT.fullmatch(annotation.text))

    def describe(self, waveforms: list[Signal]) -> list[Signal]:
        """The waveforms with the kinds that their transducer fields state, then the beat series."""
        self._first = len(waveforms)
        kinds = {str(kind): kind for kind in WAVEFORMS}
        several = len({subject for subject, _, _ in self._beats}) > 1
        return [replace(s, kind=kinds.get(s.hints[0].partition(":")[0])) for s in waveforms] + [
            Signal(f"{subject} {name}" if several else name, unit, typical=typical_value(values))
            for (subject, name, unit), (_, values) in self._beats.items()
        ]

    def blank(self, label: str, samples: NDArray[np.float64], t: float, rate: float) -> None:
        for gap in self._gaps.get(label, ()):
            start, stop = (max(0, round((edge - t) * rate)) for edge in gap)
            samples[start:stop] = np.nan

    def beats(self, selection: Selection, until: float) -> list[Chunk]:
        """Those since the last call."""
        chunks = []
        for i, (times, values) in enumerate(self._beats.values(), self._first):
            start, stop = np.searchsorted(times, (self._reached, until))
            if (channel := selection.channels.get(i)) and start < stop:
                if channel.rate:  # --kind and --rate have made a waveform of it.
                    chunks.append(Chunk(channel, values[start:stop], int(start) / channel.rate))
                else:
                    t = float(times[start])
                    chunks.append(Chunk(channel, values[start:stop], t, times[start:stop]))
        self._reached = until
        return chunks
