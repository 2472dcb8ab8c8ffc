"""JSON for what is read or stored with every message. msgspec is about ten times as fast as the
standard library, which deals with the rare cases that msgspec refuses."""

import json
from typing import Any

import msgspec

_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder().decode


def prepared(value: Any) -> msgspec.Raw:
    """A value written once, to stand in for it in all that `dumps` is given until it changes.

    >>> dumps({"blocks": prepared([1.5, 2.0])})
    '{"blocks":[1.5,2.0]}'
    """
    return msgspec.Raw(dumps(value))


def plain(value: Any) -> Any:
    """What was given to `prepared`, or any other value as it is."""
    return loads(bytes(value).decode()) if isinstance(value, msgspec.Raw) else value


def _unprepared(value: Any) -> Any:
    if not isinstance(value, msgspec.Raw):
        raise TypeError(f"JSON cannot hold a {type(value).__name__}")
    return plain(value)


def dumps(value: Any) -> str:
    """JSON that reads back as that of `to_json` does, though it may be spelt otherwise.

    Unlike `to_json`, it does not refuse NaN or infinity, but writes null.

    >>> dumps({"unit": "µV", "r": 1e-05})
    '{"unit":"µV","r":0.00001}'
    """
    try:
        return _encode(value).decode()
    except (TypeError, ValueError):  # One of numpy's floats, or text with a lone surrogate.
        return json.dumps(value, separators=(",", ":"), allow_nan=False, default=_unprepared)


def loads(text: str) -> Any:
    """What ``json.loads`` gives or raises.

    >>> loads("[812, NaN]")
    [812, nan]
    """
    try:
        return _decode(text)
    except (msgspec.DecodeError, ValueError):
        return json.loads(text)
