"""Reaches a Dask cluster, or starts one whose every socket is on loopback."""

import logging
import re
from importlib import import_module
from typing import Any

from streamer.core.addresses import is_loopback
from streamer.core.errors import UserError, require
from streamer.settings.fleet import FleetSettings

CONNECT_SECONDS = 10
_ADDRESS = re.compile(r"(?:(?P<scheme>tcp|tls)://)?(?P<host>[\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}/?")
_LOOPBACK = "127.0.0.1"
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
"""A terminal sends Ctrl-C to the workers too, but the command must stop their shards first."""
_NO_SELF_WATCHING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}
"""Dask samples itself many times a second for its status page, which a local cluster lacks."""


def distributed() -> Any:
    """Dask's library, which logs only what a user can act on."""
    module = require("distributed", extra="fleet", purpose="Work on a Dask cluster")
    if not logging.getLogger(__name__).isEnabledFor(logging.DEBUG):
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
    return module


def client_options(address: str, settings: FleetSettings) -> dict[str, Any]:
    """The arguments of a ``distributed.Client`` for the scheduler at `address`."""
    if not (match := _ADDRESS.fullmatch(address)):
        raise UserError("Write the scheduler as tls://HOST:PORT, or tcp://127.0.0.1:PORT.")
    options = {"address": address.rstrip("/"), "timeout": CONNECT_SECONDS, "set_as_default": False}
    if match["scheme"] != "tls":
        if not is_loopback(match["host"]):
            raise UserError(
                f"The scheduler {address} is on another machine, and a cluster runs whatever it is "
                "sent. Start it with TLS, and give its address as tls://HOST:PORT."
            )
        return options
    files = {
        "tls_ca_file": settings.ca_file,
        "tls_client_cert": settings.cert_file,
        "tls_client_key": settings.key_file,
    }
    for path in files.values():
        if path and not path.is_file():
            raise UserError(f"There is no file {path} for the cluster's TLS. Check the path.")
    given = {name: str(path) for name, path in files.items() if path}
    security = distributed().Security(require_encryption=True, **given)
    if not (security.tls_ca_file and security.tls_client_cert):
        raise UserError(
            f"{address} needs certificates. Set ca_file, cert_file and key_file under [fleet] in "
            "the configuration, or in Dask's own."
        )
    return options | {"security": security}


def unreachable(address: str, error: BaseException) -> UserError:
    return UserError(
        f"Cannot reach the Dask scheduler at {address} ({error.__cause__ or error}). Check that it "
        "is running, and that its address and certificates are right."
    )


def local_cluster(workers: int, **options: Any) -> Any:
    """A ``distributed.LocalCluster``. Dask's defaults would listen on every interface."""
    library = distributed()
    import_module("dask.config").set(_NO_SELF_WATCHING)
    return library.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        protocol="tcp://",
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        preload=[_IGNORE_CTRL_C],
        **options,
    )
