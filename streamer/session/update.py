"""One step of a run, as it is handed to the session file."""

from collections import Counter
from dataclasses import dataclass, field

from streamer.core.events import Channel, Event
from streamer.core.records import Json, Record
from streamer.session.audit import Deed
from streamer.settings.stays import Stay

Key = tuple[str, str]


@dataclass(slots=True)
class Update:
    """It is stored whole or not at all, so that samples, readings and state always agree."""

    now: float
    """The session clock."""
    events: list[Event] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)
    """Those that are new or have changed, derived ones too."""
    states: dict[Key, Json] = field(default_factory=dict)
    snapshots: dict[Key, bytes] = field(default_factory=dict)
    """The saved state of some raw channels, as it is after these events. An update that has any
    must absorb no later one."""
    positions: dict[str, Json] = field(default_factory=dict)
    progress: dict[Key, tuple[float | None, float | None]] = field(default_factory=dict)
    deliveries: dict[str, int] = field(default_factory=dict)
    paging: dict[Key, Json | None] = field(default_factory=dict)
    """What each receiver of pages knows of each event. None once the event is over."""
    audit: list[Deed] = field(default_factory=list)
    requests_done: int = 0
    """The id of the last request that is among the events."""
    inputs: list[Json] | None = None
    status: Json | None = None
    lost: Counter[Key] = field(default_factory=Counter)
    """Samples left out of it while the disk failed. The journal shows a gap in their place."""
    stays: list[Stay] = field(default_factory=list)
    """In the replay of a session, the stays whose names its events and records bear."""
    ends_stay: bool = False
    """Whether a discharge is among the events. Such an update must absorb no later one, since all
    that it holds of the discharged subject is stored as part of the stay that ends."""

    def absorb(self, later: "Update") -> None:
        """Take in the update that follows this one."""
        self.now = later.now
        self.events += later.events
        self.records += later.records
        self.channels += later.channels
        self.states |= later.states
        self.snapshots = later.snapshots
        self.positions |= later.positions
        self.progress |= later.progress
        self.deliveries |= later.deliveries
        self.paging |= later.paging
        self.audit += later.audit
        self.requests_done = later.requests_done or self.requests_done
        self.inputs = self.inputs if later.inputs is None else later.inputs
        self.status = later.status or self.status
        self.lost.update(later.lost)
        self.stays += later.stays
        self.ends_stay |= later.ends_stay
