"""Ends the alerts that an earlier run sent while its disk failed, and never stored."""

import math
from collections.abc import Sequence

from streamer.core.records import Alert, Reading, Record
from streamer.pipeline.alerts import episode

LONGEST_WAIT = 600.0
"""Seconds for which such an alert may wait for the signal that raised it to come again."""


class Orphans:
    """Stores each such alert after all, with a last step that clears it at its receivers.

    Samples that were never stored may come again from a broker, and then raise the very same
    alert. So one that came from samples is given up only once its channel has got past it.
    The engine's thread runs it.
    """

    def __init__(self, steps: list[Alert]) -> None:
        """`steps` are those of alerts that the file lacks. It takes out the ones it deals with."""
        self._steps = steps
        self._since = math.inf

    def follow(self, records: Sequence[Record], now: float) -> list[Alert]:
        """The steps that are to be stored with these new records."""
        if not self._steps:
            return []
        self._since = min(self._since, now)
        raised_again = {r.id for r in records if isinstance(r, Alert)}
        reached = {(r.subject, r.channel): r.t for r in records if isinstance(r, Reading)}
        over = {
            last.id: last
            for last in {step.id: step for step in self._steps}.values()
            if last.id not in raised_again
            and (
                not last.subject
                or last.cause == "stalled"
                or reached.get((last.subject, last.channel), -math.inf) > last.t
                or now - self._since > LONGEST_WAIT
            )
        }
        steps = [step for step in self._steps if step.id in over]
        self._steps[:] = [s for s in self._steps if s.id not in over and s.id not in raised_again]
        return steps + [
            episode.closed(last, now, "unsaved")
            for last in over.values()
            if last.state != "cleared"
        ]
