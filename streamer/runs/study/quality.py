"""How sound each recording of a study was, for the report."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from streamer.core.events import Channel
from streamer.runs.study.measuring import TOO_SHORT, Measurement, cause_of
from streamer.runs.study.previews import Preview


@dataclass(frozen=True, slots=True)
class Checked:
    """One subject's recording, and the channel of it that lost most."""

    file: str
    subject: str
    channel: Channel | None = None
    preview: Preview | None = None
    rejected: float = 1.0
    """The share of that channel that was lost, or left out by the cleaning."""
    excluded: Sequence[tuple[float, float]] = ()
    rows: int = 0
    with_index: int = 0
    reasons: Sequence[str] = field(default_factory=list)

    @property
    def badness(self) -> tuple[bool, float]:
        return not self.with_index, self.rejected


def checked(file: str, subject: str, results: Sequence[Measurement]) -> Checked:
    """The results are all those of one subject in one recording."""
    channels: dict[Channel, list[Measurement]] = {}
    for result in results:
        channels.setdefault(result.channel, []).append(result)

    def rejected(channel: Channel) -> float:
        lost, kept = (sum(getattr(r, n) for r in channels[channel]) for n in ("lost", "n"))
        return float(lost / (lost + kept)) if kept else 1.0

    # Where they nearly tie, a tachogram says most.
    worst = max(channels, key=lambda c: (rejected(c) + 0.02 * (c.kind == "rr"), not c.rate))
    faults = Counter(result.quality for result in results if result.quality != "ok")
    reasons = [
        f"No index in {_rows(n)}: {'too short' if why == TOO_SHORT else cause_of(why)}."
        for why, n in faults.most_common()
    ]
    usable = (r for r in results if r.quality == "ok" and r.delta_quality not in ("ok", TOO_SHORT))
    for why, n in Counter(result.delta_quality for result in usable).most_common():
        reasons.append(f"No δ in {_rows(n)}: {cause_of(why)}.")
    if drifting := sum(result.drifts for result in results):
        reasons.append(f"Drift sets the tolerance in {_rows(drifting)}.")
    return Checked(
        file,
        subject,
        worst,
        next((result.preview for result in channels[worst] if result.preview), None),
        rejected(worst),
        sorted({span for result in results for span in result.excluded}),
        len(results),
        len(results) - faults.total(),
        reasons,
    )


def _rows(count: int) -> str:
    return f"{count} row{'s' * (count > 1)}"
