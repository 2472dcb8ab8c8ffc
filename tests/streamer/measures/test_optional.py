"""DFA α1, permutation entropy and Lempel-Ziv complexity, against twins, peers and the truth."""

import math
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

import entropulse as ep
from streamer.measures.dfa_alpha1 import dfa_alpha1
from streamer.measures.lempel_ziv import lempel_ziv
from streamer.measures.perm_entropy import perm_entropy
from tests.support import ROOT


def naive_dfa(x):
    walk, sizes, fluctuations = np.cumsum(x - x.mean()), np.arange(4, 17), []
    for size in sizes:
        boxes = walk[: len(x) // size * size].reshape(-1, size).T
        squares = np.polyfit(np.arange(size), boxes, 1, full=True)[1] / size
        fluctuations.append(np.sqrt(squares[squares > 1e-8 * squares.max()].mean()))
    return np.polyfit(np.log(sizes), np.log(fluctuations), 1)[0]


def naive_perm(x):
    orders = Counter(tuple(np.argsort(x[i : i + 3], kind="stable")) for i in range(len(x) - 2))
    return -sum(n / orders.total() * math.log(n / orders.total(), 6) for n in orders.values())


def naive_lempel_ziv(x):
    bits = "".join(map(str, (x > np.median(x)).astype(int)))
    phrases = start = 0
    for end in range(1, len(bits) + 1):
        if bits[start:end] not in bits[: end - 1] or end == len(bits):
            phrases, start = phrases + 1, end
    return phrases * math.log2(len(x)) / len(x)


TWINS = {dfa_alpha1: naive_dfa, perm_entropy: naive_perm, lempel_ziv: naive_lempel_ziv}


@pytest.mark.parametrize("measure", TWINS)
def test_it_equals_its_twin_with_and_without_ties(measure):
    for seed in range(30):
        n = 64 + 23 * seed
        smooth = 800 + 20 * ep.pink_noise(n, seed)
        periodic = np.resize(smooth[: 3 + seed], n)
        for x in (smooth, np.round(smooth / 16) * 0.016, periodic):
            assert measure(x, None) == pytest.approx(TWINS[measure](x), abs=1e-9)


def test_they_equal_what_neurokit2_gave_for_intervals_full_of_ties():
    """From NeuroKit2 0.3.0. antropy 0.2.3 gave the last two too. The manual has the calls."""
    i = np.arange(500)
    x = 800 + 8 * ((i**3 // 7 + i**2 // 3) % 1009 % 3 + np.round(3 * np.sin(i / 5)))
    recorded = [1.542199629486349, 0.902039670803224, 0.4303576456637802]
    assert [measure(x, None) for measure in TWINS] == pytest.approx(recorded, abs=1e-12)


def test_they_give_what_theory_says_of_known_signals():
    white, pink = ep.white_noise(7500, seed=1), ep.pink_noise(7500, seed=1)
    walk, sine = white.cumsum(), np.sin(np.arange(7500) * 2 * np.pi / 500.3)
    sizes = np.arange(4, 17)
    of_white = np.polyfit(np.log(sizes), np.log((sizes**2 - 4) / sizes) / 2, 1)[0]  # 0.58
    slopes = [dfa_alpha1(x, None) for x in (white, pink, walk)]
    assert slopes == pytest.approx([of_white, 1, 1.5], abs=0.06)
    assert dfa_alpha1(sine, None) > 2
    # A walk's orders have shares of 1/4 twice and 1/8 four times. A slow sine only rises or falls.
    entropies = [perm_entropy(x, None) * math.log2(6) for x in (white, walk, sine)]
    assert entropies == pytest.approx([math.log2(6), 2.5, 1], abs=0.05)
    assert 1.06 > lempel_ziv(white, None) > 1 > lempel_ziv(pink, None) > 0.5
    assert lempel_ziv(sine, None) < 0.03


@pytest.mark.parametrize("measure", TWINS)
def test_a_window_that_is_short_or_not_finite_has_no_value(measure):
    x = ep.white_noise(100, seed=1)
    for window in (x[:0], x[:29], np.r_[np.nan, x], np.r_[x, np.nan], np.r_[np.inf, x]):
        assert measure(window, None) is None


def test_a_window_that_says_nothing_has_no_value():
    assert dfa_alpha1(np.full(100, 0.8), None) is None
    assert lempel_ziv(np.minimum(ep.white_noise(100, seed=1), -0.5), None) is None


def test_they_are_computed_only_where_they_are_asked_for():
    x, names = ep.pink_noise(600, seed=1), [measure.__name__ for measure in TWINS]
    assert not set(names) & set(ep.analyze(x, kind="series").readings)
    asked = ep.analyze(x, kind="series", config={"kinds": {"series": {"measures": names}}})
    expected = [twin(x[-500:]) for twin in TWINS.values()]
    assert list(asked.readings.iloc[-1][names]) == pytest.approx(expected)


def test_declaring_them_loads_neither_numba_nor_matplotlib():
    code = "import sys, streamer.measures; assert not {'numba', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
