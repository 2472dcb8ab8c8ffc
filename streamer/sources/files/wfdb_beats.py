"""A WFDB annotation file, as the intervals between its beats. Rhythm labels become markers."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from wfdb.io.annotation import is_qrs, proc_ann_bytes

from streamer.sources.files import wfdb_header
from streamer.sources.files.options import is_rate
from streamer.sources.files.recording import Contents
from streamer.sources.files.signatures import ANNOTATION_SUFFIXES
from streamer.sources.files.source import Source
from streamer.sources.files.streams import interval_stream, stream_contents

_BEAT_CODES = np.flatnonzero(is_qrs)
_RESOLUTION = re.compile(r"## time resolution: (\d+\.?\d*)")


def read(source: Source) -> Contents:
    content = source.stream.read()
    if not content.endswith(b"\0\0") or len(content) % 2:
        source.cut_short("its end mark is missing")
        content = content[: len(content) // 2 * 2] + b"\0\0"
    try:
        # wfdb.rdann never returns if a note begins with "## " and is not one that it knows.
        with warnings.catch_warnings(action="ignore"):
            pairs = np.frombuffer(content, np.uint8).reshape(-1, 2)
            samples, codes, _, _, _, notes = proc_ann_bytes(pairs, None)
    except Exception as error:  # wfdb raises exceptions of any type for a damaged file.
        raise source.error(
            f"not a readable WFDB annotation file ({error}). Copy it again."
        ) from None
    header = _header(source)
    stated = (float(found[1]) for note in notes[:10] if (found := _RESOLUTION.match(note or "")))
    rate = source.options.rate or next(stated, None) or (header and header.fs)
    if not rate or not is_rate(rate):
        raise source.error(
            f"its annotations count samples at an unknown rate. Put {source.stem}.hea in the same "
            "folder, or pass --rate HZ."
        )
    times = np.array(samples, np.float64) / rate
    beats = np.unique(np.array(samples, np.int64)[np.isin(codes, _BEAT_CODES) & (times >= 0)])
    if len(beats) < 2:
        raise source.error("it labels no beats. Name the record, or a file of beat annotations.")
    markers, defining = [], False
    for t, code, note in zip(times.tolist(), codes, notes, strict=False):
        text = (note or "").strip("\0 ")
        if text.startswith("## "):
            defining = text.endswith("type definitions")
        elif not defining and (code not in _BEAT_CODES or text.startswith("(")):
            markers.append((t, text))  # A note on a beat is no event, unless it names a rhythm.
    source.options = replace(source.options, rate=None)  # It has been used.
    stream = interval_stream("rr", np.diff(beats) / rate, beats[1:] / rate)
    origin = header and wfdb_header.origin(source, header)
    return stream_contents(source, "WFDB annotations", [stream], markers, origin)


def read_beside_header(source: Source) -> Contents:
    """The beats of a record whose header has no signals."""
    assert source.path
    if not (found := _beside(source.path)):
        raise source.error("it has no signals, and no annotation file beside it. Name that file.")
    source.note(f"The record has no signals: its beats are read from {found[0].name}.")
    source.redirect(found[0])
    source.open()
    return read(source)


def _beside(header: Path) -> list[Path]:
    return [
        path for suffix in ANNOTATION_SUFFIXES if (path := header.with_suffix(suffix)).is_file()
    ]


def _header(source: Source) -> Any:
    if source.path is None or not (path := source.path.with_name(f"{source.stem}.hea")).is_file():
        return None
    return wfdb_header.read(source, path.absolute().with_suffix(""))[1]
