"""Acquisition: settings, inputs, files, the pipeline, alerts, outputs and the session file."""
