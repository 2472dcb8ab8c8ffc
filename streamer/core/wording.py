"""The words that alerts, commands, pages and reports share."""


def duration(seconds: float) -> str:
    """A length of time in the largest unit of which there are at least two, such as ``2.5 h``."""
    seconds = max(0.0, seconds)
    if seconds < 2 * 60:
        return f"{seconds:.0f} s"
    if seconds < 2 * 3600:
        return f"{seconds / 60:.0f} min"
    if seconds < 2 * 86_400:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 86_400:.1f} d"
