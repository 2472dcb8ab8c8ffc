"""Decides each column's kind, and which columns are housekeeping, for files and streams alike.

The evidence counts in this order: a stated kind; the column's label; its unit; the declared types;
its first values; the columns beside it.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from streamer.core.units import look_like_intervals, seconds_per
from streamer.measures.kinds import BARE, WAVEFORMS, Kind, infer_kind, words_of
from streamer.sources import housekeeping
from streamer.sources.housekeeping import FEWEST_VALUES, FLAG, MOTION, QUALITY, RISING, TRIGGER
from streamer.timing.arrays import Floats

_FASTEST_BEATS = 2.0
"""In Hz. Some senders declare a rate of about 1 Hz for a stream of beats."""
_NO_LABEL = re.compile(r"((ch|chan|channel|col|column) ?)?\d*")
_OTHER_SIGNAL = re.compile(
    r"\b([hv]?eog|emg|eda|gsr|spo2|sao2|hr|heart ?rate|bpm|erg|aux|aib|misc|meg|audio)[\dlr]*\b"
    r"|^exg?\d$|\b([lr]oc|photic|unused|unassigned|spare)\b"
    r"|^(pol )?(bip(olar)?|dc|ain|analog|ext(ernal|ra)?|auxiliary)( in(put)?)? ?\d*$"
)
"""Physiology, or a spare input, that has no kind of its own and is not the stream's."""
_POSITION = r"(\d )?(?!co2)([acfinopt]{1,3}|m|cb|sp|pg) ?(z|\d\d?)[hp]?"
_LIKE_AN_ELECTRODE = re.compile(rf"{_POSITION}( ({_POSITION}|ref|avg|le))?( \d)?|[lr]pa|[lr]m")
_BANK = re.compile(r"(\d )?[a-h]\d{1,3}")
"""BioSemi's A1 to H32, and EGI's E1 to E256."""
_MICROVOLTS = re.compile(r"[uµμ]v|micro ?volts?", re.I)
_NO_VOLTAGE = re.compile(r"mm ?hg|cm ?h2o|kpa|%|vol ?%|°c|deg ?c", re.I)
_SMALLEST_BANK = 16
_UNICORN = (
    *(f"EEG {n}" for n in range(1, 9)),
    *(f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"),
    *("Battery", "Counter", "Validation"),
)
"""The columns of a g.tec Unicorn, which labels none. Some senders leave out the last."""


@dataclass(frozen=True, slots=True)
class Declared:
    """What a file or a stream says of one column."""

    label: str = ""
    """Empty if it has none."""
    type: str = ""
    """The column's own declared type, or its transducer."""
    unit: str = ""
    rate: float | None = None
    kind: Kind | None = None
    """A kind that the format or the sender states outright. Nothing overrules it."""
    head: Floats | None = field(default=None, compare=False)
    """Its first values, if they are known. Fewer than 50 show no behaviour."""


class Verdict(NamedTuple):
    """What a column is."""

    kind: Kind | None = None
    """None if it is not recognised."""
    housekeeping: str = ""
    """Why it is left out unless the user names it. Empty for physiology."""

    @property
    def is_trigger(self) -> bool:
        """Whether its codes become markers, through `triggers.TriggerDecoder`."""
        return self.housekeeping == TRIGGER


def classify(
    columns: Sequence[Declared], stream_type: str = "", stream_name: str = ""
) -> list[Verdict]:
    """The kind of each column of one file or stream, and whether it is housekeeping.

    Parameters
    ----------
    columns
        All of the columns in their order, also those that the user has not asked for.
    stream_type, stream_name
        What the source says of all of its columns together.

    Examples
    --------
    >>> columns = [Declared(label, "EEG", rate=128) for label in ("Counter", "AF3", "Markers")]
    >>> [verdict.housekeeping or verdict.kind for verdict in classify(columns)]
    ['a counter', 'eeg', 'trigger codes']
    """
    columns = [replace(column, head=_finite(column.head)) for column in columns]
    if _is_unicorn(columns, stream_name):
        columns = [replace(c, label=label) for c, label in zip(columns, _UNICORN, strict=False)]
    verdicts = [_by_declaration(column, stream_type, stream_name) for column in columns]
    verdicts = _without_strangers(columns, verdicts)
    verdicts = _with_behaviour(columns, verdicts)
    return _with_whole_cap(columns, verdicts)


def named_kind(text: str, rate: float | None) -> Kind | None:
    """The kind that one label or type names. Some senders declare no rate for a waveform."""
    orders = (False, True) if rate is None else (True, False) if rate <= _FASTEST_BEATS else (True,)
    kinds = (infer_kind(text, regular=regular) for regular in orders)
    return next((kind for kind in kinds if kind not in BARE), None)


def is_quantity(text: str) -> bool:
    """Whether the text names something that devices measure, be it physiology or housekeeping."""
    return bool(
        named_kind(text, None)
        or housekeeping.by_words(text)
        or _OTHER_SIGNAL.search(words_of(text))
    )


def _finite(head: Floats | None) -> Floats:
    return np.empty(0) if head is None else np.asarray(head[np.abs(head) < 1e100], np.float64)


def _head(column: Declared) -> Floats:
    assert column.head is not None
    return column.head


def _is_unlabelled(column: Declared) -> bool:
    return bool(_NO_LABEL.fullmatch(words_of(column.label)) and column.label.isascii())


def _is_unicorn(columns: list[Declared], stream_name: str) -> bool:
    if len(columns) not in (16, 17) or not all(map(_is_unlabelled, columns)):
        return False
    battery, counter = (_head(column) for column in columns[14:16])
    counts = housekeeping.by_behaviour(counter, None) == housekeeping.COUNTER
    steady = len(battery) > 0 and battery.min() >= 0 and battery.max() <= 100
    return bool(re.search(r"unicorn|\bUN-\d{4}", stream_name, re.I)) or (counts and steady)


def _by_declaration(column: Declared, stream_type: str, stream_name: str) -> Verdict:
    if column.kind:
        return Verdict(column.kind)
    own = _labelled_kind(column)
    reason = housekeeping.by_words(column.label)
    if reason and not (reason == TRIGGER and _holds_beats(column, stream_type, stream_name)):
        return Verdict(None, reason)
    of_types = housekeeping.by_words(column.type) or housekeeping.by_words(stream_type)
    if own == "eeg" and _NO_VOLTAGE.fullmatch(column.unit):  # A monitor's P1, T1 or O2.
        own = None
    if own:  # A stream of impedances or contact qualities has the labels of the electrodes.
        describes_cap = own == "eeg" and of_types in (QUALITY, housekeeping.IMPEDANCE)
        return Verdict(None, of_types) if describes_cap else Verdict(own)
    if by_unit := housekeeping.by_unit(column.label, column.unit):
        return Verdict(None, by_unit)
    if any(_OTHER_SIGNAL.search(words_of(text)) for text in (column.label, column.type)):
        return Verdict()
    if kind := named_kind(column.type, column.rate):
        return Verdict(kind)
    if of_types == TRIGGER or reason:  # Heart-rate belts give their intervals the type Markers.
        kind = _holds_beats(column, stream_type, stream_name)
        return Verdict(kind, "" if kind else TRIGGER)
    if of_types:
        return Verdict(None, of_types)
    return Verdict(named_kind(stream_type, column.rate) or named_kind(stream_name, column.rate))


def _without_strangers(columns: list[Declared], verdicts: list[Verdict]) -> list[Verdict]:
    """Among electrodes with standard names, a stream's type alone does not make a column EEG."""
    named = [_labelled_kind(column) == "eeg" for column in columns]
    if 2 * sum(named) <= len(columns):
        return verdicts
    return [
        Verdict()
        if verdict.kind == "eeg"
        and not (is_named or column.kind or _is_unlabelled(column))
        and named_kind(column.type, column.rate) != "eeg"
        else verdict
        for column, verdict, is_named in zip(columns, verdicts, named, strict=True)
    ]


def _labelled_kind(column: Declared) -> Kind | None:
    """Some recorders begin every label with EEG, as in ``EEG EKG1-REF``."""
    first, _, rest = words_of(column.label).partition(" ")
    if first != "eeg":
        return named_kind(column.label, column.rate)
    if _OTHER_SIGNAL.search(rest):
        return None
    # "I" and "V1" are leads of an ECG only when they are the whole label.
    return named_kind(f"x {rest}", column.rate or 100.0) or "eeg"


def _holds_beats(column: Declared, stream_type: str, stream_name: str) -> Kind | None:
    """The kind of a column that is called markers or events, if it is a beat series."""
    if column.rate and column.rate > _FASTEST_BEATS:
        return None
    for text in (column.label, column.type, stream_type, stream_name):
        if (kind := named_kind(text, None)) and kind not in WAVEFORMS:
            return kind
    if housekeeping.by_words(column.label):
        return None
    head = _head(column)
    # Codes repeat a few values, or count trials.
    varied = len(np.unique(head)) > min(len(head) / 2, 20) and (np.diff(head) < 0).any()
    if len(head) >= 4 and varied and look_like_intervals(head) and np.median(head) > 2:
        return "rr"
    return "rr" if seconds_per(column.unit) else None


def _with_behaviour(columns: list[Declared], verdicts: list[Verdict]) -> list[Verdict]:
    """Judge by their values the columns whose own label does not say what they are."""
    if len(columns) < 2:
        return verdicts
    reasons = [verdict.housekeeping for verdict in verdicts]
    unlabelled = set()
    for i, column in enumerate(columns):
        if reasons[i] or column.kind:
            continue
        reason = housekeeping.by_behaviour(_head(column), column.rate)
        if named_kind(column.label, column.rate):
            # Sampled values may be a sender's test ramp.
            reasons[i] = reason if reason == FLAG or (reason == RISING and not column.rate) else ""
        else:
            reasons[i] = reason
            if _is_unlabelled(column) and column.rate and reason in ("", FLAG):
                unlabelled.add(i)
    _mark_extra_columns(columns, reasons, unlabelled)
    if all(reasons) and any(verdict.kind for verdict in verdicts):
        return verdicts  # A sender's test pattern, which is all that the stream holds.
    return [Verdict(None, r) if r else v for v, r in zip(verdicts, reasons, strict=True)]


def _mark_extra_columns(columns: list[Declared], reasons: list[str], unlabelled: set[int]) -> None:
    """Amplifiers put their motion sensors, triggers and flags before or after the electrodes."""
    heads = [_head(column) for column in columns]
    for i in sorted(unlabelled):
        axes = {i, i + 1, i + 2}
        if i and axes <= unlabelled and housekeeping.feels_gravity(heads[i : i + 3]):
            reasons[i : i + 3] = [MOTION] * 3
            unlabelled = unlabelled - axes
    codes = {i for i in unlabelled if housekeeping.holds_codes(heads[i])}
    constant = {i for i in unlabelled if len(heads[i]) >= FEWEST_VALUES and not np.ptp(heads[i])}
    live = [i for i, reason in enumerate(reasons) if not reason and i not in codes | constant]
    if not live:
        return
    # Caps come in fours, so among 8 or 32 columns a constant one is a dead electrode.
    has_extras = any(reasons) or (len(columns) > 4 and len(columns) % 4 != 0)
    for i in sorted(codes | constant):
        if not live[0] < i < live[-1] and (has_extras or i not in constant):
            reasons[i] = TRIGGER if i in codes else "constant, as a status is"


def _with_whole_cap(columns: list[Declared], verdicts: list[Verdict]) -> list[Verdict]:
    """Give all electrodes of one cap one kind, although only some have standard names."""
    labels = [words_of(column.label) for column in columns]
    kinds = [verdict.kind for verdict in verdicts]
    eeg = [i for i, kind in enumerate(kinds) if kind == "eeg" and not columns[i].kind]
    if eeg and {"i", "ii"} <= set(labels) and all(re.fullmatch("c[1-6]", labels[i]) for i in eeg):
        return [Verdict("ecg") if i in eeg else v for i, v in enumerate(verdicts)]  # Chest leads.

    def amplifier(i: int) -> tuple[float | None, str]:
        return columns[i].rate, columns[i].unit.casefold()

    def is_dead(i: int) -> bool:  # A digital output that is called O1 is no sign of a cap.
        return len(_head(columns[i])) >= FEWEST_VALUES and not np.ptp(_head(columns[i]))

    caps = {amplifier(i) for i, kind in enumerate(kinds) if kind == "eeg" and not is_dead(i)}
    banks = Counter(amplifier(i) for i, label in enumerate(labels) if _BANK.fullmatch(label))
    caps |= {
        (rate, unit)
        for (rate, unit), count in banks.items()
        if count >= (2 if _MICROVOLTS.fullmatch(unit) else _SMALLEST_BANK)
    }
    result = list(verdicts)
    for i, (label, verdict) in enumerate(zip(labels, verdicts, strict=True)):
        if verdict != Verdict() or amplifier(i) not in caps or _OTHER_SIGNAL.search(label):
            continue
        is_spare = _OTHER_SIGNAL.search(words_of(columns[i].type))
        in_microvolts = _MICROVOLTS.fullmatch(columns[i].unit)
        is_eye = label in ("e1", "e2") and "e3" not in labels  # As a sleep study names them.
        like_one = _LIKE_AN_ELECTRODE.fullmatch(label) or (_BANK.fullmatch(label) and not is_eye)
        if not is_spare and (like_one or (in_microvolts and _is_unlabelled(columns[i]))):
            result[i] = Verdict("eeg")
    return result
