"""The one way that kernels are compiled, and the array type that they share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

at = cast(Callable[[Any], int], np.uint64)
"""An index that is not negative. numba would check for that, at some cost in a tight loop."""
signed = cast(Callable[[Any], int], np.int64)
"""A plain integer, where numba would keep a narrow type, or compile anew for each constant."""

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile on first use, release the GIL, and cache on disk where there is a place to.

    There is no ``fastmath``: it could change the outcome of a comparison.
    """
    try:
        return cast(_F, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # Neither the install nor the user's cache directory is writable.
        return cast(_F, numba.njit(nogil=True)(function))
