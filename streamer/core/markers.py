"""Markers that leave a stretch out of studies, and those that take it back in."""

from collections.abc import Iterable

from streamer.core.records import Marker

EXCLUDED, INCLUDED = "BAD by eye", "Included again"
"""The texts that the dashboard gives them. A marker is never deleted, so one undoes the other."""


def in_force(markers: Iterable[Marker]) -> list[Marker]:
    """Those that have not been undone, of markers in the order of their times and their making."""
    kept: list[Marker] = []
    for marker in markers:
        if marker.duration and (marker.text, marker.source) == (INCLUDED, "dashboard"):
            place = marker.subject, marker.t, marker.duration
            kept = [m for m in kept if not m.is_bad or (m.subject, m.t, m.duration) != place]
        else:
            kept.append(marker)
    return kept
