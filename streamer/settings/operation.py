"""Settings of the session file, and of the monitor's watch on itself."""

from pathlib import Path

from pydantic import Field

from streamer.settings.base import Table


class SessionSettings(Table):
    path: Path | None = None
    """The session file. A run on an existing file resumes it. Without a path, each run makes a
    new file in the working directory, named after the time."""
    keep_raw_hours: float = Field(default=168, ge=1)
    """A live run deletes raw samples and beats that are older than this."""
    keep_readings_hours: float = Field(default=720, ge=1)
    """A live run deletes readings that are older than this. Alerts and markers are kept."""


class MonitorSettings(Table):
    stall_seconds: float = Field(default=10, gt=0)
    """A channel has stopped when nothing came for this long, or for three times the usual pause
    between its messages if that is longer."""
    behind_seconds: float = Field(default=5, gt=0)
    """The monitor has fallen behind when samples wait this long to be analysed."""
    release_hours: float = Field(default=2, gt=0)
    """A subject that sent nothing for this long has left, and its memory is freed, unless it has
    a physiological alert that nobody has acknowledged."""
