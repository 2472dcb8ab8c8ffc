"""The test of an ECG that needs no baseline. ``pipeline/waveform/oscillation.py`` runs it."""

from streamer.measures.declaration import Measure, declare

POSITIVE = 0.4
"""Above this `oscillation`, an ECG has no beats that can be counted."""

declare(
    Measure(
        "oscillation",
        "oscillation",
        ("ecg",),
        "How far the last 4 s were one unbroken fast wave, and not separate beats.",
        trust="own",
        baseline=False,
    )
)
