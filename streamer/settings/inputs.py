"""Settings of the live inputs."""

from streamer.settings.base import Table


class LslSettings(Table):
    pass


class MqttSettings(Table):
    pass


class BrokerSettings(Table):
    pass


class LimitSettings(Table):
    pass
