"""Streaming beat detectors for the ECG, arterial pressure and the photoplethysmogram."""

from algorithms.heart.beats.detector import BeatDetector, Detection
from algorithms.heart.beats.ecg import EcgBeats
from algorithms.heart.beats.pulse import PressureBeats, PulseBeats

__all__ = ["BeatDetector", "Detection", "EcgBeats", "PressureBeats", "PulseBeats"]
