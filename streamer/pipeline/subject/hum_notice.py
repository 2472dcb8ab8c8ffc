"""Tells once for each subject that mains hum is being removed."""

import logging
from collections.abc import Iterable

from streamer.core.records import MAINS_SOURCE, Marker
from streamer.pipeline.meter import INSTANT
from streamer.pipeline.series.stage import Series
from streamer.pipeline.waveform.stage import Waveform

log = logging.getLogger(__name__)

_MOST_NAMED = 4
_LONGEST_WAIT = 900.0
"""Seconds of signal after which the notice no longer waits for a channel that lags."""


class HumNotice:
    """Makes one marker for a subject's first hum. The thread that steps the pipeline calls it."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._told = False

    def check(
        self, stages: Iterable[tuple[Waveform | Series | None, bool]], *, replayed: bool = False
    ) -> list[Marker]:
        """The marker, if it is due. Each of the subject's stages comes with whether it has stalled.

        It waits until all waveforms have passed the start of the hum, so that it is the same in
        whatever order they arrive. If they were only `replayed`, an earlier run has told already.
        """
        if self._told:
            return []
        stages = list(stages)
        for stage, _ in stages:  # This runs at every step, and there is seldom any hum.
            if stage and "mains" in stage.meter.chosen:
                break
        else:
            return []
        waveforms = {stage: stalled for stage, stalled in stages if isinstance(stage, Waveform)}
        found = [(w.mains_since, w.channel.name, w.mains) for w in waveforms if w.mains]
        since, _, hertz = min(found)
        lagging = any(w.t <= since + INSTANT and not stalled for w, stalled in waveforms.items())
        if lagging and max(w.t for w in waveforms) < since + _LONGEST_WAIT:
            return []
        self._told = True
        if replayed:
            return []
        names = sorted(name for t, name, _ in found if t == since)
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        text = (
            f"Mains hum at {hertz:g} Hz was found in {', '.join(names[:_MOST_NAMED])}{more}. It is "
            "removed from every channel that shows it; notch = false turns that off."
        )
        log.warning("%s: %s", self._subject, text)
        return [Marker(self._subject, since, text, MAINS_SOURCE)]
