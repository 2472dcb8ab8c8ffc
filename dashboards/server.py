"""The program that `DashboardProcess` runs. It reads its orders, and answers once it serves."""

import asyncio
import json
import os
import socket
import sys
import threading
from pathlib import Path

from dashboards.lifeline import become_child


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def main() -> None:
    parent = become_child()
    if not (line := sys.stdin.readline()):
        return
    threading.Thread(target=_end_with_parent, daemon=True).start()
    orders = json.loads(line)
    if sys.platform == "win32":
        listener = socket.fromshare(bytes.fromhex(orders["socket"]))
    else:
        listener = socket.socket(fileno=orders["socket"])
    # Left in the environment, these would send browsers to other hosts, or turn them away.
    for name in [name for name in os.environ if name.startswith("BOKEH_")]:
        del os.environ[name]

    from dashboards.web.application import serve
    from streamer.settings.dashboard import DashboardSettings

    def announce() -> None:
        parent.write(b"serving\n")
        parent.flush()

    settings = DashboardSettings.model_validate(orders["settings"])
    asyncio.run(serve(Path(orders["path"]), settings, orders["password"], listener, announce))


if __name__ == "__main__":
    main()
