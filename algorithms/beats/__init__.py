"""Streaming beat detectors for the ECG, arterial pressure and the photoplethysmogram."""

from algorithms.beats.detector import BeatDetector, Detection
from algorithms.beats.ecg import EcgBeats
from algorithms.beats.pulse import PressureBeats, PulseBeats

__all__ = ["BeatDetector", "Detection", "EcgBeats", "PressureBeats", "PulseBeats"]
