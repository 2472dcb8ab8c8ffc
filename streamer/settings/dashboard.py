"""Settings of the dashboard."""

from streamer.settings.base import Table


class DashboardSettings(Table):
    pass
