"""`Monitor`: the live pipeline, for samples that the caller's own program acquires."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from algorithms.jit import Floats
from entropulse._sources import Config, read_options, settings_from, value_errors
from streamer.core import records
from streamer.core.events import Channel, Chunk, Event
from streamer.core.units import INTERVAL_UNITS, seconds_per
from streamer.measures.kinds import KINDS, WAVEFORMS
from streamer.pipeline import Pipeline
from streamer.settings import Settings
from streamer.timing.file_beats import FileBeatTimer

_LONGEST_IN_SECONDS = 30
"""An interval with a greater value is in milliseconds, even if it is an artefact."""
_IN_REPR = {
    "reading": ("channel", "t", "ci", "delta", "quality"),
    "alert": ("t", "state", "message"),
    "beat": ("channel", "t", "interval"),
    "synchrony": ("t", "synchrony"),
    "marker": ("t", "text"),
}


class Record(dict[str, Any]):
    """A reading, an alert, a beat, a synchrony or a marker: the object that ``--jsonl`` prints.

    It is a dictionary whose keys are attributes too: ``record["ci"]`` or ``record.ci``.
    ``record.type`` says which of them it is.
    """

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        """Give a field. ``class_`` stands for ``class``."""
        try:
            return self[name.removesuffix("_")]
        except KeyError:
            raise AttributeError(f"This record has no field {name!r}.") from None

    def __repr__(self) -> str:
        """Show the chief fields in one line."""
        values = ((name, self.get(name)) for name in _IN_REPR.get(self.get("type", ""), ()))
        shown = (f"{n}={round(v, 3) if isinstance(v, float) else v!r}" for n, v in values)
        return f"<{self.get('type', 'record')} {' '.join(shown)}>"


class Monitor:
    """Filter, clean, measure and watch a signal as its samples arrive.

    It gives the numbers that ``entropulse analyze`` gives for a file of the same samples, however
    they are cut into pushes. It runs on the thread that calls `push`, starts none, and stores
    nothing. Use it from one thread at a time. It can be pickled.

    Parameters
    ----------
    kind : str
        What the signal is. See `read`.
    rate : float, optional
        A waveform's sample rate in Hz.
    config : path or dict, optional
        A configuration file, or its tables.
    unit : str, optional
        For intervals ``"s"``, ``"ms"`` or ``"1/1024s"``, by default judged from the first values.
        For a pressure, ``"mmHg"`` lets impossible values be rejected.
    channels : str or list of str, optional
        The channel's name, which is its kind by default, or the names of several of that kind.
    subject : str
        Whose signal it is.
    beats : bool
        Also return the beats that are found in a waveform.

    Examples
    --------
    >>> from entropulse import pink_noise
    >>> monitor = Monitor(kind="rr")
    >>> records = monitor.push(800 + 30 * pink_noise(600, seed=1))
    >>> [record.quality for record in records if record.type == "reading"][-1]
    'ok'
    """

    def __init__(
        self,
        kind: str,
        rate: float | None = None,
        config: Config = None,
        *,
        unit: str | None = None,
        channels: str | Sequence[str] | None = None,
        subject: str = "subject",
        beats: bool = False,
    ) -> None:
        arguments = locals()
        with value_errors():
            options = read_options(arguments)
            self._pipeline = Pipeline(settings_from(config) or Settings())
        if options.kind is None:
            raise ValueError(f"Give the kind of signal: one of {', '.join(KINDS)}.")
        if options.kind in WAVEFORMS and rate is None:
            raise ValueError(f"{options.kind} is a waveform: give its rate= in Hz.")
        if options.kind not in WAVEFORMS and rate is not None:
            raise ValueError(
                f"{options.kind} is a series of beats, and has no rate=. Leave it out."
            )
        if options.kind == "rr" and unit and not seconds_per(unit):
            raise ValueError(f"Intervals cannot be in {unit!r}. unit= takes {INTERVAL_UNITS}.")
        self._names = list(options.channels) or [options.kind]
        if len(set(self._names)) < len(self._names):
            raise ValueError("Two channels have one name. Give each its own.")
        self._kind, self._rate, self._unit = options.kind, options.rate, unit or ""
        self._subject, self._with_beats = subject, beats
        self._channels: list[Channel] = []
        self._clock = FileBeatTimer(None, None)
        self._count, self._t, self._finished = 0, 0.0, False

    def push(self, samples: ArrayLike, times: ArrayLike | None = None) -> list[Record]:
        """Take the next samples, and return the records that they complete.

        Parameters
        ----------
        samples : array_like
            One value or many. For several channels, a row for each sample and a column for each
            channel. NaN stands for a sample that was lost.
        times : array_like, optional
            For a beat series, each beat's time in seconds. By default intervals add up to their
            own times, and other values are a second apart.

        Returns
        -------
        list of Record
            Readings and the steps of alerts, oldest first for each channel.
        """
        if self._finished:
            raise ValueError("This monitor has finished. Make a new one.")
        columns = self._columns(samples)
        if not columns.size:
            return []
        stamps = None if times is None else self._checked(times, columns.shape[1])
        if not self._channels:
            self._declare(columns)
        if self._rate:
            start = self._count / self._rate
        else:
            is_rr = self._kind == "rr"
            lengths = columns[0] * (seconds_per(self._unit) or 1.0) if is_rr else None
            stamps = (
                self._clock.place(len(columns[0]), None, lengths)[0] if stamps is None else stamps
            )
            start = float(stamps[0])
        pairs = zip(self._channels, columns, strict=True)
        chunks = [Chunk(channel, values, start, stamps) for channel, values in pairs]
        self._count, self._t = self._count + columns.shape[1], chunks[0].end
        events: list[Event] = list(chunks)
        return self._published(self._pipeline.push(events))

    def finish(self) -> list[Record]:
        """End the signal, and return what was still waiting for later samples.

        Returns
        -------
        list of Record
        """
        made = [] if self._finished else self._pipeline.finish()
        self._finished = True
        return self._published(made)

    def __repr__(self) -> str:
        """Name it in one line."""
        rate = f" at {self._rate:g} Hz" if self._rate else ""
        return f"<Monitor of {self._kind}{rate}: {self._count:,} samples, t = {self._t:,.1f} s>"

    def _columns(self, samples: ArrayLike) -> Floats:
        """Copy the samples into one row for each channel."""
        values, width = np.array(samples, np.float64, ndmin=1), len(self._names)
        is_one_run = width == 1 and values.size == max(values.shape)
        if values.size and not is_one_run and (values.ndim > 2 or values.shape[-1] != width):
            raise ValueError(
                f"Samples of shape {values.shape} do not fit {width} channel(s). Give a column for "
                "each, and name them all with channels=."
            )
        return np.ascontiguousarray(values.reshape(-1, width).T)

    def _checked(self, times: ArrayLike, count: int) -> Floats:
        stamps = np.array(times, np.float64, ndmin=1).round(6)
        if self._rate:
            raise ValueError("A waveform's times come from its rate. Push NaN for lost samples.")
        if stamps.shape != (count,) or not np.isfinite(stamps).all():
            raise ValueError("Give one finite time for each beat.")
        if (np.diff(stamps) < 0).any() or (self._count and stamps[0] < self._t):
            raise ValueError("The times of beats must not run backwards.")
        return stamps

    def _declare(self, first: Floats) -> None:
        if self._kind == "rr" and not self._unit:
            present = first[np.isfinite(first) & (first > 0)]
            if not len(present):
                raise ValueError(
                    f"These first values do not show their unit. Give unit= {INTERVAL_UNITS}."
                )
            self._unit = "s" if np.median(present) < _LONGEST_IN_SECONDS else "ms"
        self._channels = [
            Channel(self._subject, name, self._kind, self._unit, self._rate) for name in self._names
        ]
        self._pipeline.declare(self._channels)

    def _published(self, made: Iterable[records.Record]) -> list[Record]:
        wanted = (r for r in made if self._with_beats or not isinstance(r, records.Beat))
        return [Record(records.as_dict(record)) for record in wanted]
