"""Settings of the analysis."""

from streamer.settings.base import Table


class AnalysisSettings(Table):
    pass


class ChannelSettings(Table):
    pass


class SubjectSettings(Table):
    pass


class SynchronySettings(Table):
    pass
