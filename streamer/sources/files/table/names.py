"""What the name of a column says: its unit, and whether it is a signal at all."""

import re

UNIT = (
    r"[mµμun]?s|m?secs?|(?:milli|micro|nano)?seconds?|min|h|1/(?:1024|256) ?s|s/256"
    r"|[mµμun]?v|(?:milli|micro)?volts?"
    r"|mm ?hg|kpa|cm ?h2o|bpm|1/min|hz|%|[md]?l(?:/min|/s)?|a\.?u\.?|nu|adu|counts|°c|m?g|k?ohms?"
    r"|(?:micro)?siemens|deg ?c|dps|(?:deg|rad)/s|m/s(?:\^?2|²)"
)
TIME_NAME = re.compile(
    r"(.*[^a-z])?((date)?[ _]?times?([ _]?stamps?)?|date|elapsed|clock|(uhr)?zeit|datum|temps"
    r"|tiempo|tempo|tijd|unix|epoch)([^a-z].*)?|.*timestamps?|(t|ts|m?s|secs?|seconds|millis|micros)"
    rf"([ _.]+({UNIT}))?",
    re.I,
)
COUNTER_NAME = re.compile(
    r"(.*[^a-z])?(index|idx|n|nr|no|num(ber)?|n?seq(uence)?|count(er)?|row|id|#|unnamed.*)"
    r"|samples?|beats?|frames?|packets?|",
    re.I,
)
MARKER_NAME = re.compile(
    r"(.*[^a-z])?(markers?|events?|comments?|annotations?|labels?|notes?|triggers?)([^a-z].*)?",
    re.I,
)
CONDITION_NAME = re.compile(r"condition|phase|(sleep.?)?stage", re.I)
"""A column that says to which part of a study each row belongs."""

_SPELLINGS = {u.casefold(): u for u in ("s", "ms", "µs", "V", "mV", "uV", "µV", "mmHg", "bpm")}
_SPELLINGS |= {"s/256": "1/256s", "μv": "µV", "msecs": "ms", "mvolts": "mV"}
_BRACKETED = re.compile(rf"(.*?)[\s,]*[(\[]\s*({UNIT})\s*[)\]]", re.I)
# A unit follows a separator or a change of letter case, but the m of mV is the unit's.
_TRAILING = re.compile(
    rf".*?(?:(?-i:(?=[mµμu]V$))|[a-z0-9][\s_./,-]+|(?-i:[a-z](?=[A-Z]))|^)({UNIT})\.?", re.I
)
_UNIT_CELL = re.compile(rf"[(\[].*[)\]]|{UNIT}|-|(no.)?unit\w*|m/\(s\^2\)|[dhmsy:./ -]{{5,}}", re.I)


def split_unit(title: str) -> tuple[str, str]:
    """``RR [ms]`` is RR, in ms. ``rr_ms`` is in ms too, and keeps its name."""
    if match := _BRACKETED.fullmatch(title):
        return match[1] or title, spelt(match[2])
    match = _TRAILING.fullmatch(title)
    return title, spelt(match[1]) if match and match[1].lower() not in ("l", "g", "h") else ""


def spelt(unit: str) -> str:
    """In its usual letter case. µS is not µs."""
    return unit if unit in ("µS", "μS") else _SPELLINGS.get(unit.casefold(), unit)


def is_unit(cell: str) -> bool:
    return bool(_UNIT_CELL.fullmatch(cell))
