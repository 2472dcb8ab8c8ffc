"""The table of subjects, the figures' sums, and workers that die."""

import os

import pandas as pd
import pytest

from streamer.core.errors import UserError
from streamer.runs.study.figures import curves_figure
from streamer.runs.study.people import people_of
from streamer.runs.study.segments import Plan
from streamer.runs.study.source import Outcome, Task
from streamer.runs.study.subjects import SubjectTable, age_and_sex, read_text
from streamer.runs.study.workers import local_map
from streamer.sources.files import ReadOptions


@pytest.mark.parametrize(
    ("subject", "file", "found"),
    [
        ("S1", "S1.edf", "s1"),
        ("0002", "0002.txt", "0002"),
        ("s1_rest", "s1_rest.edf", "s1"),
        ("rest", "data/s10/rest.edf", "s10"),
        ("s11", "s11.edf", None),
        ("s1 (stay 1)", "ward.entropulse", None),
    ],
)
def test_a_recording_finds_its_subject(subject, file, found):
    match = SubjectTable("subject,group\ns1,a\ns10,b\n2,c\n", "t").find(subject, file)
    assert (match and match[0]) == found


def test_a_subject_may_have_a_row_for_each_file():
    table = SubjectTable("subject,file,Condition,age\ns1,a.edf,rest,50\ns1,b.edf,task,50", "t")
    assert table.find("b", "data/b.edf") == ("s1", {"condition": "task", "age": 50})
    assert table.find("s1_c", "s1_c.edf") == ("s1", {"condition": None, "age": 50})


def test_a_european_spreadsheets_table(tmp_path):
    path = tmp_path / "subjects.csv"
    path.write_bytes("ID;Age;Sex;Größe;code\r\na;61,5;F;170;007\r\nb;NA;;;010\r\n".encode("cp1252"))
    table = SubjectTable(read_text(path), "t")
    _, facts = table.find("a", "a.txt")
    assert facts == {"age": 61.5, "sex": "F", "Größe": 170, "code": "007"}
    assert (age_and_sex(facts, None).age, age_and_sex(facts, None).sex) == (61.5, "female")
    assert table.find("b", "b.txt")[1]["age"] is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,age\na,3", "no column 'subject'"),
        ("subject\na\nA", "twice"),
        ("subject,age\na,1950", "age 1950"),
        ("subject,group\na,b,c", "more cells"),
        ("", "empty"),
    ],
)
def test_a_bad_table_of_subjects_is_refused(text, words):
    with pytest.raises(UserError, match=words):
        SubjectTable(text, "t")


def test_the_curves_are_means_with_their_sem_and_a_subject_counts_once():
    levels = dict.fromkeys(["ci", *(f"curve_{i}" for i in range(1, 11))], (1.0, 3.0, 4.0, 6.0))
    table = pd.DataFrame({"subject": [*"aabc"], "group": "$x$", "channel": "rr", **levels})
    (axes,) = curves_figure("rr", people_of(table)).axes
    line, _, (bars,) = axes.containers[0]
    assert list(line.get_ydata()) == [4.0] * 10
    assert bars.get_segments()[0][:, 1] == pytest.approx([4 - 2 / 3**0.5, 4 + 2 / 3**0.5])
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["$x$ (n = 3)"]


def test_a_source_that_kills_its_worker_stops_no_other():
    def work(task):
        return os._exit(1) if task.file == "b" else Outcome(task.file)

    tasks = [Task(name, name, ReadOptions(), Plan(), None) for name in "abc"]
    outcomes = list(local_map(2)(work, tasks))
    assert [(o.file, bool(o.failure)) for o in outcomes] == [
        ("a", False),
        ("b", True),
        ("c", False),
    ]
