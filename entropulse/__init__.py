"""Physiological complexity: MDEA's scaling index δ and ModMSE's complexity index.

These names are the public library. Each is loaded when it is first used.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from algorithms.entropy import EntropyResult, modmse, mse, sample_entropy
    from algorithms.generators import pink_noise, renewal_events, white_noise
    from algorithms.mdea import MDEAResult, mdea
    from algorithms.rolling import RollingMDEA, RollingModMSE
    from algorithms.stripes import StripeChoice, choose_stripe

__version__ = "1.0.0"
__all__ = [
    "EntropyResult",
    "MDEAResult",
    "RollingMDEA",
    "RollingModMSE",
    "StripeChoice",
    "choose_stripe",
    "mdea",
    "modmse",
    "mse",
    "pink_noise",
    "renewal_events",
    "sample_entropy",
    "white_noise",
]
_MODULES = ("entropy", "mdea", "stripes", "rolling", "generators")


def __getattr__(name: str) -> object:
    for module in _MODULES if name in __all__ else ():
        if found := getattr(_import_module(f"algorithms.{module}"), name, None):
            globals()[name] = found
            return found
    raise AttributeError(f"module 'entropulse' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
