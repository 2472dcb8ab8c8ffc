"""The parameters with which one channel is analysed."""

from dataclasses import dataclass
from typing import Literal

from streamer.measures.declaration import Measure

DEFAULT_STRIPE = 0.01


@dataclass(frozen=True, slots=True)
class Analysis:
    """The fields are those of ``AnalysisSettings``."""

    window: float
    delta_window: float
    hop: float
    band: tuple[float, float] | Literal[False] = False
    notch: float | Literal[False] = False
    decimate: int = 1
    clean: bool | Literal["1.1"] = True
    beats: bool = True
    m: int = 2
    r: float = 0.2
    tolerance: float | None = None
    scales: int = 10
    detrend: bool = False
    strict_separation: bool = False
    stripe: float | Literal["auto"] = DEFAULT_STRIPE
    fit: tuple[float, float] | Literal["auto"] = (0.4, 0.8)
    range: tuple[float, float] | None = None
    fast_fit: tuple[float, float] | Literal[False] = False
    fast_stripe: float = 0.02
    bridge: float = 0.125
    find_hum: bool = False
    """True unless ``notch`` is false. `notch` here is only ever a frequency that the user gave."""
    transit_from: str | Literal[False] | None = None
    path_length: float | None = None
    stripe_size: float | None = None
    fast_stripe_size: float | None = None
    long_stripe_size: float = 1000 / 30
    max_missing: float = 0.5
    measures: tuple[Measure, ...] = ()
    """Those that have a function of their own, and are computed on this channel."""
