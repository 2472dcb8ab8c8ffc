"""The measures of an EEG's rhythms. ``pipeline/waveform/loud_rhythm.py`` follows the loud ones."""

from algorithms.brain import alpha_share
from streamer.measures.declaration import Measure, declare

declare(
    Measure(
        "alpha_share",
        "share of alpha",
        ("eeg",),
        "The share of the power from 4 to 45 Hz that lies at 8 to 13 Hz.",
        share=True,
        decimals=3,
        function=alpha_share,
    ),
    Measure(
        "loudness",
        "loudness",
        ("eeg",),
        "The amplitude of the last 4 s at 3 to 10 Hz, as a multiple of its usual one.",
        unit="×",
        digits=1,
        grain=0.5,
        trust="own",
        baseline=False,
    ),
    Measure(
        "loud_rhythm",
        "frequency of a loud rhythm",
        ("eeg",),
        "The strongest frequency of the last 4 s, if they were both loud and rhythmic.",
        unit="Hz",
        digits=1,
        grain=1.0,
        trust="own",
        baseline=False,
    ),
    Measure(
        "rhythmic_channels",
        "number of channels with a loud rhythm",
        ("eeg",),
        "How many channels have a loud rhythm, if this one has; otherwise 0.",
        digits=0,
        grain=1.0,
        trust="own",
        baseline=False,
    ),
)
