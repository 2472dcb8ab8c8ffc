"""How the outputs name a subject to the world."""

from streamer.core.records import Json


class Naming:
    """A lone monitor changes nothing. A shard of a fleet does. Outputs' own threads call it."""

    def subject(self, name: str) -> str:
        return name

    def record(self, record: Json) -> Json:
        return record


AS_STORED = Naming()
