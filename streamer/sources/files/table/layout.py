"""What a vendor's layout can say of a table. `layouts` lists the vendors."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from streamer.measures.kinds import Kind
from streamer.sources.files.recording import Contents
from streamer.sources.files.source import Source
from streamer.sources.files.table.text import Lines
from streamer.timing.arrays import Flags, Floats

Role = Literal["signal", "other", "counter", "unreliable", "marker"]
"""An ``unreliable`` column is not zero in rows whose values are not to be trusted."""


class ColumnRule(NamedTuple):
    """For the columns whose whole name matches. A layout's first matching rule holds."""

    name: str
    role: Role = "signal"
    kind: Kind | None = None
    unit: str = ""


class Header(NamedTuple):
    """What a layout is given to describe a file."""

    text: str
    """The lines above the data."""
    row: list[str]
    """The cells of the first row of data."""
    stem: str
    """The file's name without its extension."""

    @property
    def lines(self) -> list[str]:
        """Those that are not blank."""
        return [line for line in self.text.split("\n") if line.strip(' \t,;"')]


@dataclass(frozen=True, slots=True)
class Preamble:
    """What the lines above the data say. Names and the like are of the last columns."""

    rate: float | None = None
    start: float | None = None
    """The start as a Unix time. Unless it is `zoned`, the file's local time is taken as UTC."""
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)
    counter_wrap: int | None = None
    zoned: bool = False
    counts_from_start: bool = False
    """The time column is 0 at `start`."""
    rules: tuple[ColumnRule, ...] = ()
    """Those of this file, which come before the layout's."""
    strides: list[int] = field(default_factory=list)
    """The rows for each sample."""


class NoSample(NamedTuple):
    """A row is no sample or beat if `test` holds in all of the `columns`."""

    columns: str
    test: Callable[[Floats], Flags]
    note: str
    """Follows "3 row(s)"."""


@dataclass(frozen=True, slots=True)
class Layout:
    """One vendor's text export. Its patterns are regular expressions, in any letter case."""

    name: str
    signature: str
    """Found near the top of such a file."""
    describe: Callable[[Header], Preamble]
    """Raises ValueError, with cause and remedy, for a preamble that rules the file out."""
    rules: tuple[ColumnRule, ...] = ()
    count_header_lines: Callable[[list[str]], int] | None = None
    """For a header that looks like data. It may raise ValueError too."""
    section: str | None = None
    """The line below which the data stand, up to the next line in square brackets."""
    block_line: str | None = None
    """A line of the preamble, which comes again before each block of data."""
    comment: str | None = None
    """What begins a comment after the last cell of a row."""
    title_suffix: str | None = None
    """What follows a column's name and unit, and is dropped."""
    one_column: bool = False
    """Each line holds one number, so a comma in it is a decimal mark."""
    no_sample: NoSample | None = None
    too_slow: str = ""
    """The cause and remedy, if such a file may hold only snapshots of its waveforms."""
    read: Callable[[Source, Iterator[Lines]], Contents] | None = None
    """Its own reader, for an export that is not one table."""

    def rule_for(self, name: str, preamble: Preamble) -> ColumnRule | None:
        rules = (*preamble.rules, *self.rules)
        return next((rule for rule in rules if re.fullmatch(rule.name, name, re.I)), None)
