"""The program that a Dask worker runs for a shard: today's monitor, and its dashboard."""

import logging
import os
import signal
import threading
import time
from contextlib import ExitStack
from pathlib import Path

from streamer.core import background
from streamer.core.children import Parent
from streamer.core.errors import UserError
from streamer.fleet.hosting import Orders
from streamer.fleet.link import FolderLink
from streamer.fleet.names import Names
from streamer.fleet.shard import Ownership, shard_monitor
from streamer.fleet.shared import SharedFolder

log = logging.getLogger(__name__)

_PASSWORD_VARIABLE = "ENTROPULSE_SHARD_PASSWORD"
_ALIVE_SECONDS = 0.1


def _keep_in_touch(parent: Parent, link: FolderLink) -> None:
    while True:
        parent.send({"checkpointing": not link.is_failing})
        time.sleep(_ALIVE_SECONDS)


def _serve_pages(orders: Orders, path: Path, stack: ExitStack) -> str:
    """On the worker's own address. Only the fleet command has the password."""
    from dashboards.server.process import DashboardProcess
    from streamer.core.children import supervised
    from streamer.settings.dashboard import DashboardSettings

    plan = orders.plan
    assert plan.password
    os.environ[_PASSWORD_VARIABLE] = plan.password
    cert_file, key_file = orders.tls or (None, None)
    settings = DashboardSettings(
        host=orders.claim.node,
        port=0,
        prefix=f"{plan.settings.dashboard.prefix}/shard/{plan.name}",
        password_env=_PASSWORD_VARIABLE,
        cert_file=cert_file,
        key_file=key_file,
    )
    pages = DashboardProcess(path, settings, relayed=True)
    stack.enter_context(supervised(pages, "dashboard"))
    return pages.url


def _run(parent: Parent, orders: Orders, stop: threading.Event) -> None:
    plan = orders.plan
    shared = SharedFolder(plan.shared / plan.name)
    ownership = Ownership(plan.name, plan.folder.resolve(), shared, orders.claim)
    names = Names(plan.shared, plan.name, same_subjects=plan.settings.fleet.same_subjects)
    link = FolderLink(shared, orders.claim, names)
    background.start("link to the shared folder", link.run)
    background.start("link to the worker", _keep_in_touch, parent, link)
    parts = ownership.prepare_file()
    path = Path(parts[-1].path)
    with ExitStack() as stack:
        monitor = stack.enter_context(shard_monitor(plan.settings, link, parts))
        url = _serve_pages(orders, path, stack) if plan.password else None
        parent.send({"path": path, "url": url})
        monitor.run(
            stop, on_ready=lambda: log.info("Running on node %s, in %s", orders.claim.node, path)
        )


def main() -> None:
    parent, stop = Parent(), threading.Event()
    orders: Orders = parent.receive()
    logging.basicConfig(format=f"Shard {orders.plan.name}: %(message)s")
    for name in ("streamer", __name__):
        logging.getLogger(name).setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, lambda *_: stop.set())

    def await_stop() -> None:
        parent.receive()
        stop.set()

    background.start("awaiting the stop", await_stop)
    try:
        _run(parent, orders, stop)
    except (UserError, OSError) as error:
        parent.send({"problem": f"On node {orders.claim.node}: {error}"})
    os._exit(0)  # All is stored. A thread that is still compiling must not hold up the end.


if __name__ == "__main__":
    main()
