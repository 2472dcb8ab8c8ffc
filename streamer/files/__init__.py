"""Reads recordings into the events that live inputs give."""

from streamer.files.formats import open_recording
from streamer.files.options import ReadOptions
from streamer.files.recording import Recording

__all__ = ["ReadOptions", "Recording", "open_recording"]
