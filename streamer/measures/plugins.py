"""A user's own measures: the decorator that declares one, and the ways in which they are found."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from functools import cache
from importlib.metadata import entry_points
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, overload

from algorithms.jit import Floats
from streamer.core.records import Reading
from streamer.measures.analysis import Analysis
from streamer.measures.declaration import DECLARED, NAME, Function, Measure
from streamer.measures.kinds import KINDS

ENTRY_POINT = "entropulse.measures"

_F = TypeVar("_F", bound=Function)
_TAKEN = {
    *Reading.__slots__,
    *(each.name for each in fields(Analysis)),
    *("type", "time", "id", "rowid", "oid", "record", "mains", "mains_since", "shard"),
    *("file", "segment", "start", "end", "n", "rejected", "method", "windows", "reason"),
    *("unit", "rate", "notes", "version", "cohort", "brs_lf_coherence", "brs_hf_coherence"),
}
"""The other fields of a reading, and columns of a session file and of a study."""
_TAKEN_STARTS = ("curve_", "cohort_", "fit_")
_TAKEN_ENDS = ("_baseline", "_low", "_high", "_pinned", "_r2")
_declaring: ContextVar[dict[str, Measure]] = ContextVar("declaring", default=DECLARED)
"""Where `measure` puts a declaration. A file's belong only to the settings that name it."""


@overload
def measure(function: _F, /) -> _F: ...
@overload
def measure(
    *,
    title: str | None = None,
    kinds: str | Iterable[str] | None = None,
    unit: str = "",
    digits: int | None = None,
    name: str | None = None,
    baseline: bool = True,
) -> Callable[[_F], _F]: ...
def measure(
    function: _F | None = None,
    /,
    *,
    title: str | None = None,
    kinds: str | Iterable[str] | None = None,
    unit: str = "",
    digits: int | None = None,
    name: str | None = None,
    baseline: bool = True,
) -> _F | Callable[[_F], _F]:
    """Declare a function ``f(x, rate)`` as a measure. The function itself stays as it is.

    ``x`` is the filtered, cleaned window behind the index, with intervals in ms, and ``rate`` is
    its rate in Hz, or None for a beat series. Return one number, or None where there is none. It
    is computed on the channels whose ``measures`` list it, and on those where a rule watches it.

    Parameters
    ----------
    title : str, optional
        What pages and alerts call it. By default, its name.
    kinds : list of str, optional
        The kinds of channel that it makes sense for. By default, all.
    unit : str, optional
        ``"{unit}"`` stands for the channel's own.
    digits : int, optional
        The decimals that pages show. By default, three significant figures.
    name : str, optional
        Its field in a reading: small letters, digits and ``_``. By default, the function's name.
    baseline : bool, default True
        False if it is usually 0, so that rules may use only ``above`` and ``below``.
    """

    def declare(function: _F) -> _F:
        field = name or str(getattr(function, "__name__", ""))
        of = tuple(KINDS) if kinds is None else (kinds,) if isinstance(kinds, str) else tuple(kinds)
        _check(field, of, digits, function)
        _declaring.get()[field] = Measure(
            field,
            str(title or field.replace("_", " ")),
            of,
            about=" ".join((inspect.getdoc(function) or "").split("\n\n")[0].split()),
            unit=str(unit),
            digits=digits,
            grain=None,
            baseline=bool(baseline),
            optional=True,
            function=function,
        )
        return function

    return declare if function is None else declare(function)


def _check(name: str, kinds: tuple[str, ...], digits: object, function: Function) -> None:
    built_in = getattr(sys.modules[__package__], "BUILT_IN", ())  # Unset while they are declared.
    if not NAME.fullmatch(name):
        raise ValueError(f"Name a measure with up to 40 small letters, digits and _, not {name!r}.")
    if name in (*_TAKEN, *built_in) or name.startswith(_TAKEN_STARTS) or name.endswith(_TAKEN_ENDS):
        raise ValueError(f"Entropulse has its own use for the name {name}. Give name= another.")
    if not kinds or set(kinds) - KINDS.keys():
        raise ValueError(f"The kinds of {name} must be among {', '.join(KINDS)}.")
    if digits is not None and digits not in range(13):
        raise ValueError(f"The digits of {name} must be a whole number from 0 to 12.")
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        raise ValueError(f"A measure takes two arguments: write def {name}(x, rate).") from None


@dataclass(frozen=True, slots=True)
class _InFile:
    """A function of a plug-in. It holds the file's text, so a worker needs no copy of it."""

    path: str
    source: str
    name: str

    def __call__(self, x: Floats, rate: float | None) -> Any:
        function = _run(self.path, self.source)[self.name].function
        assert function
        return function(x, rate)


@cache
def _run(path: str, source: str) -> dict[str, Measure]:
    digest = hashlib.blake2s(f"{path}{source}".encode(errors="replace"), digest_size=6).hexdigest()
    module = ModuleType(f"entropulse_plugin_{digest}")
    module.__file__, sys.modules[module.__name__] = path, module
    found: dict[str, Measure] = {}
    token = _declaring.set(found)
    try:
        exec(compile(source, path, "exec"), vars(module))
    finally:
        _declaring.reset(token)
    return found


def load_file(path: Path) -> dict[str, Measure]:
    """Run a plug-in. It raises ValueError, with the cause and the remedy, if that goes wrong."""
    where = str(path.resolve())
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}. Check the path") from None
    try:
        found = _run(where, source := decode_source(raw))
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == where]
        line = f" at line {lines[-1]}" if lines else ""
        raise ValueError(
            f"{path} fails{line}, so mend it: {type(error).__name__}: {error}"
        ) from None
    if not found:
        raise ValueError(f"{path} declares no measure. Put @ep.measure above its function")
    return {name: replace(m, function=_InFile(where, source, name)) for name, m in found.items()}


def load_installed() -> list[str]:
    """Import the packages that offer measures. Returns what went wrong, one line for each."""
    failures = []
    for point in entry_points(group=ENTRY_POINT):
        try:
            point.load()
        except Exception as error:
            failures.append(f"{point.value} could not be imported ({error!r})")
    return failures
