"""What a streaming object remembers: declared in its class, and saved and loaded from that alone.

An attribute is one of three things:

- ``_count: State[int]`` in the class's body is saved. It may be whatever msgspec encodes, an array,
  a deque, a `RingBuffer`, or a *part*: an object whose class declares state in turn.
- ``_orders: Transient[Ranks]`` changes but is not saved: a cache, or what a caller attaches.
- Any other follows from the settings, and never changes after ``__init__``.

Parts are loaded into those that the fresh object has made, so saved data never names a class. Where
the state decides which parts there are, a ``_rebuild`` method makes them. It is called once the
object's other values are in place, and before its parts are loaded.
"""

from collections import deque
from dataclasses import is_dataclass
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, Protocol, TypeVar, Union, get_args, get_origin
from typing import get_type_hints as hints_of
from zlib import crc32

import msgspec
import numpy as np
from msgspec import Raw, msgpack

from algorithms.ring import RingBuffer

_T = TypeVar("_T")
State = Annotated[_T, "state"]
Transient = Annotated[_T, "transient"]

REVISION = 1
"""Raise it when saved values change their meaning, or a buffer its size, under the same types."""
_NONE = Raw(msgpack.encode(None))


class SnapshotError(ValueError):
    """A snapshot is damaged, or was saved from another layout of state or under other settings."""


class Stage(Protocol):
    @property
    def identity(self) -> str:
        """All that must be the same, besides the layout, for its snapshot to suit another."""


def save(stage: Stage) -> bytes:
    """Four bytes each of fingerprint and checksum, then the state as MessagePack."""
    body = msgpack.encode(stage, enc_hook=_pack)
    return _fingerprint(stage) + crc32(body).to_bytes(4) + body


def load(fresh: Stage, saved: bytes) -> None:
    """Give a stage that has not yet run the saved state. A refusal leaves it as it was."""
    body = memoryview(saved)[8:]
    if saved[4:8] != crc32(body).to_bytes(4) or not body:
        raise SnapshotError("the snapshot is damaged")
    if saved[:4] != _fingerprint(fresh):
        raise SnapshotError("the snapshot is of another channel, other settings or another version")
    try:
        _fill(fresh, Raw(body))
    except (msgspec.DecodeError, TypeError, ValueError) as error:
        # Only a fault in a declaration gets past both checks. The stage is then half loaded.
        raise SnapshotError(f"the snapshot does not fit its declared types: {error}") from error


@cache
def declared(cls: type, mark: str = "state") -> dict[str, Any]:
    """The types of the attributes that a class or its bases declare as state, or as transient."""
    hints = hints_of(cls, include_extras=True).items()
    return {n: h.__origin__ for n, h in hints if mark in getattr(h, "__metadata__", ())}


def _fingerprint(stage: Stage) -> bytes:
    return crc32(stage.identity.encode(), _layout_checksum(stage.__class__)).to_bytes(4)


@cache
def _layout_checksum(cls: type) -> int:
    return crc32(_layout(cls).encode(), REVISION)


def _layout(hint: object) -> str:
    """A type spelt out down to its plain values, with the names and the order of all fields."""
    if origin := get_origin(hint):
        inner = [_layout(each) for each in get_args(hint)]
        unordered = origin in (Union, UnionType, Literal)
        return "|".join(sorted(inner)) if unordered else f"{_layout(origin)}[{','.join(inner)}]"
    if not isinstance(hint, type):
        return repr(hint)
    is_record = is_dataclass(hint) or issubclass(hint, tuple | msgspec.Struct)
    if not (fields := declared(hint) or (hints_of(hint) if is_record else {})):
        return hint.__name__
    own = ",".join(f"{name}:{_layout(each)}" for name, each in fields.items())
    return "|".join(sorted({f"({own})", *map(_layout, hint.__subclasses__())}))


def _holds_parts(hint: object) -> bool:
    if arguments := get_args(hint):
        return any(map(_holds_parts, arguments))
    return isinstance(hint, type) and bool(declared(hint))


@cache
def _reader(cls: type) -> tuple[msgpack.Decoder[Any], list[str]]:
    """A typed decoder of a class's state that leaves its parts encoded, and their names."""
    fields = declared(cls)
    parts = [name for name, hint in fields.items() if _holds_parts(hint)]
    row = tuple.__class_getitem__(tuple(Raw if n in parts else h for n, h in fields.items()))
    return msgpack.Decoder(row, dec_hook=_unpack), parts


def _fill(part: object, saved: Raw) -> None:
    if isinstance(part, list | tuple):
        for each, row in zip(part, msgpack.decode(saved, type=list[Raw]), strict=True):
            _fill(each, row)
        return
    cls: type = type(part)
    decoder, parts = _reader(cls)
    values = dict(zip(declared(cls), decoder.decode(saved), strict=True))
    for name, value in values.items():
        if name not in parts:
            setattr(part, name, value)
    if hasattr(part, "_rebuild"):
        part._rebuild()
    for name in parts:
        if values[name] == _NONE:
            setattr(part, name, None)
        else:
            _fill(getattr(part, name), values[name])


def _pack(value: object) -> object:
    cls: type = type(value)
    if fields := declared(cls):
        return [getattr(value, name) for name in fields]
    if isinstance(value, RingBuffer):
        return value.capacity, value.total, value.latest()
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, deque):
        return value.maxlen, list(value)
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{cls.__name__} cannot be saved: declare its attributes as State")


def _unpack(hint: type, packed: list[Any]) -> object:
    if hint is RingBuffer:
        capacity, total, array = packed
        values = np.frombuffer(array[2], array[0])
        ring = RingBuffer(capacity, values.dtype)
        ring.total = total - len(values)
        ring.extend(values)
        return ring
    if get_origin(hint) is deque:
        most, items = packed
        row = list.__class_getitem__(get_args(hint))
        return deque(msgspec.convert(items, row, dec_hook=_unpack), most)
    dtype, shape, data = packed
    return np.frombuffer(data, dtype).reshape(shape).copy()
