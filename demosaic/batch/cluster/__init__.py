"""Chooses where a job runs, and connects to it. Nothing here imports distributed until it is needed."""

import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from demosaic.batch.cluster.checks import Needs, check_memory
from demosaic.batch.cluster.profile import Profile, load_profile
from demosaic.batch.cluster.resources import local_worker_count
from demosaic.batch.options import JobOptions
from demosaic.batch.runner import InProcessRunner, Runner
from demosaic.errors import DemosaicError

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Needs", "connect", "expected_slots"]


@contextlib.contextmanager
def connect(options: JobOptions, needs: Needs, client: "Client | None" = None) -> Iterator[Runner]:
    """A runner on checked workers. Leaving cancels its tasks and stops whatever was started for it."""
    profile = _profile(options) if client is None else None
    if client is None and profile is None and expected_slots(options, needs) == 1:
        yield InProcessRunner()
        return

    from demosaic.batch.cluster.dask_runner import DaskRunner
    from demosaic.batch.cluster.managers import borrow, start

    timeout = options.worker_timeout
    if profile and profile.worker_timeout and "worker_timeout" not in options.model_fields_set:
        timeout = profile.worker_timeout
    if client is None:
        opened = start(profile or Profile(type="local"), needs, timeout)
    else:
        opened = borrow(client, options)
    with opened as connection, contextlib.closing(DaskRunner(connection, needs, timeout)) as runner:
        runner.check_workers()
        yield runner


def expected_slots(options: JobOptions, needs: Needs) -> int:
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


def _profile(options: JobOptions) -> Profile | None:
    """Where the user asked to run, if they did."""
    if options.cluster:
        return load_profile(options.cluster)
    if options.workers:
        return Profile(type="local", workers=options.workers)
    if address := options.scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS"):
        return Profile(type="scheduler", address=address)
    return None
