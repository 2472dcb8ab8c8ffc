"""Heartbeats: finding them, cleaning them, and their conventional measures."""
