"""What makes a waveform fit to measure: filling holes, filtering, and judging it."""
