"""One waveform, from its samples to its readings and its beats."""
