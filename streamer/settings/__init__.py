"""The configuration: one model for each TOML table."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from streamer.measures import BUILT_IN, Measure
from streamer.measures.kinds import Kind
from streamer.settings.alerts import AlertSettings
from streamer.settings.analysis import AnalysisSettings, ChannelSettings, SynchronySettings
from streamer.settings.base import Table
from streamer.settings.dashboard import DashboardSettings
from streamer.settings.fleet import FleetSettings
from streamer.settings.inputs import BluetoothSettings, LimitSettings, LslSettings
from streamer.settings.measures import own_measures
from streamer.settings.mqtt import BrokerSettings, MqttSettings
from streamer.settings.operation import MonitorSettings, SessionSettings
from streamer.settings.outputs import OutputSettings
from streamer.settings.subjects import SubjectSettings
from streamer.settings.thresholds import check_threshold_keys


class Settings(Table):
    """It never holds a secret, only where to find one, so it can be stored and shown."""

    lsl: list[LslSettings] = Field(default_factory=list)
    """LSL streams to follow."""
    mqtt: list[MqttSettings] = Field(default_factory=list)
    """MQTT brokers to subscribe to."""
    broker: BrokerSettings | None = None
    """The embedded broker."""
    limits: LimitSettings = LimitSettings()
    """What the inputs refuse."""
    kinds: dict[Kind, AnalysisSettings] = Field(default_factory=dict)
    """Changes to the analysis of every channel of a kind."""
    channels: list[ChannelSettings] = Field(default_factory=list)
    """Changes to the analysis of the channels that match. Later entries win."""
    subjects: dict[str, SubjectSettings] = Field(default_factory=dict)
    """What is known of each subject."""
    synchrony: SynchronySettings = SynchronySettings()
    """Complexity synchronization between a subject's channels."""
    alerts: AlertSettings = AlertSettings()
    """When to alert."""
    outputs: OutputSettings = OutputSettings()
    """Where readings and alerts are sent."""
    session: SessionSettings = SessionSettings()
    """The session file."""
    monitor: MonitorSettings = MonitorSettings()
    """The monitor's watch on itself."""
    dashboard: DashboardSettings = DashboardSettings()
    """The web pages."""
    bluetooth: list[BluetoothSettings] = Field(default_factory=list)
    """Heart-rate straps to connect to."""
    fleet: FleetSettings = FleetSettings()
    """The shards that `entropulse fleet` runs. Other commands take no notice of them."""
    plugins: list[str] = Field(default_factory=list)
    """Python files that declare measures of your own. A relative path starts beside this file."""
    _own_measures: dict[str, Measure] = PrivateAttr(default_factory=dict)

    @property
    def measures(self) -> Mapping[str, Measure]:
        """By name, the built-in measures and those of the user's that these settings use."""
        return BUILT_IN | self._own_measures

    def measures_in_use(self) -> list[Measure]:
        """The usual ones, and those that a table or a rule asks for."""
        tables = (*self.kinds.values(), *self.channels)
        asked = {name for table in tables for name in table.measures or ()}
        asked |= {rule.metric for rule in self.alerts.rules}
        return [m for m in self.measures.values() if m.name in asked or not m.optional]

    @model_validator(mode="after")
    def _measures_exist(self, info: ValidationInfo) -> Self:
        naming = self.kinds, self.channels, self.alerts.rules, self.plugins
        self._own_measures = own = own_measures(*naming, **info.context or {})
        if own:
            rules = [rule.watching(own.get(rule.metric)) for rule in self.alerts.rules]
            vars(self)["alerts"] = self.alerts.model_copy(update={"rules": rules})
        return self

    @model_validator(mode="after")
    def _thresholds_exist(self) -> Self:
        check_threshold_keys(self.alerts, self.subjects)
        return self

    def analyses_like(self, other: "Settings") -> bool:
        """Whether the same samples would give the same records under both."""
        tables = ("kinds", "channels", "subjects", "synchrony", "alerts")
        return all(getattr(self, table) == getattr(other, table) for table in tables)
