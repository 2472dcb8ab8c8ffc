"""The kinds of channel, and how one is inferred from metadata."""

import re
from typing import Literal, get_args

WaveformKind = Literal["eeg", "ecg", "abp", "ppg", "resp", "signal"]
SeriesKind = Literal["rr", "sbp", "dbp", "series"]
Kind = Literal[WaveformKind, SeriesKind]

KINDS: tuple[Kind, ...] = get_args(Kind)
WAVEFORMS: frozenset[Kind] = frozenset(get_args(WaveformKind))
BARE: frozenset[Kind] = frozenset({"signal", "series"})
"""The kinds that get the methods alone, with no filtering or cleaning."""

_ELECTRODE = r"(fp|af|f|fc|ft|c|t|cp|tp|p|po|o)(z|[1-9]|10)"
_WORDS: dict[Kind, str] = {
    "rr": r"r ?r|rri|rrs|ibi|ppi|(rr|pp|pulse|nn) ?intervals?|rrintervals?",
    "sbp": r"sbp|sys|systolic|fisys|resys",
    "dbp": r"dbp|dia|diastolic|fidia|redia",
    "eeg": r"eeg\d*",
    "ecg": r"e[ck]g\w*",
    "abp": r"abp|art|bp|ibp|arterial|blood pressure|fiap|rebap",
    "ppg": r"ppg\d*|pleth|bvp",
    "resp": r"resp|rsp|respiration|breathing|airflow",
}
# Short names that mean something only when they are the whole label.
_LABELS: dict[Kind, str] = {
    "ecg": r"(lead )?(i{1,3}|avr|avl|avf|v[1-6]?|mli{1,3}|mcl[1-6])",
    "eeg": rf"{_ELECTRODE}( ({_ELECTRODE}|[am][12]|ref))?",
}


def infer_kind(*hints: str, regular: bool) -> Kind:
    """The kind that the first telling hint names: pass the label first, then the stream's type.

    ``regular`` says whether the channel has a sample rate. With no telling hint the result is one
    of ``BARE``, and the caller tells the user.
    """
    for hint in hints:
        words = " ".join(re.findall(r"[a-z0-9]+", hint.lower()))
        found = [k for k, w in _WORDS.items() if re.search(rf"\b({w})\b", words)]
        found += [k for k, w in _LABELS.items() if re.fullmatch(w, words)]
        for kind in found:
            if (kind in WAVEFORMS) == regular:
                return kind
    return "signal" if regular else "series"
