"""Contrasts against scipy and against the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import entropulse as ep
from algorithms import effects
from benchmarks.validation.contrasts import false_findings
from streamer.runs.study.dots import dots_figure
from streamer.runs.study.people import people_of


def table_of(seed=0, people=12, rows=5):
    """Patients are 2 lower, and the task is 1 higher. Each person has several rows."""
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "subject": f"s{i}",
            "group": "patient" if i % 2 else "control",
            "age": 30 + 3 * i,
            "segment": segment,
            "channel": "RR",
            "ci": level - 2 * (i % 2) + (segment == "task") + random.normal(0, 0.3),
        }
        for i, level in enumerate(random.normal(14, 1, people))
        for segment in ("rest", "task")
        for _ in range(rows)
    )


def one(contrasts, contrast, among):
    (row,) = contrasts.query("contrast == @contrast and among == @among").itertuples()
    return row


def test_tests_are_scipys_on_one_value_a_person():
    table = table_of()
    wide = table.pivot_table("ci", ["group", "age"], "segment", aggfunc="median")
    found = ep.compare(table)
    a, b = wide["rest"]["control"], wide["rest"]["patient"]
    row = one(found, "groups", "rest")
    assert (row.a, row.b, row.n_a, row.n_b, row.higher) == ("control", "patient", 6, 6, "control")
    assert row.p == stats.mannwhitneyu(a, b).pvalue
    assert row.effect == np.mean([x > y for x in a for y in b])
    assert row.difference == np.median([x - y for x in a for y in b])
    row = one(found, "paired", "all")
    assert (row.n_a, row.higher, row.effect) == (12, "task", 0)
    assert row.p == stats.wilcoxon(wide["rest"], wide["task"]).pvalue
    assert row.difference_low < -1 < row.difference_high
    assert (len(found), row.p_holm) == (5, 5 * row.p)
    assert list(found["significant"]) == list(found["p_holm"] <= 0.05)

    row = one(ep.compare(table, "age"), "correlation", "task")
    expected = stats.spearmanr(wide.index.get_level_values("age"), wide["task"])
    assert (row.effect, row.p) == pytest.approx(tuple(expected))


def test_intervals_hold_the_truth_about_95_times_in_100():
    random, held = np.random.default_rng(1), []
    rho = 6 / np.pi * np.arcsin(2**-0.5 / 2)
    for _ in range(200):
        a, b = random.normal(1, 1, 15), random.normal(0, 1, 15)
        groups, pairs = effects.between(a, b), effects.paired(a, b)
        estimates = groups.size, groups.difference, pairs.size, pairs.difference
        estimates += (effects.correlation(a, a + b).size,)
        truths = stats.norm.cdf(2**-0.5), 1, stats.norm.cdf(2**-0.5), 1, rho
        held.append([e[1] <= truth <= e[2] for e, truth in zip(estimates, truths, strict=True)])
    assert list(np.mean(held, axis=0)) == pytest.approx([0.95] * 5, abs=0.04)


def test_extreme_samples_claim_no_more_than_they_can():
    x = np.arange(4.0)
    assert effects.between(x + 9, x).size[1:] == (pytest.approx(0.5, abs=0.1), 1)
    assert effects.correlation(x, x).p == pytest.approx(2 / 24)
    assert effects.between(0 * x, 0 * x).p == effects.paired(x, x).p == 1


def test_many_rows_a_person_make_no_false_findings():
    by_people, by_rows = false_findings(30)
    assert by_people <= 0.15 < 0.4 < by_rows


def test_epochs_are_no_conditions_and_a_column_that_varies_within_people_is():
    table = table_of().rename(columns={"segment": "drug"})
    table["segment"] = [f"epoch {1 + i % 5}" for i in range(len(table))]
    assert ep.compare(table)[["contrast", "n_a"]].to_numpy().tolist() == [["groups", 6]]
    assert ep.compare(table, "drug")[["contrast", "n_a"]].to_numpy().tolist() == [["paired", 12]]


def test_people_without_a_group_or_a_value_are_left_out():
    table = table_of().query("segment == 'rest'").copy()
    table.loc[table["subject"] == "s0", "group"] = None
    table.loc[table["subject"] == "s1", "ci"] = np.nan
    assert ep.compare(table)[["n_a", "n_b"]].to_numpy().tolist() == [[5, 5]]
    assert ep.compare(table[:10]).empty
    with pytest.raises(ValueError, match=r"measures= names 'sdrr'.*It has: ci"):
        ep.compare(table, measures="sdrr")
    with pytest.raises(ValueError, match="group= arm"):
        ep.compare(table, "arm")


def test_a_difference_of_method_or_of_length_is_a_caution():
    table = table_of().assign(
        method="whole", n=lambda t: np.where(t["segment"] == "rest", 900, 300)
    )
    found = ep.compare(table)
    assert "length" in one(found, "paired", "all").caution
    assert pd.isna(one(found, "groups", "rest").caution)
    table.loc[table["group"] == "patient", "method"] = "median of windows"
    assert "method" in one(ep.compare(table), "groups", "rest").caution


def test_each_person_is_a_dot_in_each_condition_with_a_line_between():
    table = table_of()
    (axes,) = dots_figure("RR", people_of(table), ep.compare(table)).axes
    assert [len(dots.get_offsets()) for dots in axes.collections[::2]] == [6] * 4
    assert sum(len(line.get_xdata()) == 2 for line in axes.lines) == 12
