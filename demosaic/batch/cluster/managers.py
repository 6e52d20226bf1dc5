"""Starts the cluster that a profile describes, through dask's own managers, and stops it again."""

import contextlib
import ipaddress
import json
import logging
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from demosaic.batch.cluster.checks import Needs
from demosaic.batch.cluster.local import WORKER_ENVIRONMENT, LocalWorkers
from demosaic.batch.cluster.profile import JOB_QUEUES, Certificates, Profile, is_scheduler_file
from demosaic.batch.cluster.resources import local_worker_count
from demosaic.batch.options import JobOptions
from demosaic.errors import DemosaicError, import_extra
from demosaic.io.location import redact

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
    fault: Callable[[], str | None] = lambda: None  # why workers will never come, once that is known
    advice: str = "Start workers, or raise --worker-timeout."


@contextlib.contextmanager
def borrow(client: "Client", options: JobOptions) -> Iterator[Connection]:
    """The user's own Client, which stays open."""
    from distributed import Client

    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise DemosaicError("client must be a dask.distributed Client that is running and not asynchronous.")
    for name in ("workers", "scheduler", "cluster"):
        if getattr(options, name) is not None:
            raise DemosaicError(f"client and {name} each say where to run. Give only one.")
    # By default an adaptive cluster grows only while several seconds of work wait for each thread.
    adaptive = getattr(client.cluster, "_adaptive", None) is not None
    yield Connection(client, tasks_per_slot=16 if adaptive else 2)


@contextlib.contextmanager
def start(profile: Profile, needs: Needs, timeout: float) -> Iterator[Connection]:
    with contextlib.ExitStack() as stack:
        try:
            if profile.type == "local":
                connection = _local(stack, profile, local_worker_count(needs, profile.workers))
            elif profile.type == "scheduler":
                connection = _running_scheduler(stack, profile, timeout)
            else:
                connection = (_job_queue if profile.type in JOB_QUEUES else _ssh)(stack, profile)
        except DemosaicError:
            raise
        except Exception as error:
            raise DemosaicError(f"The {profile.type} cluster did not start: {redact(str(error))}") from None
        yield connection


def _local(stack: contextlib.ExitStack, profile: Profile, count: int) -> Connection:
    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="demosaic-", ignore_cleanup_errors=True))
    workers = stack.enter_context(contextlib.closing(LocalWorkers(count)))

    # Imported only now, so that the workers load their copies at the same time.
    import dask
    from distributed import LocalCluster

    _quieten(stack)
    security = _security(profile)
    settings: dict[str, Any] = {"distributed.scheduler.work-stealing-interval": "100ms"}
    if not profile.dashboard:
        settings |= {"distributed.scheduler.http.routes": [], "distributed.worker.profile.enabled": False}
    with dask.config.set(settings):
        cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            security=security,
            silence_logs=False,
            scheduler_kwargs={**_dashboard(profile), "local_directory": scratch},
        )
    stack.callback(_close, cluster)
    stack.callback(workers.close)  # first, or the scheduler would wait for them
    workers.join(scheduler_ip=cluster.scheduler_address, security=security, local_directory=scratch)
    client = _client(stack, cluster)
    return Connection(client, count, count, fault=lambda: workers.fault, advice="Raise --worker-timeout.")


def _running_scheduler(stack: contextlib.ExitStack, profile: Profile, timeout: float) -> Connection:
    assert profile.address
    _quieten(stack)
    address, timeout = profile.address, min(timeout, CONNECT_TIMEOUT)
    if is_scheduler_file(address):
        address = _read_scheduler_file(Path(address).expanduser(), timeout)
    security = _security(profile)
    if security and "://" not in address:
        address = f"tls://{address}"
    try:
        return Connection(_client(stack, address, security=security, timeout=timeout))
    except Exception as error:
        remedy = "Check the address, and that the scheduler is running."
        if address.startswith("tls://"):
            remedy += " TLS needs a certificate that it trusts: give `tls` in a --cluster profile."
        cause = str(error.__cause__ or error).rstrip(".")
        raise DemosaicError(
            redact(f"Cannot connect to the scheduler at {address} ({cause}). {remedy}")
        ) from None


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


def _job_queue(stack: contextlib.ExitStack, profile: Profile) -> Connection:
    jobqueue = import_extra("dask_jobqueue", "hpc", f"A {profile.type} cluster")
    _quieten(stack)
    options = dict(profile.options)
    scheduler = {**(options.get("scheduler_options") or {}), **_dashboard(profile)}
    if not (options.get("interface") or scheduler.keys() & {"host", "interface"}):
        scheduler["host"] = LOOPBACK
        options["worker_extra_args"] = [*options.get("worker_extra_args", []), "--host", LOOPBACK]
    options["scheduler_options"] = scheduler
    options["job_script_prologue"] = [
        *(f"export {name}={value}" for name, value in WORKER_ENVIRONMENT.items()),
        f"export DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__MALLOC_TRIM_THRESHOLD_={2**30}",
        *options.get("job_script_prologue", []),
    ]
    if "cores" in options:
        options.setdefault("processes", options["cores"])
    if security := _security(profile, default=True):
        options |= {"security": security, "protocol": "tls://"}
    cluster = getattr(jobqueue, JOB_QUEUES[profile.type])(silence_logs=False, **options)
    stack.callback(_close, cluster)
    if profile.adapt:
        # Our tasks wait on the client, so dask sees few of them: let each one ask for a thread.
        cluster.adapt(minimum=profile.adapt.minimum, maximum=profile.adapt.maximum, target_duration="100ms")
    else:
        cluster.scale(profile.workers)
    advice = "Look at the queue and the jobs' logs, or raise --worker-timeout."
    if LOOPBACK in cluster.scheduler_address:
        advice += " The scheduler listens on loopback: for other nodes, set options.interface in the profile."
    return Connection(_client(stack, cluster), profile.slots or 0, advice=advice)


def _ssh(stack: contextlib.ExitStack, profile: Profile) -> Connection:
    import_extra("asyncssh", "ssh", "An SSH cluster")
    import dask
    from distributed import SSHCluster

    _quieten(stack)
    options = dict(profile.options)
    hosts = options["hosts"]
    private = all(_is_loopback(host) for host in hosts)
    if profile.tls is None and not private:
        raise DemosaicError(
            "Whoever reaches a dask scheduler can run code on its workers. "
            "Give `tls` in the SSH profile, or `tls: false` on a network that you trust."
        )
    shared: dict[str, Any] = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    if private:
        shared["host"] = LOOPBACK
    if isinstance(profile.tls, Certificates):
        shared |= {"security": _security_arguments(profile.tls), "protocol": "tls"}
    options["scheduler_options"] = {**shared, "port": 0, **(options.get("scheduler_options") or {})}
    options["worker_options"] = {**shared, "death_timeout": 60, **(options.get("worker_options") or {})}
    with dask.config.set({"distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT}):
        cluster = SSHCluster(security=_security(profile), **options)
    stack.callback(_close, cluster)
    return Connection(_client(stack, cluster))


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _dashboard(profile: Profile) -> dict[str, Any]:
    if profile.dashboard:
        import_extra("bokeh", "dashboard", "The dashboard")
    # The scheduler serves HTTP even without a dashboard.
    return {"dashboard": bool(profile.dashboard), "dashboard_address": f"{LOOPBACK}:{profile.dashboard or 0}"}


def _security(profile: Profile, default: bool = False) -> "Security | None":
    from distributed import Security

    if isinstance(profile.tls, Certificates):
        return Security(**_security_arguments(profile.tls))
    if default if profile.tls is None else profile.tls:
        import_extra("cryptography", "tls", "Making keys for TLS")
        return Security.temporary()
    return None


def _security_arguments(files: Certificates) -> dict[str, Any]:
    arguments: dict[str, Any] = {"require_encryption": True, "tls_ca_file": files.ca_file}
    for role in ("client", "scheduler", "worker"):
        arguments |= {f"tls_{role}_cert": files.cert, f"tls_{role}_key": files.key}
    return arguments


def _client(stack: contextlib.ExitStack, target: Any, **arguments: Any) -> "Client":
    from distributed import Client

    client = Client(target, set_as_default=False, **arguments)
    stack.callback(_close, client)
    return client


def _close(resource: Any) -> None:
    # A peer that is already gone must not hide why the job ended.
    with contextlib.suppress(Exception):
        resource.close(timeout=CONNECT_TIMEOUT)


def _quieten(stack: contextlib.ExitStack) -> None:
    """Silence dask while the job runs, unless its logging was configured. The job reports faults itself."""
    import distributed  # noqa: F401 (it sets its loggers' levels on import)

    if any(name.startswith("DASK_LOGGING") for name in os.environ):
        return
    for name in ("distributed", "distributed.client", "dask_jobqueue", "tornado", "bokeh"):
        logger = logging.getLogger(name)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
