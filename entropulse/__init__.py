"""Physiological complexity: MDEA's scaling index δ and ModMSE's complexity index.

`read`, `analyze`, `study` and `Monitor` run the whole pipeline, and give the commands' numbers.
`modmse`, `mdea` and the rest are the bare methods, which filter and clean nothing.

These names are the public library. Each is loaded when it is first used.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from entropulse._shadows import refuse_shadows as _refuse_shadows

if _TYPE_CHECKING:
    from algorithms.diffusion.mdea import MDEAResult, mdea
    from algorithms.diffusion.stripes import StripeChoice, choose_stripe
    from algorithms.entropy.multiscale import EntropyResult, modmse, mse, sample_entropy
    from algorithms.generators import pink_noise, renewal_events, white_noise
    from algorithms.rolling import RollingMDEA, RollingModMSE
    from entropulse._analysis import AnalysisResult, analyze
    from entropulse._monitor import Monitor, Record
    from entropulse._recording import Recording, read
    from entropulse._study import StudyWarning, compare, study
    from entropulse._surrogates import surrogate_test
    from streamer.measures.plugins import measure

__version__ = "1.2.0"
__all__ = [
    "AnalysisResult",
    "EntropyResult",
    "MDEAResult",
    "Monitor",
    "Record",
    "Recording",
    "RollingMDEA",
    "RollingModMSE",
    "StripeChoice",
    "StudyWarning",
    "analyze",
    "choose_stripe",
    "compare",
    "mdea",
    "measure",
    "modmse",
    "mse",
    "pink_noise",
    "read",
    "renewal_events",
    "sample_entropy",
    "study",
    "surrogate_test",
    "white_noise",
]
_MODULES = {
    "algorithms.entropy.multiscale": ("EntropyResult", "modmse", "mse", "sample_entropy"),
    "algorithms.generators": ("pink_noise", "renewal_events", "white_noise"),
    "algorithms.diffusion.mdea": ("MDEAResult", "mdea"),
    "algorithms.rolling": ("RollingMDEA", "RollingModMSE"),
    "algorithms.diffusion.stripes": ("StripeChoice", "choose_stripe"),
    "entropulse._analysis": ("AnalysisResult", "analyze"),
    "entropulse._monitor": ("Monitor", "Record"),
    "entropulse._recording": ("Recording", "read"),
    "streamer.measures.plugins": ("measure",),
    "entropulse._study": ("StudyWarning", "compare", "study"),
    "entropulse._surrogates": ("surrogate_test",),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            _refuse_shadows("algorithms")
            if not module.startswith("algorithms."):  # The bare methods need nothing else.
                _refuse_shadows("streamer")
            found = globals()[name] = getattr(_import_module(module), name)
            return found
    raise AttributeError(f"module 'entropulse' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
