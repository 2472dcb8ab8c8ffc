"""Notices a user's own module that Python would import in place of one of Entropulse's packages."""

from importlib.util import find_spec
from pathlib import Path

HOME = Path(__file__).parents[1]
"""The folder that holds the four packages."""


def refuse_shadows(*packages: str) -> None:
    """Raise ImportError if one of these names leads elsewhere. The user's module is not run."""
    for name in packages:
        spec = find_spec(name)
        if not (spec and spec.origin):
            continue
        found = Path(spec.origin)
        found = found.parent if spec.submodule_search_locations else found
        if found.resolve() != (HOME / name).resolve():
            raise ImportError(
                f"{found} hides Entropulse's own package {name!r}, since Python can import only "
                f"one module of that name. Rename it, for example to my_{found.name}, and start "
                "Python again.",
                name=name,
            )
