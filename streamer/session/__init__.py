"""The session file: one SQLite database with all that a run took in and gave out."""
