"""The signs that a column is a device's housekeeping, and not physiology.

Each function gives the reason in the words that the user is told, or "" if it sees no such sign.
`classification.classify` weighs them against the signs of a kind.
"""

import re
from collections.abc import Iterable

import numpy as np

from streamer.measures.kinds import ELECTRODE, words_of
from streamer.timing.arrays import Floats

TRIGGER = "trigger codes"
CLOCK = "a clock"
COUNTER = "a counter"
RISING = "only ever rising, as a clock does"
FLAG = "a label of 0 or 1"
QUALITY = "contact quality or status"
IMPEDANCE = "impedance"
BATTERY = "battery"
TEMPERATURE = "temperature"
MOTION = "motion"
LIGHT = "ambient light"
BAND_POWER = "band power"

_BAND = r"(delta|theta|alpha|beta|gamma)[lh]?"
# The first pattern that matches whole words of a label wins.
_WORDS = {
    CLOCK: r"time ?stamps?\w*|clock|unix|epoch|date ?time|uptime"
    r"|^((device|sensor|system|sys|lsl|local|elapsed|sample) )?time( [mun]?s| sec\w*)?$",
    COUNTER: r"\w*counter|(sample|packet|package|frame) ?(index|idx|number|num|no|count|id)"
    r"|n?seq|sequence|^(index|idx|cnt|count|packets?|frames?)$",
    TRIGGER: r"(trig|trigger|marker|event|ttl|stim|sti|stimulus)s?\d*(?! (interval|rate))"
    r"|digital( in\w*)?|^(status|sync|din?\d+|trg|mkidx)$",
    BATTERY: r"v?batt?|battery\w*|vsense ?batt",
    QUALITY: r"quality|cq|rawcq|hsi|sqi|rssi|lqi|status\d*|stat|buffer|flags?|valid|validation"
    r"|validity|interpolated?|lead ?off|head ?band ?on|contact|checksum|crc|^eq .*|^(cms|drl)$",
    IMPEDANCE: r"impedances?|imp",
    TEMPERATURE: r"(temp|temperature|temperatur)\d*|skt\w*",
    MOTION: r"(acc|accel|acceleration|accelerometer|gyro?|gyroscope|mag|magnetometer)[xyz\d]?"
    r"|imu|mot|motion|quat\w*|orientation|[xyz] dir|actigraphy|^((body )?position|activity|steps)$",
    LIGHT: r"ambient|^(light|lux)$",
    BAND_POWER: rf"{_BAND} {ELECTRODE}|{ELECTRODE} {_BAND}|band ?powers?",
}
_PATTERNS = {reason: re.compile(rf"\b({words})\b") for reason, words in _WORDS.items()}
_MEASURED_THAT_WAY = re.compile(
    r"\b(resp\w*|rsp\w*|breath\w*|(air)?flow|nasal|thora\w+|icg|cardio\w*|eda|gsr)\b"
)
"""Breathing, blood flow and sweat are measured by an impedance, a temperature or a movement."""
_UNITS = {
    TEMPERATURE: r"(°|º|deg(rees?)?_?)[cf]|celsius|fahrenheit",
    MOTION: r"mg|m/\(?s(\^?2|²)\)?|(deg|°|rad)/s(ec)?|dps",
    IMPEDANCE: r"kohms?|kω",
}

FEWEST_VALUES = 50
"""Behaviour is not judged from fewer values than this."""
_LONGEST_RISE = 30.0
"""In seconds. A slow breath or a drifting electrode may rise for less."""
_STRAIGHT = 0.002
"""A clock strays from a straight line by less than this share of its rise, its tick aside."""
_GRAVITIES = (1.0, 9.81, 1000.0)
"""In g, m/s² and mg."""
_UNIX_TIME = 1e9


def by_words(text: str) -> str:
    """What a label or a declared type says."""
    words = words_of(text)
    for reason, pattern in _PATTERNS.items():
        if pattern.search(words):
            sensor = reason in (IMPEDANCE, TEMPERATURE, MOTION)
            return "" if sensor and _MEASURED_THAT_WAY.search(words) else reason
    return ""


def by_unit(label: str, unit: str) -> str:
    """What the unit says, unless the label names physiology that is measured in it."""
    if _MEASURED_THAT_WAY.search(words_of(label)):
        return ""
    plain = unit.lower().replace(" ", "")
    return next((reason for reason, units in _UNITS.items() if re.fullmatch(units, plain)), "")


def by_behaviour(values: Floats, rate: float | None) -> str:
    """What a column's first values say, all of which are finite."""
    if len(values) < FEWEST_VALUES:
        return ""
    steps = np.diff(values)
    if np.mean(steps == 1) > 0.9:  # It may wrap round, and skip lost samples.
        return COUNTER
    if values.min() > _UNIX_TIME and not steps.any():  # Unix time in 32 bits moves every 128 s.
        return CLOCK
    if (steps >= 0).all() and np.count_nonzero(steps) >= max(10, len(steps) / 100):
        if not rate or len(values) / rate >= _LONGEST_RISE:
            return RISING
        line = np.linspace(values[0], values[-1], len(values))
        tick = np.median(steps[steps > 0])
        if np.abs(values - line).max() <= _STRAIGHT * (values[-1] - values[0]) + tick:
            return CLOCK
    return FLAG if set(np.unique(values)[:3].tolist()) == {0, 1} else ""


def holds_codes(values: Floats) -> bool:
    """Whether the values are whole numbers that rest at one level, as on a trigger line."""
    if len(values) < FEWEST_VALUES or (values != np.rint(values)).any():
        return False
    levels, counts = np.unique(values, return_counts=True)
    rests = counts.max() > len(values) / 2 and np.mean(np.diff(values) != 0) < 0.1
    resting = levels[counts.argmax()]
    return bool(rests and (resting in (0, -1) or abs(resting) >= 1 << 16))


def feels_gravity(axes: list[Floats]) -> bool:
    """Whether three columns are an accelerometer's: their vector keeps the length of 1 g."""
    if len({len(axis) for axis in axes}) > 1 or len(axes[0]) < FEWEST_VALUES:
        return False
    low, high = np.quantile(np.linalg.norm(axes, axis=0), (0.1, 0.9))
    weakest = min(float(np.abs(axis).mean()) for axis in axes)
    # Three electrodes with like offsets also keep a length, so one axis must be nearly level.
    return any(0.85 * g < low < high < 1.15 * g and weakest < 0.3 * g for g in _GRAVITIES)


def left_out_line(reasons: Iterable[tuple[str, str]], most: int = 8) -> str:
    """One sentence on the columns that are left out, from the name and the reason of each.

    Examples
    --------
    >>> left_out_line([("Counter", COUNTER), ("AccX", MOTION), ("AccY", MOTION)])
    'Left out: Counter (a counter); AccX, AccY (motion).'
    """
    groups: dict[str, list[str]] = {}
    for name, reason in reasons:
        groups.setdefault(reason, []).append(name[:40])
    parts = []
    for reason, names in groups.items():
        more = f" and {len(names) - most} more" if len(names) > most else ""
        parts.append(f"{', '.join(names[:most])}{more} ({reason})")
    return f"Left out: {'; '.join(parts)}." if parts else ""
