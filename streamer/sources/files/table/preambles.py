"""Reads the lines above the data in each vendor's text export."""

import contextlib
import json
import math
import re
from datetime import UTC, datetime

from streamer.sources.files.table.clock import SPREADSHEET_EPOCH
from streamer.sources.files.table.layout import ColumnRule, Header, Preamble

BETWEEN = r'[ \t,;"]'
EMPATICA_HEADER = (
    r'^[ "]*(\d{10}(?:[.,]\d+)?|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?)'
    rf'(?:{BETWEEN}+IBI|(?:{BETWEEN}+\1)*{BETWEEN}*\n[\s"]*'
    rf"((1|4|32|64)(?:[.,]0+)?)(?:{BETWEEN}+\2)*){BETWEEN}*$"
)
"""The start, and then "IBI" or a line with the rate. Each column repeats them."""
APPLE_DEVICE = r"\bWatch\d+[,;.\t]\d"
ACQKNOWLEDGE_INTERVAL = r"^\W*#\s*[mµμu]?sec/sample"
MOVESENSE_HEADER = r"\s([a-z]\w*)\s+\d\d\.\d\d\.\d{4}\.\d\d\.\d\d(\d+)\W*$"
NUMBER = r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
"""What ``#`` stands for in the patterns here."""
_EMPATICA_NAMES = {64: ["BVP"], 32: ["ACC X", "ACC Y", "ACC Z"], 4: ["EDA (µS)"], 1: ["HR (bpm)"]}
_OPENBCI_EXTRAS = 4
"""The sample index, and three columns of acceleration."""


def _cells(line: str) -> list[str]:
    separator = next((sign for sign in "\t;|" if sign in line), ",")
    return [cell.strip(' "') for cell in line.strip(" ").rstrip(separator).split(separator)]


def _number(pattern: str, text: str) -> float | None:
    match = re.search(pattern.replace("#", NUMBER), text, re.I | re.M)
    value = float(match[1].replace(",", ".")) if match else math.nan
    return value if math.isfinite(value) else None


def _utc(text: str, form: str) -> float | None:
    try:
        return datetime.strptime(text, form).replace(tzinfo=UTC).timestamp()
    except ValueError:
        return None


def plain(header: Header) -> Preamble:
    text = header.text
    name = r"(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|\bfs|\bsrate)(?:\W{0,3}hz)?\W{1,6}"
    kilohertz = _number(rf"{name}#\s*khz", text)
    rate = kilohertz * 1000 if kilohertz else _number(rf"{name}#", text)

    def listed(key: str) -> list[str]:
        """What a line such as ``Labels: ECG EDA`` lists, if it has a word for each column."""
        match = re.search(rf"^\W*(?:{key}) *[:=]+(.*)", text, re.I | re.M)
        words = re.findall(r"[^\s,;'\"\[\]]+", match[1]) if match else []
        return words if len(words) == len(header.row) and not "".join(words).isdigit() else []

    has_titles = not re.search("[:=]", "".join(header.lines[-1:]))
    names = [] if has_titles else listed("labels?|columns?|(?:channel|signal)s?(?:.?names?)?")
    return Preamble(rate, names=names, units=listed("units?") if names else [])


def hrm(header: Header) -> Preamble:
    text = header.text
    if (interval := _number(r"^\W*Interval=#", text)) != 238:
        raise ValueError(
            f"it holds averaged heart rates (Interval={interval or 0:g}), not RR intervals "
            "(Interval=238). Record in the watch's R-R mode"
        )
    stamp = re.search(r"Date=(\d{8})\s+StartTime=([\d:]+\.\d)", text, re.I)
    start = stamp and _utc(f"{stamp[1]} {stamp[2]}", "%Y%m%d %H:%M:%S.%f")
    return Preamble(start=start, names=["RR"])


def firstbeat(header: Header) -> Preamble:
    stamp = re.search(r"STARTTIME=([\d.]+ \d+)[:.](\d+)[:.](\d+)", header.text, re.I)
    return Preamble(
        start=stamp and _utc(":".join(stamp.groups()), "%d.%m.%Y %H:%M:%S"), names=["RR"]
    )


def opensignals(header: Header) -> Preamble:
    text = header.text
    try:
        devices = list(json.loads(text[text.index("{") : text.rindex("}") + 1]).values())
        sensors = [dict(zip(d["label"], d["sensor"], strict=False)) for d in devices]
        columns = [
            (str(name), str(known.get(name, "")))
            for device, known in zip(devices, sensors, strict=True)
            for name in device["column"]
        ]
        first = devices[0]
        bits = first.get("resolution", [])[: len(first["column"])]
        return Preamble(
            float(first["sampling rate"]),
            _utc(f"{first.get('date')} {first.get('time')}", "%Y-%m-%d %H:%M:%S.%f"),
            names=[name for name, _ in columns],
            hints=[sensor for _, sensor in columns],
            counter_wrap=2 ** min(32, abs(int(bits[0])))
            if len(bits) == len(first["column"])
            else None,
        )
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise ValueError("its OpenSignals header is damaged. Export it again") from None


def labchart(header: Header) -> Preamble:
    text = header.text

    def row(key: str) -> list[str]:
        match = re.search(rf'^"?{key}="? *([\t;,])(.*)', text, re.I | re.M)
        return [c.strip(' "') for c in match[2].rstrip(match[1]).split(match[1])] if match else []

    interval = _number(r"Interval=\W*#", text)
    if interval and re.search(r"Interval=.*\d ?ms", text, re.I):
        interval /= 1000
    days = _number(r"ExcelDateTime=\W*#", text)
    names = row("ChannelTitle")
    ranges, units = ((row(key) + ["*"] * len(names))[: len(names)] for key in ("Range", "UnitName"))
    return Preamble(
        round(1 / interval, 6) if interval else None,
        round(SPREADSHEET_EPOCH + days * 86_400, 3) if days and days < 1e6 else None,
        names,
        [u if u != "*" else r.partition(" ")[2] for r, u in zip(ranges, units, strict=True)],
    )


def _empatica_header(text: str) -> re.Match[str]:
    if match := re.search(EMPATICA_HEADER, text.replace("\u00a0", " "), re.I | re.M):
        return match
    raise ValueError("its Empatica header is damaged. Export it again")


def empatica_header_lines(lines: list[str]) -> int:
    match = _empatica_header("\n".join(line[:1000] for line in lines[:40]))
    return match.string.count("\n", 0, match.end()) + 1


def empatica(header: Header) -> Preamble:
    """The E4's files name no columns, but each sensor has its own rate."""
    stamp, _, stated = _empatica_header(header.text).groups()
    start = _utc(stamp[:19], "%Y-%m-%d %H:%M:%S") if "-" in stamp else _number("#", stamp)
    if not stated:
        return Preamble(None, start, ["time (s)", "IBI (s)"], zoned=True, counts_from_start=True)
    rate = int(stated)
    names = _EMPATICA_NAMES.get(rate, [])
    is_warm = 25 < (_number("#", header.row[0]) or 0) < 45 and "eda" not in header.stem.lower()
    if rate == 4 and ("temp" in header.stem.lower() or is_warm):
        names = ["TEMP (°C)"]
    return Preamble(rate, start, names if len(names) == len(header.row) else [], zoned=True)


def apple_header_lines(lines: list[str]) -> int:
    numbers = (n for n, line in enumerate(lines) if re.fullmatch(r'[-−\d.,;"\s]*\d\W*', line[:80]))
    return next(numbers, len(lines))


def apple(header: Header) -> Preamble:
    """The keys are in the phone's language, but their order is fixed: device, rate, lead, unit."""
    lines = header.lines
    device = next((n for n, line in enumerate(lines) if re.search(APPLE_DEVICE, line, re.I)), 0)
    values = [
        re.split(r"[,;\t]", line, maxsplit=1)[-1].strip(' \t,;"') for line in lines[device + 1 :]
    ]
    if len(values) < 3 or not (rate := _number("#", values[0])) or len(header.row) > 1:
        raise ValueError("this Apple Watch ECG lacks its rate, lead or unit. Export it again")
    start = None
    if dates := re.findall(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d [+-]\d{4}", header.text):
        with contextlib.suppress(ValueError):
            start = datetime.strptime(dates[-1], "%Y-%m-%d %H:%M:%S %z").timestamp()
    return Preamble(rate, start, [values[1]], [values[2]], zoned=True)


def _acqknowledge_parts(lines: list[str]) -> tuple[list[str], list[int], int]:
    """The name and unit lines of the channels, their counts of samples, and the header's length."""
    found = (n for n, line in enumerate(lines[:40]) if re.match(r"\W*\d+ channels?", line, re.I))
    if (at := next(found, None)) is None:
        raise ValueError("its AcqKnowledge header lacks the number of channels. Export it again")
    count = int(re.findall(r"\d{1,4}", lines[at])[0])
    step = 1 if at and lines[at - 1].strip() else 2  # A unit's line may be blank, too.
    end = at + step * (2 * count + 1)
    described = [line.strip(' \t,;"') for line in lines[at + step : end : step]]
    counts = []
    if re.search(r"\bCH\d", "".join(lines[end : end + 1]), re.I):
        end += step
        below = "".join(lines[end : end + 1])
        if re.fullmatch(r'([\s,;"]|\d{2,12}(?!\d)( samples)?)+', below, re.I):
            counts, end = [int(number) for number in re.findall(r"\d+", below)], end + step
    return described, counts, end


def acqknowledge_header_lines(lines: list[str]) -> int:
    return _acqknowledge_parts(lines)[2]


def acqknowledge(header: Header) -> Preamble:
    described, counts, _ = _acqknowledge_parts(header.text.split("\n"))
    names, units = described[::2], described[1::2]
    interval = _number(ACQKNOWLEDGE_INTERVAL, header.text)
    if not interval or len(header.row) - len(names) not in (0, 1) or len(units) < len(names):
        raise ValueError("its AcqKnowledge header does not fit its columns. Export it again")
    prefix = re.findall(r"([mµμu]?)sec/sample", header.text, re.I)[0].lower()
    stamp = re.search(r"Recording on: *([\d-]+ [\d:]+\.\d+)", header.text, re.I)
    return Preamble(
        round({"": 1.0, "m": 1e3}.get(prefix, 1e6) / interval, 6),
        stamp and _utc(stamp[1], "%Y-%m-%d %H:%M:%S.%f"),
        ["Horizontal axis", *names],  # It is optional, and too coarsely rounded to be of use.
        units,
        rules=(ColumnRule("Horizontal axis", "other"),),
        strides=[round(max(counts) / count) if count else 1 for count in counts],
    )


def openbci(header: Header) -> Preamble:
    """Before version 5 the columns had no names: an index, the electrodes, and then the rest."""
    numbers = sum(":" not in cell for cell in header.row)
    fitting = (count for count in (16, 8, 4) if count + _OPENBCI_EXTRAS <= numbers)
    count = _number(r"Number of channels\W*#", header.text) or next(fitting, numbers - 1)
    electrodes = "|".join(f"ch{n + 2}" for n in range(min(int(count), 64)))
    return Preamble(plain(header).rate, rules=(ColumnRule(electrodes, kind="eeg", unit="µV"),))


def movesense(header: Header) -> Preamble:
    """The first line has the sensor, a date whose order is not stated, and the rate."""
    match = re.search(MOVESENSE_HEADER, header.text, re.I | re.M)
    if not match:
        return Preamble()
    if match[1].upper() == "ECG":
        return Preamble(float(match[2]), rules=(ColumnRule("Samples?", kind="ecg"),))
    is_beats = match[1].lower() in ("heartrate", "hr")
    return Preamble(rules=() if is_beats else (ColumnRule(".*", "other"),))


def shimmer(header: Header) -> Preamble:
    """Names and units; in older exports the device above them, and RAW or CAL between them."""
    rows = [_cells(line) for line in header.lines if not re.match(r"\W*sep=", line, re.I)]
    forms = next((row for row in rows if {c.upper() for c in row} <= {"CAL", "RAW"}), None)
    at = rows.index(forms) - 1 if forms else len(rows) - 2
    if at < 0 or len(rows[at]) != len(header.row):
        return Preamble()
    names = rows[at]
    if forms:
        names = [f"{name}_{form}" for name, form in zip(names, forms, strict=False)]
    units = [re.sub(r"no.units?|\*", "", unit, flags=re.I) for unit in rows[-1]]
    calibrated = [name[:-4] for name in names if name.upper().endswith("_CAL")]
    twins = tuple(ColumnRule(f"{re.escape(name)}_(UNCAL|RAW)", "other") for name in calibrated)
    return Preamble(names=names, units=(units + [""] * len(names))[: len(names)], rules=twins)


def emotiv(header: Header) -> Preamble:
    """EmotivPRO has a row of names. The older TestBench has them in its first line."""
    labels = re.search(r"\blabels:\s*([^,;\t\n]+)", header.text, re.I)
    names = labels[1].split() if labels else []
    rate = _number(r"sampling(?: rate)?:\s*(?:eeg_)?#", header.text.replace(",", " "))
    return Preamble(rate, names=names if len(names) == len(header.row) else [])
