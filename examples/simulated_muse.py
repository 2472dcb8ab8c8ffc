"""A simulated Muse headband on LSL, for docs/lab.md. Ctrl-C stops it.

Its wearer follows the markers of the stream ``experiment``: "eyes closed" brings an alpha rhythm.
"""

import time

import numpy as np
import pylsl

RATE, CHUNK = 256, 32
ELECTRODES = ["TP9", "AF7", "AF8", "TP10"]

info = pylsl.StreamInfo("Muse-simulated", "EEG", len(ELECTRODES), RATE, "float32", "Muse-simulated")
info.set_channel_labels(ELECTRODES)
info.set_channel_units("microvolts")
outlet = pylsl.StreamOutlet(info)
resolver = pylsl.ContinuousResolver("name", "experiment")
cues, alpha = None, 0.0
random, start, sent = np.random.default_rng(1), pylsl.local_clock(), 0

while True:
    if cues is None and (found := resolver.results()):
        cues = pylsl.StreamInlet(found[0])
    for (cue,) in cues.pull_chunk()[0] if cues else []:
        alpha = 20.0 if cue == "eyes closed" else 0.0
    t = (sent + np.arange(CHUNK)) / RATE
    sent += CHUNK
    eeg = random.normal(0, 15, (CHUNK, len(ELECTRODES))) + alpha * np.sin(20 * np.pi * t)[:, None]
    time.sleep(max(0, start + t[-1] - pylsl.local_clock()))
    outlet.push_chunk(eeg.tolist(), start + t[-1])
