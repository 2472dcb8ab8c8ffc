"""Holds the monitor, with its default settings, against public recordings."""
