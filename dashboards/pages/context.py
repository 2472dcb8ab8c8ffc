from typing import Any


def companions(n: Any) -> list[Any]:
    return []


def published_band(run: Any, channel: Any) -> Any:
    return None


Band = Any
