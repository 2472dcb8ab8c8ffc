"""What the user can say about a file. Each field is the command-line flag of the same name."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from streamer.core.errors import UserError
from streamer.measures.kinds import KINDS, Kind

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
SLOWEST_RATE, FASTEST_RATE = 1e-4, 1e6


@dataclass(frozen=True, slots=True)
class ReadOptions:
    channels: Sequence[str] = ()
    """Names in any letter case. With none, every channel that is a signal."""
    kind: Kind | None = None
    rate: float | None = None
    unit: str | None = None
    subject: str | None = None
    """By default, the file's name without its extensions."""
    partial: bool = False
    """Read a file that was cut short as far as it goes."""
    encoding: str | None = None
    separator: str | None = None
    """One character, or tab, space, comma or semicolon."""
    decimal: str | None = None
    """The decimal mark: a point or a comma."""
    time_column: str | None = None
    """Its name, or ``none`` to go without."""
    time_unit: str | None = None
    """Of a time column that holds numbers."""
    date_order: str | None = None
    """``dmy`` or ``mdy``."""
    sheet: str | None = None
    """The name of a spreadsheet's sheet. By default, the one with the most numbers."""

    def __post_init__(self) -> None:
        for flag, value, allowed in (
            ("--kind", self.kind, KINDS),
            ("--decimal", self.decimal, (".", ",")),
            ("--time-unit", self.time_unit, tuple(TIME_UNITS)),
            ("--date-order", self.date_order, ("dmy", "mdy")),
        ):
            if value is not None and value not in allowed:
                choices = ", ".join(map(repr, allowed))
                raise UserError(f"{flag} cannot be {value!r}. Give one of {choices}.")
        if self.rate is not None and not is_rate(self.rate):
            raise UserError(
                f"--rate cannot be {self.rate:g}. Give the samples a second, such as 250."
            )
        sign = SEPARATORS.get(self.separator or ",", self.separator or ",")
        if len(sign) != 1 or sign.isalnum() or sign in '"\r\n':
            raise UserError(f"--separator cannot be {sign!r}. Give one sign, or tab or space.")


def is_rate(rate: float) -> bool:
    return math.isfinite(rate) and SLOWEST_RATE <= rate <= FASTEST_RATE
