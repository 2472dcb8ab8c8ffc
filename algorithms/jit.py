"""The one way that kernels are compiled, and the array type that they share."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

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
    return _compiled(function, nogil=True)


def brief_kernel(function: _F) -> _F:
    """A kernel of a few microseconds. It keeps the GIL, as waking another thread takes longer."""
    return _compiled(function, nogil=False)


def deferred_kernel(function: _F) -> _F:
    """A kernel that loads numba only when it is first called. No other kernel can call it."""
    compiled = cache(lambda: kernel(function))
    return cast(_F, wraps(function)(lambda *arguments: compiled()(*arguments)))


def _compiled(function: _F, *, nogil: bool) -> _F:
    import numba  # Here, so that what needs only `Floats` starts quickly.

    try:
        return cast(_F, numba.njit(cache=True, nogil=nogil)(function))
    except RuntimeError:  # Neither the install nor the user's cache directory is writable.
        return cast(_F, numba.njit(nogil=nogil)(function))
