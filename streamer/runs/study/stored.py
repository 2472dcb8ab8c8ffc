"""Measures a subject of a session file from its stored samples."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import chain

from streamer.core.records import MAINS_SOURCE, Marker
from streamer.runs.study.measuring import Measurement
from streamer.runs.study.segments import Extents, Plan, Segments
from streamer.runs.study.subject import READ_BEYOND, measure_subject
from streamer.session.reader import Session, StoredChannel
from streamer.settings import Settings

_NOTICES = ("monitor", MAINS_SOURCE)


def is_notice(marker: Marker) -> bool:
    """Whether the monitor itself wrote this marker. Such a marker starts no stretch."""
    return marker.source in _NOTICES


def for_device(settings: Settings, device: str) -> Settings:
    """The settings of one device's channels, which then apply whatever its stay is called."""
    matching = (c for c in settings.channels if fnmatchcase(device.lower(), c.subject.lower()))
    channels = [entry.model_copy(update={"subject": "*"}) for entry in matching]
    return settings.model_copy(update={"channels": channels})


def measure_stored(
    session: Session,
    raw: Sequence[StoredChannel],
    markers: Sequence[Marker],
    plan: Plan,
    settings: Settings,
    file: str,
) -> list[Measurement]:
    """`raw` are raw channels of one stay of one subject, which a session names as a subject."""
    oldest = [chunk for stored in raw if (chunk := next(session.chunks(stored.id), None))]
    if not oldest:
        return []
    subject, first = raw[0].channel.subject, min(chunk.t for chunk in oldest)
    if all(run.mode == "file" for run in session.runs()):
        first = min(first, 0.0)  # As the file itself would be cut.
    markers = [m for m in markers if m.subject in ("", subject) and not is_notice(m)]
    ends = {stored.channel.name: stored.last_t or first for stored in raw}
    extents = Extents({c.channel.name: (c.t, ends[c.channel.name]) for c in oldest})
    listed = [each for each in plan.exclusions if each.is_of(subject, file)]
    segments = Segments(plan, markers, first, extents, listed)
    chunks = (session.chunks(stored.id, end=segments.end + READ_BEYOND) for stored in raw)
    settings = for_device(settings, session.stay(subject).subject)
    return measure_subject(chain.from_iterable(chunks), segments, settings)
