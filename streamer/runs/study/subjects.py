"""The user's table of subjects: their groups, ages, sexes and whatever else it holds."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Literal

from streamer.core.errors import UserError
from streamer.core.records import Json
from streamer.settings.subjects import SubjectSettings

_KEYS = ("subject", "subject_id", "participant_id", "participant", "id", "file")
_STANDARD = {name: name for name in ("group", "age", "sex", "condition")}
_ABSENT = ("", "na", "n/a", "nan")
_SEXES: dict[str, Literal["female", "male"]] = {
    **dict.fromkeys(("f", "female", "w", "woman"), "female"),
    **dict.fromkeys(("m", "male", "man"), "male"),
}
_NUMBER = re.compile(r"[-+]?(0|[1-9]\d*)([.,]\d+)?([eE][-+]?\d+)?")
_OLDEST = 130


class SubjectTable:
    """Rows of facts, found by a recording's subject or its path. `name` is for messages."""

    def __init__(self, text: str, name: str) -> None:
        header, rows = cells_of(text, name)
        folded = [re.sub(r"\W+", "_", column.casefold()) for column in header]
        key = next((folded.index(word) for word in _KEYS if word in folded), None)
        if key is None:
            raise UserError(
                f"{name} has no column 'subject'. Add one that holds each recording's name "
                f"without its extension. It has: {', '.join(header)}."
            )
        self.name = name
        self.by_file = folded[key] == "file"
        files = [_plain(row[folded.index("file")]) if "file" in folded else "" for row in rows]
        listed: set[tuple[str, str]] = set()
        for row, file in zip(rows, files, strict=True):
            if (entry := (_plain(row[key]), file)) in listed:
                raise UserError(
                    f"{name} lists {row[key]!r} twice. Keep one row for each subject, or add a "
                    "column 'file' and keep one for each file."
                )
            listed.add(entry)
        columns = {
            _STANDARD.get(folded[i], column): _typed([row[i] for row in rows])
            for i, column in enumerate(header)
            if i != key and column and folded[i] != "file"
        }
        self.columns = list(columns)
        self._names: dict[str, tuple[str, Json]] = {}
        self._files: dict[str, tuple[str, Json]] = {}
        for i, (row, file) in enumerate(zip(rows, files, strict=True)):
            facts = {column: values[i] for column, values in columns.items()}
            if isinstance(age := facts.get("age"), int | float) and not 0 <= age <= _OLDEST:
                raise UserError(
                    f"{name}: {row[key]} has the age {age}. Give years, or leave it out."
                )
            subject, before = self._names.get(_plain(row[key]), (row[key], facts))
            common = {c: value if value == before[c] else None for c, value in facts.items()}
            self._names[_plain(subject)] = subject, common
            if file:
                self._files[file] = subject, facts

    def find(self, subject: str, file: str) -> tuple[str, Json] | None:
        """The subject's name and facts, by its file or else by one of its names."""
        found = [self._files.get(name) for name in _file_names(subject, file)]
        found += [self._names.get(name) for name in _subject_names(subject, file)]
        if (match := next(filter(None, found), None)) is None:
            return None
        name, facts = match
        numbered = name.isdecimal() and _plain(name) == _plain(subject)
        return subject if self.by_file or numbered else name, facts


def _file_names(subject: str, file: str) -> list[str]:
    parts = PurePath(file).parts
    return [*(_plain("/".join(parts[i:])) for i in range(len(parts))), _plain(subject)]


def _subject_names(subject: str, file: str) -> list[str]:
    """Its name, the start of that (``s01`` for ``s01_rest``), and the folders that hold it.

    A stay that has ended is found by its full name only.
    """
    starts = [subject[: m.start()] for m in re.finditer(r"[-_. ]", subject)][::-1]
    others = [] if subject.endswith(")") else [*starts, *PurePath(file).parts[-2::-1]]
    return [_plain(name) for name in (subject, *others)]


def is_named(name: str, subject: str, file: str) -> bool:
    """Whether a name in a user's table means this subject, or this file."""
    return _plain(name) in (*_file_names(subject, file), *_subject_names(subject, file))


def read_text(path: Path) -> str:
    """Read a small table, as spreadsheets and BIDS write them."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf")):
        raise UserError(f"{path} is a spreadsheet. Save the table as CSV.")
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def age_and_sex(facts: Json, configured: SubjectSettings | None) -> SubjectSettings:
    """What picks the published quartiles: the table's facts, or else the configuration's."""
    age, sex = facts.get("age"), _SEXES.get(str(facts.get("sex")).casefold())
    if not isinstance(age, int | float):
        age = configured.age if configured else None
    return SubjectSettings(age=age, sex=sex or (configured.sex if configured else None))


def cells_of(text: str, name: str) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table with commas, semicolons or tabs."""
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    try:
        lines = list(csv.reader(io.StringIO(text, newline=""), delimiter=separator))
    except csv.Error as error:
        raise UserError(f"{name} is not a table ({error}). Save it as CSV.") from None
    rows = [[cell.strip() for cell in line] for line in lines if "".join(line).strip()]
    if not rows:
        raise UserError(f"{name} is empty. It needs a header, and rows under it.")
    header = rows.pop(0)
    for row in rows:
        if any(row[len(header) :]):
            raise UserError(
                f"{name}: the row of {row[0]!r} has more cells than the header. "
                f"Put quotes around any cell that holds {separator!r}."
            )
        row += [""] * (len(header) - len(row))
    return header, rows


def _plain(name: str) -> str:
    """For comparing names. A spreadsheet turns 0002 into 2, so leading zeros do not count."""
    name = name.casefold().replace("\\", "/")
    return name.lstrip("0") or "0" if name.isdecimal() else name


def _typed(cells: Sequence[str]) -> list[str | float | None]:
    """A column's cells: numbers if all are, and None where empty."""
    present = [None if cell.casefold() in _ABSENT else cell for cell in cells]
    if not all(_NUMBER.fullmatch(cell) for cell in present if cell):
        return list(present)
    return [None if cell is None else _number(cell) for cell in present]


def _number(cell: str) -> float | None:
    if cell.lstrip("+-").isdecimal():
        return int(cell)
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None
