"""Runs a library's loader in a child process, with a cap on its memory and time.

Given a damaged file, the compiled readers of MATLAB files and spreadsheets can crash the process
or ask for any amount of memory, which no ``except`` can catch.
"""

import os
import pickle
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from streamer.core.errors import require
from streamer.sources.files.source import Source

_LEAST_SECONDS, _BYTES_A_SECOND = 60.0, 2e5


def load(source: Source, what: str, loader: str, library: str) -> Any:
    """What the function `loader` of `loaders` returns. `what` names the format in an error."""
    if find_spec(library) is None:  # Only the child spends time on importing it.
        require(library, extra="formats", purpose=f"Reading this {what}")
    script, path = Path(__file__).with_name("loaders.py"), source.on_disk()
    seconds = _LEAST_SECONDS + path.stat().st_size / _BYTES_A_SECOND
    try:
        child = subprocess.run(
            [sys.executable, "-P", str(script), loader, str(path)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=seconds,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # Each thread reserves memory.
        )
    except subprocess.TimeoutExpired:
        problem, result = f"it was not read in {seconds:.0f} s", None
    else:
        # The pickle is written by our own script, and holds only arrays and plain values.
        crashed = ("its reader stopped", None)
        problem, result = crashed if child.returncode else pickle.loads(child.stdout)
    if problem:
        raise source.error(f"not a readable {what} ({problem[:200]}). Save or copy it again.")
    return result
