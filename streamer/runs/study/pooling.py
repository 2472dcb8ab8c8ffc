"""``--pool``: one row from the epochs, or the recordings, of one subject, condition and channel."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from algorithms.surrogates import median_trial
from streamer.runs.study.measuring import Measurement, judge_line, median, median_with_interval
from streamer.runs.study.segments import Segment


def pooled(parts: Sequence[Measurement], name: str, what: str) -> Measurement:
    """Each number is the median over the parts that have it. `what` says what those are."""
    start, end = min(p.segment.start for p in parts), max(p.segment.end for p in parts)
    usable = [p for p in parts if p.quality == "ok"]
    first = (usable or parts)[0]
    if len(parts) == 1:
        return replace(first, segment=Segment(start, end, name))
    result = Measurement(first.channel, first.analysis, Segment(start, end, name))
    result.method = result.delta_method = f"median of {what}"
    result.fit_lags = first.fit_lags
    result.n, result.lost = sum(p.n for p in parts), sum(p.lost for p in parts)
    result.pooled = sum(p.pooled for p in parts)
    result.windows = sum(p.windows or 0 for p in usable) or None
    result.excluded = [span for p in parts for span in p.excluded]
    result.drifts = 2 * sum(p.drifts for p in usable) > len(usable)
    for field in ("numbers", "companions", "synchrony_with"):
        every = [getattr(p, field) for p in parts]
        for key in dict.fromkeys(key for values in every for key in values):
            getattr(result, field)[key] = median([values.get(key) for values in every])
    for key, quality in (("ci", "quality"), ("delta", "delta_quality")):
        if values := [p.numbers[key] for p in parts if key in p.numbers]:
            result.numbers |= median_with_interval(key, values, 1.0)
        else:
            setattr(
                result, quality, Counter(getattr(p, quality) for p in parts).most_common()[0][0]
            )
    for key in dict.fromkeys(key for p in parts for key in p.trials):
        result.trials[key] = median_trial([p.trials[key] for p in parts if key in p.trials])
    result.reasons.append(f"{len(usable)} of the {len(parts)} {what} have an index.")
    if usable:
        scales = min(len(p.curve) for p in usable)  # Sessions may have had different settings.
        result.curve = np.median(np.array([p.curve[:scales] for p in usable]), axis=0).tolist()
    else:
        result.reasons += first.reasons
    if "delta" in result.numbers:
        judge_line(result, result.numbers["delta_r2"])
    return result
