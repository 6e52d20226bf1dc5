"""A client with what is known of its cluster, and the parts that every kind of cluster shares."""

import contextlib
import logging
import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from demosaic.core.errors import import_extra
from demosaic.run.cluster.profile import Certificates

if TYPE_CHECKING:
    from distributed import Client, Security

LOOPBACK = "127.0.0.1"
CONNECT_TIMEOUT = 30.0  # seconds


@dataclass(frozen=True)
class Connection:
    client: "Client"
    planned_slots: int = 0  # the threads that a cluster of ours will grow to
    starting_slots: int = 1  # the threads to wait for before work starts
    tasks_per_slot: int = 2  # in flight: one running, and one ready to follow it
    fault: Callable[[], str | None] = lambda: None  # why missing workers will not come, once that is known
    advice: str = "Start workers, or raise --worker-timeout."


def open_client(stack: contextlib.ExitStack, target: Any, **arguments: Any) -> "Client":
    from distributed import Client

    return close_with(stack, Client(target, set_as_default=False, **arguments))


def close_with(stack: contextlib.ExitStack, resource: Any) -> Any:
    """Have `stack` close a client or a cluster."""

    @stack.callback
    def close() -> None:
        # A peer that is already gone must not hide why the job ended.
        with contextlib.suppress(Exception):
            resource.close(timeout=CONNECT_TIMEOUT)

    return resource


def quieten(stack: contextlib.ExitStack) -> None:
    """Silence dask until `stack` closes, unless a DASK_LOGGING variable asks for its logs."""
    import distributed  # noqa: F401 (importing it sets its loggers' levels)

    if any(name.startswith("DASK_LOGGING") for name in os.environ):
        return
    for name in ("distributed", "distributed.client", "dask_jobqueue", "tornado", "bokeh"):
        logger = logging.getLogger(name)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)


def dashboard_options(port: int | None) -> dict[str, Any]:
    if port:
        import_extra("bokeh", "dashboard", "The dashboard")
    # Without a dashboard dask still serves HTTP, by default on every interface.
    return {"dashboard": bool(port), "dashboard_address": f"{LOOPBACK}:{port or 0}"}


def security(
    stack: contextlib.ExitStack, tls: Certificates | bool | None, folder: str | None = None
) -> "Security | None":
    """dask's form of a profile's `tls`. Keys made for the job stay below `folder` until `stack` closes."""
    from distributed import Security

    if tls is True:
        import_extra("cryptography", "tls", "Making keys for TLS")
        made = Security.temporary().get_tls_config_for_role("worker")
        private = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".demosaic-tls-", dir=folder)))
        for name in Certificates.model_fields:
            (private / name).write_text(made[name])
        tls = Certificates(**{name: str(private / name) for name in Certificates.model_fields})
    return Security(**security_arguments(tls)) if tls else None


def security_arguments(files: Certificates) -> dict[str, Any]:
    arguments: dict[str, Any] = {"require_encryption": True, "tls_ca_file": files.ca_file}
    for role in ("client", "scheduler", "worker"):
        arguments |= {f"tls_{role}_cert": files.cert, f"tls_{role}_key": files.key or files.cert}
    return arguments
