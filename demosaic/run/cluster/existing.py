"""Clusters that someone else started, and that outlive the job."""

import contextlib
import json
import time
from pathlib import Path
from typing import TYPE_CHECKING

from demosaic.core.errors import DemosaicError
from demosaic.run.cluster.connection import CONNECT_TIMEOUT, Connection, open_client, quieten, security
from demosaic.run.cluster.profile import Profile, is_scheduler_file
from demosaic.run.options import PLACES, ClusterOptions
from demosaic.storage.credentials import redact

if TYPE_CHECKING:
    from distributed import Client


def borrow_client(client: "Client", options: ClusterOptions) -> Connection:
    from distributed import Client

    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise DemosaicError("client must be a dask.distributed Client that is running and not asynchronous.")
    for name in PLACES:
        if getattr(options, name) is not None:
            raise DemosaicError(f"client and {name} each say where to run. Give only one.")
    # By default an adaptive cluster grows only while several seconds of work wait for each thread.
    return Connection(client, tasks_per_slot=16 if hasattr(client.cluster, "adapt") else 2)


def reach_scheduler(stack: contextlib.ExitStack, profile: Profile, timeout: float) -> Connection:
    assert profile.address
    quieten(stack)
    address, timeout = profile.address, min(timeout, CONNECT_TIMEOUT)
    if is_scheduler_file(address):
        address = _read_scheduler_file(Path(address).expanduser(), timeout)
    if profile.tls and "://" not in address:
        address = f"tls://{address}"
    try:
        return Connection(open_client(stack, address, security=security(stack, profile.tls), timeout=timeout))
    except Exception as error:
        remedy = "Check the address, and that the scheduler is running."
        if address.startswith("tls://"):
            remedy += " TLS needs a certificate that it trusts: give `tls` in a --cluster profile."
        cause = str(error.__cause__ or error).rpartition(">: ")[2].rstrip(".") or type(error).__name__
        message = f"Cannot connect to the scheduler at {address} ({cause}). {remedy}"
        raise DemosaicError(redact(message)) from None


def _read_scheduler_file(file: Path, timeout: float) -> str:
    """The address in `file`. A scheduler started just before the job may not have written it yet."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            if time.monotonic() > deadline:
                raise DemosaicError(
                    f"The scheduler file {file} is missing or holds no address. "
                    f"`dask scheduler --scheduler-file {file}` writes it."
                ) from None
        time.sleep(0.1)
