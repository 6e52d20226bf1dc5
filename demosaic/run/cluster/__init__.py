"""Chooses where a job runs, and connects to it. Nothing here imports distributed until it is needed."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from demosaic.core.errors import DemosaicError
from demosaic.run.cluster.checks import Needs, check_memory
from demosaic.run.cluster.connection import Connection
from demosaic.run.cluster.dask_runner import DaskRunner
from demosaic.run.cluster.existing import borrow_client, reach_scheduler
from demosaic.run.cluster.jobqueue import start_job_queue
from demosaic.run.cluster.local import start_local
from demosaic.run.cluster.profile import Profile, load_profile
from demosaic.run.cluster.resources import local_worker_count
from demosaic.run.cluster.ssh import start_ssh
from demosaic.run.options import ClusterOptions
from demosaic.run.runner import InProcessRunner, Runner
from demosaic.storage.credentials import redact

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Needs", "connect", "expected_slots"]

_SLOW_LIBRARIES = ("zarr", "tifffile", "rawpy", "astropy.io.fits")


@contextlib.contextmanager
def connect(options: ClusterOptions, needs: Needs, client: "Client | None" = None) -> Iterator[Runner]:
    """A runner on checked workers. Leaving cancels its tasks and stops whatever was started for it."""
    profile, slots = (_profile(options), expected_slots(options, needs)) if client is None else (None, 0)
    if profile is None and slots == 1:
        yield InProcessRunner()
        return

    timeout = options.worker_timeout
    if profile and profile.worker_timeout and "worker_timeout" not in options.model_fields_set:
        timeout = profile.worker_timeout
    with contextlib.ExitStack() as stack:
        if client is None:
            connection = _open(stack, profile or Profile(type="local"), slots, timeout, needs)
        else:
            connection = borrow_client(client, options)
        runner = stack.enter_context(contextlib.closing(DaskRunner(connection, needs, timeout)))
        runner.check_workers()
        yield runner


def expected_slots(options: ClusterOptions, needs: Needs) -> int:
    """How many tasks will run at once, as far as is known without starting or contacting anything.

    Raises DemosaicError if the tasks cannot fit the memory of this machine, or of the profile's workers.
    """
    profile = _profile(options)
    if profile is None:
        return local_worker_count(needs, None if needs.parallel else 1)
    if profile.type == "local":
        return local_worker_count(needs, profile.workers)
    if (memory := profile.memory_per_thread) and (fault := check_memory(needs, memory)):
        raise DemosaicError(f"A worker of {options.cluster} {fault}")
    return profile.slots or 1


def _open(
    stack: contextlib.ExitStack, profile: Profile, slots: int, timeout: float, needs: Needs
) -> Connection:
    try:
        if profile.type == "local":
            return start_local(stack, profile, slots, _worth_importing(needs))
        if profile.type == "scheduler":
            return reach_scheduler(stack, profile, timeout)
        return start_ssh(stack, profile) if profile.type == "ssh" else start_job_queue(stack, profile)
    except DemosaicError:
        raise
    except Exception as error:
        # dask's managers meet a bad option with any kind of exception.
        cause = str(error).partition(" Very likely")[0]  # dask-jobqueue goes on to print every option
        raise DemosaicError(f"The {profile.type} cluster did not start: {redact(cause)}") from None


def _worth_importing(needs: Needs) -> list[str]:
    """The libraries that planning has needed here, the tasks will need there."""
    return [*needs.modules, *(name for name in _SLOW_LIBRARIES if name in sys.modules)]


def _profile(options: ClusterOptions) -> Profile | None:
    """Where the user asked to run, if they did."""
    if options.cluster:
        return load_profile(options.cluster)
    if options.workers:
        return Profile(type="local", workers=options.workers)
    if address := options.scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS"):
        return Profile(type="scheduler", address=address)
    return None
