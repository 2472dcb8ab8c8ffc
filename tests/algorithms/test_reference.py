import json

import numpy as np
import pytest

from entropulse import mdea, modmse, mse
from tests.support import REFERENCE

EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
STRIPES = [(name, key) for name, about in EXPECTED.items() for key in about if "stripe" in key]


def close(expected):
    return pytest.approx(expected, abs=1e-9, rel=0)


@pytest.mark.parametrize("name", [name for name in EXPECTED if "modmse" in EXPECTED[name]])
def test_entropies(name):
    x, expected = np.loadtxt(REFERENCE / f"{name}.txt"), EXPECTED[name]
    assert modmse(x).curve == close(expected["modmse"])
    assert modmse(x).index == close(expected["index"])
    assert modmse(x, strict_separation=True).curve == close(expected["modmse_strict_separation"])
    assert mse(x, scales=5).curve == close(expected["mse_scales_1_to_5"])


@pytest.mark.parametrize(("name", "key"), STRIPES)
def test_mdea(name, key):
    x, expected = np.loadtxt(REFERENCE / f"{name}.txt"), EXPECTED[name][key]
    stripe = float(key.removeprefix("stripe_"))
    result = mdea(x, stripe)
    assert (result.events, result.lags.tolist()) == (expected["events"], expected["fit_lags"])
    assert result.entropy == close(expected["fit_entropy_nats"])
    assert (result.delta, result.r2) == close((expected["delta"], expected["r2"]))
    assert mdea(x, stripe, convention="2023").delta == close(expected["delta_2023"])
