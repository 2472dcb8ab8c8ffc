from contextlib import ExitStack, closing

import pytest

from tests.streamer.outputs.test_delivery import OutputRig


@pytest.fixture
def keep():
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def run(tmp_path, keep):
    return lambda **settings: keep(OutputRig(tmp_path / "s.entropulse", **settings))
