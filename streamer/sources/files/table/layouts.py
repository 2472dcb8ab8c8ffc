"""Vendors' text exports: the rates, units and column roles that the table does not state."""

import re

import numpy as np

from streamer.measures.kinds import ELECTRODE, Kind
from streamer.sources.files import bids
from streamer.sources.files.source import Source
from streamer.sources.files.table import kubios, preambles, siemens
from streamer.sources.files.table.layout import ColumnRule, Header, Layout, NoSample, Preamble

_REST = ColumnRule(".*", "other")
_PRESSURES = "(Systolic|Diastolic) Pressure|(fi|re)(SYS|DIA)"

LAYOUTS = (
    Layout(
        "Polar HRM",
        r"^\W*\[Params\]",
        preambles.hrm,
        (ColumnRule("RR", kind="rr", unit="ms"), _REST),
        section=r"\W*\[HRData\]\W*",
    ),
    Layout(
        "Firstbeat SDF",
        r"\A\W*\[HEADER\](?s:.*)^\W*(STARTTIME=|\[(POINTS|CUSTOM1)\])",
        preambles.firstbeat,
        (ColumnRule("RR", kind="rr", unit="ms"), _REST),
        section=r"\W*\[CUSTOM1\]\W*",
    ),
    Layout("Siemens", r"^(ECG|PULS) +Freq Per:", preambles.plain, read=siemens.read),
    Layout(
        "Polar Sensor Logger",
        r"Phone.timestamp",
        preambles.plain,
        (
            ColumnRule("blocker", "unreliable"),
            ColumnRule(r"channel \d+", kind="ppg"),
            ColumnRule(r"error estimate|contact|hr|hrv|ambient|[XYZ]( \[.*)?", "other"),
        ),
    ),
    Layout(
        "BeatScope",
        r"^\W*BeatScope",
        preambles.plain,
        (ColumnRule(f"{_PRESSURES}|Pulse Interval|IBI"), _REST),
        no_sample=NoSample(_PRESSURES, lambda v: v == 0, "with pressures of zero are not beats"),
    ),
    Layout(
        "OpenBCI",
        r"^\W*(OpenBCI Raw|OBCI SD)|\bEXG Channel 0",
        preambles.openbci,
        (ColumnRule(r"EXG Channel \d+", kind="eeg", unit="µV"), _REST),
    ),
    Layout(
        "Mind Monitor",
        r"\bRAW_TP9\b",
        preambles.plain,
        (ColumnRule("RAW_.*", kind="eeg", unit="µV"), ColumnRule("Elements", "marker"), _REST),
        no_sample=NoSample("RAW_.*", np.isnan, "hold only an event"),
        too_slow="In Mind Monitor, set the recording interval to Constant",
    ),
    Layout(
        "Muse",
        r"^(?=.*\bTP9\b)(?=.*\bAF7\b).*\btimestamps\b",
        preambles.plain,
        (
            ColumnRule("TP9|AF7|AF8|TP10", kind="eeg", unit="µV"),
            ColumnRule("Right AUX", kind="signal", unit="µV"),
        ),
    ),
    Layout(
        "OpenSignals",
        r"OpenSignals Text File",
        preambles.opensignals,
        (ColumnRule("nSeq", "counter"), ColumnRule(r"[IO]\d|D[IO]", "other")),
    ),
    Layout(
        "LabChart",
        r"^\W*Interval=(?s:.*)^\W*ChannelTitle=",
        preambles.labchart,
        block_line=r'"?[A-Za-z]+=',
        comment=r"#(\*|\d+) ",
    ),
    Layout(
        "Empatica E4",
        preambles.EMPATICA_HEADER,
        preambles.empatica,
        count_header_lines=preambles.empatica_header_lines,
    ),
    Layout(
        "Apple Watch ECG",
        rf"{preambles.APPLE_DEVICE}.*\n\s*[^\d\n]+\d{{3}}",  # The rate is on the next line.
        preambles.apple,
        (ColumnRule(".*", kind="ecg"),),
        count_header_lines=preambles.apple_header_lines,
        one_column=True,
    ),
    Layout(
        "Kubios",
        r"HRV ANALYSIS RESULTS.*\s*.*Kubios|RR Interval (Samples Selected|DATA and SPECTRUM)",
        preambles.plain,
        read=kubios.read,
    ),
    Layout(
        "AcqKnowledge",
        preambles.ACQKNOWLEDGE_INTERVAL.replace("#", preambles.NUMBER),
        preambles.acqknowledge,
        count_header_lines=preambles.acqknowledge_header_lines,
    ),
    Layout(
        "Movesense",
        preambles.MOVESENSE_HEADER,
        preambles.movesense,
        (ColumnRule("RRData", kind="rr", unit="ms"), ColumnRule("Average", "other")),
    ),
    Layout(
        "Shimmer",
        rf"Timestamp\w*_CAL\b|^\W*(CAL|RAW)({preambles.BETWEEN}+(CAL|RAW))+\W*$",
        preambles.shimmer,
        (
            ColumnRule(".*(GSR.Range|to.?HR|Pressure).*", "other"),
            ColumnRule(".*ECG_RESP.*", kind="resp"),
            ColumnRule(".*GSR.Skin.*", kind="signal"),  # The device itself may have been named ECG.
        ),
    ),
    Layout(
        "Hexoskin",
        r"/api/datatype/\d+/",
        preambles.plain,
        (
            ColumnRule("(RR|NN)_interval", kind="rr"),
            ColumnRule(r"ECG_I+|resp\w+_(thor|abdo)\w+"),
            _REST,
        ),
        title_suffix=r"\(/api/datatype/\d+/\)",
        no_sample=NoSample("(RR|NN)_interval", lambda v: ~(v > 0), "hold no interval"),
    ),
    Layout(
        "Emotiv",
        r"\bEEG\.Counter\b|\A\W*title:.*\b(headset type|labels):",
        preambles.emotiv,
        (
            ColumnRule(rf"(EEG\.)?{ELECTRODE}", kind="eeg", unit="µV"),
            ColumnRule(r"(EEG\.)?Marker(_?Hardware|ValueInt)?", "marker"),
            _REST,
        ),
    ),
)
PLAIN = Layout("", "", preambles.plain)


def find_layout(source: Source, lines: list[str]) -> Layout:
    """The layout of a file that begins with these `lines`."""
    if sidecar := bids.table_sidecar(source):
        return _bids_layout(sidecar)
    top = "\n".join(line[:1000] for line in lines[:40]).replace("\u00a0", " ")
    return next((one for one in LAYOUTS if re.search(one.signature, top, re.I | re.M)), PLAIN)


def _bids_layout(sidecar: bids.Sidecar) -> Layout:
    def describe(header: Header) -> Preamble:
        if len(header.row) > len(sidecar.names):
            raise ValueError(
                f"it has {len(header.row)} columns, but its sidecar names {len(sidecar.names)}. "
                "Mend the sidecar's Columns"
            )
        return Preamble(sidecar.rate, names=sidecar.names, units=sidecar.units)

    # BIDS calls any pulse "cardiac". In a scanner it is nearly always a finger clip's.
    said = dict(zip(map(str.lower, sidecar.names), sidecar.descriptions, strict=True))
    is_ecg = re.search(r"\be[ck]g|electrocardio", said.get("cardiac", ""), re.I)
    cardiac: Kind = "ecg" if is_ecg else "ppg"
    return Layout("BIDS", "", describe, (ColumnRule("cardiac|pulse", kind=cardiac),))
