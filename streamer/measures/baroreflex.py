"""Companions of systolic pressure that need other series: pulse pressure and baroreflex gain."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np

from algorithms.jit import Floats
from streamer.measures.companions import companion
from streamer.measures.declaration import declare
from streamer.measures.paired import FAMILIES, Beats, Family, Site

SAME_BEAT = 0.45
"""Seconds. A pulse reaches the finger well within this of its R wave."""
LEAST_PAIRED = 0.75
_GAINS = ("brs_lf", "brs_hf", "brs_lf_coherence", "brs_hf_coherence")


def _partners(systolic: Site, sites: Collection[Site]) -> dict[str, Site] | None:
    """By kind: those found in the same waveform, or else the first by name."""
    if systolic.channel.kind != "sbp":
        return None
    candidates = [s for s in sites if s.channel.kind in ("rr", "dbp")]
    if parent := systolic.channel.parent:
        candidates = [s for s in candidates if s.channel.parent == parent]
    candidates.sort(key=lambda s: (s.channel.parent is not None, s.channel.name), reverse=True)
    return {s.channel.kind: s for s in candidates}


def _in_both(beats: Beats, other: Beats | None) -> list[Floats] | None:
    """The beats that both series kept: their times, and the values of each."""
    if other is None:
        return None
    times, values = beats
    first = np.searchsorted(other[0], times[0] - SAME_BEAT)
    other_times, other_values = other[0][first:], other[1][first:]
    if len(other_times) < 2:
        return None
    nearest = np.searchsorted((other_times[1:] + other_times[:-1]) / 2, times)
    both = np.abs(other_times[nearest] - times) < SAME_BEAT
    if both.mean() < LEAST_PAIRED:
        return None
    return [times[both], values[both], other_values[nearest[both]]]


def _measure(_: Site, beats: Beats, others: Mapping[str, Beats]) -> dict[str, float]:
    from algorithms.heart.companions import baroreflex, pulse_pressure

    fields = dict.fromkeys(("pulse_pressure", *_GAINS), math.nan)
    if pair := _in_both(beats, others.get("dbp")):
        fields["pulse_pressure"] = pulse_pressure(*pair[1:])
    if pair := _in_both(beats, others.get("rr")):
        with suppress(ValueError):  # The source gave several beats one time.
            gain = baroreflex(*pair)
            values = gain.lf, gain.hf, gain.lf_coherence, gain.hf_coherence
            fields |= zip(_GAINS, values, strict=True)
    return fields


_MEASURES = declare(
    companion("pulse_pressure", "pulse pressure", ("sbp",), "{unit}", "Systolic less diastolic."),
    companion("brs_lf", "baroreflex LF", ("sbp",), "ms/{unit}", "The baroreflex gain in LF."),
    companion("brs_hf", "baroreflex HF", ("sbp",), "ms/{unit}", "The baroreflex gain in HF."),
)
FAMILIES.append(Family(_partners, _measure, _MEASURES))
