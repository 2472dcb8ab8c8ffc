"""What is measured, and on which kinds of channel. Each is declared once, here.

Records, rules, columns, pages, outputs and studies derive from these declarations. A file that is
added to this package is found by itself. Importing it loads no numba, so a function imports its
kernels when it is called.
"""

import pkgutil
from importlib import import_module

from streamer.measures.declaration import DECLARED, Measure

_LEADING = ("index", "delta", "heart", "companions")
"""Their measures come first wherever measures are listed."""

for _module in (*_LEADING, *(found.name for found in pkgutil.iter_modules(__path__))):
    import_module(f"{__name__}.{_module}")

BUILT_IN: dict[str, Measure] = dict(DECLARED)
"""The product's own measures, by their fields in a record."""

__all__ = ["BUILT_IN", "Measure"]
