"""Runs in pymdea's own venv: times it on each series that comes on standard input."""

import contextlib
import io
import json
import sys
import time

import numpy as np
from pymdea.core import DeaEngine, DeaLoader

for line in sys.stdin:
    loader = DeaLoader()
    loader.data = np.array(json.loads(line))
    with contextlib.redirect_stdout(io.StringIO()):
        engine = DeaEngine(loader, windows=51)
        began = time.perf_counter()
        engine.analyze_with_stripes(fit_start=0.4, fit_stop=0.8, stripes=100)
        seconds = time.perf_counter() - began
    print(json.dumps([seconds, int(engine.events.sum())]), flush=True)
