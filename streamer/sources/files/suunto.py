"""The beat intervals in a Suunto watch's log, as SML or the XML before it."""

import contextlib
import re
from datetime import UTC, datetime

import numpy as np

from streamer.sources.files.recording import Contents
from streamer.sources.files.source import Source
from streamer.sources.files.streams import interval_stream, stream_contents


def read(source: Source) -> Contents:
    text = source.stream.read().decode("utf-8", "replace")
    lists = re.findall(r"<(?:R-R>\s*<Data|IBI)>([^<]*)(<?)", text)
    intervals = np.array(re.findall(r"\d{1,9}(?:\.\d+)?", " ".join(a for a, _ in lists)), float)
    if not len(intervals):
        raise source.error("this Suunto log has no beat intervals. Record with a chest strap.")
    if not lists[-1][1]:
        source.cut_short("its intervals have no end")
        intervals = intervals[: max(1, len(intervals) - 1)]
    origin = None
    if start := re.search(r"<DateTime>([^<]*)", text):
        with contextlib.suppress(ValueError):
            began = datetime.fromisoformat(start[1])
            origin = began.replace(tzinfo=began.tzinfo or UTC).timestamp()
            if not began.tzinfo:
                source.note_no_zone()
    stream = interval_stream("R-R", intervals, np.cumsum(intervals) / 1000, "ms")
    return stream_contents(source, "Suunto SML", [stream], origin=origin)
