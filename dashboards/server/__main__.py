"""The program that `DashboardProcess` runs.

It answers twice: with its port, or the reason that it has none, and again once it serves.
"""

import asyncio
import os

from dashboards.server.listening import listen
from dashboards.server.worker import run_in_background
from streamer.core.children import Parent
from streamer.core.errors import UserError


def main() -> None:
    parent = Parent()
    try:
        listener = listen(*parent.receive())
    except UserError as error:
        parent.send(str(error))
        parent.receive()  # The parent now ends this process.
        return
    parent.send(listener.getsockname()[1])
    run_in_background()
    path, settings, password, relayed = parent.receive()
    # Left in the environment, these would send browsers to other hosts, or turn them away.
    for name in [name for name in os.environ if name.startswith("BOKEH_")]:
        del os.environ[name]

    from dashboards.server.application import serve

    asyncio.run(serve(path, settings, password, relayed, listener, lambda: parent.send("serving")))


if __name__ == "__main__":
    main()
