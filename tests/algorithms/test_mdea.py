import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.signal import welch

from entropulse import choose_stripe, mdea, pink_noise, renewal_events
from tests.algorithms import naive
from tests.algorithms.series import awkward

X = pink_noise(5000, 1)


@given(awkward(30, 900), st.sampled_from([0.01, 0.07, 0.5]), st.sampled_from([None, (-1.0, 2.0)]))
def test_it_is_the_naive_computation(x, stripe, bounds):
    assume(x.min() < x.max())
    events, lags, entropy = naive.mdea(x, stripe, bounds)
    result = mdea(x, stripe, range=bounds)
    assert (result.events, result.lags.tolist()) == (len(events), lags)
    np.testing.assert_allclose(result.entropy, entropy, atol=1e-12)
    slope = np.polyfit(np.log(lags), entropy, 1)[0] if np.isfinite(entropy).all() else math.nan
    np.testing.assert_allclose(result.delta, slope, atol=1e-10)


def test_the_fit_can_be_given_in_lags_or_seconds():
    lags = [10, 12, 15, 18, 22, 26, 31, 38, 46]
    assert mdea(X, fit_lags=(10, 46)).lags.tolist() == lags
    assert mdea(X, fit_seconds=(0.1, 0.46), rate=100).lags.tolist() == lags
    assert len(mdea(X, fit=(0, 1)).lags) == 41


@pytest.mark.parametrize("walk", ["step", "velocity"])
def test_random_walks_are_seeded_and_follow_their_rule(walk):
    events = naive.events(X, 0.1)
    signs = iter(np.random.default_rng(3).choice((-1, 1), len(events) + 1))
    sign, place, trajectory, at_event = next(signs), 0, [], set(events)
    for i in range(len(X)):
        sign = next(signs) if i in at_event else sign
        place += sign if i in at_event or walk == "velocity" else 0
        trajectory.append(place)
    result = mdea(X, 0.1, walk=walk, seed=3)
    assert result.entropy == pytest.approx(naive.diffusion_entropy(trajectory, events, result.lags))
    assert result.delta != mdea(X, 0.1, walk=walk, seed=4).delta


def test_delta_and_mu_of_renewal_events():
    result = mdea(renewal_events(500_000, 2.5, seed=1))
    assert result.delta == pytest.approx(1 / 1.5, abs=0.05)
    assert result.mu == (1 + 1 / result.delta, 1 + result.delta)


def test_the_chosen_stripe_has_the_least_distance():
    x = X[:600]
    table = {}
    for stripe in np.arange(1, 101) / 1000:
        waits = np.diff(naive.events(x, stripe))
        if waits.min() < waits.max():
            tau = np.linspace(waits.min(), waits.max(), 101)
            survival = (waits >= tau[:, None]).mean(axis=1)
            for mu in np.arange(20, 61) / 20:
                table[stripe, mu] = np.abs(survival - (tau / tau[0]) ** (1 - mu)).max()
    choice = choose_stripe(x)
    assert (choice.stripe, choice.mu) == min(table, key=table.get)
    assert choice.distance == pytest.approx(min(table.values()))
    assert mdea(x, "auto").delta == pytest.approx(mdea(x, choice.stripe).delta)


@pytest.mark.parametrize(
    "options", [{}, {"stripe": "auto"}, {"convention": "2023"}, {"range": (0, 1)}]
)
@pytest.mark.parametrize(
    "x", [[], [1], [1, 2, 3], [0.1] * 900, [0] * 500 + [1] * 500, [*X, math.nan], [math.inf, *X]]
)
def test_what_cannot_be_measured_is_nan(x, options):
    result = mdea(x, **options)
    assert np.isnan([result.delta, result.r2, *result.mu]).all()


@pytest.mark.parametrize(
    "arguments",
    [
        {"stripe": 0},
        {"stripe": 2},
        {"stripe": "best"},
        {"fit": (0.8, 0.4)},
        {"fit": (10, 100)},
        {"fit_seconds": (1, 2)},
        {"range": (1, 1)},
        {"convention": 2023},
        {"walk": "crawl"},
    ],
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        mdea(X, **arguments)


def test_pink_noise_falls_as_one_over_f():
    f, power = welch(pink_noise(2**16, 1), nperseg=2048)
    assert np.polyfit(np.log(f[2:-1]), np.log(power[2:-1]), 1)[0] == pytest.approx(-1, abs=0.03)
