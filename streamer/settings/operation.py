"""Settings of the session file, the watchdog and the health endpoint."""

from streamer.settings.base import Table


class SessionSettings(Table):
    pass


class MonitorSettings(Table):
    pass
