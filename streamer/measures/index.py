"""The complexity index: ModMSE, with the parameters that a channel's analysis gives it."""

from typing import TYPE_CHECKING, Any

from algorithms.jit import Floats
from streamer.measures.analysis import Analysis
from streamer.measures.declaration import Measure, declare
from streamer.measures.kinds import KINDS

if TYPE_CHECKING:
    from algorithms.results import EntropyResult

declare(
    Measure(
        "ci",
        "complexity index",
        tuple(KINDS),
        "The area under the curve of ModMSE.",
        digits=1,
        grain=1.0,
    ),
    Measure(
        "sampen",
        "sample entropy",
        tuple(KINDS),
        "The curve of ModMSE at scale 1.",
        grain=0.1,
    ),
)


def matching_keywords(a: Analysis) -> dict[str, Any]:
    """How templates are matched: the keywords that `modmse` and `matching` share."""
    names = ("m", "r", "tolerance", "detrend", "strict_separation")
    return {name: getattr(a, name) for name in names}


def index_of(x: Floats, a: Analysis, *, interval: bool = False) -> "EntropyResult":
    """What a reading has for a window of these samples."""
    from algorithms.entropy.multiscale import modmse

    return modmse(x, scales=a.scales, interval=interval, **matching_keywords(a))
