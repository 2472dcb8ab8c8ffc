"""Events in, records out. It does no I/O, takes its time from the samples, and can be pickled."""

from streamer.measures.analysis import Analysis
from streamer.pipeline.analysis import analysis_for, derived_channels, lookback
from streamer.pipeline.meter import Windows
from streamer.pipeline.subject.pipeline import Past
from streamer.pipeline.ward import Map, Pipeline, warm_up

__all__ = [
    "Analysis",
    "Map",
    "Past",
    "Pipeline",
    "Windows",
    "analysis_for",
    "derived_channels",
    "lookback",
    "warm_up",
]
