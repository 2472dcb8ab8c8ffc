"""Settings of the alert rules."""

from streamer.settings.base import Table


class AlertSettings(Table):
    pass
