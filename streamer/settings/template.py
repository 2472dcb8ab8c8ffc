"""The commented configuration that ``init`` writes, made from the settings themselves."""

import json
import textwrap
from collections.abc import Iterator
from typing import get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from streamer.settings import Settings
from streamer.settings.loading import tables_in

_PREFACE = """\
## Entropulse. Every key is shown with its default; one that is left out keeps it.
## To change a key, remove the "# " before it and before the heading above it.
## A key shown as "..." has no default. Then run: entropulse check THIS_FILE
"""
# The names that stand in for a key of the user's choosing.
_EXAMPLE_KEYS = {"kinds": "eeg", "subjects": "bed1"}


def _comment(field: FieldInfo) -> Iterator[str]:
    text = " ".join((field.description or "").replace("``", "`").split())
    yield from textwrap.wrap(text, 96, initial_indent="## ", subsequent_indent="## ")


def _default(field: FieldInfo) -> str:
    value = None if field.is_required() else field.get_default(call_default_factory=True)
    return "..." if value is None else json.dumps(to_jsonable_python(value), ensure_ascii=False)


def _lines(model: type[BaseModel], path: tuple[str, ...]) -> Iterator[str]:
    inner = {name: next(tables_in(f.annotation), None) for name, f in model.model_fields.items()}
    for name, field in model.model_fields.items():
        if inner[name] is None:
            yield from _comment(field)
            yield f"# {name} = {_default(field)}"
    for name, field in model.model_fields.items():
        if table := inner[name]:
            origin = get_origin(field.annotation)
            keys = (*path, name, *([_EXAMPLE_KEYS.get(name, "NAME")] if origin is dict else []))
            yield ""
            yield from _comment(field)
            yield f"# [[{'.'.join(keys)}]]" if origin is list else f"# [{'.'.join(keys)}]"
            yield from _lines(table, keys)


def template() -> str:
    return _PREFACE + "\n".join(_lines(Settings, ())) + "\n"
