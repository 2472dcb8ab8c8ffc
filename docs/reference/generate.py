"""Writes the pages of this folder from the declarations in the source: ``make reference``."""

import ast
import inspect
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from entropulse._commands import app
from streamer.core.records import Record
from streamer.measures import BUILT_IN
from streamer.measures.kinds import KINDS
from streamer.settings import Settings
from streamer.settings.alerts import Rule
from streamer.settings.analysis import AnalysisSettings, ChannelSettings
from streamer.settings.default_rules import DEFAULT_RULES
from streamer.settings.loading import tables_in

FOLDER = Path(__file__).parent
NOTICE = "<!-- Written by `make reference`, from the declarations in the source. -->"


def code(*words: object) -> str:
    return ", ".join(f"`{word}`" for word in words)


def toml(value: object) -> str:
    return json.dumps(to_jsonable_python(value), ensure_ascii=False)


def prose(docstring: str | None) -> str:
    """On one line of Markdown, where a wildcard must not start italics."""
    if not docstring:
        raise ValueError("Something that the reference lists has no description. Give it one.")
    parts = " ".join(docstring.replace("``", "`").split()).split("`")
    parts[::2] = [re.sub(r"([*<])", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts)


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (heads, ["---"] * len(heads), *rows)
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "Required"
    value = field.get_default(call_default_factory=True)
    return "" if value is None else code(toml(value))


def settings_of(model: type[BaseModel], path: str) -> Iterator[str]:
    fields = dict(model.model_fields)
    if model is ChannelSettings:
        yield "It takes every key of `[kinds.KIND]`, and these:"
        fields = {k: f for k, f in fields.items() if k not in AnalysisSettings.model_fields}
    inner = {key: next(tables_in(field.annotation), None) for key, field in fields.items()}
    rows = [
        (code(k), default_of(f), prose(f.description)) for k, f in fields.items() if not inner[k]
    ]
    yield table(("Key", "Default", "Meaning"), rows)
    for key, field in fields.items():
        if nested := inner[key]:
            origin = get_origin(field.annotation)
            name = path + key + (origin is dict) * (".KIND" if key == "kinds" else ".NAME")
            yield f"## `[[{name}]]`" if origin is list else f"## `[{name}]`"
            yield prose(field.description)
            yield from settings_of(nested, f"{name}.")


def settings() -> Iterator[str]:
    yield "# Settings"
    yield (
        "Every key of a [configuration](../configuration.md). A table in double brackets may be "
        "repeated. A key with no default here is unset, or in `[kinds.KIND]` takes "
        "[its kind's default](measures.md#kinds). `plugins` stands above all tables."
    )
    yield from settings_of(Settings, "")


def docstrings(record: type) -> dict[str, str | None]:
    """Python keeps no docstring of a field, so they are read from the source."""
    (declaration,) = ast.parse(inspect.getsource(record)).body
    return {
        field.target.id: after.value.value if isinstance(after, ast.Expr) else None
        for field, after in pairwise([*declaration.body, None])
        if isinstance(field, ast.AnnAssign) and field.target.id != "type"
    }


def fields_of(record: type) -> Iterator[tuple[str, str]]:
    hints = get_type_hints(record)
    for name, docstring in docstrings(record).items():
        text = prose(docstring).replace(". None", ". Null").replace("None", "null")
        if text.startswith("Inside the pipeline only"):
            continue
        if get_origin(hints[name]) is dict:  # JSON flattens it, and its docstring lists the keys.
            yield from (tuple(item.split(": ", 1)) for item in text.split(" - ")[1:])
            continue
        choices = [each for each in get_args(hints[name]) if isinstance(each, str)]
        text += f" One of {code(*choices)}." * bool(choices)
        yield code(name.removesuffix("_")), text


def fields() -> Iterator[str]:
    yield "# Fields of records"
    yield (
        "A record is one JSON object, the same on `--jsonl`, MQTT and the webhook. Its `type` is "
        "one of the headings below. Times, such as `t`, are in seconds from the start of the "
        "session or file, and are negative for samples that a device buffered before that. `time` "
        "is the moment `t` in UTC, where that is known. In a [fleet](../fleet.md), `shard` names "
        "the record's monitor. Later versions may add fields and types."
    )
    yield (
        "`MEASURE` stands for the name of a [measure](measures.md). [Signals](../signals.md) "
        "explains the qualities, and [Alerts](../alerts.md) the states and causes."
    )
    for record in get_args(Record):
        yield f"## `{record.type}`"
        yield prose(record.__doc__).replace(" None stands in for NaN.", "")
        yield table(("Field", "Meaning"), fields_of(record))


def measure_rows() -> Iterator[Sequence[str]]:
    for each in BUILT_IN.values():
        kinds = "All" if set(each.kinds) == set(KINDS) else code(*each.kinds) or "A subject"
        unit = each.unit.replace("{unit}", "unit")
        trust = (
            "It is not null" if each.trust == "own" or not each.kinds else f"`{each.trust}` is `ok`"
        )
        notes = " Off until `measures` or a rule names it." * each.optional
        notes += " It has no baseline." * (not each.baseline)
        yield code(each.name), each.heading, kinds, unit, trust, prose(each.about) + notes


def kind_rows() -> Iterator[Sequence[str]]:
    for kind, facts in KINDS.items():
        derived = code(*(f"NAME.{ending}" for ending in facts.derived))
        yield code(kind), facts.title, "Waveform" if facts.waveform else "Series", derived


def default_rows() -> Iterator[Sequence[str]]:
    for key in AnalysisSettings.model_fields:
        kinds_by_value: dict[str, list[str]] = {}
        for kind, facts in KINDS.items():
            value = getattr(facts.analysis, key)
            if key == "notch" and facts.analysis.find_hum:
                value = "auto"
            if value not in (None, ()) and key != "decimate":
                value = round(value, 3) if isinstance(value, float) else value
                kinds_by_value.setdefault(code(toml(value)), []).append(kind)
        if len(kinds_by_value) == 1:
            yield code(key), *kinds_by_value
        elif kinds_by_value:
            yield code(key), "; ".join(f"{v} for {', '.join(k)}" for v, k in kinds_by_value.items())


def keys_of(rule: Rule) -> dict[str, object]:
    keys = rule.model_dump(exclude_defaults=True, exclude={"name", "title", "metric"})
    return keys | {"hold": rule.hold}


def assignments(keys: dict[str, object]) -> str:
    return code(*(f"{key} = {toml(value).removesuffix('.0')}" for key, value in keys.items()))


def rule_rows() -> Iterator[Sequence[str]]:
    """The other sensitivities show only the keys in which they differ from ``standard``."""
    for kind in KINDS:
        quiet, standard, high = (
            {rule.name: rule for rule in DEFAULT_RULES[level].get(kind, ())}
            for level in ("quiet", "standard", "high")
        )
        for name, rule in (standard | quiet | high).items():
            usual = keys_of(standard[name]) if name in standard else {}
            cells = [assignments(usual) or "Off"]
            for rules in (quiet, high):
                keys = keys_of(rules[name]) if name in rules else {}
                changes = {key: value for key, value in keys.items() if usual.get(key) != value}
                cells.append((assignments(changes) or "The same") if keys else "Off")
            yield code(f"{kind}_{name}"), rule.title_on(kind), code(rule.metric), *cells


def measures() -> Iterator[str]:
    yield "# Measures, kinds and default rules"
    yield "## Measures"
    yield (
        "Each is a [field of a record](fields.md), and a rule can watch any of them. The word "
        "*unit* stands for the channel's own. [Methods](../methods.md) and [Beats](../beats.md) "
        "define them in full, and [Evidence](../evidence.md) says what they have been shown to "
        "follow."
    )
    yield table(("Name", "Title", "Of", "Unit", "Trust it where", "Meaning"), measure_rows())
    yield "## Kinds"
    yield table(("Kind", "Is", "Form", "Series found in it"), kind_rows())
    yield (
        "These are their defaults for the [settings](settings.md#kindskind) of the analysis. "
        "Windows and hops are in seconds for a waveform, and in beats for a series. `decimate` "
        "follows from the rate, as [Signals](../signals.md) explains."
    )
    yield table(("Key", "Default"), default_rows())
    yield "## Default rules"
    yield (
        "They are written with the keys of [a rule of your own](settings.md#alertsrules), at each "
        "sensitivity. `quiet` and `high` show what differs from `standard`. "
        "[Alerts](../alerts.md) gives the reasons."
    )
    yield table(("Rule", "Title", "Watches", "`standard`", "`quiet`", "`high`"), rule_rows())


def argument_row(argument) -> Sequence[str]:
    flags = [flag for flag in argument.opts if flag.startswith("-")]
    is_switch = isinstance(argument.default, bool)
    value = [] if is_switch else [argument.metavar or argument.name.upper()]
    default = "" if is_switch or argument.default is None else code(argument.default)
    if isinstance(argument.show_default, str):
        default = argument.show_default
    usage = code(" ".join(flags + value))
    return usage, "Required" if argument.required else default, prose(argument.help)


def commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "`entropulse COMMAND --help` says the same, and ends with an example. The exit status is 0 "
        "on success and on Ctrl-C, 2 for bad input or settings, and 1 otherwise. With `--jsonl`, "
        "everything but the [records](fields.md) goes to standard error. `--duration` counts from "
        "when the kernels are ready."
    )
    for name, command in typer.main.get_command(app).commands.items():
        yield f"## `{name}`"
        yield prose(command.help)
        if command.params:
            yield table(("Argument", "Default", "Meaning"), map(argument_row, command.params))


def pages() -> dict[Path, str]:
    return {
        FOLDER / f"{page.__name__}.md": "\n\n".join([NOTICE, *page()]) + "\n"
        for page in (settings, fields, measures, commands)
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
