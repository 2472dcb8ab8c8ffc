"""The kinds of channel: all that is known of each, and how one is inferred from metadata."""

import re
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

from streamer.measures.analysis import Analysis

SLOWEST_WAVEFORM = 10.0
"""In Hz. Values that come more slowly, with no declared rate, are read as a series."""

ELECTRODE = (
    r"(fp|afp|af|aff|f|ffc|fft|fc|ft|fcc|ftt|c|t|ccp|ttp|cp|tp|cpp|tpp|p|ppo|po|poo|o|oi)"
    r"(z|[1-9]|10)h?"
)
"""A position of the 10-20, 10-10 or 10-5 system, as a pattern for small letters."""


@dataclass(frozen=True, slots=True)
class KindFacts:
    """One kind of channel. Its default rules stand in ``settings/default_rules.py``."""

    title: str
    analysis: Analysis
    """Its defaults."""
    rank: int
    """A subject's pages lead with the channel of the lowest rank."""
    waveform: bool = True
    """False for a series, which has a value for each beat and no rate."""
    bare: bool = False
    """Whether it gets the methods alone, with no filtering or cleaning."""
    words: str = ""
    """A pattern for the words that name it anywhere in a label."""
    labels: str = ""
    """A pattern for short names that mean it only when they are the whole label."""
    limits: dict[str, float] = field(default_factory=lambda: {"cycle": 10, "still": 1})
    """By which a waveform is judged: the fields of ``conditioning.quality.Limits``."""
    possible_mmhg: tuple[float, float] | None = None
    """Outside these, a pressure is an artefact, such as a line that is open or being flushed."""
    detector: str = ""
    """The class in ``algorithms.heart.beats`` that finds its beats."""
    derived: dict[str, str] = field(default_factory=dict)
    """The kind of each series that its beats give, by the ending of that series' name."""
    colour: str | None = None
    """Of its trace on a page."""
    trace_seconds: float = 10.0
    """How much of it a page draws: enough for single beats or breaths, or the run of a series."""
    least_range: float = 0.0
    """A trace's axis spans at least this, so that small changes look small."""


_WAVE = Analysis(window=10, delta_window=60, hop=1, find_hum=True)
_BEATS = Analysis(window=500, delta_window=2000, hop=5)
_GREEN, _RED = "#63dd8b", "#f2958a"

KINDS: dict[str, KindFacts] = {
    "eeg": KindFacts(
        "EEG",
        replace(_WAVE, band=(4, 45)),
        rank=5,
        words=r"eeg(\d\w*)?",
        labels=rf"(raw )?{ELECTRODE}( ?({ELECTRODE}|[am][12]|ref|avg|le))?",
        limits={"cycle": 1, "still": 0.2, "faint": 0.2, "crest": 4.5},
        colour="#8fbcff",
    ),
    "ecg": KindFacts(
        "ECG",
        replace(_WAVE, band=(0.7, 40), fast_fit=(0.008, 0.1), fast_stripe=0.05),
        rank=7,
        words=r"e[ck]g\w*|electrocardiogram",
        labels=r"(lead )?(i{1,3}|avr|avl|avf|v[1-6]?|mli{1,3}|mcl[1-6]?|c[ms]5)",
        limits={"cycle": 2.5, "still": 0.9, "step": 1.2},
        detector="EcgBeats",
        derived={"rr": "rr"},
        colour=_GREEN,
    ),
    "abp": KindFacts(
        "arterial pressure",
        replace(_WAVE, band=(0, 20), fast_fit=(0.008, 0.15)),
        rank=8,
        words=r"abp\d?|art\d?|bp|ibp\d?|arterial|blood pressure|fi ?ap|re ?bap",
        limits={"cycle": 2.5, "still": 0.5, "loud": 2.5, "step": 0.6},
        possible_mmhg=(5.0, 290.0),
        detector="PressureBeats",
        derived={"pi": "rr", "dbp": "dbp", "sbp": "sbp"},
        colour=_RED,
    ),
    "ppg": KindFacts(
        "pulse wave",
        replace(_WAVE, band=(0.5, 10), fast_fit=(0.008, 0.15)),
        rank=9,
        words=r"ppg\w*|pleth?|bvp|photoplethysmogram",
        limits={"cycle": 2.5, "still": 0.5},
        detector="PulseBeats",
        derived={"pi": "rr"},
        colour="#5fd3ee",
    ),
    "resp": KindFacts(
        "breathing",
        replace(_WAVE, band=(0.05, 3), fast_fit=(0.02, 0.6), fast_stripe=0.01),
        rank=10,
        words=r"(resp|rsp)(\d\w*)?|respiration|respiratory|breathing|airflow",
        labels=r"(thor|thorax|thoracic|abdo?|abdomen|abdominal)( res| effort)?|nasal flow|pzt|rip",
        limits={"cycle": 10, "still": 5, "loud": 5},
        colour="#e9d672",
        trace_seconds=30,
    ),
    "signal": KindFacts("signal", replace(_WAVE, clean=False, find_hum=False), rank=6, bare=True),
    "rr": KindFacts(
        "beat intervals",
        replace(_BEATS, detrend=True),
        rank=2,
        waveform=False,
        words=r"r ?r|rri|rrs|rr(ms|data)|ibis?|bbi|ppi|nni"
        r"|(rr|pp|pulse|nn|(inter ?)?beat) ?intervals?",
        labels=r"nn( m?s)?|(abp|art|bp|ppg|pleth) pi",
        colour=_GREEN,
        least_range=100,
    ),
    "sbp": KindFacts(
        "systolic pressure",
        _BEATS,
        rank=1,  # The index is defined on beats, and was published for systolic pressure.
        waveform=False,
        words=r"sbp|sap|sys|systol[a-z]*|(fi|re) ?sys",
        possible_mmhg=(30.0, 300.0),
        colour=_RED,
        least_range=10,
    ),
    "dbp": KindFacts(
        "diastolic pressure",
        _BEATS,
        rank=4,
        waveform=False,
        words=r"dbp|dap|dia|diastol[a-z]*|(fi|re) ?dia",
        possible_mmhg=(10.0, 200.0),
        colour=_RED,
        least_range=10,
    ),
    "series": KindFacts("series", replace(_BEATS, clean=False), rank=3, waveform=False, bare=True),
}

if TYPE_CHECKING:
    Kind = str
else:
    Kind = Literal[tuple(KINDS)]  # So that the settings refuse any other.

WAVEFORMS = frozenset(kind for kind, facts in KINDS.items() if facts.waveform)
BARE = frozenset(kind for kind, facts in KINDS.items() if facts.bare)
BEAT_SERIES = tuple(kind for kind in KINDS if kind not in WAVEFORMS | BARE)
# The first match wins. Pressures come first: in German, RR is also the cuff pressure.
_NAMED = sorted((k for k in KINDS if k not in BARE), key=lambda kind: kind not in ("sbp", "dbp"))
# After a signal's name, these make the label a fact about that signal: "Resp rate", "RR count".
_ABOUT = r"(rate|(to )?hr|bpm|quality|status|count|index|flag|valid|mean|error|time ?stamps?)\b"


def words_of(label: str) -> str:
    """The label in small letters, with one space between its words: ``rrsMs`` is ``rrs ms``."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label[:200])
    return " ".join(re.findall(r"[a-z0-9]+", spaced.lower()))


def infer_kind(*hints: str, regular: bool) -> Kind:
    """The first kind that a hint names. Pass the label first, then the stream's type.

    ``regular`` says whether the channel has a sample rate. If no hint names a kind, the result
    is one of ``BARE``, and the caller tells the user.
    """
    for hint in hints:
        words = words_of(hint)
        found = [k for k in _NAMED if re.search(rf"\b({KINDS[k].words})\b", words)]
        found += [k for k in _NAMED if words and re.fullmatch(KINDS[k].labels, words)]
        for kind in found:
            if re.search(rf"\b({KINDS[kind].words}) {_ABOUT}|^mean ", words):
                continue
            if (kind in WAVEFORMS) == regular:
                return kind
    return "signal" if regular else "series"
