"""The synchrony of a study's segment: the median of the records that a live run would make."""

from collections.abc import Sequence
from itertools import combinations

from streamer.pipeline.subject.synchrony import DeltaCurves
from streamer.runs.study.measuring import Measurement, median
from streamer.settings.analysis import SynchronySettings


def add_synchrony(results: Sequence[Measurement], settings: SynchronySettings) -> None:
    """Correlate the δ curves of one subject's channels in one segment, and give each the result."""
    curves = DeltaCurves("", settings)
    taking = {r.channel.name: r for r in results if len(r.deltas)}
    if len(taking) < 2:
        return
    for name, result in taking.items():
        for t, delta in result.deltas.tolist():
            curves.add(name, t, delta)
    last = max(result.deltas[-1, 0] for result in taking.values())
    records = [record for record in curves.advance(last) if record.synchrony is not None]
    pairs: dict[tuple[str, str], list[float | None]] = {}
    for record in records:
        for pair, r in zip(combinations(record.channels, 2), record.r, strict=True):
            pairs.setdefault(pair, []).append(r)
    shared = {
        "synchrony": median([record.synchrony for record in records]),
        "synchrony_chance": median([record.synchrony_chance for record in records]),
    }
    for pair, values in pairs.items():
        if (typical := median(values)) is not None:
            for own, other in (pair, pair[::-1]):
                taking[own].companions |= shared
                taking[own].synchrony_with[other] = round(typical, 4)
