"""A scheduler and workers on other hosts, through dask's SSHCluster."""

import contextlib
import ipaddress
import logging
import logging.handlers
import warnings
from typing import Any

from demosaic.core.errors import DemosaicError, import_extra
from demosaic.run.cluster.connection import (
    LOOPBACK,
    Connection,
    close_with,
    dashboard_options,
    open_client,
    quieten,
    security,
    security_arguments,
)
from demosaic.run.cluster.profile import Certificates, Profile
from demosaic.run.nursery import WORKER_ENVIRONMENT

# sshd leaves a command running when its client dies, but closes its standard input.
_END_WITH_SESSION = (
    "import os, threading; threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()"
)


def start_ssh(stack: contextlib.ExitStack, profile: Profile) -> Connection:
    with warnings.catch_warnings(action="ignore"):  # about old ciphers that it defines
        import_extra("asyncssh", "ssh", "An SSH cluster")
    import dask
    from distributed import SSHCluster

    options = _manager_options(profile)
    quieten(stack)
    remote_output = _capture_remote_output(stack)
    try:
        with dask.config.set({"distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT}):
            cluster = close_with(stack, SSHCluster(security=security(stack, profile.tls), **options))
    except Exception as error:
        said = f" The last output of a host was: {remote_output[-1].getMessage()}" if remote_output else ""
        raise DemosaicError(f"The ssh cluster did not start: {str(error).rstrip('.')}.{said}") from None
    return Connection(open_client(stack, cluster))


def _manager_options(profile: Profile) -> dict[str, Any]:
    options = dict(profile.options)
    shared = dashboard_options(None)
    if all(_is_loopback(host) for host in options["hosts"]):
        shared["host"] = LOOPBACK
    elif profile.tls is None:
        raise DemosaicError(
            "Whoever reaches a dask scheduler can run code on its workers. "
            "Give `tls` in the SSH profile, or `tls: false` on a network that you trust."
        )
    if isinstance(profile.tls, Certificates):
        shared |= {"security": security_arguments(profile.tls), "protocol": "tls"}
    defaults: dict[str, dict[str, Any]] = {
        "scheduler_options": {"port": 0, "preload": [_END_WITH_SESSION]},
        "worker_options": {"nthreads": 1, "preload_nanny": [_END_WITH_SESSION]},
    }
    return options | {key: shared | ours | (options.get(key) or {}) for key, ours in defaults.items()}


def _capture_remote_output(stack: contextlib.ExitStack) -> list[logging.LogRecord]:
    """dask logs what the hosts print as they start, and leaves it out of its error."""
    logger, handler = logging.getLogger("distributed.deploy.ssh"), logging.handlers.BufferingHandler(10_000)
    stack.callback(logger.setLevel, logger.level)
    stack.callback(setattr, logger, "propagate", logger.propagate)
    stack.callback(logger.removeHandler, handler)
    logger.propagate = logger.isEnabledFor(logging.INFO)
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    return handler.buffer


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
