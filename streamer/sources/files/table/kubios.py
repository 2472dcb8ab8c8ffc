"""A Kubios HRV report, whose intervals stand below its results and beside its spectra."""

import re
from collections.abc import Iterator

import numpy as np

from streamer.core.units import seconds_per
from streamer.sources.files.recording import Contents
from streamer.sources.files.source import Source
from streamer.sources.files.streams import interval_stream, stream_contents
from streamer.sources.files.table.cells import Numbers, is_number
from streamer.sources.files.table.shape import split
from streamer.sources.files.table.text import Lines
from streamer.timing.arrays import Floats

_TITLES = re.compile(r'\bTime[ \xa0"]*([,;\t|])[ \xa0"]*RR\sinterval', re.I)


def read(source: Source, blocks: Iterator[Lines]) -> Contents:
    """Each analysed sample has its own pair of columns. They are joined in order of time."""
    lines = (pair for b in blocks for pair in enumerate(b.lines, b.first) if pair[1].strip())
    title = next((line for _, line in lines if _TITLES.search(line)), None)
    if title is None:
        raise source.error(
            "this Kubios report has results, but no section of RR interval data. Name the file "
            "that Kubios analysed."
        )
    separator = _TITLES.findall(title)[0]
    titles = [" ".join(cell.lower().split()) for cell in split(title, separator)]
    columns = [i for i, name in enumerate(titles) if i and name == "rr interval"]
    numbered = [(n, split(line, separator) + [""] * len(titles)) for n, line in lines]
    samples: list[tuple[Floats, Floats]] = []
    for i in columns:
        unit = numbered[0][1][i].strip("() \xa0") if numbered else ""
        rows = [(n, row) for n, row in numbered if is_number(row[i].strip())]
        mark = "," if any("," in row[i] for _, row in rows) else "."
        times, intervals = (
            Numbers(source, titles[j], [], mark).read([r[j] for _, r in rows], [n for n, _ in rows])
            for j in (i - 1, i)
        )
        if not np.isfinite(times).any():  # They are clock times.
            times = np.nancumsum(intervals) + (samples[-1][0][-1] if samples else 0)
        usable = (times >= 0) & (times < 1e10) & (intervals > 0) & (intervals < 1e10)
        if usable.any():
            samples.append((times[usable], intervals[usable] * (seconds_per(unit) or 1.0)))
    if not samples:
        raise source.error("this Kubios report lists no intervals with times. Save it again.")
    markers = [(float(t[0]), f"Sample {n}") for n, (t, _) in enumerate(samples, 1)]
    times, firsts = np.unique(np.concatenate([t for t, _ in samples]), return_index=True)
    intervals = np.concatenate([values for _, values in samples])[firsts]
    source.note("The intervals are those that Kubios analysed, after any correction of its own.")
    markers = markers if len(samples) > 1 else []
    stream = interval_stream("RR interval", intervals, times)
    return stream_contents(source, "Kubios report", [stream], markers)
