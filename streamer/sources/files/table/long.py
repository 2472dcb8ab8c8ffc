"""Long tables, in which a column names each row's quantity, and the values stand in another."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamer.sources.classification import is_quantity
from streamer.sources.files.identify import identify
from streamer.sources.files.rows import Rows
from streamer.sources.files.selection import MOST_SIGNALS, Signal, listed
from streamer.sources.files.source import Source
from streamer.sources.files.streams import Stream
from streamer.sources.files.table.names import split_unit
from streamer.sources.files.time_base import describe_columns
from streamer.timing.arrays import Floats

KEY = -1
"""Among the values of a long table's rows, the number of each row's quantity."""
KEY_NAME = re.compile(
    r"(channel|signal|sensor|variable|physio|metric|quantity|parameter|measure(ment)?)"
    r"(.?(id|name|type))?",
    re.I,
)
_SUBJECT_NAME = re.compile(r"(subject|patient|participant)(.?id)?", re.I)
_MOST_QUANTITIES = 200


def refuse_several_subjects(source: Source, title: str, cells: Sequence[str]) -> None:
    if _SUBJECT_NAME.fullmatch(title) and 1 < len(keys := set(map(str.strip, cells)) - {""}) < len(
        cells
    ):
        raise source.error(
            f"its rows belong to several of {title} ({listed(sorted(keys), 4)}). "
            "Give each its own column, or its own file."
        )


def names_quantities(
    title: str, cells: Sequence[str], values: Floats, stamps: Floats | None, complete: bool
) -> bool:
    """Whether a column says what each of the `values` is, and is not a remark on them.

    Unless the cells are `complete`, further quantities may follow.
    """
    counts = Counter(map(str.strip, cells))
    most = len(cells) if KEY_NAME.fullmatch(title) else len(cells) / 5
    if not 0 < len(counts) <= min(_MOST_QUANTITIES, most) or counts.pop("", 0) > len(cells) / 10:
        return False
    known = sum(len(key) > 1 and is_quantity(key) for key in counts)
    if len(counts) == 1:
        return bool(known) and not complete
    if KEY_NAME.fullmatch(title):
        return True
    keys = np.array([cell.strip() for cell in cells])
    first, second = (keys == key for key, _ in counts.most_common(2))
    turns = np.count_nonzero(np.diff(first[first | second]))
    if 2 * known >= max(4, len(counts)):  # Tasks with such names would follow one another.
        return bool(turns >= 10 or stamps is None or (np.diff(stamps) < 0).any())
    # In any other language, the rows share their times, or take turns and differ in their level.
    if stamps is not None and np.isin(stamps[second], stamps[first]).mean() > 0.9:
        return all(np.mean(np.diff(stamps[rows]) > 0) > 0.9 for rows in (first, second))
    ranges = [np.quantile(np.nan_to_num(values[rows]), (0.1, 0.9)) for rows in (first, second)]
    (low, high), (other_low, other_high) = sorted(ranges, key=lambda ends: ends[0])
    apart = other_low - high > max(high - low, other_high - other_low, abs(other_high) / 2)
    varies = high > low and other_high > other_low  # A remark on a zero is no quantity.
    return bool(turns >= 10 and apart and varies and not {"N", "V"} & counts.keys())


def split(
    source: Source, rows: Rows, keys: Sequence[str], columns: Sequence[Signal], rate: float | None
) -> list[Stream]:
    """A stream for each of the `keys`. Beside a recognised one, unknown series are left out."""
    if len(keys) * len(columns) > MOST_SIGNALS:
        raise source.error(f"its rows name {len(keys):,} quantities. Export fewer.")
    used = [i for i, column in enumerate(columns) if not column.left_out] or [0]
    streams = []
    for number, key in enumerate(keys):
        own = replace(rows, marks=[]).only(rows.values[KEY] == number)
        filled = [i for i in used if np.isfinite(own.values[i]).any()]
        if not (key and filled):
            continue
        own = replace(own, values={n: own.values[i] for n, i in enumerate(filled)})
        name, unit = split_unit(key)
        signals = [
            Signal(
                f"{name} {columns[i].name}" if len(filled) > 1 else name,
                unit or columns[i].unit,
                aliases=(key,),
                head=own.values[n],
            )
            for n, i in enumerate(filled)
        ]
        streams.append(Stream(describe_columns(source, identify(signals), own, rate), own))
    if any(signal.named_kind() for stream in streams for signal in stream.signals):
        for signals, _ in streams:
            signals[:] = [
                s
                if s.left_out or s.named_kind() or s.rate
                else replace(s, left_out="not recognised")
                for s in signals
            ]
    return streams
