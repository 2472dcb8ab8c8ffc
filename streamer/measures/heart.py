"""The measures of a heart's latest beats. ``pipeline/series/recent.py`` keeps those beats."""

from streamer.measures.declaration import Measure, declare

declare(
    Measure(
        "sampen_fast",
        "short-window entropy",
        ("rr",),
        "The sample entropy of the last minute or so of normal intervals.",
        grain=0.1,
        trust="own",
    ),
    Measure(
        "heart_rate",
        "heart rate",
        ("rr",),
        "Beats a minute, over the last twelve. It is null unless those can be trusted.",
        unit="/min",
        digits=0,
        grain=5.0,
        trust="own",
    ),
    Measure(
        "heart_rate_rise",
        "rise in heart rate",
        ("rr",),
        "How far the rate has risen over that of a few minutes before.",
        share=True,
        trust="own",
        baseline=False,
    ),
    Measure(
        "irregularity",
        "irregularity",
        ("rr",),
        "The share of the last 64 beats that came in an irregular rhythm.",
        share=True,
        trust="own",
        baseline=False,
    ),
    Measure(
        "ordinary_beats",
        "share of ordinary beats",
        ("ecg",),
        "The share of the last 10 s that had beats at 40 to 120 a minute.",
        share=True,
    ),
)
