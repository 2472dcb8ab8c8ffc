"""What the tests share."""

import os
import socket
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
REFERENCE = ROOT / "tests" / "fixtures" / "reference"
SAMPLES = ROOT / "tests" / "fixtures" / "samples"


def missing(remedy):
    """Skip for want of a real part; in CI, fail."""
    (pytest.fail if os.environ.get("ENTROPULSE_NO_SKIP") else pytest.skip)(remedy)


def wait_for(condition, what="the condition", timeout=60.0):
    """Poll until `condition()` is truthy, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"timed out waiting for {what}")
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
