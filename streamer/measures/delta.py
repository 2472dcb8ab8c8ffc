"""The scaling index δ: MDEA, with the parameters that a channel's analysis gives it."""

from typing import TYPE_CHECKING, Any

from algorithms.jit import Floats
from streamer.measures.analysis import Analysis
from streamer.measures.declaration import Measure, declare
from streamer.measures.kinds import KINDS, WAVEFORMS

if TYPE_CHECKING:
    from algorithms.results import MDEAResult

FEWEST_FAST_LAGS = 3
"""At a rate that leaves fewer different lags within the cycle, there is no `delta_fast`."""

declare(
    Measure(
        "delta",
        "scaling index δ",
        tuple(KINDS),
        "The slope of the diffusion entropy against the logarithm of the lag.",
        trust="delta_quality",
    ),
    Measure("synchrony", "synchrony", (), "The mean correlation between a subject's δ curves."),
    Measure(
        "delta_fast",
        "within-cycle δ",
        tuple(kind for kind in KINDS if kind in WAVEFORMS),
        "δ at lags within one beat or breath, over the window of the index.",
        grain=0.02,
    ),
)


def delta_keywords(a: Analysis, fit_lags: tuple[float, float] | None = None) -> dict[str, Any]:
    """The keywords that `mdea` and `method` share. `fit_lags` are what an automatic fit chose."""
    fit = {"fit_lags": fit_lags} if fit_lags else {"fit": a.fit}
    return {"stripe": a.stripe, "stripe_size": a.stripe_size, "range": a.range, **fit}


def fast_keywords(a: Analysis, rate: float) -> dict[str, Any]:
    """Likewise for `delta_fast`."""
    stripes = {"stripe": a.fast_stripe, "stripe_size": a.fast_stripe_size, "range": a.range}
    return {**stripes, "fit_seconds": a.fast_fit, "rate": rate}


def fast_size(a: Analysis, rate: float | None) -> int:
    """The samples in the window of `delta_fast`, or 0 for a channel that has none."""
    from algorithms.diffusion.lags import DEFAULT_FIT, lags_of
    from algorithms.diffusion.mdea import method

    if not (rate and a.fast_fit):
        return 0
    size = round(a.window * (rate / a.decimate)) * a.decimate
    lags = lags_of(size, DEFAULT_FIT, method(**fast_keywords(a, rate)).fit_lags)
    return size if len(set(lags.tolist())) >= FEWEST_FAST_LAGS else 0


def delta_of(
    x: Floats, a: Analysis, fit_lags: tuple[float, float] | None = None, *, interval: bool = False
) -> "MDEAResult":
    """What a reading has for a window of these samples."""
    from algorithms.diffusion.mdea import mdea

    return mdea(x, interval=interval, **delta_keywords(a, fit_lags))


def fast_delta_of(x: Floats, a: Analysis, rate: float, *, interval: bool = False) -> "MDEAResult":
    from algorithms.diffusion.mdea import mdea

    return mdea(x, interval=interval, **fast_keywords(a, rate))
