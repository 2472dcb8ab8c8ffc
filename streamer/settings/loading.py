"""Reads a configuration file, and turns what is wrong with it into one line."""

import difflib
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from streamer.core.errors import UserError
from streamer.settings import Settings

_Model = TypeVar("_Model", bound=BaseModel)


def load_settings(path: Path | None) -> Settings:
    """The settings in a TOML file, or the defaults without one."""
    if path is None:
        return Settings()
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UserError(
            f"Cannot read the configuration {path}: {error.strerror}. "
            "Check the path, or write one with `entropulse init`."
        ) from None
    try:
        encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        fields = tomllib.loads(raw.decode(encoding))
    except UnicodeDecodeError:
        raise UserError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path} is not valid TOML: {error}. Mend that line.") from None
    except RecursionError:
        raise UserError(f"{path} nests its lists or tables too deeply. Flatten them.") from None
    return validate(Settings, fields, str(path), path.parent)


def validate(
    model: type[_Model], fields: Mapping[str, Any], source: str, folder: Path = Path()
) -> _Model:
    """Build a table of the user's settings, and load the plug-ins that they name in `folder`.

    `source` names the file or the flag that they came from.
    """
    try:
        return model.model_validate(fields, context={"folder": folder})
    except ValidationError as error:
        problems: dict[str, str] = {}
        for details in error.errors():
            problems.setdefault(*_explain(model, details))
        text = "; ".join(f"{key}: {why}" if key else why for key, why in problems.items())
        raise UserError(f"{source}: {text}") from None


def tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The tables that a field of this type can hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from tables_in(argument)


def _locate(model: type[BaseModel], steps: Sequence[int | str]) -> tuple[str, type[BaseModel]]:
    """The dotted key at the end of a path, and the innermost table on the way."""
    key = ""
    for step in steps:
        if isinstance(step, int):
            key += f"[{step + 1}]"
            continue
        key += f".{step}"
        if field := model.model_fields.get(step):
            inner = next(tables_in(field.annotation), None)
            if inner is None:
                break  # What follows names a branch of the value's type, not a key.
            model = inner
    return key.removeprefix(".").removesuffix(".[key]"), model


def _nearest(word: object, choices: Sequence[str]) -> str:
    return difflib.get_close_matches(str(word).lower(), choices, n=1, cutoff=0)[0]


def _explain(model: type[BaseModel], details: ErrorDetails) -> tuple[str, str]:
    """The key and what is wrong with it. The value is never repeated: it may be a secret."""
    key, table = _locate(model, details["loc"])
    match details["type"]:
        case "extra_forbidden":
            nearest = _nearest(details["loc"][-1], list(table.model_fields))
            return key, f"unknown key (the nearest valid one is '{nearest}')"
        case "literal_error":
            expected = details["ctx"]["expected"]
            nearest = _nearest(details["input"], expected.replace(" or ", ", ").split(", "))
            return key, f"use one of {expected} (the nearest is {nearest})"
        case "missing":
            return key, "this key is required"
        case "list_type" if isinstance(details["input"], dict):
            return key, f"write the table's heading with double brackets, [[{key}]]"
        case "model_type":
            return key, f"this is a table: put its keys under the heading [{key}]"
    message = details["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return key, message[0].lower() + message[1:] if message.startswith("String") else message
