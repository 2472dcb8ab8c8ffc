"""`read`: a recording's channels, markers and samples, as the commands see them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from algorithms.jit import Floats
from entropulse._sources import (
    Config,
    in_keywords,
    load_object,
    path_of,
    read_options,
    settings_from,
    value_errors,
)
from streamer.core.events import Channel, Chunk
from streamer.core.records import Marker
from streamer.runs.loaded import LoadedRecording, Source, load
from streamer.runs.offline import is_session_path, load_session
from streamer.settings import Settings
from streamer.sources.files import ReadOptions, open_recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMED = 4
_JUDGED_AFTER = 10.0
"""Seconds of signal after a beat, within which it is judged."""


class RecordedChannel:
    """One channel of a `Recording`. As an array, it is its samples.

    Attributes
    ----------
    subject, name, kind, unit : str
        Whose it is, and what it was taken to be.
    rate : float or None
        In Hz. None for a beat series.
    samples : ndarray
        As they are in the source, neither filtered nor cleaned. A gap has no samples.
    times : ndarray
        Of each sample, in seconds from the start. An interval's time is its end.
    """

    def __init__(self, channel: Channel, chunks: Sequence[Chunk]) -> None:
        self.subject, self.name, self.kind = channel.subject, channel.name, channel.kind
        self.unit, self.rate = channel.unit, channel.rate
        self._chunks = chunks

    @property
    def samples(self) -> Floats:
        """A copy of the samples."""
        return np.concatenate([np.empty(0), *(chunk.samples for chunk in self._chunks)])

    @property
    def times(self) -> Floats:
        """The time of each sample."""
        parts = (
            c.t + np.arange(len(c.samples)) / (c.channel.rate or 1) if c.times is None else c.times
            for c in self._chunks
        )
        return np.concatenate([np.empty(0), *parts])

    def __len__(self) -> int:
        """Count the samples."""
        return sum(len(chunk.samples) for chunk in self._chunks)

    def __array__(self, dtype: None = None, copy: bool | None = None) -> Floats:
        """Give the samples, so that a channel can be passed to `modmse` or to NumPy."""
        return np.asarray(self.samples, dtype)

    def __repr__(self) -> str:
        """Name it in one line."""
        size = f"samples at {self.rate:g} Hz" if self.rate else "values"
        return f"<Channel {self.name!r}: {self.kind}, {len(self):,} {size}>"


class Recording:
    """A recording in memory, made by `read`. ``recording["ECG"]`` gives a channel's samples.

    Attributes
    ----------
    name, format : str
        What it was read from.
    channels : list
        Each has a ``name``, ``kind``, ``unit``, ``rate``, ``subject``, ``samples`` and ``times``.
    markers : list
        Each has a time ``t`` in seconds, a ``text``, and a ``duration``, which is 0 for an instant.
    notes : list of str
        What the reader assumed or left out.
    origin : float or None
        The Unix time of t = 0, if the source tells it.
    duration : float
        The time of the end, in seconds.
    """

    def __init__(self, source: object, options: ReadOptions, loaded: LoadedRecording) -> None:
        self._source, self._options, self._loaded = source, options, loaded
        self.name, self.format, self.origin = loaded.name, loaded.format, loaded.origin
        self.notes = [in_keywords(note) for note in loaded.notes]
        events = [event for piece in loaded.pieces for event in piece]
        self.markers = sorted((e for e in events if isinstance(e, Marker)), key=lambda m: m.t)
        chunks: dict[tuple[str, str], list[Chunk]] = {c.key: [] for c in loaded.channels}
        for event in events:
            if isinstance(event, Chunk):
                chunks[event.channel.key].append(event)
        self.channels = [RecordedChannel(c, chunks[c.key]) for c in loaded.channels]
        self.duration = max((own[-1].end for own in chunks.values() if own), default=0.0)

    def channel(self, name: str, subject: str | None = None) -> RecordedChannel:
        """Find a channel by its name, in any letter case.

        Parameters
        ----------
        name : str
            The channel's name.
        subject : str, optional
            Whose it is, where a session file has several subjects.
        """
        own = [c for c in self.channels if subject in (None, c.subject)]
        found = [c for c in own if c.name == name]
        found = found or [c for c in own if c.name.casefold() == str(name).casefold()]
        if len(found) == 1:
            return found[0]
        if found:
            raise KeyError(f"Several subjects have {name!r}: use .channel(name, subject).")
        raise KeyError(f"{name!r} is no channel. There are: {', '.join(c.name for c in own)}.")

    def plot(
        self, start: float | None = None, end: float | None = None, config: Config = None
    ) -> "Figure":
        """Draw each channel against time, with its beats, those left out, and the markers.

        Parameters
        ----------
        start, end : float, optional
            Draw only this part, in seconds. In a short part, a waveform's beats are marked on it.
        config : path or dict, optional
            The configuration by which beats are found and cleaned, as for `analyze`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from entropulse._beat_marks import Beats, judged_beats
        from entropulse._figures import recording_figure

        with value_errors():
            settings = settings_from(config) or Settings()
        span = start or 0.0, self.duration if end is None else end
        if span[0] >= span[1] and (start, end) != (None, None):
            raise ValueError(f"start must be before the end, which is at {span[1]:g} s.")

        def beats_of(i: int) -> list[Beats]:
            chunks = (c for c in self.channels[i]._chunks if c.t <= span[1] + _JUDGED_AFTER)
            return judged_beats(self._loaded.channels[i], chunks, settings)

        return recording_figure(self.name, self.channels, beats_of, self.markers, span)

    def __getitem__(self, name: str) -> Floats:
        """Give the samples of the channel with this name."""
        return self.channel(name).samples

    def __iter__(self) -> Iterator[str]:
        """Give the channels' names."""
        return (channel.name for channel in self.channels)

    def __repr__(self) -> str:
        """Name it in one line."""
        names = ", ".join(f"{c.name} ({c.kind})" for c in self.channels)
        if len(self.channels) > _NAMED:
            kinds = Counter(channel.kind for channel in self.channels)
            names = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
        marked = f"; markers: {len(self.markers)}" if self.markers else ""
        return f"<Recording {self.name!r}: {self.duration:,.0f} s of {names}{marked}>"


def as_source(
    source: object, options: ReadOptions, name: str | None = None
) -> tuple[Source, ReadOptions]:
    """Return a path or a loaded recording, with the options to open it by.

    A `Recording` is read again from its source if the options say anything new.
    """
    if isinstance(source, Recording):
        given = {f.name: value for f in fields(options) if (value := getattr(options, f.name))}
        merged, path = replace(source._options, **given), path_of(source._source)
        if merged == source._options and not (path and is_session_path(path)):
            return source._loaded, merged
        return as_source(source._source, merged, name)
    return path_of(source) or load_object(source, options, name), options


def read(
    source: object,
    *,
    kind: str | None = None,
    rate: float | None = None,
    unit: str | None = None,
    channels: str | Sequence[str] | None = None,
    channel: str | Sequence[str] | None = None,
    subject: str | None = None,
    partial: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> Recording:
    """Read a recording into memory, as ``entropulse analyze`` would read it.

    Parameters
    ----------
    source : path, array, DataFrame, dict of arrays, or mne.io.Raw
        A file in any format that the commands read, or a session file. An array's longer side is
        time. A DataFrame is read as a CSV file with the same columns would be.
    kind : str, optional
        ``"eeg"``, ``"ecg"``, ``"abp"``, ``"ppg"``, ``"resp"`` or ``"signal"`` for a waveform;
        ``"rr"``, ``"sbp"``, ``"dbp"`` or ``"series"`` for beats. By default, from the names.
    rate : float, optional
        A waveform's sample rate in Hz, if the source gives none or a wrong one.
    unit : str, optional
        For intervals: ``"s"``, ``"ms"`` or ``"1/1024s"``.
    channels, channel : str or list of str, optional
        Read only these. The two keywords mean the same.
    subject : str, optional
        Whose signals these are. By default, the file's name.
    partial : bool
        Read a file that was cut short as far as it goes.
    encoding, separator, decimal : str, optional
        Of a text file, where they are guessed wrong.
    time_column : str, optional
        The name of the column of times, or ``"none"``.
    time_unit : str, optional
        Of that column: ``"s"``, ``"ms"``, ``"us"``, ``"ns"``, ``"min"``, ``"h"`` or ``"d"``.
    date_order : str, optional
        ``"dmy"`` or ``"mdy"``.
    sheet : str, optional
        Which sheet of a spreadsheet to read.

    Returns
    -------
    Recording
        With ``.channels``, ``.markers`` and ``.notes``. Index it by a channel's name for samples.

    Raises
    ------
    ValueError
        If the source cannot be read. The message says why, and what to do.

    Examples
    --------
    >>> recording = read({"RR": [800, 810, 790, 805]})
    >>> recording.channels
    [<Channel 'RR': rr, 4 values>]
    >>> recording["RR"]
    array([800., 810., 790., 805.])
    """
    arguments = locals()
    with value_errors():
        opened, options = as_source(source, read_options(arguments))
        if isinstance(opened, LoadedRecording):
            return Recording(source, options, opened)
        if is_session_path(opened):
            loaded = load_session(Path(opened), options)
        else:
            loaded = load(Path(opened).name, open_recording(opened, options))
        return Recording(Path(opened).absolute(), options, loaded)
