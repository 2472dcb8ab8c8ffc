import json

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from streamer.core import fast_json


def values(floats):
    leaves = st.none() | st.booleans() | st.integers() | floats | st.text(st.characters())
    return st.recursive(leaves, lambda v: st.lists(v) | st.dictionaries(st.text(), v), max_leaves=8)


@given(values(st.floats(allow_nan=False, allow_infinity=False)))
@example([5e-324, -0.0, 1e22, 1.0, 2**70])
@example("\ud800")
def test_what_is_stored_reads_back_exactly(value):
    assert repr(json.loads(fast_json.dumps(value))) == repr(json.loads(json.dumps(value)))


def test_a_prepared_value_can_be_stored_beside_what_msgspec_refuses():
    value = {"blocks": fast_json.prepared([1.5]), "value": np.float64(2)}
    assert json.loads(fast_json.dumps(value)) == {"blocks": [1.5], "value": 2}


def test_numpys_floats_can_be_stored():
    assert fast_json.dumps({"ci": np.float64(1.5)}) == '{"ci":1.5}'


@given(values(st.floats()).map(json.dumps))
@example('[1e999, 89014103211118510720, -0, 0.1e-400, "\\ud800"]')
def test_a_message_is_read_as_the_standard_library_reads_it(text):
    assert repr(fast_json.loads(text)) == repr(json.loads(text))


@pytest.mark.parametrize("text", ["", "{", "[1,]", "01", "nan"])
def test_what_is_not_json_is_refused(text):
    with pytest.raises(json.JSONDecodeError):
        fast_json.loads(text)
