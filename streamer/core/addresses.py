"""Addresses: those that only this machine can reach, and how two MQTT topic filters relate."""

import ipaddress


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def covering(first: str, second: str) -> str | None:
    """The narrowest filter that matches all that two do, or None if no topic matches both."""
    a, b = first.split("/"), second.split("/")
    if a[0] != b[0] and "$" in (a[0][:1], b[0][:1]):  # No wildcard matches a leading $.
        return None
    levels: list[str] = []
    for i in range(max(len(a), len(b))):
        pair = a[i : i + 1] + b[i : i + 1]
        if "#" in pair:
            return "/".join([*levels, "#"])
        if len(pair) < 2 or (pair[0] != pair[1] and "+" not in pair):
            return None
        levels.append(pair[0] if pair[0] == pair[1] else "+")
    return "/".join(levels)
