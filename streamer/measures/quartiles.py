"""Lee et al.'s quartiles of the complexity index and the CV of blood pressure.

They describe patients at rest after a TIA or a minor stroke, measured by finger cuff: context,
never a normal range.
"""

import csv
import functools
import math
from dataclasses import dataclass
from importlib.resources import files


@dataclass(frozen=True, slots=True)
class Quartiles:
    cohort: str
    ci: tuple[float, ...]
    """The first quartile, the median and the third."""
    cv: tuple[float, ...]

    def fields(self) -> dict[str, float]:
        """By their names in a reading and in a study's table."""
        names = (f"cohort_{name}_{q}" for name in ("ci", "cv") for q in ("q1", "median", "q3"))
        return dict(zip(names, self.ci + self.cv, strict=True))


@functools.lru_cache(maxsize=1024)
def quartiles(kind: str, sex: str | None, age: float | None) -> Quartiles | None:
    """Of the narrowest group that a subject is known to be in. None for other kinds."""
    table = files(__package__).joinpath("quartiles.csv").read_text(encoding="utf-8")
    for row in csv.DictReader(table.splitlines()):
        low, high = row["age_from"], row["age_to"]
        if (row["series"], row["sex"]) != (kind, sex or "all") or (age is None) == bool(
            low or high
        ):
            continue
        if age is None or float(low or 0) <= age < float(high or math.inf):
            who = {"male": "men", "female": "women"}.get(row["sex"], "patients")
            ages = (
                f"{low}–{high}" if low and high else f"{low} and over" if low else f"under {high}"
            )
            who += "" if age is None else f" aged {ages}"
            return Quartiles(
                f"{row['n']} {who} after a TIA or minor stroke (Lee et al.)",
                *(
                    tuple(float(row[f"{x}_{q}"]) for q in ("q1", "median", "q3"))
                    for x in ("ci", "cv")
                ),
            )
    return None
