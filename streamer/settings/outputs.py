"""Settings of the outputs."""

from streamer.settings.base import Table


class OutputSettings(Table):
    pass
