"""What goes into the pipeline. Times are in seconds from the start of the session or file."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from streamer.core.records import Json, Marker


@dataclass(frozen=True, slots=True)
class Channel:
    """One signal of one subject. ``(subject, name)`` identifies it."""

    subject: str
    name: str
    kind: str
    unit: str = ""
    """For ``rr``, always one that ``units.seconds_per`` knows."""
    rate: float | None = None
    """In Hz for a waveform, None for a beat series."""
    source: str = ""
    """The name of the input that it comes from."""
    parent: str | None = None
    """For a derived channel, the waveform in which its beats are found."""

    @property
    def key(self) -> tuple[str, str]:
        return self.subject, self.name


@dataclass(slots=True)  # Not frozen, which would triple the cost of making one. Never change one.
class Chunk:
    """Consecutive samples of one channel, at least one, as they were sent.

    Sources do the timekeeping: they remove jitter, put samples in order and find gaps, so that a
    channel's time never runs backwards. A sample that is not finite is one that is missing.
    """

    channel: Channel
    samples: NDArray[np.float64]
    t: float
    """The time of the first sample. Sample i of a waveform is at ``t + i / rate``."""
    times: NDArray[np.float64] | None = None
    """For a beat series, always: the time of each sample. An interval's time is its end."""
    missing: int = 0
    """How many samples were lost just before this chunk, at least 1 after any gap. With 0, a `t`
    that is off the grid of the chunk before only corrects the drift of the sender's clock."""

    @property
    def end(self) -> float:
        """The time of a beat series' last sample, or of a waveform's next one."""
        if self.times is not None:
            return self.times.item(-1)
        assert self.channel.rate
        return self.t + len(self.samples) / self.channel.rate

    def part(self, start: int, stop: int | None = None) -> "Chunk":
        """The samples from `start` up to `stop`, without a copy."""
        samples, missing = self.samples[start:stop], 0 if start else self.missing
        if self.times is not None:
            times = self.times[start:stop]
            return Chunk(self.channel, samples, float(times[0]), times, missing)
        assert self.channel.rate
        return Chunk(self.channel, samples, self.t + start / self.channel.rate, None, missing)


@dataclass(frozen=True, slots=True)
class Stall:
    """Nothing has arrived on a channel for a while. Its next chunk ends the stall."""

    subject: str
    channel: str
    t: float
    seconds: float
    """How long nothing has arrived, by the wall clock."""


Action = Literal[
    "acknowledge",
    "silence",
    "unsilence",
    "reset",
    "pin",
    "unpin",
    "configure",
    "standby",
    "resume",
    "discharge",
    "release",
    "suspended",
]


@dataclass(frozen=True, slots=True)
class Command:
    """Something done to an alert, a baseline or a subject.

    - To an alert: ``acknowledge``, ``silence`` and ``unsilence``.
    - To baselines: ``reset``, ``pin`` and ``unpin``.
    - To a subject: ``configure`` changes its settings, ``standby`` stops its alerts until
      ``resume``, and ``discharge`` ends its stay.

    The monitor itself sends ``unsilence`` when a silence runs out; ``resume`` when a sensor is
    back; ``release`` when a subject has long been silent, which clears its alerts and frees its
    windows; and ``suspended``, with no subject, when it has itself been stopped for `seconds`.
    """

    action: Action
    subject: str
    t: float = 0.0
    channel: str | None = None
    """Whose baselines; None for all of the subject's."""
    alert: str | None = None
    """The alert's id."""
    seconds: float | None = None
    """How long to silence for."""
    until: float | None = None
    """When that silence ends, by the session clock. The monitor fills it in."""
    changes: Json | None = None
    """For ``configure``: the fields of ``SubjectSettings`` to change, with their new values."""
    stay: int | None = None
    """The number of the stay that it is meant for. If that has ended, the monitor ignores it."""
    user: str | None = None
    """Who gave it, if they logged in by name."""


Event = Chunk | Marker | Stall | Command
