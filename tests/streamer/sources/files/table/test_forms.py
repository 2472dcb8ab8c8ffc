"""The same table, as people, spreadsheets and programs save it."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamer.core.errors import UserError
from tests.support.recordings import RR, SAMPLES

LINES = (SAMPLES / "beats.csv").read_text().splitlines()[:101]
TABLE = "\n".join(LINES) + "\n"
HEADER, BODY = TABLE.split("\n", 1)
GERMAN = TABLE.replace(",", ";").replace(".", ",")
COLUMN = "".join(f"{value:.0f}\n" for value in RR[:100])
SECONDS = "".join(f"{value / 1000:.3f}\n" for value in RR[:100])


def each_line(form, lines=LINES):
    return "".join(form(n, line) + "\n" for n, line in enumerate(lines))


FORMS = {
    "semicolons and decimal commas": GERMAN,
    "tabs": TABLE.replace(",", "\t"),
    "bars": TABLE.replace(",", "|"),
    "aligned": TABLE.replace(",", "    "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "spaces with units": "time (s) sbp (mmHg) dbp (mmHg) rr (ms)\n" + BODY.replace(",", " "),
    "space after commas": TABLE.replace(",", ", "),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "UTF-16": TABLE.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": TABLE.encode("utf-16-be"),
    "UTF-32": TABLE.encode("utf-32"),
    "Windows-1252": f"Größe: 170\n{TABLE}".encode("cp1252"),
    "old Mac line ends": TABLE.replace("\n", "\r"),
    "doubled line ends": TABLE.replace("\n", "\r\r\n"),
    "no last line end": TABLE.strip(),
    "capitals": TABLE.upper(),
    "Excel's separator line": f"sep=;\n{GERMAN}",
    "units row": f"{HEADER}\ns,mmHg,mmHg,ms\n{BODY}",
    "row of dashes": f"{HEADER}\n-,-,-,-\n{BODY}",
    "wide brackets": f"time（s）,sbp（mmHg）,dbp（mmHg）,rr（ms）\n{BODY}",
    "cut-off last line": f"{TABLE}82.1,12\n\n",
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', TABLE),
    "group names": f",pressure,,heart\n{TABLE}",
    "preamble": f"Exported,2024-01-31\nAge,61\n\n{TABLE}",
    "commented header": f"# made by a script\n# {TABLE}",
    "code fence": f"```csv\n{TABLE}```\n",
    "blank and empty rows": each_line(
        lambda n, line: line + ("\n\n,,,\n  " if n % 40 == 1 else "")
    ),
    "empty last column": TABLE.replace("\n", ",\n"),
    "pandas index": each_line(lambda n, line: f"{n - 1 if n else ''},{line}"),
    "R row names": '"time" "sbp" "dbp" "rr"\n'
    + each_line(lambda n, line: f'"{n + 1}" {line.replace(",", " ")}', LINES[1:]),
    "R row names and commas": f"{HEADER}\n" + each_line(lambda n, s: f"{n + 1},{s}", LINES[1:]),
    "text column": each_line(lambda n, line: f'{line},"{"a, b" if n else "site"}"'),
    "reversed columns": each_line(lambda n, line: ",".join(line.split(",")[::-1])),
    "repeated header": each_line(lambda n, line: f"{line}\n{HEADER}" if n == 50 else line),
    "totals": f"{TABLE}Total,13000,7600,81000\n",
    "units in the cells": f"{HEADER}\n" + BODY.replace("\n", " ms\n"),
    "time in ms": TABLE.replace(".", ""),
    "no time": each_line(lambda n, line: line.partition(",")[2]),
    "full-width digits": TABLE.replace("809", "８０９"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_is_saved(form, read_text):
    whole = read_text(FORMS[form])
    assert {name.lower(): kind for name, kind in whole.kinds.items()} == {
        kind: kind for kind in ("sbp", "dbp", "rr")
    }
    expected = np.loadtxt(LINES[1:], delimiter=",")
    for name, track in whole.items():
        assert_array_equal(track.samples, expected[:, HEADER.split(",").index(name.lower())])
        assert_array_equal(track.times, expected[:, 0])
        assert track.gaps == []


@pytest.mark.parametrize(
    "content",
    [
        SECONDS.replace(".", ","),
        "RR (s)\n" + SECONDS.replace(".", ","),
        "RR, ms\n" + COLUMN,
        "# strap export: 2024-01-31\n" + COLUMN + "\n\n",
        COLUMN.replace("\n", "\n\n"),
        COLUMN.replace("\n", ",\n"),
        COLUMN.replace("\n", ", "),
        COLUMN.replace("\n", " "),
        COLUMN.replace("\n", " ms\n"),
        each_line(lambda n, line: f"{n},{line}", COLUMN.split()),
        ",0\n" + each_line(lambda n, line: f"{n},{line}", COLUMN.split()),
        "x\n" + COLUMN,
        each_line(lambda n, line: f"{float(line):.18e}", COLUMN.split()),
    ],
    ids=lambda content: repr(content[:14]),
)
def test_one_column_of_intervals(content, read_text):
    assert_allclose(read_text(content, kind="rr").only.times, np.cumsum(RR[:100]) / 1000)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#N/A", "#DIV/0!", "inf", "-", "about 809"])
@pytest.mark.parametrize("row", [0, 1, 50])
def test_a_cell_that_is_no_number_is_a_gap_in_its_column_only(cell, row, read_text):
    lines = list(LINES)
    lines[row + 1] = f"{lines[row + 1].rpartition(',')[0]},{cell}"
    whole = read_text("\n".join(lines))
    assert np.flatnonzero(np.isnan(whole["rr"].samples)).tolist() == [row]
    assert np.isfinite(whole["sbp"].samples).sum() == 100
    assert (f"'about 809' on line {row + 2}" in whole.notes) == (cell == "about 809")


@pytest.mark.parametrize("cell", ['""', "NA", "lost"])
def test_an_empty_cell_in_a_single_column_is_a_gap(cell, read_text):
    track = read_text(f"rr\n800\n{cell}\n810\n790\n\n\n").only
    assert_array_equal(track.samples, [800, np.nan, 810, 790])
    assert_allclose(track.times, [0.8, 1.6, 2.41, 3.2])


def test_a_blank_line_is_a_gap_only_in_a_waveform(read_text):
    content = "800\n805\n\n810\n"
    assert_array_equal(read_text(content, rate=100).only.samples, [800, 805, np.nan, 810])
    whole = read_text(content, kind="series")
    assert (whole.only.samples.tolist(), "line 3" in whole.notes) == ([800, 805, 810], True)


def test_negative_numbers_as_spreadsheets_show_them(read_text):
    assert read_text("x\n(1.5)\n2.5-\n−3.5\n4.5\n").only.samples.tolist() == [-1.5, -2.5, -3.5, 4.5]


def test_a_row_with_too_many_numbers_is_not_read_askew(read_text):
    whole = read_text(TABLE.replace("1.534", "1,534"))
    assert np.isnan(whole["sbp"].samples).sum() + len(whole["sbp"].gaps) == 1
    assert np.nanmax(whole["sbp"].samples) < 200
    assert "more numbers than columns" in whole.notes


@pytest.mark.parametrize(("mark", "other"), [",.", ".,"])
def test_a_mark_that_may_group_thousands_must_be_settled(mark, other, read_text):
    content = f"rr\n987\n990\n1{mark}023\n995\n"
    with pytest.raises(UserError, match=r"023 on line 4 .* --decimal"):
        read_text(content)
    assert read_text(content, decimal=other).only.samples.tolist() == [987, 990, 1023, 995]
    assert read_text(content, decimal=mark).only.samples[2] == 1.023


def test_a_slow_heart_in_seconds_is_not_in_doubt(read_text):
    assert read_text("1.023\n1.101\n1.050\n").only.samples.tolist() == [1.023, 1.101, 1.05]


def test_one_number_or_two_must_be_settled(read_text):
    content = "128,76\n127,77\n131,74\n"
    with pytest.raises(UserError, match="line 1 may be one number or two"):
        read_text(content)
    assert read_text(content, decimal=",").only.samples[0] == 128.76
    assert read_text(content, separator=",")["ch2"].samples[0] == 76


def test_an_encoding_can_be_named(read_text):
    content = "Пульс\n1\n5\n2\n".encode("cp1251")
    assert "--encoding" in read_text(content).notes
    assert list(read_text(content, encoding="cp1251")) == ["Пульс"]


def test_markers_come_from_changes_of_a_label(read_text):
    labels = ["rest", "rest", "", "stand", "0", "7"]
    whole = read_text("rr,event\n" + "".join(f"1000,{label}\n" for label in labels))
    assert whole.markers == [(1, "rest"), (4, "stand"), (6, "event 7")]


def test_a_rate_above_the_data_is_used_and_told(read_text):
    whole = read_text("# Sampling rate: 0,5 kHz\nECG\n1\n5\n2\n")
    assert (whole.only.channel.rate, "500 Hz is from the lines above" in whole.notes) == (500, True)


def test_an_unnamed_waveform_is_not_taken_for_intervals(read_text):
    counts = [
        line.split()[-1] for line in (SAMPLES / "ecg_opensignals.txt").read_text().splitlines()
    ]
    with pytest.raises(UserError, match=r"looks like a waveform.*--rate"):
        read_text("\n".join(counts[3:]))
    assert read_text("\n".join(counts[3:]), kind="series").only.channel.kind == "series"


def test_beats_among_a_waveform_are_read_when_asked_for(read_text):
    rows = "".join(f"{n / 100},{n % 7},{800 if n % 80 == 79 else ''}\n" for n in range(400))
    assert read_text(f"time,ecg,rr\n{rows}").kinds == {"ecg": "ecg"}
    track = read_text(f"time,ecg,rr\n{rows}", kind="rr").only
    assert_allclose(track.times, [0.79, 1.59, 2.39, 3.19, 3.99])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEADER, "no rows of numbers"),
        (" \n\n", "no rows of numbers"),
        ("time,rr\n1,\n2,\n3,\n", "no values in rr"),
        (TABLE.replace(".", ","), "line 1 names 4 columns, but line 2 has 5"),
        ("t,subject,value\n0,a,1\n0,b,2\n1,a,1\n1,b,3\n", r"several of subject \(a, b\)"),
        ("\n".join([HEADER, *LINES[:0:-1]]), "time runs backwards"),
        ("rr\n" + "\n".join(map(str, np.cumsum(RR) / 1000)), "times of beats"),
        ('{"rr": [1, 2]}', "JSON"),
        ("ecg\n1\n5\n2\n", "--rate"),
        ("rr (ms)\n0.8\n0.9\n", "--unit s"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_refusals_name_the_cause(content, cause, read_text):
    with pytest.raises(UserError, match=cause):
        read_text(content)


@pytest.mark.parametrize("name", ["pink_20000", "pink_500", "integer_sbp_400"])
def test_a_series_as_rough_as_pink_noise_needs_no_rate(read_text, name):
    whole = read_text((SAMPLES.parent / "reference" / f"{name}.txt").read_text())
    assert (whole.only.channel.kind, "--rate" in whole.notes) == ("series", True)
