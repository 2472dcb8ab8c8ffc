"""Heartbeats: finding them, cleaning them, and their conventional measures."""

LOWEST_RATE = 20.0
"""Hz. Below this even a pulse wave's upstroke falls between samples."""
